"""Issued forecasts and their outcomes. The forecasts that the broker has not confirmed are the outbox."""

import heapq
import math
from collections.abc import Iterator

from windcast.config import Config
from windcast.engine.forecasts import STATUSES, Forecasts, Issue
from windcast.scoring.pairing import Pairing
from windcast.store.database import Database
from windcast.store.forecast_format import FORECAST_FIELDS, OUTCOME_FIELDS, ForecastFormat

_PAGE = 50
_FAR_BACK = 300
_ROWS = "SELECT id, origin, issued, day, layout, data, revision, late FROM kept_forecasts"
_IS_FINAL = """AND id = (
    SELECT max(id) FROM kept_forecasts AS other WHERE other.origin = kept_forecasts.origin AND NOT other.late
)"""


class StoredIssues:
    def __init__(self, database: Database, config: Config) -> None:
        self._database, self.format = database, ForecastFormat(database, config)
        self.last: int = database.value("SELECT max(id) FROM forecasts") or 0

    def add(self, issue: Issue) -> Issue:
        """Store it as its origin's next revision."""
        forecasts, database = issue.forecasts, self._database
        revision = database.value("SELECT max(revision) + 1 FROM forecasts WHERE origin = ?", forecasts.origin) or 0
        row = forecasts.origin, issue.time, bool(forecasts.day), *self.format.encode(forecasts, FORECAST_FIELDS)
        self.last = database.insert("forecasts", *row, revision, issue.late)
        return issue._replace(revision=revision)

    def add_outcome(self, hindsight: Forecasts) -> None:
        row = hindsight.origin, *self.format.encode(hindsight, OUTCOME_FIELDS)
        self._database.insert("outcomes", *row, clash="REPLACE")

    def forget_outcomes(self, start: float) -> None:
        self._database.write("DELETE FROM outcomes WHERE origin >= ?", start)

    def oldest_origin(self) -> int | None:
        origin: int | None = self._database.value("SELECT min(origin) FROM kept_forecasts")
        return origin

    def newest_outcome(self) -> int | None:
        origin: int | None = self._database.value("SELECT max(origin) FROM outcomes")
        return origin

    def after(self, previous: int) -> tuple[int, Issue] | None:
        """The next one that was issued, with its id."""
        rows = self._database.read(f"{_ROWS} WHERE id > ? ORDER BY id LIMIT 1", previous)
        return (rows[0][0], self._issue(*rows[0][1:])) if rows else None

    def latest(self) -> tuple[int, Issue] | None:
        """The newest that was in time, which is the one that the broker retains."""
        rows = self._database.read(f"{_ROWS} WHERE NOT late ORDER BY id DESC LIMIT 1")
        return (rows[0][0], self._issue(*rows[0][1:])) if rows else None

    def latest_of_model(self) -> Forecasts | None:
        """The newest in time that was not `warming_up`, as a stand-in's are, unless it is far back."""
        query = "SELECT id FROM kept_forecasts WHERE NOT late ORDER BY id DESC LIMIT ?"
        for (number,) in self._database.read(query, _FAR_BACK):
            forecasts = self._issue(*self._database.read(f"{_ROWS} WHERE id = ?", number)[0][1:]).forecasts
            if (forecasts.status[forecasts.issued] != STATUSES.index("warming_up")).any():
                return forecasts
        return None

    def by_origin(self, start: float, end: float, *, final: bool = False) -> Iterator[Issue]:
        """Those with an origin from `start` to before `end`. With `final`, only each origin's last that was in time."""
        only = _IS_FINAL if final else ""
        query = f"{_ROWS} WHERE (origin, id) > (?, ?) AND origin < ? {only} ORDER BY origin, id LIMIT {_PAGE}"
        previous = start, -math.inf
        while page := self._database.read(query, *previous, end):
            yield from (self._issue(*row[1:]) for row in page)
            previous = page[-1][1], page[-1][0]

    def outcomes(self, start: float, end: float) -> Iterator[Forecasts]:
        """Of the closed steps from `start` to before `end`. Only the `OUTCOME_FIELDS` mean anything."""
        query = (
            f"SELECT origin, layout, data FROM outcomes WHERE origin >= ? AND origin < ? ORDER BY origin LIMIT {_PAGE}"
        )
        while page := self._database.read(query, start, end):
            yield from (self.format.decode(*row) for row in page)
            start = page[-1][0] + 1

    def settled(self, start: float, end: float, pairing: Pairing | None = None) -> Iterator[Forecasts]:
        """Each origin's last forecast in time, with its step's outcomes. A given `pairing` keeps those that wait."""
        joiner = pairing or Pairing()
        issues = ((issue.forecasts.origin, 0, issue) for issue in self.by_origin(start, end, final=True))
        outcomes = ((outcome.origin, 1, outcome) for outcome in self.outcomes(start, end))
        merged: Iterator[tuple[int, int, Issue | Forecasts]] = iter(heapq.merge(issues, outcomes))
        for _, _, item in merged:
            yield from joiner.issue(item) if isinstance(item, Issue) else joiner.outcome(item)
        if pairing is None:
            yield from joiner.finish()

    def _issue(self, origin: int, time: float, day: int, layout: int, data: bytes, revision: int, late: int) -> Issue:
        return Issue(self.format.decode(origin, layout, data)._replace(day=bool(day)), time, bool(late), revision)
