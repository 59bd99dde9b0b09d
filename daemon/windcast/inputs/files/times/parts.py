"""A time that is spread over several columns: a date and a clock, its parts, or a date and a numbered period."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from windcast.config.files import FilesConfig
from windcast.core.errors import InputError
from windcast.core.times import DAY
from windcast.inputs.files import vocabulary
from windcast.inputs.files.headings import words_of
from windcast.inputs.files.notes import AmbiguousError, Option, quoted
from windcast.inputs.files.numbers import is_missing
from windcast.inputs.files.tables.table import Block, Sample, Table
from windcast.inputs.files.times.stamps import ORDERS, read_stamp, utc_offset
from windcast.inputs.files.words import key

_PERIODS = (3600, 1800, 900, 600, 300)
_MOST_PERIODS = (DAY + 3600) // _PERIODS[-1]


class TimeColumns(NamedTuple):
    columns: tuple[int, ...]
    join: Callable[..., str] | None = None
    """Makes one stamp of a row's cells."""
    compact: bool = True
    """False if digits are an epoch number even where they would spell a date."""
    elapsed: Callable[[str], float] | None = None
    """If the last column is a lead or a period, the seconds that it adds to the stamp, whatever the clocks do."""
    numbered: bool = False
    """Whether hours or periods are numbered. Each is then read as its start."""

    def stamps(self, block: Block) -> Sequence[str]:
        cells = [block.cells[at] for at in (self.columns[:-1] if self.elapsed else self.columns)]
        return list(map(self.join, *cells)) if self.join else cells[0]


def mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    filled = [cell for cell in cells if not is_missing(cell)][:30]
    return 2 * sum(bool(test(cell)) for cell in filled) >= max(len(filled), 1)


def whole(cell: str) -> str:
    """A whole number, as of "7.0", the hour ending "HE07" or the hour "07 - 08"."""
    cell = cell.strip().removesuffix(".0")
    match = None if cell.isdigit() else re.fullmatch(r"(?:HE? ?)?(\d\d?)(?:\s?-\s?\d\d?)?", cell)
    return match[1] if match else cell


def _ordinal(cell: str) -> float:
    text = whole(cell.strip().removesuffix(":00"))
    return int(text) if text.isdecimal() and len(text) <= 3 else math.nan


def numbering(table: Table, sample: Sample, at: int) -> range | None:
    """The numbers in a column that counts the hours or periods of each day."""
    if not mostly(sample[at], lambda cell: _ordinal(cell) <= _MOST_PERIODS):
        return None
    found = {int(number) for number in map(_ordinal, table.distinct([at], 2 * _MOST_PERIODS)) if number >= 0}
    numbers = range(min(*found, 1), max(found) + 1)
    named = vocabulary.PERIOD & words_of(table.headings[at]) or _is_hour(table.headings[at])
    return numbers if (named and len(numbers) <= _MOST_PERIODS) or len(found) == len(numbers) else None


def period_of(numbers: range) -> int | None:
    """The length of periods that fill a day, be it one on which the clocks change."""
    return next((length for length in _PERIODS if abs(len(numbers) * length - DAY) in (0, 3600)), None)


def _is_hour(heading: str) -> bool:
    return not vocabulary.TIME_PARTS["hour"].isdisjoint({key(heading), *words_of(heading)})


def names_zone(table: Table, sample: Sample, at: int) -> bool:
    is_named = key(table.headings[at]) in vocabulary.ZONE
    return is_named and mostly(
        sample[at], lambda cell: not cell.strip("+-").isdigit() and utc_offset(cell.lower()) is not None
    )


def joined(table: Table, sample: Sample, columns: list[int], settings: FilesConfig) -> TimeColumns:
    """`columns` go from the largest part to the smallest, and a zone comes last."""
    if settings.time_format:
        return TimeColumns(tuple(columns), lambda *cells: " ".join(map(str.strip, cells)))
    if names_zone(table, sample, columns[-1]):
        inner = joined(table, sample, columns[:-1], settings) if len(columns) > 2 else TimeColumns((columns[0],))
        if inner.elapsed:  # The day's periods are counted through, so the zone of its midnight is all that matters.
            return inner
        stamp = inner.join or str
        return inner._replace(columns=tuple(columns), join=lambda *cells: f"{stamp(*cells[:-1])} {cells[-1]}")
    count, day = _day(table, sample, columns, settings)
    if counted := _counted(table, sample, columns, count, day, settings):
        return counted
    # Loggers write ten past midnight as 10, in a column that also has 2350.
    packed = len(columns) == count + 1 and any(cell.isdigit() and int(cell) > 24 for cell in sample[columns[-1]])

    def join(*cells: str) -> str:
        clock = ":".join(map(whole, cells[count:]))
        if not clock.strip(":"):
            return " ".join(cells).strip() and f"{cells[0]} ?"
        return f"{day(*cells[:count])} {clock.zfill(4) if packed else clock}"

    return TimeColumns(tuple(columns), join)


def _day(table: Table, sample: Sample, columns: list[int], settings: FilesConfig) -> tuple[int, Callable[..., str]]:
    """How many of the columns make up the date, and a function that spells it."""
    headings = [table.headings[at] for at in columns]
    if mostly(sample[columns[0]], lambda cell: any(read_stamp(cell, order) for order in ORDERS)):
        return 1, _date_alone
    if key(headings[1]) in vocabulary.TIME_PARTS["day_of_year"]:
        return 2, lambda year, number: _counted_day(f"{whole(year)}-01-01", number)
    if len(columns) >= 4:
        return 3, lambda year, month, day: f"{_full_year(whole(year))}-{whole(month)}-{whole(day)}"
    if settings.first_day:
        return 1, lambda number: _counted_day(str(settings.first_day), number)
    question = f"{table.label}: column {quoted(headings[0])} counts days"
    any_day = Option("first_day", "2000-01-01", "the file counts its days; put the date of day 1")
    raise AmbiguousError(question, "give the date of day 1 as files.first_day", [any_day])


def _counted(
    table: Table, sample: Sample, columns: list[int], count: int, day: Callable[..., str], settings: FilesConfig
) -> TimeColumns | None:
    """Periods are counted through the day. Hours from 1 to 24 go by the clock, and may have periods of their own."""
    if len(columns) == count:
        return None
    first, *rest = columns[count:]
    heading = table.headings[first]
    ending = bool(vocabulary.END & words_of(heading))
    is_period = bool(vocabulary.PERIOD & words_of(heading))
    if rest and not vocabulary.PERIOD & words_of(table.headings[rest[0]]):
        return None
    if ":" in sample[first][0] and not (ending and _is_hour(heading)):
        return None
    if not (numbers := numbering(table, sample, first)):
        return None
    if not rest and (len(numbers) > 24 or is_period):
        length = settings.period or period_of(numbers)
        if not length and not is_period:
            return None
        if not length:
            lengths = (length // 60 for length in _PERIODS if len(numbers) * length <= DAY + 3600)
            raise AmbiguousError(
                f"{table.label}: column {quoted(heading)} counts periods up to {numbers[-1]}, which fill no day",
                'under [files], give their length, as in period = "30min"',
                (Option("period", f"{minutes}min", f"{1440 // minutes} a day") for minutes in lengths),
            )
        return TimeColumns(
            tuple(columns), day, elapsed=lambda cell: (_ordinal(cell) - numbers[0]) * length, numbered=True
        )
    first_hour = int(numbers[0] == 1 and (numbers[-1] >= 24 or ending))
    parts = numbering(table, sample, rest[0]) if rest else range(1)
    if not parts or 60 % len(parts):
        raise InputError(f"{table.label}: column {quoted(table.headings[rest[0]])} does not count the parts of an hour")
    if not first_hour and not rest:
        return None

    def join(*cells: str) -> str:
        minute = (_ordinal(cells[-1]) - parts[0]) * 60 / len(parts) if rest else 0
        return f"{day(*cells[:count])} {_ordinal(cells[count]) - first_hour:02.0f}:{minute:02.0f}"

    return TimeColumns(tuple(columns), join, numbered=True)


def _date_alone(cell: str) -> str:
    cell = whole(cell)
    if len(cell) == 5 and cell.isdecimal():
        return _counted_day("1899-12-31", cell)  # A spreadsheet's day number.
    return re.sub(r"[ T]0?0:00(:00(\.0+)?)?$", "", cell)


def _full_year(year: str) -> str:
    return year if len(year) > 2 else f"{19 if year.zfill(2) >= '70' else 20}{year.zfill(2)}"


def _counted_day(first: str, number: str) -> str:
    try:
        return str(date.fromisoformat(first) + timedelta(days=int(whole(number)) - 1))
    except (ValueError, OverflowError):
        return number
