"""Scores the journal's forecasts by day, a little at a time, so that months of them delay no forecast."""

import math
import time
from collections.abc import Iterator

from windcast.config import Config
from windcast.core.local_time import day_start
from windcast.core.times import BEFORE_ALL
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import Forecasts
from windcast.scoring.daily import DailyScorer, PeriodSums
from windcast.store.day_scores import StoredDays
from windcast.store.journal import Journal


class DayBook:
    """Days that have ended are stored. The open one is scored again after a restart, and comes out the same."""

    def __init__(self, config: Config, journal: Journal) -> None:
        farm, self._issued = config.farm, journal.issued
        self._scorer, self._days = DailyScorer(config), StoredDays(journal.database, config)
        newest = self._issued.newest_outcome()
        last = None if newest is None else self._days.last_before(day_start(newest, farm.timezone))
        self._first_day = BEFORE_ALL if last is None else day_start(last, farm.timezone, 1)
        self._next: float = self._first_day - farm.horizons[-1] * farm.step_seconds
        self._waiting: Iterator[Forecasts] | None = None

    @property
    def open_day(self) -> PeriodSums | None:
        return next((day for day in self._scorer.open_day() if day.start >= self._first_day), None)

    def advance(self, seconds: float) -> bool:
        """Score what is in the journal, for about that long. True if it has caught up."""
        deadline = time.monotonic() + seconds
        self._waiting = self._waiting or self._unscored()
        for settled in self._waiting:
            for day in self._scorer.add(ForecastBlock([settled])):
                if day.start >= self._first_day:
                    self._days.add(day)
            self._next = settled.origin + 1
            if time.monotonic() > deadline:
                return False
        self._waiting = None
        return self._next > (self._issued.newest_outcome() or -math.inf)

    def _unscored(self) -> Iterator[Forecasts]:
        oldest, newest = self._issued.oldest_origin(), self._issued.newest_outcome()
        if oldest is not None and newest is not None:
            yield from self._issued.settled(max(self._next, oldest), newest + 1)
        if newest is not None:
            self._next = max(self._next, newest + 1)
