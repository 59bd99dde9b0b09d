"""One request's view of one farm: the moment's snapshot, and the stored past."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from windcast.scoring.daily import PeriodSums
from windcast.scoring.losses import LossDay
from windcast.store.day_scores import StoredDays
from windcast.store.journal import Journal
from windcast.store.series import PastStep, StoredSeries
from windcast.web.archive import UnavailableError
from windcast.web.monitor import Monitor
from windcast.web.throttle import ReaderThrottle
from windcast.web.unclipped import Unclipper
from windcast_online.host import Floats

_NEWEST_STEPS = 4  # among which the snapshot finds each series' latest value


class FarmRequest(NamedTuple):
    path: str
    query: Mapping[str, str]
    farms: Sequence[str]
    """All that this address serves."""


class FarmReader:
    def __init__(self, monitor: Monitor, throttle: ReaderThrottle) -> None:
        self.config, self.archive, self.snapshot = monitor.config, monitor.archive, monitor.snapshot()
        self.paced = throttle.paced

    def measured(self) -> Floats:
        """Each series' latest trusted value, as it was reported."""
        snapshot, step = self.snapshot, self.config.farm.step_seconds

        def read(journal: Journal) -> Floats:
            unclipper, newest = Unclipper(journal, self.config), snapshot.actual
            for age in range(_NEWEST_STEPS, 0, -1):
                clipped = snapshot.history[:, -age]
                is_shown = clipped == snapshot.actual
                newest = np.where(is_shown, unclipper.all_series(snapshot.now - age * step, clipped), newest)
            return newest

        with suppress(UnavailableError):
            return self.archive.recall(("measured", snapshot.now, snapshot.actual.tobytes()), read)
        return snapshot.actual

    def past(self, row: int, horizon: int, times: range) -> list[PastStep]:
        """With each `actual` as it was reported."""

        def read(journal: Journal) -> list[PastStep]:
            stored, unclipper = StoredSeries(journal, self.config, row), Unclipper(journal, self.config)
            first, end = stored.span()
            steps = (stored.step(time, horizon) for time in self.paced(times) if first <= time < end)
            return [step._replace(actual=unclipper.one_series(step.time, row, step.actual)) for step in steps]

        return self.archive.recall(("past", row, horizon, times), read)

    def loss_days(self, start: int) -> list[LossDay]:
        return self.archive.recall(("losses", start), lambda journal: list(self.paced(journal.losses.days(start))))

    def days(self, row: int, horizon: int) -> list[PeriodSums]:
        """Oldest first, and last the day that has not ended."""

        def read(journal: Journal) -> list[PeriodSums]:
            return list(self.paced(StoredDays(journal.database, self.config).of_series(row)))

        days = self.archive.recall(("days", row), read)
        if (today := self.snapshot.open_day) and (not days or days[-1].start < today.start):
            days = [*days, today.pick(row)]
        return [day.pick(self.config.farm.horizons.index(horizon)) for day in days]
