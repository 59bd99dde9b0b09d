"""Issued schedules and their scores by month."""

import json
import math
import zlib
from collections.abc import Iterator

from windcast.config import Config
from windcast.market.schedule import Schedule, pack, unpack
from windcast.scoring.schedules import MonthKey, ScheduleScorer, ScheduleScores, ScheduleSums
from windcast.store.database import Database

_PAGE = 50


class StoredSchedules:
    def __init__(self, database: Database, config: Config) -> None:
        self._database, self._config = database, config
        self.configured = [(entry.name, site) for entry in config.schedules for site in entry.sites]
        self.last: int = database.value("SELECT max(id) FROM schedules") or 0

    def add(self, schedule: Schedule) -> None:
        """It replaces an earlier revision, and gets a new id."""
        if schedule.frozen:
            self.delete(schedule)
        row = schedule.name, schedule.site, schedule.origin, schedule.start, schedule.end, schedule.frozen, False
        self.last = self._database.insert("schedules", *row, encode(schedule), clash="REPLACE")

    def delete(self, daily: Schedule) -> None:
        self._database.write("DELETE FROM schedules WHERE name = ? AND site = ? AND start = ? AND frozen", *daily.key)

    def settle(self, schedule: Schedule) -> None:
        statement = "UPDATE schedules SET settled = 1, data = ? WHERE name = ? AND site = ? AND origin = ?"
        self._database.write(statement, encode(schedule), schedule.name, schedule.site, schedule.origin)

    def daily_until_after(self, time: float) -> list[Schedule]:
        """The daily ones whose day has not ended by then, in the order of their days."""
        query = "SELECT data FROM schedules WHERE frozen AND until > ? ORDER BY +start"
        return [decode(data) for (data,) in self._database.read(query, time)]

    def stored_names(self) -> set[tuple[str, str]]:
        """Every name and site, whether or not it is still configured."""
        return set(self._database.read("SELECT DISTINCT name, site FROM schedules"))

    def after(self, previous: int) -> tuple[int, Schedule] | None:
        """The next one that was issued, with its id."""
        rows = self._database.read("SELECT id, data FROM schedules WHERE id > ? ORDER BY id LIMIT 1", previous)
        return (rows[0][0], decode(rows[0][1])) if rows else None

    def latest(self) -> list[Schedule]:
        """Of each configured name and site."""
        return list(self.latest_by_id().values())

    def latest_by_id(self) -> dict[int, Schedule]:
        query = "SELECT id, data FROM schedules WHERE name = ? AND site = ? ORDER BY origin DESC LIMIT 1"
        return {number: decode(data) for key in self.configured for number, data in self._database.read(query, *key)}

    def unsettled(self) -> list[Schedule]:
        rows = self._database.read("SELECT name, site, data FROM schedules WHERE NOT settled ORDER BY id")
        return [decode(data) for name, site, data in rows if (name, site) in self.configured]

    def between(self, start: float, end: float, name: str | None = None, site: str | None = None) -> Iterator[Schedule]:
        """Those whose span overlaps this time, in the order of their issue."""
        query = (
            "SELECT id, data FROM schedules WHERE id > ? AND until > ? AND start < ? AND coalesce(name = ?, 1) "
            f"AND coalesce(site = ?, 1) ORDER BY id LIMIT {_PAGE}"
        )
        previous = (self._database.value("SELECT min(+id) FROM schedules WHERE until > ?", start) or math.inf) - 1
        while page := self._database.read(query, previous, start, end, name, site):
            yield from (decode(data) for _, data in page)
            previous = page[-1][0]

    def scorer(self) -> ScheduleScorer:
        rows = self._database.read("SELECT name, site, month, sums FROM schedule_scores")
        return ScheduleScorer(
            self._config, (((name, site, month), json.loads(sums)) for name, site, month, sums in rows)
        )

    def scores(self, by_month: bool = False) -> list[ScheduleScores]:
        return self.scorer().scores(by_month)

    def store_month(self, key: MonthKey, sums: ScheduleSums) -> None:
        self._database.insert("schedule_scores", *key, json.dumps(sums), clash="REPLACE")


def encode(schedule: Schedule) -> bytes:
    return zlib.compress(pack(schedule), 1)


def decode(data: bytes) -> Schedule:
    return unpack(zlib.decompress(data))
