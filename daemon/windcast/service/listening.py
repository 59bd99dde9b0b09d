"""`check --listen`: what arrives at the broker, and how it is read."""

import time
from collections.abc import Iterator
from contextlib import suppress

from paho.mqtt.client import MQTTMessage
from rich.console import Console
from rich.text import Text

from windcast.config import Config
from windcast.core.errors import InputError, WindcastError
from windcast.core.plurals import counted
from windcast.core.spelling import printable
from windcast.core.topics import Topics
from windcast.health.sample import FeedSample
from windcast.inputs.messages import Decoder
from windcast.inputs.messages.listen import print_decoded
from windcast.mqtt.dots import DottedNames
from windcast.mqtt.explain import explain_refused_filters
from windcast.mqtt.payloads import ProblemPayload, ProblemsPayload
from windcast.mqtt.visit import Visit

_TICK_SECONDS = 0.5


def listen_in(config: Config, seconds: float, more_topics: list[str]) -> None:
    decoder, console = Decoder(config), Console()
    topics = Topics(config.mqtt.prefix, config.farm.name)
    dots = DottedNames(config, [*decoder.subscriptions, *more_topics])
    count, heard, sample = 0, set(), FeedSample(config)
    listed: list[ProblemPayload] = []
    with Visit(config.mqtt) as visit, suppress(KeyboardInterrupt):
        try:
            refused = visit.subscribe(list(dict.fromkeys([*decoder.subscriptions, *more_topics])))
        except ValueError as error:
            raise InputError(f"--topic: {error}") from None
        if refused:
            raise WindcastError(explain_refused_filters(config.mqtt, refused))
        visit.subscribe([topics.problems, *dots.filters])
        print(f"\nListening for {seconds:g} s. Nothing is stored.", flush=True)
        for message in _messages(visit, seconds):
            if message is None:
                if not (decoded := decoder.tick(time.time())):
                    continue
                print_decoded(console, "(messages that waited)", b"", decoded)
            elif (topic := dots.restore(message.topic)) == topics.problems:
                with suppress(ValueError):
                    listed = ProblemsPayload.model_validate_json(message.payload).root
                continue
            elif topics.is_output(topic):
                continue
            else:
                decoded = decoder.decode(topic, bytes(message.payload), time.time(), message.retain)
                print_decoded(console, topic, bytes(message.payload), decoded)
                count += 1
            for reply in decoded.replies:
                visit.publish(*reply, qos=0)
            for reading in decoded.readings:
                heard.add(reading.site)
                sample.hear(reading, None if message is None or message.retain else time.time())
        if not visit.connected:
            raise WindcastError("the broker closed the connection")
    silent = [site for site in config.site_names if site not in heard]
    print(f"\n{counted(count, 'message')}; readings from {len(heard)} of {counted(len(config.sites), 'site')}.")
    if not count:
        print("Listen longer with --seconds, or see what else the broker carries with --topic '#'.")
    elif silent:
        print(f"Not heard: {', '.join(silent[:20])}{', ...' * (len(silent) > 20)}")
    for _, _, text in decoder.troubles():
        print(f"Gateway: {text}")
    for problem in listed:
        console.print(
            Text(printable(f"The daemon reports a problem ({problem.kind}): {problem.message}")), soft_wrap=True
        )
    for kind, site, text, _ in sample.symptoms():
        if not any((problem.kind, problem.site) == (kind, site) for problem in listed):
            print(f"Likely problem ({kind}): {text}")


def _messages(visit: Visit, seconds: float) -> Iterator[MQTTMessage | None]:
    """None stands for a while without one."""
    deadline = time.monotonic() + seconds
    while visit.connected and (left := deadline - time.monotonic()) > 0:
        yield visit.messages.popleft() if visit.wait(lambda: visit.messages, min(left, _TICK_SECONDS)) else None
