"""Keeps the journal in step with the ledger of schedules."""

import logging
import math

from windcast.config import Config
from windcast.core.times import DAY, iso_time
from windcast.engine.forecasts import Forecasts
from windcast.market.calendar import MarketCalendar
from windcast.market.schedule import Schedule
from windcast.model.scheduling import Bids
from windcast.scoring.ledger import Ledger, Settled
from windcast.store.journal import Journal
from windcast.web import Monitor

log = logging.getLogger(__name__)

_WAIT_FOR_OUTCOMES = 2 * DAY  # while no step closes, as when the feed is down


class ScheduleRecorder:
    def __init__(self, config: Config, journal: Journal, monitor: Monitor) -> None:
        self._farm, self._journal, self._stored, self._monitor = config.farm, journal, journal.schedules, monitor
        self._calendars = {entry.name: MarketCalendar(config.farm, entry) for entry in config.schedules}
        self._scorer = self._stored.scorer()
        self._ledger = Ledger(config, self._scorer)
        self._ledger.bids |= self._stored.frozen()
        self._fresh: list[Schedule] = []
        self._is_settling = self._scores_changed = False
        self._last_plan = journal.plans.last

    @property
    def bids(self) -> Bids:
        return self._ledger.bids

    @property
    def has_news(self) -> bool:
        return bool(self._fresh)

    def resume(self) -> None:
        """Call it once the model has stored the outcomes up to the present."""
        self._is_settling, waiting = True, self._stored.unsettled()
        for schedule in waiting:
            self._ledger.add(schedule)
        first = min((schedule.start for schedule in waiting), default=math.inf) - self._farm.step
        for hindsight in self._journal.issued.outcomes(first, math.inf):
            self.outcome(hindsight)

    def add(self, schedule: Schedule, now: float) -> None:
        self._ledger.note(schedule)
        if self._farm.clock == "wall":
            if schedule.frozen and schedule.end <= now:
                return
            late = schedule.frozen and now > self._calendars[schedule.name].gate_for(schedule.start).time
            schedule = schedule._replace(issued=now, late=late)
        self._stored.add(schedule)
        self._fresh.append(schedule)
        if schedule.frozen:
            subject = f"the schedule {schedule.name} of {schedule.site}, from {iso_time(schedule.start)}"
            level = logging.WARNING if schedule.late else logging.INFO
            log.log(level, "issued %s%s", subject, ", late" * schedule.late)
        if self._is_settling:
            self._ledger.add(schedule)
            self._store(self._ledger.settle_until(schedule.origin - self._farm.patience - _WAIT_FOR_OUTCOMES))

    def outcome(self, hindsight: Forecasts) -> None:
        self._store(self._ledger.outcome(hindsight))

    def committed(self) -> None:
        if self._fresh:
            self._monitor.record_schedules(self._fresh)
            self._fresh = []

    def renew_monitor(self) -> None:
        """The plans and the scores take long to read, so call it only now and then."""
        if self._scores_changed or self._journal.plans.last != self._last_plan:
            self._monitor.read_market(self._journal)
            self._scores_changed, self._last_plan = False, self._journal.plans.last

    def _store(self, settled: Settled) -> None:
        for schedule, month in settled:
            self._stored.settle(schedule)
            self._scores_changed = True
            if month:
                self._stored.store_month(month, self._scorer.months[month])
