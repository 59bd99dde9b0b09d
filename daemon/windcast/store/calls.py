"""The engine's calls since the oldest snapshot. Repeating them on a snapshot gives the same bits."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from windcast.store.database import Database

_PAGE = 100


class Call(NamedTuple):
    kind: Literal["weather", "revise", "advance"]
    time: float
    data: bytes


class Calls:
    """Holds the calls after position `floor`, up to position `last`."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self.floor: int = database.get("calls_floor", 0)
        self.last: int = database.value("SELECT max(id) FROM calls") or self.floor

    def add(self, call: Call) -> None:
        self.last += 1
        self._database.write("INSERT INTO calls VALUES (?, ?, ?, ?)", self.last, *call)

    def after(self, position: int) -> Iterator[Call]:
        while page := self._database.read(f"SELECT * FROM calls WHERE id > ? ORDER BY id LIMIT {_PAGE}", position):
            yield from (Call(*row[1:]) for row in page)
            position = page[-1][0]

    def drop_through(self, position: int) -> None:
        self._database.write("DELETE FROM calls WHERE id <= ?", position)
        self.floor, self.last = position, max(self.last, position)
        self._database.set("calls_floor", position)

    def outdate_snapshots(self) -> None:
        """For when the history has changed: the next start relearns from it."""
        self.drop_through(self.last + 1)
