"""CSV and its relatives."""

import csv
import io
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, suppress
from itertools import islice
from typing import IO

from windcast.config.files import FilesConfig
from windcast.core.errors import InputError
from windcast.core.signals import TABLE
from windcast.inputs.files.notes import Notes
from windcast.inputs.files.numbers import is_missing, read_number
from windcast.inputs.files.tables.encoding import STRAY_BYTES, detect_encoding
from windcast.inputs.files.tables.header import HEAD_ROWS, NoTableError, data_run, find_header
from windcast.inputs.files.tables.stacks import MOST_BETWEEN, Suspect, stack
from windcast.inputs.files.tables.table import Block, Origin, Row, Table, blocks_of
from windcast.inputs.files.times.stamps import looks_like_time

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

MAX_LINE = 1 << 20
_CHUNK = 1 << 17
_SAMPLE = 1 << 17
_HEAD = 1 << 21
_MOST_LINES_IN_A_ROW = 20
_SEPARATORS = ",;\t|"
_EXPORT = re.compile(rf"(issued,)?time,site(,({'|'.join(TABLE)}|source|arrived|unit))+\r?\n[-\d]+T[:.\d]+Z,".encode())
_WRAPPED = re.compile(r'^"((?:[^"\n]|"")*)"[,;\t]*$', re.MULTILINE)
_NO_NUMBERS = re.compile(r'\n(?!.*?\d(?:\d\d\d[-/\d]|[:/-]\d\d|"?[,;\t|] *"?-?\d))(?=.)')
_SPACED_CELL = re.compile(r'"[^"]*"|\S+')


def delimited_table(opener: Opener, origin: Origin, settings: FilesConfig, site_names: Iterable[str]) -> Table:
    with opener() as file:
        start = file.read(_SAMPLE)
    if is_export := bool(_EXPORT.match(start)) and not re.search(rb',"[-\d]+,', start):
        settings = FilesConfig(separator=",")
    encoding, guessed = detect_encoding(start, settings.encoding, site_names)
    text, guess = _Text(opener, encoding, origin.label), encoding if guessed else None
    lines = text.head(0, None)
    if len(lines) > 1 and all(_WRAPPED.fullmatch(line) for line in lines[:20]):
        text.wrapped = True
        lines = text.head(0, None)
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(lines)[:4096])) > 40:
        raise NoTableError(f"{origin.label} is not text, Parquet or a workbook")
    separator = settings.separator or _find_separator(lines)

    def part(origin: Origin, start: int, stop: int | None) -> Table:
        # A row for each line: where a heading or a remark has a line break in it, the lines that follow are empty.
        rows = [row for _, row in _rows(text.head(start, stop), 1, separator, None)]
        header = find_header(rows, origin.label, None if start else settings.header_line)
        skip, width = start + header.skip, len(header.columns)

        def read(columns: Sequence[int], notes: Notes) -> Iterator[Block]:
            for first, chunk in text.chunks(skip, stop):
                if not chunk.endswith("\n"):
                    chunk = _without_cut_row(chunk, first, separator, width, origin.label, notes)
                if block := _regular_block(chunk, first, separator, width, columns):
                    yield block
                else:
                    ragged = _rows(chunk.split("\n"), first, separator, width)
                    yield from blocks_of(ragged, width, columns, origin.label, notes)

        return Table(origin, header.columns, header.preamble, read, skip, separator, guess, is_export)

    top = part(origin, 0, None)
    return stack(top, _suspects(text.chunks(top.skip, None), separator), part)


def _suspects(chunks: Iterable[tuple[int, str]], separator: str) -> Iterator[Suspect]:
    """Lines with no date, clock or pair of numbers in them."""
    before = ""
    for first, chunk in chunks:
        if _NO_NUMBERS.search(f"\n{chunk}"):
            lines, earlier = (before + chunk).split("\n"), before.count("\n")
            for at in range(earlier, len(lines)):
                if _NO_NUMBERS.match(f"\n{lines[at]}"):
                    above = (_split(line, separator) for line in reversed(lines[max(at - MOST_BETWEEN, 0) : at]))
                    yield first - 1 + at - earlier, _split(lines[at], separator), above
        before = chunk


class _Text:
    def __init__(self, opener: Opener, encoding: str, label: str) -> None:
        self._opener, self._encoding, self._label = opener, encoding, label
        self.wrapped = False
        """Each line is one quoted cell, as saved by a spreadsheet that opened the file with another separator."""

    def head(self, skip: int, stop: int | None) -> list[str]:
        text = ""
        for _, chunk in self.chunks(skip, stop):
            text += chunk
            if len(text) >= _HEAD or text.count("\n") >= HEAD_ROWS:
                break
        return text.removesuffix("\n").split("\n")[:HEAD_ROWS] if text else []

    def chunks(self, skip: int, stop: int | None) -> Iterator[tuple[int, str]]:
        """Runs of whole rows after `skip` lines and up to line `stop`, each with the number of its first line."""
        errors, first = STRAY_BYTES if self._encoding.startswith("utf-8") else "replace", skip + 1
        try:
            with self._opener() as file, io.TextIOWrapper(file, self._encoding, errors) as text:
                deque(islice(text, skip), 0)
                while (stop is None or first <= stop) and (chunk := self._whole_rows(text, first)):
                    after = first + chunk.count("\n")
                    if stop is not None and after > stop:
                        chunk = "\n".join(chunk.split("\n")[: stop - first + 1]) + "\n"
                    yield first, self._cleaned(chunk)
                    first = after
        except UnicodeError as error:
            raise InputError(f"{self._label} is not in {self._encoding}: {error}; see files.encoding") from None

    def _whole_rows(self, text: IO[str], first: int) -> str:
        chunk = text.read(_CHUNK)
        for _ in range(_MOST_LINES_IN_A_ROW + 1):
            if len(rest := text.readline(MAX_LINE)) == MAX_LINE:
                line = first + chunk.count("\n")
                raise InputError(f"{self._label}: line {line} is longer than {MAX_LINE:,} characters")
            chunk += rest
            if chunk.count('"') % 2 == 0:
                break
        return chunk

    def _cleaned(self, text: str) -> str:
        # Joined files carry their marks along, DOS ends a file with a character, and a power cut leaves zeros.
        text = text.replace("\ufeff", "").replace("\x1a", "")
        if "\0" in text:
            text = re.sub(r"(?m)^\0+", "", text)
        if self.wrapped:
            text = _WRAPPED.sub(lambda match: match[1].replace('""', '"'), text)
        # ="01" keeps a spreadsheet from reading a cell as a number.
        return re.sub(r'(?<![^,;\t\n])=(?="[^"\n,;]*"(?:[,;\t\n]|$))', "", text) if '="' in text else text


def _split(line: str, separator: str) -> Row:
    if separator == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line.removeprefix("# "))]
    if line.count('"') % 2 == 0:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip('"') for cell in line.split(separator)]


def _rows(lines: list[str], first: int, separator: str, width: int | None) -> Iterator[tuple[int, Row]]:
    """A quoted cell may span lines, but a stray quote never swallows the rows below it."""
    at = 0
    while at < len(lines):
        row, taken = _split(lines[at], separator), 1
        if lines[at].count('"') % 2:
            following = enumerate(islice(lines, at + 1, at + _MOST_LINES_IN_A_ROW), start=2)
            span = next((count for count, line in following if line.count('"') % 2), 1)
            joined = _split(" ".join(lines[at : at + span]), separator)
            whole_rows = sum(len(_split(line, separator)) >= len(joined) for line in lines[at : at + span])
            if whole_rows < 2 and width in (None, len(joined)):
                row, taken = joined, span
        yield first + at, row
        if width is None:
            yield from ((first + at + extra, []) for extra in range(1, taken))
        at += taken


def _regular_block(chunk: str, first: int, separator: str, width: int, columns: Sequence[int]) -> Block | None:
    """Cut up all rows at once, if each is one line with the table's number of cells."""
    count = chunk.count("\n")
    if separator == " " or not count:
        return None
    if '"' not in chunk:
        cells = chunk.replace("\n", f"{separator}\n{separator}").split(separator)
        if cells[width :: width + 1] != ["\n"] * count:
            return None
        return Block(range(first, first + count), {at: cells[at : -1 : width + 1] for at in columns})
    try:
        rows = list(csv.reader(chunk[:-1].split("\n"), delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return None
    if len(rows) != count or set(map(len, rows)) != {width}:
        return None
    return Block(range(first, first + count), {at: [row[at] for row in rows] for at in columns})


def _without_cut_row(chunk: str, first: int, separator: str, width: int, label: str, notes: Notes) -> str:
    """A file that stops in the middle of a row may also stop in the middle of a number."""
    whole, newline, last = chunk.rpartition("\n")
    if 1 < len(_split(last, separator)) < width and last.count('"') % 2 == 0:
        notes.tally(label, "row", "skipped, as the file ends in the middle of it", first + chunk.count("\n"), last)
        return whole + newline
    return chunk + "\n"


def _find_separator(lines: list[str]) -> str:
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE)):
        return declared[1]

    filled = [line for line in lines if line.strip(" \t,;|")]
    # The first rows may all be preamble, and the last all footnotes.
    windows = [filled[:60], filled[-30:]] if len(filled) > 60 else [filled]

    def merit(separator: str, window: list[str]) -> tuple[bool, float, int]:
        rows = [row for _, row in _rows(window, 1, separator, None) if row]
        data = [rows[at] for at in data_run(rows)][:10]
        if len(data) < 3 and len(window) > 20:
            return False, 0, 0
        cells = [cell for row in data for cell in row[:40]]
        clean = sum(is_missing(cell) or read_number(cell) is not None or looks_like_time(cell) for cell in cells)
        timed = any(map(looks_like_time, cells))
        return timed, clean / max(len(cells), 1) - 0.5 * (len(set(map(len, data))) > 2), len(cells)

    merits = {separator: max(merit(separator, window) for window in windows) for separator in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][2] else " "
