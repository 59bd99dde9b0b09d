"""Keeps the journal in step with the ledger of schedules, and with what the broker has confirmed by each gate."""

import logging
import math

from windcast.config import Config
from windcast.config.schedules import GATE_MARGIN
from windcast.core.deadlines import Deadlines
from windcast.core.times import DAY, iso_time
from windcast.engine.forecasts import Forecasts
from windcast.market.calendar import Gate, MarketCalendar
from windcast.market.schedule import Schedule
from windcast.model.bidding import Bids
from windcast.scoring.ledger import Ledger, Settled
from windcast.store.journal import Journal
from windcast.store.sent import BROKER, Confirmation
from windcast.web import Monitor

log = logging.getLogger(__name__)

_WAIT_FOR_OUTCOMES = 2 * DAY  # while no step closes, as when the feed is down
_LAST_CALL = 45.0  # seconds before a gate, from which its schedule no longer waits for the telemetry


class ScheduleRecorder:
    def __init__(self, config: Config, journal: Journal, monitor: Monitor) -> None:
        farm = self._farm = config.farm
        self._journal, self._stored, self._monitor = journal, journal.schedules, monitor
        self._deadlines, self._is_live = Deadlines(farm.step_seconds, farm.grace), farm.clock == "wall"
        self._calendars = {one.name: MarketCalendar(farm, one) for one in config.schedules if one.gate is not None}
        self._scorer = self._stored.scorer()
        self._ledger = Ledger(config, self._scorer)
        self._ledger.bids |= {schedule.key[:2]: schedule for schedule in self._stored.latest()}
        self._fresh: list[Schedule] = []
        self._withheld: Bids = {}
        """Those that the model has made, and that are not to go out."""
        self._sent: dict[tuple[str, str], Confirmation] = {}
        """The broker's, of the latest day that it has confirmed."""
        self._is_settling = self._scores_changed = self._newly_confirmed = False
        self._last_plan, self.daily_changes = journal.plans.last, 0
        for name, site in self._stored.configured:
            if name in self._calendars and (sent := journal.sent.latest(BROKER, name, site)):
                self._sent[name, site] = sent
                # Its row was damaged. What the broker has confirmed must not be made anew.
                if (bid := self.bids.get((name, site))) is None or bid.origin < sent.schedule.origin:
                    self._put(sent.schedule)

    @property
    def bids(self) -> Bids:
        return self._ledger.bids

    @property
    def made(self) -> Bids:
        """What the model need not make again."""
        return self.bids | self._withheld if self._withheld else self.bids

    @property
    def has_news(self) -> bool:
        return bool(self._fresh) or self._newly_confirmed

    def confirmed(self, name: str, site: str) -> float | None:
        """When the broker confirmed the latest revision of a daily schedule."""
        bid, sent = self.bids.get((name, site)), self._sent.get((name, site))
        return sent.time if bid and sent and _is_same(bid, sent.schedule) else None

    def was_withdrawn(self, name: str, site: str) -> bool:
        return self.confirmed(name, site) is not None and self._sent[name, site].withdrawn

    def is_last_call(self, now: float) -> bool:
        """Whether a gate is about to close."""
        gates = (calendar.gates_around(self._deadlines.due(now))[0] for calendar in self._calendars.values())
        return any(0 < gate.time - now <= _LAST_CALL for gate in gates)

    def clock_reached(self, now: float) -> float:
        """A time that the clock must have shown, going by the bids whose gate is still ahead."""
        open_bids = (bid for bid in self._daily() if (bid.late or bid.issued > now) and now < self._gate(bid).cutoff)
        return max((max(bid.issued, self._gate(bid).time * bid.late) for bid in open_bids), default=-math.inf)

    def resume(self) -> None:
        """Call it once the model has stored the outcomes up to the present."""
        self._is_settling, waiting = True, self._stored.unsettled()
        for schedule in waiting:
            self._ledger.expect(schedule)
        first = min((schedule.start for schedule in waiting), default=math.inf) - self._farm.step
        for hindsight in self._journal.issued.outcomes(first, math.inf):
            self.outcome(hindsight)

    def pause(self) -> None:
        self._is_settling = False

    def add(self, schedule: Schedule, now: float) -> None:
        """Take one from the model. Under the wall clock, it is the time of storing that counts."""
        if schedule.frozen and self._is_live:
            gate, earlier = self._gate(schedule), self.bids.get(schedule.key[:2])
            # A revision that is not on disk would be undone by a restart, perhaps after the gate.
            is_fixed = now > gate.time - GATE_MARGIN / 2 or self._journal.database.holding
            if earlier and earlier.key == schedule.key and is_fixed:
                return
            if schedule.end <= now or (earlier is None and self._may_have_gone_out(gate, now)):
                self._withheld[schedule.key[:2]] = schedule
                return
            self._withheld.pop(schedule.key[:2], None)
            schedule = schedule._replace(late=now > gate.time)
        if schedule.frozen and (sent := self._journal.sent.get(BROKER, schedule.key)):
            schedule = schedule._replace(revision=sent.schedule.revision + 1)
        self._put(schedule := self._ledger.issue(schedule._replace(issued=now) if self._is_live else schedule))
        if schedule.frozen:
            remarks = ", late" * schedule.late + ", by the stand-in" * schedule.stand_in
            log.log(logging.WARNING if remarks else logging.INFO, "issued %s%s", _subject(schedule), remarks)

    def confirm(self, schedule: Schedule, now: float) -> None:
        """The broker has taken this one."""
        if not (schedule.frozen and schedule.name in self._calendars):
            return
        key = schedule.key[:2]
        sent, bid = self._sent.get(key), self.bids.get(key)
        is_known = sent and (sent.schedule.start, sent.schedule.revision) >= (schedule.start, schedule.revision)
        is_in_time = not self._is_live or now <= self._gate(schedule).time
        if not is_known and (is_in_time or (schedule.late and bid and _is_same(bid, schedule))):
            self._note_sent(Confirmation(schedule, now))

    def close_gates(self, now: float) -> None:
        """Once a gate has passed, what the broker had confirmed by then stands. If that is nothing, the bid is late."""
        for bid in self._daily() if self._is_live else ():
            if bid.late or self.confirmed(bid.name, bid.site) is not None or now <= self._gate(bid).time:
                continue
            if (sent := self._sent.get(bid.key[:2])) and sent.schedule.key == bid.key:
                log.warning("%s was not confirmed by its gate, and is taken back", _subject(bid))
                self._note_sent(sent._replace(withdrawn=True))
                self._put(sent.schedule)
            else:
                log.warning("%s was not confirmed by its gate, and is now labelled late", _subject(bid))
                self._put(bid._replace(late=True))

    def outcome(self, hindsight: Forecasts) -> None:
        self._store(self._ledger.outcome(hindsight))

    def committed(self) -> None:
        if self._fresh:
            self._monitor.record_schedules(self._fresh)
        self._fresh, self._newly_confirmed = [], False

    def renew_monitor(self) -> None:
        """The plans and the scores take long to read, so call it only now and then."""
        if self._scores_changed or self._journal.plans.last != self._last_plan:
            self._monitor.read_market(self._journal)
            self._scores_changed, self._last_plan = False, self._journal.plans.last

    def _may_have_gone_out(self, gate: Gate, now: float) -> bool:
        """Whether the gate passed under a journal that is lost. Then a late bid might replace one that was in time."""
        database = self._journal.database
        return bool(database.get("follows_damaged")) and gate.time < (database.get("damage", [None])[0] or now)

    def _daily(self) -> list[Schedule]:
        return [bid for bid in self.bids.values() if bid.frozen and bid.name in self._calendars]

    def _gate(self, schedule: Schedule) -> Gate:
        return self._calendars[schedule.name].gate_for(schedule.start)

    def _note_sent(self, confirmation: Confirmation) -> None:
        self._sent[confirmation.schedule.key[:2]], self._newly_confirmed = confirmation, True
        self._journal.sent.add(BROKER, confirmation)

    def _put(self, schedule: Schedule) -> None:
        """Make it the one that stands, and that every destination is owed."""
        self.bids[schedule.key[:2]] = schedule
        self._stored.add(schedule)
        self._fresh.append(schedule)
        self.daily_changes += schedule.frozen
        if self._is_settling:
            self._ledger.expect(schedule)
            self._store(self._ledger.settle_until(schedule.origin - self._farm.patience - _WAIT_FOR_OUTCOMES))

    def _store(self, settled: Settled) -> None:
        for schedule, month in settled:
            self._stored.settle(schedule)
            self._scores_changed = True
            if month:
                self._stored.store_month(month, self._scorer.months[month])


def _is_same(one: Schedule, other: Schedule) -> bool:
    return (one.key, one.revision) == (other.key, other.revision)


def _subject(schedule: Schedule) -> str:
    revised = f"revision {schedule.revision} of " * bool(schedule.revision)
    return f"{revised}the schedule {schedule.name} of {schedule.site}, from {iso_time(schedule.start)}"
