"""Files as streams of records in time order."""

from collections.abc import Iterator, Sequence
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
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.columns.plan import plan_tables
from windcast.inputs.files.columns.signals import Chooser
from windcast.inputs.files.convert import Converter
from windcast.inputs.files.doubts import doubt_coverage, doubt_values
from windcast.inputs.files.notes import Notes, quoted
from windcast.inputs.files.overview import Overview
from windcast.inputs.files.records import KEYS, Records, Repeats, columns_of, merge, record_type, values_of
from windcast.inputs.files.rows import RowReader
from windcast.inputs.files.sorting import Sorter
from windcast.inputs.files.tables.formats import Formats
from windcast.inputs.files.times.order import settle_date_orders
from windcast.inputs.files.times.stamps import read_stamp
from windcast.inputs.files.times.zones import to_utc

_AT_A_TIME = 4096


class Files:
    """The records of some tables, and how they were read."""

    def __init__(self, frames: list[Frame], config: Config, notes: Notes) -> None:
        self.frames, self._notes, kind = frames, notes, record_type(frames)
        self.label = frames[0].label + (f" and {counted(len(frames) - 1, 'other table')}" if frames[1:] else "")
        self._names = np.array([*config.site_names, None], dtype=object)  # The whole farm is site -1.
        self.dates_proven = settle_date_orders(frames, config.files, notes)
        self.pieces = Sorter(kind, next(key for key in KEYS if key in (kind.names or ())))
        self._sources = {"": 0}
        self.local = False
        """Whether any stamp lacked an offset."""
        for at, frame in enumerate(frames):
            reader = RowReader(frame, config, self._sources, notes)
            for records in Converter(frame, kind, reader, config, notes).records():
                records["table"] = at
                self.pieces.add(records)
            self.local |= reader.placer.local
        self.overview, repeats = Overview(kind, len(config.sites)), Repeats(frames)
        for piece in self.pieces:
            self.overview.add(merge(piece, repeats))
        self.clashes = repeats.report(notes)
        self.rows = self.overview.rows
        """The number of records that iterating gives."""
        self.has_arrivals = self.overview.has_arrivals
        """Whether any row says when it arrived."""
        if not self.rows:
            raise notes.error(f"{self.label}: no rows for any site of the config")

    @property
    def notes(self) -> list[str]:
        """What was skipped, assumed or doubted, for the user."""
        return self._notes.lines()

    def _merged(self) -> Iterator[Records]:
        return map(merge, self.pieces)

    def _parts(self) -> Iterator[Records]:
        for piece in self._merged():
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
    with Formats(paths) as formats:
        return telemetry_in(formats, config)


def telemetry_in(formats: Formats, config: Config) -> TelemetryFiles:
    notes = Notes()
    files = TelemetryFiles(plan_tables(formats, config, Chooser(config.files.columns), notes), config, notes)
    for frame, line in files.clashes:
        if config.files.columns.site is None and frame.needs_site:
            ask_sites(frame, line)
    notes.say(files.label, *doubt_values(files.overview, config, "files.columns"))
    notes.say(files.label, *doubt_coverage(files.overview, config))
    return files


def parse_time(text: str, timezone: str | tzinfo, order: str | None = None) -> float:
    """A time that the user typed, in `timezone` unless it has an offset."""
    stamp = read_stamp(text, order or "dmy") or read_stamp(text, order or "mdy")
    if stamp is None or read_stamp(text, order or "mdy") not in (None, stamp):
        raise InputError(f"{quoted(text)} is not a clear time; write it like 2020-07-01T10:00")
    if stamp.absolute:
        return stamp.seconds
    zone = ZoneInfo(timezone) if isinstance(timezone, str) else timezone
    (time,) = to_utc(np.array([stamp.seconds]), np.zeros(1, dtype=np.int64), zone)[0].tolist()
    if np.isnan(time):
        raise InputError(f"clocks in {timezone} jump over {quoted(text)}")
    return float(time)
