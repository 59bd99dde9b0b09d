"""What each destination has confirmed of the daily schedules."""

from typing import NamedTuple

from windcast.market.schedule import Schedule
from windcast.store.database import Database
from windcast.store.schedules import decode, encode

BROKER = "broker"


class Confirmation(NamedTuple):
    schedule: Schedule
    """The last revision that was confirmed."""
    time: float | None
    """None if it went out while the clock was wrong, and no longer counts."""
    withdrawn: bool = False
    """A later revision was not confirmed by the gate, and was taken back."""


class SentSchedules:
    def __init__(self, database: Database) -> None:
        self._database = database

    def add(self, destination: str, confirmation: Confirmation) -> None:
        schedule, time, withdrawn = confirmation
        self._database.insert("sent", destination, *schedule.key, time, withdrawn, encode(schedule), clash="REPLACE")

    def get(self, destination: str, key: tuple[str, str, int]) -> Confirmation | None:
        query = "SELECT data, time, withdrawn FROM sent WHERE (destination, name, site, start) = (?, ?, ?, ?)"
        rows = self._database.read(query, destination, *key)
        return Confirmation(decode(rows[0][0]), rows[0][1], bool(rows[0][2])) if rows else None

    def latest(self, destination: str, name: str, site: str) -> Confirmation | None:
        query = "SELECT max(start) FROM sent WHERE (destination, name, site) = (?, ?, ?) AND time IS NOT NULL"
        return self.get(destination, (name, site, self._database.value(query, destination, name, site)))

    def voided(self, destination: str) -> set[tuple[str, str]]:
        """The names and sites of those that went out while the clock was wrong."""
        return set(
            self._database.read("SELECT name, site FROM sent WHERE destination = ? AND time IS NULL", destination)
        )

    def void(self, key: tuple[str, str, int]) -> None:
        self._database.write("UPDATE sent SET time = NULL WHERE (name, site, start) = (?, ?, ?)", *key)
