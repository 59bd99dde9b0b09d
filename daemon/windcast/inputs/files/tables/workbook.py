"""Excel workbooks."""

import json
import re
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from python_calamine import CalamineWorkbook

from windcast.config.files import FilesConfig
from windcast.core.errors import InputError
from windcast.inputs.files.notes import Notes, listed, quoted
from windcast.inputs.files.numbers import StoredNumber
from windcast.inputs.files.tables.archives import XLS, parsed_as
from windcast.inputs.files.tables.header import HEAD_ROWS, find_header
from windcast.inputs.files.tables.stacks import MOST_BETWEEN, Suspect, stack
from windcast.inputs.files.tables.table import Block, Origin, Row, Table, blocks_of
from windcast.inputs.files.words import LONGEST_LABEL

_DEFAULT_NAME = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad|ark|data|daten|export) ?\d*", re.IGNORECASE)
_DECODER = json.JSONDecoder(
    parse_int=StoredNumber, parse_float=lambda text: StoredNumber(text.removesuffix(".0")), parse_constant=str
)
_MOST_ROWS = 1 << 20  # Excel's own limit.


def sheet_origins(path: Path, origin: Origin, settings: FilesConfig) -> list[tuple[str, Origin]]:
    with _opened(path, origin.label) as workbook:
        sheets = list(workbook)
    wanted = [sheet for sheet in sheets if settings.sheet is None or sheet.casefold() == settings.sheet.casefold()]
    if not wanted:
        raise InputError(f"{origin.label} has no sheet {quoted(settings.sheet or '')} (files.sheet): {listed(sheets)}")
    # A default name says nothing of the site, unless nothing else tells the sheets apart.
    defaults = [sheet for sheet in sheets if _DEFAULT_NAME.fullmatch(sheet)]
    found = []
    for sheet in wanted:
        label = origin.label if len(sheets) == 1 else f"{origin.label}, sheet {quoted(sheet)}"
        file, *folders = origin.names
        names = (file,) if defaults == [sheet] else (file, sheet) if len(sheets) == 1 else (sheet, file)
        found.append((sheet, Origin(label, (*names, *folders), origin.optional or len(wanted) > 1)))
    return found


def sheet_table(path: Path, sheet: str, origin: Origin, settings: FilesConfig, copy: Path) -> Table:
    """`copy` is a scratch file, which must last as long as the table is read."""
    # A sheet is slow to parse and is read several times, so it is parsed once, into lines of JSON.
    with _opened(path, origin.label) as sheets, copy.open("w", encoding="ascii") as file:
        for row in islice(sheets[sheet], _MOST_ROWS):
            print(json.dumps(list(map(_plain, row))), file=file)

    def rows(start: int, stop: int | None) -> Iterator[Row]:
        with copy.open(encoding="ascii") as file:
            yield from map(_DECODER.decode, islice(file, start, stop))

    def part(origin: Origin, start: int, stop: int | None) -> Table:
        header_line = None if start else settings.header_line
        head = list(islice(rows(start, stop), HEAD_ROWS // 4 + (header_line or 0)))
        header = find_header(head, origin.label, header_line)
        skip, width = start + header.skip, len(header.columns)

        def read(columns: Sequence[int], notes: Notes) -> Iterator[Block]:
            # Cells keep their columns in a sheet, so a remark beside the table or an empty end of a row does no harm.
            padded = ((row + [""] * width)[:width] if row else row for row in rows(skip, stop))
            return blocks_of(enumerate(padded, start=skip + 1), width, columns, origin.label, notes)

        return Table(origin, header.columns, header.preamble, read, skip)

    def suspects(skip: int) -> Iterator[Suspect]:
        above: deque[Row] = deque(maxlen=MOST_BETWEEN)
        for at, row in enumerate(rows(skip, None), start=skip):
            if not any(isinstance(cell, StoredNumber) or cell[:2].isdigit() for cell in row):
                yield at, row, above
            above.appendleft(row)

    top = part(origin, 0, None)
    return stack(top, suspects(top.skip), part)


@contextmanager
def _opened(path: Path, label: str) -> Iterator[dict[str, Iterator[Sequence[object]]]]:
    """By name, each sheet's rows, which are parsed only when asked for.

    Calamine holds a whole sheet in memory, so it reads only the old format, whose sheets are small.
    """
    # Its warnings are about styles and extensions, which hold no data.
    warnings.filterwarnings("ignore", module="openpyxl")
    with parsed_as("xlsx or xls workbook", label), path.open("rb") as file:
        if file.peek(len(XLS)).startswith(XLS):
            book = CalamineWorkbook.from_filelike(file)
            yield {name: _old_rows(book, name) for name in book.sheet_names}
        else:
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            yield {sheet.title: _new_rows(sheet) for sheet in sheets}


def _old_rows(book: CalamineWorkbook, name: str) -> Iterator[Sequence[object]]:
    yield from book.get_sheet_by_name(name).to_python(skip_empty_area=False)


def _new_rows(sheet: Any) -> Iterator[Sequence[object]]:
    sheet.reset_dimensions()  # Some writers declare a wrong size.
    yield from sheet.iter_rows(values_only=True)


def _plain(value: object) -> str | float:
    """A number as it is, and anything else as text."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return value
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        # A time is stored as a fraction of a day, and a column that was filled down drifts by milliseconds.
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return "" if value is None else str(value)[:LONGEST_LABEL]
