"""What a heading says that its column holds.

Maxima, deviations, quantiles, potential or reactive power, and other fuels are passed over.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from windcast.inputs.files import vocabulary
from windcast.inputs.files.units import ENERGY, SHARES, is_power_unit, split_unit, unit_of
from windcast.inputs.files.words import Word, key, split

_LONGEST_PHRASE = 6
_SIGNAL_WORDS = frozenset().union(*vocabulary.NAMES.values(), *vocabulary.HINTS.values())
KNOWN = _SIGNAL_WORDS | vocabulary.NEUTRAL | vocabulary.OTHER | vocabulary.FORECAST | vocabulary.FUELS
_ROLE_WORDS = (
    vocabulary.TIME
    | vocabulary.ISSUED
    | vocabulary.LEAD
    | vocabulary.PERIOD
    | vocabulary.SITE
    | vocabulary.IDENTIFIER
    | vocabulary.TAG
)
_PHRASES = KNOWN | vocabulary.WIND | _ROLE_WORDS
_AT_A_HEIGHT = ("wind_speed", "wind_direction", "wind_u", "wind_v")
_UNSTATED_HEIGHT = 30  # A forecast of the wind at no stated height is better than one at 10 m, and no hub's.
_BOOM = re.compile(r"(?<=\d)m([nsew]{1,2})(?![a-z])", re.IGNORECASE)
_CHANNEL_WORDS = ("ch", "channel", "sensor")


class HeadingFit(NamedTuple):
    """How well a heading fits a signal. The greater is the better."""

    score: int
    height: int


EXACT, NAMED, HINTED = 100, 30, 20
"""The least scores of the signal's own name, of a heading that spells it out, and of a hint with no strange word."""


@lru_cache(maxsize=8192)
def phrases(text: str) -> tuple[Word, ...]:
    """The words of `text`, joined where together they spell a known one.

    >>> [phrase.text for phrase in phrases("K2 Wind speed, 10 min")]
    ['k', '2', 'windspeed', 'avg']
    """
    words, joined, at = split(text), [], 0
    while at < len(words):
        for length in range(min(_LONGEST_PHRASE, len(words) - at), 0, -1):
            text = "".join(word.text for word in words[at : at + length])
            if text in ("10min", "15min", "30min", "5min", "10minute", "10minutes"):
                text = "avg"
            # Letters that happen to stand together, as in 80mW, spell no abbreviation.
            if text in _PHRASES and (len(text) > 2 or text in ("kw", "id") or not text.isascii()):
                break
        joined.append(Word(text, words[at].start, words[at + length - 1].end))
        at += length
    return tuple(joined)


def words_of(heading: str) -> set[str]:
    return {phrase.text for phrase in phrases(heading)}


def names_time(heading: str) -> bool:
    return not vocabulary.TIME.isdisjoint(words_of(heading))


def is_recognised(heading: str) -> bool:
    """Whether a cell reads like the heading of a column that the readers use."""
    return names_time(heading) or bool(site_rank(heading) or matches(heading))


def names_fuel(heading: str, unit: str = "") -> bool:
    """Whether a column is the power of something else than wind. "Solar" by itself may be irradiance."""
    name, own_unit = split_unit(heading)
    words = words_of(name) - vocabulary.NEUTRAL
    is_bare = words - vocabulary.FUELS <= vocabulary.NAMES["power"] | vocabulary.HINTS["power"] and words != {"solar"}
    return bool(vocabulary.FUELS & words) and (is_power_unit(own_unit or unit) if own_unit or unit else is_bare)


def names_signal(heading: str, start: int, end: int) -> bool:
    """Whether this part of a heading is in a word for a signal."""
    return any(word.start < end and start < word.end and word.text in _SIGNAL_WORDS for word in phrases(heading))


def site_rank(heading: str) -> int:
    """Above 0 for the heading of a column of sites, and higher for one that is surer to be."""
    words = words_of(re.sub(r"(?<=[a-z]{3})(id|name)$", r" \1", heading, flags=re.IGNORECASE))
    if key(heading) == "site":
        return 4
    if not words or not words <= vocabulary.SITE | vocabulary.IDENTIFIER:
        return 0
    if words & vocabulary.SITE:
        return (5 if words & vocabulary.TURBINE else 2) + ("name" in words) - (words == {"unit"})
    return int(words <= {"id", "name"})


@lru_cache(maxsize=8192)
def matches(heading: str, unit: str = "", forecast: bool = False) -> dict[str, HeadingFit]:
    """The signals that a column may hold. `unit` is from a row of units; `forecast` is for weather files."""
    name, own_unit = split_unit(heading)
    unit = own_unit or unit
    words = [phrase.text for phrase in phrases(_BOOM.sub(r"m \1", name))]
    if vocabulary.OTHER.intersection(words) or (vocabulary.MEASURED if forecast else vocabulary.FORECAST) & {*words}:
        return {}
    strange = sum(word not in KNOWN and not word.isdigit() for word in words)
    named = {signal for signal, names in vocabulary.NAMES.items() if names.intersection(words)}
    hinted = {signal for signal, hints in vocabulary.HINTS.items() if hints.intersection(words[:1] + _long(words))}
    if "power" in named and "limit" in words:
        named = {"power_limit"}
    if vocabulary.PARTS.intersection(words) and not {"wind", "ws", "ambient", "amb", "height"}.intersection(words):
        hinted &= {"power", "pitch"}
    if (vocabulary.WIND | vocabulary.FORECAST).intersection(words) and is_power_unit(unit):
        hinted.add("power")
    if vocabulary.FUELS.intersection(words):
        named, hinted = named - {"power", "power_limit"}, hinted - {"power"}
        hinted -= {"irradiance"} if names_fuel(name, unit) else set()
    found = {}
    for signal in named or hinted:
        measure = unit_of(signal, unit)
        if unit and not measure:
            continue
        if not named and strange and (not measure or signal == "temperature" or measure in SHARES):
            continue
        if key(name) == key(signal) and forecast and signal in _AT_A_HEIGHT:
            found[signal] = HeadingFit(NAMED + 10, _UNSTATED_HEIGHT)
            continue
        if key(name) == key(signal):
            score = EXACT
        else:
            score = (NAMED + 10 if named else HINTED) - 4 * min(strange, 3) - ("generator" in words or "gen" in words)
        found[signal] = HeadingFit(score - 12 * (measure in ENERGY), _height(words) if signal in _AT_A_HEIGHT else 0)
    return _one_meaning(found, words)


def _long(words: list[str]) -> list[str]:
    """A single letter is a hint only at the start of a heading, or beside nothing but numbers and neutral words."""
    telling = [word for word in words if word not in vocabulary.NEUTRAL and not word.isdigit()]
    return [word for word in words if len(word) > 1 or telling == [word]]


def _one_meaning(found: dict[str, HeadingFit], words: list[str]) -> dict[str, HeadingFit]:
    if "power" in found and "pressure" in found:
        # Masts have P2m, and turbines P_avg.
        del found["power" if "m" in words else "pressure"]
    if len(found) > 1 and "wind" in words:
        found.pop("wind_speed", None)
    return found


def _height(words: list[str]) -> int:
    numbers = [
        (after == "m", int(word))
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False)
        if word.isdecimal() and len(word) <= 3 and before not in _CHANNEL_WORDS and not before.isdigit()
    ]
    in_metres, height = max(numbers, default=(False, 0))
    return height if in_metres or height >= 10 else 0
