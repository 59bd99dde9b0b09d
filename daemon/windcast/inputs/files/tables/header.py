"""Finds the headings among a file's first rows, under any preamble and above any rows of units."""

from collections import Counter
from itertools import takewhile, zip_longest
from typing import NamedTuple

from windcast.core.errors import InputError
from windcast.inputs.files import vocabulary
from windcast.inputs.files.headings import is_recognised, matches, names_time, words_of
from windcast.inputs.files.numbers import is_missing, read_number
from windcast.inputs.files.tables.table import REPEAT, Column, Row
from windcast.inputs.files.times.stamps import looks_like_time
from windcast.inputs.files.units import is_unit
from windcast.inputs.files.words import LONGEST_LABEL

HEAD_ROWS = 1100
MAX_COLUMNS = 20_000
_ENOUGH_DATA = 40
_CELLS_JUDGED = 24
_STATISTICS = frozenset(("smp", "avg", "std", "max", "min", "tot", "wvc", "tmx", "tmn", "mean", "average", "sd"))


class NoTableError(InputError):
    """There are no rows of data."""


class NoRowsError(NoTableError):
    """There are headings, and nothing else."""


class Header(NamedTuple):
    columns: list[Column]
    preamble: list[Row]
    skip: int
    """The number of rows above the data."""


def is_data(row: Row) -> bool:
    cells = [cell for cell in row if cell.strip()][:_CELLS_JUDGED]
    if len(row) < 2 or not cells:
        return False
    if any(map(looks_like_time, cells)):
        return True
    numbers = sum(read_number(cell) is not None or is_missing(cell) for cell in cells)
    # Headings may be numbers too, as in `time,1,2,3`.
    return len(cells) > 1 and 2 * numbers >= len(cells) and any(map(_has_digit, cells)) and not names_time(cells[0])


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def data_run(rows: list[Row]) -> range:
    """The longest run of data rows. A preamble may have short ones of its own."""
    best, start = range(0), None
    for at, row in enumerate(rows):
        if is_data(row):
            start = at if start is None else start
            if at + 1 - start >= len(best):
                best = range(start, at + 1)
            if len(best) >= _ENOUGH_DATA:
                break
        elif _filled(row):
            start = None
    return best


def find_header(rows: list[Row], label: str, header_line: int | None) -> Header:
    run = data_run(rows[header_line or 0 :])
    if not run:
        reason = "has no rows of data: none has a time and a number" if any(map(_filled, rows)) else "is empty"
        first, *others = [" ".join(row) for row in rows if _filled(row)] or [""]
        headed = not others and (vocabulary.TIME | vocabulary.ISSUED) & words_of(first)
        raise (NoRowsError if headed else NoTableError)(f"{label} {reason}")
    run = range(run.start + (header_line or 0), run.stop + (header_line or 0))
    if header_line is None and (stop := _end_of_short_table(rows[: run.start])):
        return find_header(rows[:stop], label, None)
    width = max(_width(rows[at]) for at in run)
    if width > MAX_COLUMNS:
        raise InputError(f"{label} has {width:,} columns; the limit is {MAX_COLUMNS:,}")
    usual = Counter(_width(rows[at]) for at in run if _filled(rows[at])).most_common(1)[0][0]
    at = _heading_row(rows[: run.start], usual) if header_line is None else header_line - 1
    if at < 0:
        return Header([Column(f"column {number + 1}") for number in range(width)], rows[: run.start], run.start)
    skip = next(below for below in range(at + 1, run.start + 1) if is_data(rows[below]))
    headings, below = uncommented(rows[at]), rows[at + 1 : skip]
    if skip + 1 < len(rows) and (labels := _numbered_labels(headings, rows[skip], rows[skip + 1])):
        headings, skip = _grouped(headings, labels), skip + 1
    if usual == _width(headings) + 1 and _has_row_names(headings, list(filter(_filled, rows[skip : run.stop]))):
        headings, below = ["", *headings], [["", *row] for row in below]
    preamble = [[cell[:LONGEST_LABEL] for cell in row] for row in rows[:at]]
    return Header(_columns(preamble[-1] if at else [], headings, below), preamble, skip)


def _end_of_short_table(rows: list[Row]) -> int | None:
    """What stands above the longest run of data is a preamble, unless it has times and signals of its own."""
    for at, row in enumerate(rows[:-2]):
        if any(map(names_time, row)) and any(map(matches, row)) and not is_data(row):
            timed = list(takewhile(lambda below: any(map(looks_like_time, below)), rows[at + 1 :]))
            if len(timed) > 1 and all(len(below) == len(row) for below in timed):
                return at + 1 + len(timed)
    return None


def _numbered_labels(headings: Row, row: Row, below: Row) -> Row | None:
    """A second row of headings that are numbers, such as heights: it has a word where the data have their time."""
    if not looks_like_time(below[0] if below else "") or not row[0].strip() or _has_digit(row[0]):
        return None
    if words_of(row[0]) & vocabulary.HEIGHT:
        heights = ("" if read_number(cell) is None else f"{cell.strip().removesuffix('.0')}m" for cell in row[1:])
        return ["", *heights]
    return ["", *row[1:]] if len(set(headings)) < len(headings) else None


def _has_row_names(headings: Row, data: list[Row]) -> bool:
    """Whether the cell that has no heading is each row's first, as R writes them, and not its last."""
    named = [at for at, heading in enumerate(headings) if names_time(heading)]
    timed = [at for at, cell in enumerate(data[0]) if looks_like_time(cell)]
    if timed:
        return timed[0] == (named[0] + 1 if named else 0) and (bool(named) or is_recognised(headings[0]))
    return [row[0].strip() for row in data] == [str(number + 1) for number in range(len(data))]


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _width(row: Row) -> int:
    return next((at for at in range(len(row), 0, -1) if row[at - 1].strip()), 0)


def uncommented(row: Row) -> Row:
    cells = [" ".join(cell[:LONGEST_LABEL].split()) for cell in row]
    return [cells[0].lstrip("#% ").strip('"'), *cells[1:]] if cells else []


def _heading_row(rows: list[Row], width: int) -> int:
    """The row that reads most like headings, and of equals the nearest to the data. -1 if there is none."""
    candidates = {
        at: cells
        for at, row in enumerate(rows)
        if 2 * _filled(cells := uncommented(row)) >= min(width, 8) - 1
        and _width(cells) >= max(2, width / 2)
        and not is_data(cells)
    }
    if not candidates:
        return -1

    def rank(at: int) -> tuple[bool, bool, int, int]:
        cells = candidates[at]
        recognised = sum(is_recognised(cell) and not is_unit(cell) for cell in cells[:_CELLS_JUDGED])
        return _width(cells) >= width, not _are_units(cells) or names_time(cells[0]), recognised, at

    best = candidates[max(candidates, key=rank)]
    # Joined exports repeat their headings.
    return next(at for at, cells in candidates.items() if cells == best)


def _are_units(row: Row) -> bool:
    cells = [cell for cell in row if cell.strip(" -")]
    return 2 * sum(map(is_unit, cells)) >= len(cells)


def _grouped(groups: Row, headings: Row) -> Row:
    """Join a row of sites and a row of signals. A merged cell has its text in its first column only."""
    joined, group = [], ""
    for cell, heading in zip_longest(groups[: len(headings)], headings, fillvalue=""):
        group = cell.strip() or group
        joined.append(f"{group} {heading}".strip())
    return joined


def _columns(above: Row, headings: Row, below: list[Row]) -> list[Column]:
    width = len(headings)
    units, statistics = [""] * width, [""] * width
    for row in map(uncommented, below):
        cells = (row + [""] * width)[:width]
        words = [cell.lower() for cell in cells if cell]
        if words and 2 * sum(word in _STATISTICS for word in words) > len(words):
            statistics = cells
        elif not _are_units(cells) and len(set(headings)) < width and 2 * _filled(cells) > width:
            headings = _grouped(headings, cells)
        else:
            units = [cell if is_unit(cell) else unit for cell, unit in zip(cells, units, strict=True)]
            headings = [heading or cell for heading, cell in zip(headings, cells, strict=True)]
    named = [(heading, statistic) for heading, statistic in zip(headings, statistics, strict=True) if heading]
    if len(set(named)) < len(named) and _filled(above) > 1:
        headings = _grouped(above, headings)
    elif _filled(above) > 1:
        headings = [heading or top.strip() for heading, top in zip_longest(headings, above[:width], fillvalue="")]
    seen: Counter[str] = Counter()
    columns = []
    for at, heading in enumerate(headings):
        seen[heading] += 1
        name = f"{heading}{REPEAT}{seen[heading]}" if heading and seen[heading] > 1 else heading or f"column {at + 1}"
        columns.append(Column(name, units[at], statistics[at]))
    return columns
