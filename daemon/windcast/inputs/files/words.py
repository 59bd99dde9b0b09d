"""Headings and names as words, so that letter case, accents and punctuation do not matter."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

LONGEST_LABEL = 500
"""Headings and sites' labels are cut to this many characters."""

# Scripts that are written without spaces give one word a character.
_UNSPACED = "\u2e80-\ua4cf\uac00-\ud7af"
_RUN = re.compile(rf"\d+|[{_UNSPACED}]|(?:[^\W\d_{_UNSPACED}]|[\u0300-\u036f])+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


class Word(NamedTuple):
    text: str
    start: int
    end: int


def fold(text: str) -> str:
    """Lower case, without accents."""
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char)).casefold()


@lru_cache(maxsize=8192)
def split(text: str) -> tuple[Word, ...]:
    """The words of `text` and their places in it. Numbers lose their leading zeros.

    >>> [word.text for word in split("WTG01_ActivePower (Ø)")]
    ['wtg', '1', 'active', 'power', 'ø']
    """
    words = []
    for run in _RUN.finditer(text):
        start = run.start()
        for part in _HUMP.split(run[0]):
            words.append(Word(part.lstrip("0") or "0" if part.isdigit() else fold(part), start, start + len(part)))
            start += len(part)
    return tuple(words)


def key(text: str) -> str:
    """Equal for two spellings of one name.

    >>> key("Wind Speed") == key("WINDSPEED") == key("wind_speed") and key("T1-1") != key("T11")
    True
    """
    return "".join(f"<{word.text}>" if word.text.isdigit() else word.text for word in split(text)) or text.strip()
