"""Whatever a program used in the last release is still there."""

import json

import pytest

from tests.released.surface import RECORDED, SECTIONS

# Deliberate, and each with its upgrade step in the manual.
CHANGED = ("/config/keys/weather/entries/keys/models/default was",)


def breaks(released, today, path=""):
    """A table may gain keys, a list may grow at its end, and what is `required` may only shrink."""
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key not in today:
                yield f"{path}/{key} is gone"
            elif key == "required" and isinstance(value, list):
                yield from (f"{path} requires {name}" for name in today[key] if name not in value)
            else:
                yield from breaks(value, today[key], f"{path}/{key}")
    elif released != (today[: len(released)] if isinstance(released, list) else today):
        yield f"{path} was {released}, and is {today}"


@pytest.mark.parametrize(
    "section", [pytest.param(name, marks=[pytest.mark.system] if name == "daemon" else []) for name in SECTIONS]
)
def test_todays_surface_holds_the_released_one(section):
    released = json.loads(RECORDED.read_text())[section]
    assert [text for text in breaks(released, SECTIONS[section]()) if not text.startswith(CHANGED)] == []


RELEASED = {"columns": ["a", "b"], "required": ["a"], "keys": {"a": True}, "kind": "gauge"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"columns": ["a", "b", "c"], "required": [], "more": 1}, []),
        ({"columns": ["a", "c", "b"]}, ["/columns was ['a', 'b'], and is ['a', 'c', 'b']"]),
        ({"required": ["a", "b"]}, [" requires b"]),
        ({"keys": {"b": True}}, ["/keys/a is gone"]),
        ({"kind": "counter"}, ["/kind was gauge, and is counter"]),
    ],
)
def test_tells_a_break_from_an_addition(change, expected):
    assert list(breaks(RELEASED, RELEASED | change)) == expected
