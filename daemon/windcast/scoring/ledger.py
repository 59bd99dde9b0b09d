"""The one ledger of schedules, for the daemon and for backtests: which have gone out, and how they turned out."""

from windcast.config import Config
from windcast.engine.forecasts import Forecasts
from windcast.market.schedule import Schedule
from windcast.market.settlement import Settlement
from windcast.model.bidding import Bids
from windcast.scoring.schedules import MonthKey, ScheduleScorer

Settled = list[tuple[Schedule, MonthKey | None]]
"""Schedules with their outcomes, each with the month whose scores it went into, if it was scored."""


class Ledger:
    def __init__(self, config: Config, scorer: ScheduleScorer, score_from: float | None = None) -> None:
        """The schedules that begin before `score_from` are settled, but not scored."""
        self.bids: Bids = {}
        self._scorer, self._score_from = scorer, score_from
        self._settlement = Settlement(config) if config.schedules else None

    def issue(self, schedule: Schedule) -> Schedule:
        """Number a schedule that goes out, after the revision that it replaces."""
        earlier = self.bids.get(schedule.key[:2])
        if earlier and earlier.key == schedule.key:
            schedule = schedule._replace(revision=max(schedule.revision, earlier.revision + 1))
        self.bids[schedule.key[:2]] = schedule
        return schedule

    def expect(self, schedule: Schedule) -> None:
        """It waits for its outcomes, in place of an earlier revision."""
        assert self._settlement
        self._settlement.add(schedule)

    def outcome(self, hindsight: Forecasts) -> Settled:
        """Take the next closed step, and settle the schedules that are over."""
        return self._scored(self._settlement.outcome(hindsight)) if self._settlement else []

    def settle_until(self, time: float) -> Settled:
        """Wait no longer for the outcomes of those that have ended by then."""
        return self._scored(self._settlement.ended_by(time)) if self._settlement else []

    def _scored(self, schedules: list[Schedule]) -> Settled:
        return [
            (one, self._scorer.add(one) if self._score_from is None or one.start >= self._score_from else None)
            for one in schedules
        ]
