import io

from rich.console import Console

from tests.support.gateways import NOW, decode
from windcast.inputs.messages.listen import print_decoded


def shown(topic, payload):
    output = io.StringIO()
    decoded = decode({"topic": "g/{site}", "format": "json"}, topic, payload)
    print_decoded(Console(file=output), topic, payload, decoded)
    return output.getvalue()


def test_shows_what_was_read_and_what_was_not():
    assert shown("g/K1", b'{"ts": %d, "power": 812.4, "pitch": "x", "rpm": 3}' % NOW).splitlines()[1:] == [
        "  reading  2020-07-01T10:00:00Z  K1  power=812.4 pitch=missing",
        "  rejected bad_value: 'pitch': 'x' is not a number",
        "  note     no entry of tags matches 'rpm'",
    ]


def test_text_stays_text():
    text = shown("g/[red]\x1b[2J", b'{"power": 1, "[/bold]\\u001b": 2}')
    assert "\x1b" not in text
    assert "g/[red]\\x1b[2J" in text
    assert "[/bold]" in text


def test_binary_is_not_printed():
    assert "(3 bytes, not text)" in shown("g/K1", b"\x08\x01\x02")
