"""Excluded history: it stays stored and can be restored, but is neither learned nor exported."""

from typing import NamedTuple

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.times import BEFORE_ALL
from windcast.steps.state import CollectorState
from windcast.store.events import Position
from windcast.store.journal import Journal

SMALLEST_JUMP = 3600
"""Seconds by which the clock must have gone back before anything is excluded; a shorter jump is waited out."""
LONGEST_ERROR = 86400

_AFTER_ALL = 2**40


class Exclusion(NamedTuple):
    id: int
    reason: str
    first: int
    last: int
    """The numbers of the first and the last stored step in it."""
    steps: int
    site: str | None


class ExcludedHistory:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def add(self, reason: str, first: int, last: int, site: str | None = None, training: int | None = None) -> int:
        """Hide what is stored now of the steps in this range, for one site or all, and return an id for `restore`."""
        database = self._journal.database
        row = (
            reason,
            first,
            last,
            None if site is None else database.site_ids[site],
            self._journal.events.last.number,
            training,
        )
        aside = database.write("INSERT INTO asides VALUES (NULL, ?, ?, ?, ?, ?, 0, ?)", *row).lastrowid or 0
        if training is None:
            # Otherwise a late reading would bring its step's other readings back.
            chosen = "readings WHERE step BETWEEN ? AND ? AND coalesce(site = ?, 1)"
            self._journal.readings.flush()
            database.write(f"INSERT INTO aside_readings SELECT ?, * FROM {chosen}", aside, *row[1:4])
            database.write(f"DELETE FROM {chosen}", *row[1:4])
            database.write(f"DELETE FROM {chosen.replace('readings', 'late')}", *row[1:4])
            self._journal.events.outdate_snapshots()
        return aside

    def restore(self, aside: int) -> None:
        database = self._journal.database
        if not database.write("DELETE FROM asides WHERE id = ? AND training IS NULL", aside).rowcount:
            raise InputError(f"nothing is set aside under the id {aside}; --list shows what is")
        columns = "step, time, site, entry, arrived"
        database.write(f"INSERT OR IGNORE INTO readings SELECT {columns} FROM aside_readings WHERE aside = ?", aside)
        database.write("DELETE FROM aside_readings WHERE aside = ?", aside)
        time, number = self._journal.events.last
        self._journal.events.move_to(Position(max(time, self._journal.history.latest_time()), number))
        self._journal.events.outdate_snapshots()
        self._journal.seal_through(self._journal.history.last())

    def all(self) -> list[Exclusion]:
        """Those that still hold something."""
        query = """
            SELECT asides.id, reason, min(step), max(step), count(DISTINCT step), name FROM asides
            JOIN history ON step BETWEEN first AND last AND event <= through_event LEFT JOIN sites ON sites.id = site
            WHERE asides.training IS NULL GROUP BY asides.id
        """
        return [Exclusion(*row) for row in self._journal.database.read(query)]

    def rewind(self, config: Config, current: int, *, corroborated: bool) -> int | None:
        """Go back to step `current` from a time when the wall clock was ahead. Return the id of what was excluded.

        A clock that is now behind looks much the same. So the steps after `current` must be a small island beyond it,
        and either earlier history or a reading's own stamp (`corroborated`) must speak for the present. Otherwise
        nothing changes, and the result is None.
        """
        database, seconds = self._journal.database, config.farm.step_seconds
        first, count = database.read(
            "SELECT min(step), count(DISTINCT step) FROM kept_history WHERE step > ?", current
        )[0]
        before = database.value("SELECT max(step) FROM kept_history WHERE step <= ?", current)
        if count and (count * seconds > LONGEST_ERROR or (first - current) * seconds < SMALLEST_JUMP):
            return None
        if before is None and count and not corroborated:
            return None
        aside = self.add("the clock went back", current + 1, _AFTER_ALL)
        database.write("UPDATE asides SET through_forecast = ? WHERE id = ?", self._journal.issued.last, aside)
        database.write("DELETE FROM outcomes WHERE origin > ?", current * seconds)
        database.write("DELETE FROM schedules WHERE origin > ?", current * seconds)
        # What came meanwhile for the true present was stored as arriving in that future.
        now = current * seconds
        database.write("UPDATE history SET time = (step + 1) * ? WHERE step <= ? AND time > ?", seconds, current, now)
        database.write("UPDATE weather_runs SET arrived = ?1 WHERE arrived > ?1", now + seconds)
        database.write("UPDATE plans SET issued = ?1 WHERE issued > ?1", now)
        time = max(now, self._journal.history.latest_time())
        self._journal.weather.bring_forward(time)
        self._journal.plans.bring_forward(time)
        self._journal.events.move_to(Position(time, self._journal.events.last.number))
        sealed = BEFORE_ALL if before is None else before
        database.write("DELETE FROM late WHERE step > ?", sealed)
        self._journal.collector_state = CollectorState.fresh(sealed, time)
        database.set("readings_from", min(sealed + 1, database.get("readings_from", BEFORE_ALL)))
        return aside
