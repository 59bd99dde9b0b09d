"""Cells as numbers. A plain number is read exactly as `float` reads it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from windcast.config.files import FilesConfig
from windcast.inputs.files.notes import AmbiguousError, Option, quoted
from windcast.inputs.files.tables.table import Table

_MISSING = r"nan na n/a n.a. #n/a #nv <na> null (null) none nil - -- --- \n"
MISSING_WORDS = frozenset(("", "no data", *_MISSING.split()))
ALWAYS_MISSING = (-9999, -9999.9, -9999.99, -99999)
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 6999, 7999, 9999, 9999.9, 99999)
_FULL_REGISTERS = (3276.7, 3276.8, 6553.5, 32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)
LOGGER_CODES = [sign * code for code in (*_NINES, *_FULL_REGISTERS) for sign in (1, -1)]
"""These mean missing only where the signal cannot have that value."""
_FLAGS = {
    **dict.fromkeys(("true", "yes", "on", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "no", "off", "falsch", "faux"), 0.0),
}
_POINTS = "n nne ne ene e ese se sse s ssw sw wsw w wnw nw nnw"
WORDS = {"available": _FLAGS, "wind_direction": {point: 22.5 * at for at, point in enumerate(_POINTS.split())}}
"""By signal, the words that stand for its numbers."""
_NEGATIVE = re.compile(r"\((.*)\)|-(.*)|(.*)-")
_SPELLINGS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+)(?:[{mark}](\d*))?(e[+-]?\d+)?")
    for mark, group in (".,", ",.")
}


class StoredNumber(str):
    """A number that a workbook or Parquet file holds as such, so that its decimal mark is a point."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING_WORDS


def read_number(cell: str, decimal: str = ".") -> float | None:
    """The value of a cell, or None. `decimal` matters only where the cell allows both marks, as 1,234 does.

    >>> read_number("1.234,5"), read_number("1,234"), read_number("1,234", ","), read_number("(7)")
    (1234.5, 1234.0, 1.234, -7.0)
    """
    values = _values_by_mark(cell)
    return values.get(decimal, next(iter(values.values()), None))


def _values_by_mark(cell: str) -> dict[str, float]:
    if isinstance(cell, StoredNumber):
        return dict.fromkeys(".,", float(cell))
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-").replace("–", "-").removeprefix("'")
    signed = _NEGATIVE.fullmatch(text)
    text = "".join(signed.groups("")) if signed else text.removeprefix("+")
    values = {}
    for mark, spelling in _SPELLINGS.items():
        if (match := spelling.fullmatch(text)) and (match[1] or match[2]):
            value = float(f"{''.join(filter(str.isdigit, match[1]))}.{match[2] or ''}{match[3] or ''}")
            values[mark] = -value if signed else value
    return values


class _MarkEvidence:
    """What a column's cells say about its decimal mark."""

    def __init__(self) -> None:
        self.votes: Counter[str] = Counter()
        self.doubtful: tuple[int, str] | None = None
        """The line and text of a cell that has a value under either mark, and not the same one."""
        self.hundreds = False
        """Whether there are whole numbers of three digits, as beside 1.234 that means over a thousand."""

    @property
    def mark(self) -> str | None:
        return self.votes.most_common(1)[0][0] if self.votes else None

    def add(self, lines: Iterable[int], cells: Iterable[str]) -> None:
        for line, cell in zip(lines, cells, strict=True):
            if "." not in cell and "," not in cell:
                self.hundreds = self.hundreds or (len(cell) == 3 and cell.isdigit())
            elif len(values := _values_by_mark(cell)) == 1:
                self.votes.update(values.keys())
                if self.votes.total() >= 25:
                    return
            elif len(set(values.values())) == 2:
                self.doubtful = self.doubtful or (line, cell)


def decimal_marks(table: Table, columns: list[int], others: list[int], settings: FilesConfig) -> dict[int, str]:
    """By column. One whose own cells do not tell follows the others, be they read or not."""
    if settings.decimal and not table.is_export:
        return dict.fromkeys(columns, settings.decimal)
    evidence = {at: _MarkEvidence() for at in (*columns, *others)}
    for scanned in (columns, others):
        for block in table.scan(scanned):
            for at in scanned:
                evidence[at].add(block.lines, block.cells[at])
            if marks := [column.mark for column in evidence.values() if column.mark]:
                usual = max(".,", key=marks.count)
                return {at: evidence[at].mark or usual for at in columns}
            if table.separator is None and not any(column.doubtful for column in evidence.values()):
                break  # Its numbers are stored as numbers.
        if table.is_export or not any(evidence[at].doubtful for at in columns):
            return dict.fromkeys(columns, ".")
    hundreds = table.separator != "," and any(column.hundreds for column in evidence.values())
    for at in columns:
        if (column := evidence[at]).doubtful:
            line, cell = column.doubtful
            if "," in cell or table.separator == ";" or hundreds or column.hundreds:
                raise AmbiguousError(
                    f"{table.label}, line {line}, column {quoted(table.headings[at])}: {quoted(cell)} may have a "
                    "decimal mark or a thousands separator",
                    'under [files], set decimal = "." or ","',
                    (Option("decimal", mark, f"{cell} is {read_number(cell, mark):.10g}") for mark in ".,"),
                )
    return dict.fromkeys(columns, ".")


def read_numbers(
    cells: Sequence[str], decimal: str, words: Mapping[str, float] | None = None
) -> tuple[NDArray[np.float64], list[int]]:
    """The values of a column, NaN where there is none, and the places of the cells that are not numbers."""
    try:
        values = _read_plain(cells, decimal)
    except ValueError:
        known = {cell: _read_cell(cell, decimal, words or {}) for cell in set(cells)}
        # Equal as text, a stored 1.234 and a typed one may differ as numbers.
        found = [float(cell) if isinstance(cell, StoredNumber) else known[cell] for cell in cells]
        values = np.array(found, dtype=np.float64)
    unreadable = np.flatnonzero(np.isinf(values))
    values[unreadable] = math.nan
    return values, unreadable.tolist()


def _read_plain(cells: Sequence[str], decimal: str) -> NDArray[np.float64]:
    text = "\n".join(cells)
    if "_" in text or (decimal == "," and ("." in text or text.count("\n") >= len(cells))):
        raise ValueError("float would misread these cells")
    if decimal == ",":
        cells = text.replace(",", ".").split("\n")
    if "" not in cells:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    return np.array([float(cell) if cell else math.nan for cell in cells], dtype=np.float64)


def _read_cell(cell: str, decimal: str, words: Mapping[str, float]) -> float:
    """Infinite for a cell that is not a number."""
    if decimal == "." and "_" not in cell:
        with suppress(ValueError):
            return float(cell)
    word = cell.strip().lower()
    if word in MISSING_WORDS or word in words:
        return words.get(word, math.nan)
    value = read_number(str(cell), decimal)
    return math.inf if value is None else value
