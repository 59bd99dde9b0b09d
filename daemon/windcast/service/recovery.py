"""Keeps something at hand that can forecast: the model, or a stand-in while that loads, relearns or fails."""

import logging
import math
from collections import Counter
from collections.abc import Callable

from windcast.config import Config
from windcast.core.records import Delivery
from windcast.core.times import DAY
from windcast.engine.stand_in import StandIn
from windcast.model.bidding import Bids
from windcast.model.farm_model import Event, FarmModel
from windcast.service.durable_model import DurableModel, ModelError
from windcast.store.events import Entry, Position
from windcast.store.journal import Journal
from windcast_online.host import compiling

log = logging.getLogger(__name__)

_STAND_IN_MEMORY = DAY  # of history, which tells it who is part of the total
_MOST_FAILURES = 3  # steps in a row
_OUTLOOK_SECONDS = 1800


class Recovery:
    """Give `apply` each entry that is added to the journal, and call `catch_up` for as long as it is not `ready`."""

    def __init__(self, config: Config, journal: Journal, recoveries: Counter[str]) -> None:
        self._config, self._journal, self._recoveries = config, journal, recoveries
        self.ready = False
        self.reissues = False
        """Whether the model's latest forecast is to go out when it takes over, even if no stand-in has served."""
        self.failure: str | None = None
        """Why the model does not serve, if it has failed."""
        self._durable = DurableModel(config, journal, recoveries)
        self._replay = self._durable.replay()
        self._stand_in: FarmModel | None = None
        self._present = journal.collector_state.time
        """Of the latest delivery."""
        self._outlook_at = -math.inf

    def close(self) -> None:
        self._durable.close()

    @property
    def model(self) -> FarmModel:
        """The one that serves."""
        return self._durable.model if self.ready else self._standing_in()

    @property
    def relearning(self) -> bool:
        return self._durable.relearning is not None

    @property
    def relearned(self) -> bool:
        return self._durable.relearned

    @property
    def progress(self) -> str | None:
        """What keeps the model from being ready."""
        if self.ready or self.failure:
            return self.failure
        if steps := self._durable.relearning:
            return "relearning from history: step {:,} of {:,}".format(*steps)
        return compiling.describe() or "loading the model"

    @property
    def snapshot_due(self) -> bool:
        return self.ready and self._durable.snapshot_due

    def apply(self, entry: Entry, bids: Bids) -> list[Event]:
        events = self._take(entry, bids) if self.ready else None
        if events is None:
            is_stored = isinstance(entry.content, Delivery) and entry.content.steps
            events = self._standing_in(entry.position if is_stored else None).apply(entry.content, bids)
        if isinstance(entry.content, Delivery):
            self._present = entry.content.time
        elif isinstance(entry.content, list):
            self._outlook_at = -math.inf
        return events

    def catch_up(self, has_time: Callable[[], bool]) -> list[Event] | None:
        """Go on with the replay while there is time. None unless the model has now taken over.

        Then it returns the model's own forecast, if the stand-in's has gone out for the same origin.
        """
        try:
            if not all(has_time() for _ in self._replay):
                self.failure = self.failure if self._durable.failures else None
                return None
            self._durable.pass_time(self._present)
        except ModelError as error:
            self._start_again(error)
            return None
        if self._keeps_failing():
            return None
        latest, published = self._durable.latest, self._journal.issued.latest()
        is_out = latest and published and latest.forecasts.origin == published[1].forecasts.origin
        is_owed = self.reissues or (self._stand_in is not None and is_out)
        self.ready, self.failure, self.reissues, self._stand_in = True, None, False, None
        return [latest] if latest and is_owed else []

    def keep_outlook(self, *, at_once: bool = False) -> None:
        """Now and then, and after a weather run, store the far forecast that a stand-in would continue."""
        is_due = at_once or self._present - self._outlook_at >= _OUTLOOK_SECONDS
        if self.ready and is_due and self._config.farm.clock == "wall":
            self._outlook_at = self._present
            try:
                self._durable.store_outlook()
            except ModelError as error:
                self._start_again(error)

    def write_snapshot(self) -> None:
        """Call it after a commit."""
        if self.ready:
            self._durable.write_snapshot()

    def delete_snapshots_after(self, time: float) -> None:
        self._durable.delete_snapshots_after(time)

    def _take(self, entry: Entry, bids: Bids) -> list[Event] | None:
        """None if the model has had to give up."""
        try:
            events = self._durable.take(entry, bids)
        except ModelError as error:
            self._start_again(error)
            return None
        return None if self._keeps_failing() else events

    def _keeps_failing(self) -> bool:
        """Then it goes on with each new step out of sight, until it has learned one."""
        if len(failures := self._durable.failures) < _MOST_FAILURES:
            return False
        self.ready, self.failure = False, f"the model fails on every step: {failures[-1]}"
        self._replay = self._durable.replay()
        return True

    def _start_again(self, error: ModelError) -> None:
        """From the last snapshot, as the model may have been left halfway through a step."""
        if str(error) != self.failure:
            log.error("%s", error, exc_info=error.__cause__)
        self.ready, self.failure = False, str(error)
        self._durable.close()
        self._durable = DurableModel(self._config, self._journal, self._recoveries)
        self._replay = self._durable.replay()

    def _standing_in(self, without: Position | None = None) -> FarmModel:
        """A new one is given the recent history, `without` the delivery that it is about to get."""
        if self._stand_in is None:
            config, journal = self._config, self._journal
            stand_in = StandIn(config, journal.issued.latest_of_model(), journal.outlook.load())
            self._stand_in = model = FarmModel(config, stand_in, live=True)
            recent = Position(journal.events.last.time - _STAND_IN_MEMORY - config.farm.patience, 0)
            for plan in journal.plans.in_force(recent.time):
                model.apply(plan)
            for entry in journal.history.after(recent):
                if entry.position != without:
                    model.apply(entry.content)
            if math.isfinite(self._present):
                model.apply(Delivery(self._present, []))
        return self._stand_in
