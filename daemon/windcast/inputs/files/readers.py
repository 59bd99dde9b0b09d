"""Files as streams of records in time order."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from itertools import repeat
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.plurals import counted
from windcast.core.records import Reading, ReadingColumns
from windcast.inputs.files.columns.dimensions import ask_sites
from windcast.inputs.files.columns.plan import TablePlan, plan_tables
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.conventions import DateOrders, date_orders
from windcast.inputs.files.convert import Converter
from windcast.inputs.files.doubts import doubt_coverage, doubt_values
from windcast.inputs.files.notes import Notes, quoted
from windcast.inputs.files.overview import Overview
from windcast.inputs.files.records import KEYS, Records, Repeats, columns_of, merge, record_type, values_of
from windcast.inputs.files.rows import RowReader
from windcast.inputs.files.sorting import Sorter
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.times.stamps import read_stamp
from windcast.inputs.files.times.zones import to_utc

_AT_A_TIME = 4096


@dataclass
class Loaded:
    """The records, and how they were read."""

    pieces: Sorter
    overview: Overview
    plans: list[TablePlan]
    dates: DateOrders
    local: bool
    """Whether any stamp lacked an offset."""
    sources: list[str]
    clashes: dict[int, int]
    """By table, a line that repeats the keys of an earlier one, where many do."""

    @property
    def label(self) -> str:
        others = len(self.plans) - 1
        return self.plans[0].label + (f" and {counted(others, 'other table')}" if others else "")


class Files:
    def __init__(self, loaded: Loaded, config: Config, notes: Notes) -> None:
        self.loaded = loaded
        self._names = np.array([*config.site_names, None], dtype=object)  # The whole farm is site -1.
        self.rows = loaded.overview.rows
        """The number of records that iterating gives."""
        self.has_arrivals = loaded.overview.has_arrivals
        """Whether any row says when it arrived."""
        self.notes = notes.lines()
        """What was skipped, assumed or doubted, for the user."""

    def _parts(self, pieces: Iterable[Records] | None = None) -> Iterator[Records]:
        for piece in pieces or map(merge, self.loaded.pieces):
            for start in range(0, len(piece), _AT_A_TIME):
                yield piece[start : start + _AT_A_TIME]


class TelemetryFiles(Files):
    def __iter__(self) -> Iterator[Reading]:
        for part in self._parts():
            yield from self._readings(part, slice(None))

    def columns(self) -> Iterator[ReadingColumns]:
        """The same, some thousands at a time. Not for files with arrivals, which are not in the order of time."""
        for part in self._parts():
            yield ReadingColumns(part["time"], part["site"], columns_of(part), partial(self._readings, part))

    def _readings(self, part: Records, rows: slice) -> Iterator[Reading]:
        part, make = part[rows], partial(tuple.__new__, Reading)  # Twice as fast as calling the class.
        sites = self._names[part["site"]].tolist()
        arrivals = part["arrived"].tolist() if self.has_arrivals else repeat(None)
        return map(make, zip(part["time"].tolist(), sites, values_of(part), repeat(False), arrivals))


def read_telemetry(config: Config, paths: Sequence[Path]) -> TelemetryFiles:
    """Readings by arrival if any row has one, and then all do; else by time. Stamps name the edge of `farm.stamp`."""
    with Formats() as formats:
        return telemetry_in(formats, paths, config)


def telemetry_in(formats: Formats, paths: Sequence[Path], config: Config) -> TelemetryFiles:
    notes = Notes()
    loaded = load(plan_tables(formats, paths, config, Chooser(config.files.columns), notes), config, False, notes)
    for at, line in loaded.clashes.items():
        if config.files.columns.site is None and loaded.plans[at].needs_site:
            ask_sites(loaded.plans[at].frame, loaded.plans[at].series, line)
    doubt_values(loaded.overview, config, loaded.label, "files.columns", notes)
    doubt_coverage(loaded.overview, config, loaded.label, notes)
    return TelemetryFiles(loaded, config, notes)


def parse_time(text: str, timezone: str | tzinfo, order: str | None = None) -> float:
    """A time that the user typed, in `timezone` unless it has an offset."""
    stamp = read_stamp(text, order or "dmy") or read_stamp(text, order or "mdy")
    if stamp is None or read_stamp(text, order or "mdy") not in (None, stamp):
        raise InputError(f"{quoted(text)} is not a clear time; write it like 2020-07-01T10:00")
    if stamp.absolute:
        return stamp.seconds
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    (time,) = to_utc(np.array([stamp.seconds]), np.zeros(1, dtype=np.int64), zone).times.tolist()
    if np.isnan(time):
        raise InputError(f"clocks in {timezone} jump over {quoted(text)}")
    return float(time)


def load(
    plans: list[TablePlan], config: Config, weather: bool, notes: Notes, watch: Callable[[Records], None] | None = None
) -> Loaded:
    """`watch` is shown the records of each table before they are joined with others."""
    dates = date_orders([plan.frame for plan in plans], config.files, notes)
    kind = record_type(plans, weather)
    pieces = Sorter(kind, next(key for key in KEYS if key in (kind.names or ())))
    sources, local = {"": 0}, False
    for at, (plan, order) in enumerate(zip(plans, dates.orders, strict=True)):
        reader = RowReader(plan, order, config, sources, weather, notes)
        converter = Converter(plan, kind, reader, config, notes)
        for rows in reader.read():
            for records in filter(len, converter.records(rows)):
                records["table"] = at
                pieces.add(records)
                if watch:
                    watch(records)
        local |= reader.placer.local
    overview, repeats = Overview(kind, len(config.sites)), Repeats(len(plans))
    for piece in pieces:
        overview.add(merge(piece, repeats))
    repeats.report(plans, weather, notes)
    loaded = Loaded(pieces, overview, plans, dates, local, list(sources), repeats.clashes(weather))
    if not overview.rows:
        raise notes.error(f"{loaded.label}: no rows for any site of the config")
    return loaded
