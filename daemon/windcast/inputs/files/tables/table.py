"""A table: its headings, what stands above them, and a way to read its rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from windcast.core.plurals import counted
from windcast.inputs.files.notes import Notes
from windcast.inputs.files.words import key

Row = list[str]
Sample = list[list[str]]
"""By column, the cells of the first rows."""
BLOCK_ROWS = 4096
REPEAT = " ##"
"""Comes between a repeated heading and its number."""


class Column(NamedTuple):
    heading: str
    unit: str = ""
    """From a row of units."""
    statistic: str = ""
    """From a logger's row of Avg, Max, Std and the like, or as the other headings show."""


class Block(NamedTuple):
    """Some rows of a table: the line of each, and the cells of the columns that were asked for."""

    lines: Sequence[int]
    cells: dict[int, Sequence[str]]

    def labels(self, columns: Sequence[int]) -> Sequence[str]:
        """Each row's cells in these columns, as one text."""
        if len(columns) == 1:
            return self.cells[columns[0]]
        return [" ".join(" ".join(cells).split()) for cells in zip(*(self.cells[at] for at in columns), strict=True)]


class Origin(NamedTuple):
    """Where a table is."""

    label: str
    """For messages."""
    names: tuple[str, ...]
    """Of its sheet, file and folder, the nearest first. One of them may name its site."""
    optional: bool = False
    """One of several sheets or archive members, among which some may be of no use."""


@dataclass
class Table:
    origin: Origin
    columns: list[Column]
    preamble: list[Row]
    read: Callable[[Sequence[int], Notes], Iterator[Block]]
    """Reads the given columns from the top. It may be called again."""
    skip: int = 0
    """The number of rows in its file or sheet above its data."""
    separator: str | None = None
    guessed_encoding: str | None = None
    is_export: bool = False
    """Written as `windcast export` writes, so that keys about other files' spelling do not apply."""
    stacked: bool = False
    """One of several in its file or sheet."""
    below: list["Found"] = field(default_factory=list)
    """For the first of them, the others."""

    @property
    def label(self) -> str:
        return self.origin.label

    @property
    def headings(self) -> list[str]:
        return [column.heading for column in self.columns]

    def scan(self, columns: Sequence[int]) -> Iterator[Block]:
        """Look ahead, leaving faults for the real reading to report."""
        return self.read(columns, Notes())

    def sample(self, size: int) -> Sample:
        block = next((block for block in self.scan(range(len(self.columns))) if block.lines), None)
        return [[cell.strip() for cell in block.cells[at][:size]] if block else [] for at in range(len(self.columns))]

    def distinct(self, columns: Sequence[int], most: int) -> list[str]:
        """The rows' labels in order of appearance, until there are more than `most`."""
        found: dict[str, None] = {}
        for block in self.scan(columns):
            found.update(dict.fromkeys(map(str.strip, dict.fromkeys(block.labels(columns)))))
            if len(found) > most:
                break
        return [text for text in found if text and text != " ".join(self.named(columns))]

    def named(self, columns: Iterable[int]) -> list[str]:
        return [self.columns[at].heading for at in columns]

    def find(self, heading: str) -> int | None:
        return find_heading(self.headings, heading)


Found = tuple[Origin, Callable[[], Table]]
"""Where a table is, and a function that opens it."""


def find_heading(headings: list[str], heading: str) -> int | None:
    if heading in headings:
        return headings.index(heading)
    return next((at for at, other in enumerate(headings) if key(other) == key(heading)), None)


def blocks_of(
    rows: Iterable[tuple[int, Row]], width: int, columns: Sequence[int], label: str, notes: Notes
) -> Iterator[Block]:
    """Rows of any length as blocks. Blank rows are dropped, and so are rows whose cells cannot be placed."""
    fitting = _fitting(rows, width, label, notes)
    while chunk := list(islice(fitting, max(16, min(BLOCK_ROWS, 100_000 // width)))):
        yield Block([line for line, _ in chunk], {at: [row[at] for _, row in chunk] for at in columns})


def _fitting(rows: Iterable[tuple[int, Row]], width: int, label: str, notes: Notes) -> Iterator[tuple[int, Row]]:
    for line, row in rows:
        if not any(map(str.strip, row)):
            continue
        if len(row) > width and any(map(str.strip, row[width:])):
            notes.tally(label, "row", f"skipped for having more cells than the {counted(width, 'heading')}", line)
            continue
        if len(row) < width:
            if len(row) > 1:
                notes.tally(label, "row", "with too few cells, read as if the last ones were empty", line)
            row = row + [""] * (width - len(row))
        yield line, row
