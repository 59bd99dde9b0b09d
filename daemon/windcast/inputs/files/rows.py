"""Reads the cells that a plan needs into arrays, and accounts for each row that it leaves out."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.spreadsheet import from_text
from windcast.core.stamps import Stamp
from windcast.core.units import POWER_UNITS
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.sites import WHOLE_FARM, Sites
from windcast.inputs.files.notes import Notes, listed, quoted
from windcast.inputs.files.numbers import WORDS, decimal_marks, is_missing, read_numbers
from windcast.inputs.files.placing import Placer, Rows, rows_at
from windcast.inputs.files.tables.table import Block
from windcast.inputs.files.times.order import dates_of
from windcast.inputs.files.times.parts import TimeColumns
from windcast.inputs.files.times.stamps import ORDERS, read_iso_stamps, read_stamp, wrong_year

_UNKNOWN = -2
_NO_STAMP = Stamp(math.nan, True)
_MOST_NAMES_LISTED = 20
_MOST_LABELS = 4096
_MOST_ROWS, _MOST_CELLS = 1 << 15, 1 << 19


def _joined(parts: list[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _per_cell(cells: Sequence[str], read: Callable[[list[str]], Any]) -> NDArray[Any]:
    """Read each distinct text once: a long table repeats its times and sites."""
    distinct = list(dict.fromkeys(cells))
    places = dict(zip(distinct, range(len(distinct)), strict=True))
    return np.asarray(read(distinct))[np.fromiter(map(places.__getitem__, cells), np.intp, len(cells))]


class RowReader:
    def __init__(self, frame: Frame, config: Config, sources: dict[str, int], notes: Notes) -> None:
        self.sources = sources
        self._frame, self._table, self._config, self._notes = frame, frame.table, config, notes
        self._order, self._tally = frame.date_order or config.files.date_order, partial(notes.tally, frame.label)
        self._site_named = lru_cache(_MOST_LABELS)(Sites(config).named)
        self._columns = sorted({frame.column_of(choice) for _, choice in frame.choices})
        self._tags = {choice.candidate.column.heading: choice.candidate.place for _, choice in frame.choices}
        others = sorted(frame.numeric - set(self._columns)) if frame.tag is None else []
        self._marks = decimal_marks(frame.table, self._columns, others, config.files)
        missing = {str(word).strip().lower(): math.nan for word in config.files.missing}
        self._words = dict.fromkeys(self._columns, missing)
        for signal, choice in frame.choices:
            self._words[frame.column_of(choice)] = WORDS.get(signal, {}) | self._words[frame.column_of(choice)]
        self._strangers: dict[str, None] = {}
        self._kept_rows = self._stranger_rows = self._timeless_rows = 0
        needed = frame.series[0].choices.get("power") or frame.series[0].choices.get("wind_speed")
        self._unreadable = {needed.candidate.place: 0} if needed and len(frame.series) == 1 else {}
        """For the column that is needed, while it has had no number, its other cells."""
        self._at_a_time = min(_MOST_ROWS, _MOST_CELLS // len(self._columns))
        self.placer = Placer(frame, config, notes)

    def read(self) -> Iterator[Rows]:
        """Some rows at a time. Those near a clock change come last, together, as their order tells their times."""
        labels = [at for at in (self._frame.quality, self._frame.unit) if at is not None]
        held: list[Rows] = []
        parts: list[Rows] = []
        for block in self._table.read(self._frame.keys + labels + self._columns, self._notes):
            if sum(len(part["line"]) for part in parts) >= self._at_a_time:
                rows = _joined(parts)
                parts, near = [], self.placer.near_clock_change(rows)
                held.append(rows_at(rows, near))
                yield self.placer.placed(rows_at(rows, ~near))
            parts.append(self._read_block(block))
        self._judge()
        if parts:
            yield self.placer.placed(_joined(held + parts))

    def earliest(self) -> Rows:
        """The first rows by time. The table is read once more for them."""
        found: list[Rows] = []
        for rows in RowReader(self._frame, self._config, self.sources, Notes()).read():
            joined = _joined([*found, rows])
            found = [rows_at(joined, np.argsort(joined["time"], kind="stable")[: self._at_a_time])]
        return found[0]

    def _read_block(self, block: Block) -> Rows:
        frame, size = self._frame, len(block.lines)
        rows: Rows = {"line": np.asarray(block.lines, dtype=np.int64), "tag": np.zeros(size, dtype=np.int64)}
        keep = np.ones(size, dtype=bool)
        for name, columns in frame.clocks.items():
            rows[name] = self._stamps(block, columns, keep)
        rows["site"] = self._site_of_rows(block, keep)
        if frame.source:
            rows["source"] = _per_cell(block.labels(frame.source), lambda names: list(map(self._source, names)))
        if frame.unit is not None:
            rows["unit"] = _per_cell(block.cells[frame.unit], lambda names: list(map(self._unit, names)))
            for row in np.flatnonzero((rows["unit"] < 0) & keep).tolist():
                keep[row] = False
                self._tally("row", "skipped for an unknown unit", block.lines[row], block.cells[frame.unit][row])
        if frame.tag is not None:
            rows["tag"] = _per_cell(block.cells[frame.tag], lambda tags: [self._tags.get(t.strip(), -1) for t in tags])
            keep &= rows["tag"] >= 0
        for at in self._columns:
            rows[at], unreadable = read_numbers(block.cells[at], self._marks[at], self._words[at])
            if at in self._unreadable and not np.isnan(rows[at][keep]).all():
                del self._unreadable[at]
            if unreadable := [row for row in unreadable if keep[row]]:
                if at in self._unreadable:
                    self._unreadable[at] += len(unreadable)
                fate = f"in column {quoted(self._table.headings[at])} read as missing, for not being a number"
                self._tally("cell", fate, block.lines[unreadable[0]], block.cells[at][unreadable[0]], len(unreadable))
        if frame.quality is not None and frame.value is not None:
            verdicts = _per_cell(block.cells[frame.quality], lambda texts: [t.strip()[:3].lower() for t in texts])
            if len(bad := np.flatnonzero((verdicts == "bad") & keep)):
                rows[frame.value][bad] = np.nan
                self._tally("value", "of bad quality read as missing", block.lines[bad[0]], count=len(bad))
        self._kept_rows += int(keep.sum())
        if frame.grid:
            labels = block.labels([*frame.source, *frame.grid])
            served = [(row, at) for row, label in enumerate(labels) if keep[row] for at in frame.points.get(label, ())]
            places, sites = np.array(served, dtype=np.int64).reshape(-1, 2).T
            return rows_at(rows, places) | {"site": sites}
        return rows if keep.all() else rows_at(rows, keep)

    def _source(self, name: str) -> int:
        name = from_text(name.strip())
        if not self._table.is_export:
            name = unicodedata.normalize("NFKC", name)
            name = next((known for known in self.sources if known.lower() == name.lower()), name)
        return self.sources.setdefault(name, len(self.sources))

    def _unit(self, name: str) -> int:
        name = name.strip() or self._config.farm.unit
        return POWER_UNITS.index(name) if name in POWER_UNITS else -1

    def _stamps(self, block: Block, columns: TimeColumns, keep: NDArray[np.bool_]) -> NDArray[np.float64]:
        """For each row its `Stamp`, and the seconds that elapse after it. Rows without a time leave `keep`."""
        texts, pattern = columns.stamps(block), self._config.files.time_format

        def read(text: str) -> Stamp:
            if not (self._order or pattern or text[:4].isdigit()) and len({read_stamp(text, o) for o in ORDERS}) > 1:
                self._order = dates_of(self._frame, True).required_order()
            return read_stamp(text, self._order or "dmy", columns.compact, pattern) or _NO_STAMP

        def read_all(distinct: list[str]) -> NDArray[np.float64]:
            plain = None if pattern else read_iso_stamps(distinct)
            return np.array(list(map(read, distinct)), dtype=np.float64) if plain is None else plain

        stamps = np.column_stack([_per_cell(texts, read_all), np.zeros(len(texts))])
        if elapsed := columns.elapsed:
            stamps[:, 2] = _per_cell(block.cells[columns.columns[-1]], lambda cells: list(map(elapsed, cells)))
        for row in np.flatnonzero(np.isnan(stamps[:, 0] + stamps[:, 2]) & keep).tolist():
            if columns is not self._frame.arrived:
                keep[row] = False
                self._explain_timeless(block, row, texts[row])
            elif not is_missing(texts[row]):
                self._tally("row", "taken as punctual, for having no readable arrival", block.lines[row], texts[row])
        return stamps

    def _explain_timeless(self, block: Block, row: int, text: str) -> None:
        headings, line = self._table.headings, block.lines[row]
        cells = {at: column[row].strip().lstrip("# ") for at, column in block.cells.items()}
        if not any(cells.values()) or all(cell == headings[at] for at, cell in cells.items()):
            return
        if len(cells) > 1 and sum(cell in headings for cell in cells.values()) >= max(2, len(cells) - 1):
            raise InputError(f"{self._frame.label}, line {line}: the columns change here; split the file at this line")
        self._timeless_rows += 1
        year = wrong_year(text, self._config.files.time_format)
        self._tally("row", f"skipped, as {year}" if year else "skipped for having no readable time", line, text)

    def _site_of_rows(self, block: Block, keep: NDArray[np.bool_]) -> NDArray[np.int64]:
        if not self._frame.site:
            return np.full(len(keep), self._frame.only_site or 0, dtype=np.int64)
        cells = block.labels(self._frame.site)

        def read(label: str) -> int:
            site = self._site_named(label)
            return (WHOLE_FARM if self._frame.is_weather and not label.strip() else _UNKNOWN) if site is None else site

        sites = _per_cell(cells, lambda labels: list(map(read, labels)))
        strangers = np.flatnonzero((sites == _UNKNOWN) & keep).tolist()
        self._stranger_rows += len(strangers)
        if len(self._strangers) < _MOST_NAMES_LISTED:
            self._strangers.update(dict.fromkeys(cells[row].strip() for row in strangers))
        keep[strangers] = False
        return sites

    def _judge(self) -> None:
        """A few bad cells are the data's fault. Mostly bad cells mean that the table is misunderstood."""
        label, kept = self._frame.label, self._kept_rows
        if self._stranger_rows:
            self._notes.say(
                label,
                f"{self._stranger_rows:,} of its rows skipped, as their site is not in the config: "
                f"{listed(self._strangers)} (add it to [[sites]], or map it in [files.sites])",
            )
        if self._timeless_rows > max(kept + self._stranger_rows, 10):
            raise self._notes.error(f"{label}: most times cannot be read; see files.time_format and files.date_order")
        for at, count in self._unreadable.items():
            if count > 10:
                raise self._notes.error(
                    f"{label}: column {quoted(self._table.headings[at])} has no numbers; "
                    "choose another in [files.columns], or list its words in files.missing"
                )
