"""The spellings of a date and a time of day."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from windcast.core.stamps import Stamp, from_epoch, from_text
from windcast.core.times import DAY
from windcast.inputs.files.numbers import read_number
from windcast.inputs.files.words import fold

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_YEARS = range(1970, 2200)
_END_OF_YEARS = (date(_YEARS.stop, 1, 1).toordinal() - _EPOCH_ORDINAL) * DAY
_EXCEL_EPOCH = 25569
_DASHES = str.maketrans("−–", "--")
_FIRST_EPOCH = 10**8  # In 1973. A smaller number is a count or a measurement.

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janner",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_ZONE_HOURS = {
    **dict.fromkeys(("z", "utc", "gmt", "wet"), 0),
    **dict.fromkeys(("cet", "mez", "bst", "west"), 1),
    **dict.fromkeys(("cest", "mesz", "eet"), 2),
    **{"eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11},
}
SEASONAL_ZONES = {
    **dict.fromkeys(("cet", "cet/cest", "mez/mesz"), "CET"),
    **dict.fromkeys(("eet", "eet/eest"), "EET"),
    **dict.fromkeys(("wet", "wet/west"), "WET"),
    **dict.fromkeys(("gmt/bst",), "Europe/London"),
    **dict.fromkeys(("est/edt", "ept"), "America/New_York"),
    **dict.fromkeys(("cst/cdt", "cpt"), "America/Chicago"),
    **dict.fromkeys(("mst/mdt", "mpt"), "America/Denver"),
    **dict.fromkeys(("pst/pdt", "ppt"), "America/Los_Angeles"),
    **dict.fromkeys(("aest/aedt",), "Australia/Sydney"),
}
"""Names that stand for a zone with summer time. After a single stamp, "CET" and its like are the winter's offset."""
_SPAN_END = re.compile(r" - (?:\S{8,}[ t])?\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(.*)")
_OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])\s*(\d\d?)(?::?([0-5]\d))?")
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.h时時]([0-5]?\d)(?:[:.分]([0-5]?\d)(?:[.,:](\d{1,9}))?)?[分秒]?)?\s*(?:([ap])\.?m\.?|uhr)?\s*(.*)"
)
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+)?"
    r"(\d{8}(?!\d)|\d\d?[a-z]{3}\d{4}|(?:\d{1,4}|[a-z]{3,10}\.?)[-/. 年]\s?(?:\d\d?(?:st|nd|rd|th)?|[a-z]{3,10}\.?)"
    r"(?:[-/. 月]\s?|,\s?)(?:\d{4}|\d\d?)(?!\d)[日.]?)(?:[t_:-]|,?\s+(?:-\s+|at\s+)?|$)(.*)"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})(\d\d(?:\d\d){0,2})?(?:\.0)?")
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]\d\d:\d\d(?::\d\dZ?)?", re.ASCII)
_CLOCK_FIRST = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?:\s*[ap]m)?),?\s+(.{6,})")


def split_stamp(text: str) -> tuple[str, str] | None:
    """The date and the rest.

    >>> split_stamp("1/2/24 3:00 PM"), split_stamp("31 Jan 2024")
    (('1/2/24', '3:00 pm'), ('31 jan 2024', ''))
    """
    text = text.lower() if text.isascii() else fold(unicodedata.normalize("NFKC", text)).translate(_DASHES)
    text = " ".join(text.split()).strip("'")
    if swapped := _CLOCK_FIRST.fullmatch(text):
        text = f"{swapped[2]} {swapped[1]}"
    match = _DATE.fullmatch(text)
    if match is None:
        return None
    return match[1], _span_start(match[2]) if " - " in match[2] else match[2]


def _span_start(clock: str) -> str:
    """Of "00:00 - 00:15 (utc)", the start with the offset. A zone with summer time is the table's, not the stamp's."""
    if not (end := _SPAN_END.search(clock)):
        return clock
    start, zone = clock[: end.start()], end[1].strip("() ")
    alone = time_of_day(start)
    fixed = zone not in SEASONAL_ZONES and utc_offset(zone) is not None
    return f"{start} {zone}" if fixed and alone and not alone.absolute else start


@lru_cache(maxsize=4096)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970. `order` matters only where the spelling leaves it open."""
    if text.isdigit():
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[a-z]{3,}", text)
    if len(parts) != 3:
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit():
        order = "dmy"
    year, month, day = (parts[order.index(part)] for part in "ymd")
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
        found = date(century + int(year), int(month) if month.isdigit() else _month(month), int(day))
    except ValueError:
        return None
    return found.toordinal() - _EPOCH_ORDINAL if len(year) in (2, 4) and len(day) <= 2 else None


def _month(word: str) -> int:
    (month,) = (at + 1 for at, names in enumerate(_MONTH_NAMES) if any(n.startswith(word) for n in names.split()))
    return month


def utc_offset(text: str) -> int | None:
    """Seconds ahead of UTC, for "+01:00", "UTC-5" or "CEST" in lower case."""
    if text in _ZONE_HOURS:
        return _ZONE_HOURS[text] * 3600
    match = _OFFSET.fullmatch(text)
    if match is None or int(match[2]) > 14:
        return None
    return int(f"{match[1]}1") * (int(match[2]) * 3600 + int(match[3] or 0) * 60)


@lru_cache(maxsize=4096)
def time_of_day(text: str) -> Stamp | None:
    """Seconds from the date's midnight. 24:00 is the next one."""
    if compact := re.fullmatch(r"(\d\d?)(\d\d)(\d\d)?(z|[+-].*)?", text):
        if len(compact[1]) == 1 and compact[3]:
            return None
        text = f"{compact[1]}:{compact[2]}:{compact[3] or 0}{compact[4] or ''}"
    match = _CLOCK.fullmatch(text or "0")
    if match is None:
        return None
    hour, zone = int(match[1]), re.sub(r"\[.*\]$| utc$", "", match[6]).strip("() ")
    if match[5]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match[5] == "p")
    seconds = hour * 3600 + int(match[2] or 0) * 60 + int(match[3] or 0) + float(f"0.{match[4] or 0}")
    if zone not in _ZONE_HOURS and (zone in SEASONAL_ZONES or re.fullmatch(r"[a-z]+/[a-z_/]+", zone)):
        zone = ""  # The table's zone, which `declared_zone` finds.
    offset = utc_offset(zone) if zone else 0
    return None if offset is None or seconds > DAY else Stamp(seconds - offset, bool(zone))


def looks_like_time(cell: str) -> bool:
    """Whether a cell is a date or a time of day, and not just a number."""
    cell = cell.strip()
    if not 4 <= len(cell) <= 64 or read_number(cell) is not None:
        return False
    return is_clock(cell) or any(read_stamp(cell, order) for order in ORDERS)


def is_clock(cell: str) -> bool:
    return ":" in cell and time_of_day(cell.lower().translate(_DASHES).partition(" - ")[0]) is not None


def is_compact(cell: str) -> bool:
    """Whether digits spell a date, as 2024013118 does, which is also a count of seconds."""
    return bool(_COMPACT.fullmatch(cell) and read_stamp(cell, "ymd"))


def read_stamp(text: str, order: str, compact: bool = True, pattern: str | None = None) -> Stamp | None:
    """Read `pattern` or any known spelling. `compact` is false for a column of epoch numbers.

    >>> read_stamp("02.01.1970 01:00", "dmy"), read_stamp("1970-01-01T02:00+01:00", "dmy")
    (Stamp(seconds=90000.0, absolute=False), Stamp(seconds=3600.0, absolute=True))
    """
    stamp = _read(text.strip(), order, compact, pattern) if len(text) <= 100 else None
    return stamp if stamp and 0 <= stamp.seconds < _END_OF_YEARS else None


def wrong_year(text: str, pattern: str | None) -> str | None:
    """Why a stamp that is well spelled is not read."""
    stamps = (_read(text.strip()[:100], order, True, pattern) for order in ORDERS)
    if stamp := next(filter(None, stamps), None):
        year = np.datetime64(int(stamp.seconds), "s").astype("datetime64[Y]").astype(int) + 1970
        return None if year in _YEARS else f"year {year} is outside {_YEARS[0]} to {_YEARS[-1]}"
    return None


def _read(text: str, order: str, compact: bool, pattern: str | None) -> Stamp | None:
    if pattern and (found := from_text(text, pattern)):
        return Stamp(*found)
    if text[4:5] == text[7:8] == "-" and text[13:14] == ":" and " - " not in text and (found := from_text(text)):
        return Stamp(*found)
    digits = _COMPACT.fullmatch(text) if compact else None
    parts = digits.groups("") if digits else split_stamp(text)
    if parts is None:
        return _from_number(text)
    day, clock = day_number(parts[0], order), time_of_day(parts[1])
    return None if day is None or clock is None else Stamp(round(day * DAY + clock.seconds, 6), clock.absolute)


def read_iso_stamps(texts: Sequence[str]) -> NDArray[np.float64] | None:
    """The `Stamp` of each text as a row, all at once. None unless all are plain ISO 8601, local or with a Z."""
    if not all(map(_PLAIN_ISO.fullmatch, texts)):
        return None
    try:
        seconds = np.array([text[:19] for text in texts], dtype="datetime64[s]").astype(np.float64)
    except ValueError:
        return None
    return np.column_stack([seconds, [len(text) > 19 for text in texts]])


def _from_number(text: str) -> Stamp | None:
    number = int(text) if text.isdecimal() else read_number(text)
    # A spreadsheet shows a long number as 1.57784E+12, and saves it so, without the digits that tell the time.
    if number is None or re.fullmatch(r"\d(?:[.,]\d{1,5})?E\+\d+", text):
        return None
    if _EXCEL_EPOCH < number < 80_000:
        seconds = (number - _EXCEL_EPOCH) * DAY
        # Five decimals of a day, as spreadsheets show them, are good to half a second.
        minute = round(seconds / 60) * 60
        digits = len(re.split("[.,]", text + ".")[1])
        return Stamp(float(minute if abs(seconds - minute) <= DAY / 10**digits else round(seconds)), False)
    epoch = from_epoch(number)
    return Stamp(epoch, True) if epoch and _FIRST_EPOCH <= epoch < _END_OF_YEARS else None
