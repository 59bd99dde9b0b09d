"""Excluded history: it stays stored and can be restored, but is neither learned nor exported."""

from typing import NamedTuple

from windcast.core.errors import InputError
from windcast.store.events import Position
from windcast.store.journal import Journal

_READING = "step, time, site, entry, arrived"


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
        database, events = self._journal.database, self._journal.events
        span = first, last, None if site is None else database.site_ids[site]
        aside = database.insert("asides", reason, *span, events.last.number, 0, training)
        if training is None:
            # Otherwise a late reading would bring its step's other readings back.
            chosen = "readings WHERE step BETWEEN ? AND ? AND coalesce(site = ?, 1)"
            self._journal.readings.flush()
            values = f"{aside:d}, {_READING}"
            database.write(f"INSERT INTO aside_readings SELECT {values}, checksum({values}) FROM {chosen}", *span)
            database.write(f"DELETE FROM {chosen}", *span)
            database.write(f"DELETE FROM {chosen.replace('readings', 'late')}", *span)
            if database.value("SELECT 1 FROM history WHERE step BETWEEN ? AND ?", first, last):
                events.outdate_snapshots()
        return aside

    def restore(self, aside: int) -> None:
        database = self._journal.database
        if not database.write("DELETE FROM asides WHERE id = ? AND training IS NULL", aside).rowcount:
            raise InputError(f"nothing is set aside under the id {aside}; --list shows what is")
        columns = f"{_READING}, checksum({_READING})"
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
