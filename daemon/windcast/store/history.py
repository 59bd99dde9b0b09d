"""Every delivery of steps, as the model got it. A step's final values are its newest record of each site."""

import math
from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from windcast.config import Config
from windcast.core.records import Delivery, Step
from windcast.core.signals import COLUMN
from windcast.core.times import BEFORE_ALL
from windcast.store.database import Database
from windcast.store.events import Entry, EventCounter, Position
from windcast.store.step_format import StepFormat

_PAGE = 100
_PARTIAL = COLUMN["partial"]


class StoredHistory:
    def __init__(self, database: Database, events: EventCounter, config: Config) -> None:
        self._database, self._events, self._unit = database, events, config.farm.unit
        self._seconds, self._format = config.farm.step_seconds, StepFormat(database, config)
        sound = database.tables["history"].is_sound()  # The daemon reports the others when it has found them.
        self._rows = f"SELECT time, event, step, unit, data FROM kept_history WHERE {sound}"

    def __len__(self) -> int:
        return int(self._database.value("SELECT count(DISTINCT step) FROM kept_history"))

    def __iter__(self) -> Iterator[Step]:
        return self.steps()

    def first(self) -> int | None:
        """The number of the oldest step, even if it is excluded."""
        number: int | None = self._database.value("SELECT min(step) FROM history")
        return number

    def last(self) -> int:
        number: int | None = self._database.value("SELECT step FROM kept_history ORDER BY step DESC LIMIT 1")
        return BEFORE_ALL if number is None else number

    def latest_time(self) -> float:
        time: float | None = self._database.value("SELECT time FROM kept_history ORDER BY time DESC LIMIT 1")
        return -math.inf if time is None else time

    def add(self, delivery: Delivery, training: int | None = None) -> Position:
        position = self._events.next(delivery.time)
        rows = [
            (
                position.number,
                delivery.time,
                step.start // self._seconds,
                self._unit,
                training,
                self._format.encode(step),
            )
            for step in delivery.steps
        ]
        self._database.insert_many("history", rows)
        return position

    def after(self, position: Position) -> Iterator[Entry]:
        """The deliveries that follow, in order. Those that are added meanwhile are included."""
        heads = (
            f"SELECT DISTINCT time, event FROM kept_history WHERE (time, event) > (?, ?) ORDER BY 1, 2 LIMIT {_PAGE}"
        )
        query = f"{self._rows} AND (time, event) > (?, ?) AND (time, event) <= (?, ?) ORDER BY time, event, step"
        while page := self._database.read(heads, *position):
            hidden = self._hidden_sites()
            for head, rows in groupby(self._database.read(query, *position, *page[-1]), itemgetter(0, 1)):
                yield Entry(Position(*head), Delivery(head[0], [self._decode(row, hidden) for row in rows]))
            position = Position(*page[-1])

    def steps(self, first: int = BEFORE_ALL, last: int = -BEFORE_ALL) -> Iterator[Step]:
        """The final values of the steps in this range of numbers, where a configured site has a record."""
        heads = f"SELECT DISTINCT step FROM kept_history WHERE step BETWEEN ? AND ? ORDER BY step LIMIT {_PAGE}"
        while page := self._database.read(heads, first, last):
            hidden = self._hidden_sites()
            rows = self._database.read(
                f"{self._rows} AND step BETWEEN ? AND ? ORDER BY step, event", first, page[-1][0]
            )
            for _, versions in groupby(rows, itemgetter(2)):
                step = newest_records(self._decode(row, hidden) for row in versions)
                if not np.isnan(step.values[:, _PARTIAL]).all():
                    yield step
            first = page[-1][0] + 1

    def _hidden_sites(self) -> list[Any]:
        return self._database.read("SELECT site, first, last, through_event FROM asides WHERE site IS NOT NULL")

    def _decode(self, row: Any, asides: list[Any]) -> Step:
        _, event, number, unit, data = row
        hidden = [site for site, first, last, through in asides if first <= number <= last and event <= through]
        return self._format.decode(number, data, unit, hidden)


def newest_records(versions: Iterable[Step]) -> Step:
    """Lay the deliveries of one step over each other, oldest first."""
    first, *later = versions
    values = first.values
    for step in later:
        values = np.where(np.isnan(step.values[:, _PARTIAL, None]), values, step.values)
    return Step(first.start, values)
