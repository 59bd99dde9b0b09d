"""The order of what the model takes in. A snapshot is the model after one event, and a replay goes on from there."""

import math
from typing import NamedTuple

from windcast.core.records import Delivery, Plan, Tick, WeatherPoint
from windcast.store.database import Database


class Position(NamedTuple):
    time: float
    number: int


START = Position(-math.inf, 0)


class Entry(NamedTuple):
    position: Position
    content: Delivery | Plan | list[WeatherPoint] | Tick


class EventCounter:
    def __init__(self, database: Database) -> None:
        self._database = database
        number, time = database.get("events", [0, -math.inf])
        self.last = Position(time, number)
        """The highest number and the latest time."""
        self.floor: int = database.get("snapshot_floor", 0)
        """A snapshot from before this event is of no use: the events since then have changed, or may be gone."""

    def next(self, time: float | None = None) -> Position:
        """Number a new event. Without a time of its own, it follows the latest."""
        position = Position(self.last.time if time is None else time, self.last.number + 1)
        self.move_to(Position(max(position.time, self.last.time), position.number))
        return position

    def move_to(self, last: Position) -> None:
        self.last = last
        self._database.set("events", [last.number, last.time])

    def raise_floor(self, number: int) -> None:
        self.floor = max(self.floor, number)
        self._database.set("snapshot_floor", self.floor)

    def outdate_snapshots(self) -> None:
        """For when the history has changed: the next start relearns from it."""
        self.raise_floor(self.next().number)
