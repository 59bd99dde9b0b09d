"""Single readings, as they arrived."""

from collections.abc import Iterator

import numpy as np

from windcast.config import Config
from windcast.core.signals import COLUMN, TABLE
from windcast.core.times import BEFORE_ALL
from windcast.core.units import conversion
from windcast.steps.cell_store import StoredReading
from windcast.steps.packing import Cell, is_held, pack, unpack
from windcast.store.database import Database
from windcast.store.history import StoredHistory

_OF_STEP = "SELECT time, site, entry, arrived FROM readings WHERE step = ?"


class StoredReadings:
    """The daemon's `CellStore`. Readings of sites that are no longer configured stay stored, and out of sight."""

    def __init__(self, database: Database, history: StoredHistory, config: Config) -> None:
        self._database, self._history, self._unit = database, history, config.farm.unit
        self._ids = database.site_ids
        self._names = {site: config.site_names[row] for site, row in database.site_rows.items()}
        self._unwritten: dict[int, dict[tuple[float, int], tuple[bytes, float]]] = {}
        self._marks: dict[tuple[int, str], bool] = {}

    def keep(self, number: int, site: str, time: float, entry: bytes, arrived: float) -> None:
        if (readings := self._unwritten.get(number)) is None:
            readings = self._unwritten[number] = {}
        readings[time, self._ids[site]] = entry, arrived

    def mark_waiting(self, number: int, site: str, waiting: bool) -> None:
        self._marks[number, site] = waiting

    def flush(self) -> None:
        if self._unwritten:
            rows = [(number, *key, *kept) for number, step in self._unwritten.items() for key, kept in step.items()]
            self._database.insert_many("readings", rows, "REPLACE")
            self._unwritten.clear()
        for (number, site), waiting in self._marks.items():
            if waiting:
                self._database.insert("late", number, self._ids[site], clash="IGNORE")
            else:
                self._database.write(f"DELETE FROM late WHERE step = ? AND site IN ({self._ids_of(site)})", number)
        self._marks.clear()

    def cells(self, number: int, site: str | None = None) -> dict[str, Cell]:
        query = _OF_STEP if site is None else f"{_OF_STEP} AND site IN ({self._ids_of(site)})"
        cells: dict[str, Cell] = {}
        for _, name, time, entry, _ in self._read(query, number):
            cells.setdefault(name, {})[time] = entry
        for (time, site_id), (entry, _) in self._unwritten.get(number, {}).items():
            if site in (None, self._names[site_id]):
                cells.setdefault(self._names[site_id], {})[time] = entry
        return cells

    def lost_record(self, number: int, site: str) -> list[float] | None:
        if number >= self._database.get("readings_from", BEFORE_ALL):
            return None
        for step in self._history.steps(number, number):
            row = step.values[self._database.site_rows[self._ids[site]]]
            return None if np.isnan(row[COLUMN["partial"]]) else row.tolist()
        return None

    def discard(self, number: int) -> None:
        self._unwritten.pop(number, None)
        self._database.write("DELETE FROM readings WHERE step = ?", number)

    def waiting(self, sealed: int) -> Iterator[StoredReading]:
        for number, site in self._database.read("SELECT step, site FROM late WHERE step <= ?", sealed):
            yield from self._read(f"{_OF_STEP} AND site = {site:d}", number)
        yield from self.after(sealed)

    def after(self, number: int) -> Iterator[StoredReading]:
        """Those of later steps."""
        while (number := self._database.value("SELECT min(step) FROM readings WHERE step > ?", number)) is not None:
            yield from self._read(_OF_STEP, number)

    def convert_unit(self) -> None:
        """Rewrite the stored entries in the config's unit of power."""
        database = self._database
        for table in ("readings", "aside_readings"):
            for (number,) in database.read(f"SELECT DISTINCT step FROM {table}"):
                rows = database.read(f"SELECT entry, time, site FROM {table} WHERE step = ?", number)
                statement = f"UPDATE {table} SET entry = ? WHERE step = {number:d} AND time = ? AND site = ?"
                database.write_many(statement, [(self._converted(entry), *key) for entry, *key in rows])

    def _read(self, query: str, number: int) -> Iterator[StoredReading]:
        same_unit = self._database.readings_unit == self._unit
        for time, site, entry, arrived in self._database.read(query, number):
            if site in self._names:
                yield number, self._names[site], time, entry if same_unit else self._converted(entry), arrived

    def _converted(self, entry: bytes) -> bytes:
        convert, values = conversion("power", self._database.readings_unit, self._unit), unpack(entry)
        powers = {signal: convert(value) for signal, value in values.items() if TABLE[signal].quantity == "power"}
        return pack(values | powers, is_held(entry))

    def _ids_of(self, site: str) -> str:
        return ",".join(str(site_id) for site_id, name in self._names.items() if name == site)
