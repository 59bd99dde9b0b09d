"""Single readings, as they arrived."""

from collections.abc import Iterator

from windcast.config import Config
from windcast.steps.cells import Cell
from windcast.store.database import Database

_OF_STEP = "SELECT time, site, entry FROM readings WHERE step = ?"


class Readings:
    """Those of sites that are no longer configured stay stored, and out of sight."""

    def __init__(self, database: Database, config: Config) -> None:
        self._database = database
        self._ids = database.site_ids
        self._names = {self._ids[name]: name for name in config.site_names}
        self._unwritten: dict[tuple[int, float, int], bytes] = {}

    def keep(self, number: int, site: str, time: float, entry: bytes) -> None:
        self._unwritten[number, time, self._ids[site]] = entry

    def flush(self) -> None:
        if self._unwritten:
            rows = [(*key, entry) for key, entry in self._unwritten.items()]
            self._database.write_many("INSERT OR REPLACE INTO readings VALUES (?, ?, ?, ?)", rows)
            self._unwritten.clear()

    def find(self, number: int, site: str, time: float) -> bytes | None:
        key = number, time, self._ids[site]
        query = "SELECT entry FROM readings WHERE step = ? AND time = ? AND site = ?"
        entry: bytes | None = self._unwritten.get(key) or self._database.value(query, *key)
        return entry

    def discard(self, number: int) -> None:
        self.flush()
        self._database.write("DELETE FROM readings WHERE step = ?", number)

    def after(self, number: int) -> Iterator[tuple[int, str, float, bytes]]:
        """Step, site, time and entry of each reading in a later step."""
        self.flush()
        while (number := self._database.value("SELECT min(step) FROM readings WHERE step > ?", number)) is not None:
            for time, site, entry in self._database.read(_OF_STEP, number):
                if site in self._names:
                    yield number, self._names[site], time, entry

    def mark_late(self, number: int, site: str) -> None:
        self._database.write("INSERT OR IGNORE INTO late VALUES (?, ?)", number, self._ids[site])

    def late_steps(self) -> list[int]:
        """The closed steps whose stored averages lack a reading."""
        return [number for (number,) in self._database.read("SELECT DISTINCT step FROM late ORDER BY step")]

    def late_cells(self, number: int) -> dict[int, Cell]:
        """By site id, all the readings of each site that was late for this step."""
        self.flush()
        cells: dict[int, Cell] = {}
        query = f"{_OF_STEP} AND site IN (SELECT site FROM late WHERE step = ?)"
        for time, site, entry in self._database.read(query, number, number):
            cells.setdefault(site, {})[time] = entry
        return cells

    def clear_late(self, number: int) -> None:
        self._database.write("DELETE FROM late WHERE step = ?", number)
