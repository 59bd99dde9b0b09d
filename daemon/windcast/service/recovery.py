"""Keeps a model at hand: from a snapshot and a replay of the journal, and a stand-in until that is done."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.records import Delivery
from windcast.core.times import DAY, iso_time
from windcast.engine.engine import fingerprint
from windcast.engine.forecasts import Issue
from windcast.engine.issue_policy import Learned
from windcast.engine.stand_in import StandIn
from windcast.model.farm_model import Event, FarmModel
from windcast.model.scheduling import Bids
from windcast.store.events import START, Entry, Position
from windcast.store.journal import Journal
from windcast.store.snapshots import Snapshots
from windcast_online.host import State, borrowing, compiling

log = logging.getLogger(__name__)

# A snapshot is due when a replay would be this long.
SNAPSHOT_EVENTS = 2000
SNAPSHOT_SECONDS = 3.0

_CHECKPOINT_EVENTS = 1000  # while relearning: how far back a failure can throw it
_NOT_THE_MODELS_FAULT = (OSError, MemoryError)
_STAND_IN_MEMORY = DAY  # of history, which tells it who is part of the total


class Recovery:
    """Give `apply` each entry that is added to the journal, and run `replay` to its end meanwhile."""

    def __init__(self, config: Config, journal: Journal, recoveries: Counter[str]) -> None:
        self._config, self._journal, self._recoveries = config, journal, recoveries
        self._snapshots, self._fingerprint = Snapshots(config.state.dir), fingerprint(config)
        self.ready = self.relearning = self.relearned = False
        self._latest: Issue | None = None
        """The newest forecast that the model has made in time."""
        self._stand_in: FarmModel | None = None
        self._skipped_steps: set[int] = set()
        self._skipped_entries: set[int] = set()
        self._checkpoint: State | None = None
        self._saved, self._replay_seconds, self._done = journal.events.last.number, 0.0, (0, 0)
        self._time, self._present = -math.inf, journal.collector_state.time
        """Of the latest delivery that the model has had, and of the latest that there is."""
        self._outcomes_from = math.inf
        self._position: Position = START
        self._restored: bool = False
        self._begin()
        try:
            self._restore()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._model.close()

    @property
    def model(self) -> FarmModel:
        """The one that serves."""
        self.prepare()
        return self._stand_in or self._model

    def prepare(self) -> None:
        """Call it before a delivery is stored, as a stand-in that was made afterwards would get it twice."""
        if not (self.ready or self._stand_in):
            self._stand_in = _stand_in(self._config, self._journal, self._present)

    @property
    def progress(self) -> str | None:
        """What keeps the model from being ready."""
        if self.ready:
            return None
        if self.relearning:
            return "relearning from history: step {:,} of {:,}".format(*self._done)
        return compiling.describe() or "loading the model"

    def apply(self, entry: Entry, bids: Bids) -> list[Event]:
        events = self._take(entry, bids) if self.ready else self.model.apply(entry.content, bids)
        if isinstance(entry.content, Delivery):
            self._present = entry.content.time
        return events

    def replay(self) -> Iterator[tuple[int, int]]:
        """Come up to date with the journal, from a snapshot or from nothing. Yields the steps done and their total."""
        journal, step, done, total = self._journal, self._config.farm.step, 0, 0
        if not self._restored:
            total = len(journal.history)
            self.relearning = self.relearned = total > 0
        if self.relearning:
            log.info("relearning from %d stored steps", total)
            self._recoveries["relearned"] += 1
            journal.issued.forget_outcomes((journal.history.first() or 0) * step)
            self._done = done, total
            yield self._done
        self._outcomes_from = journal.history.last() * step - self._config.state.keep_forecasts
        count, last = 0, None
        while last != journal.events.last:  # More may be added whenever this yields.
            last = journal.events.last
            for entry in journal.entries_after(self._position):
                count += 1
                if self.relearning and count % _CHECKPOINT_EVENTS == 0:
                    self._checkpoint = None  # So that two are never in memory at once.
                    self._checkpoint = self._state()
                done += sum(isinstance(event, Learned) for event in self._take(entry))
                self._done = done, max(done, total)
                yield self._done
        self._position, self._checkpoint = journal.events.last, None

    def take_over(self) -> list[Event]:
        """After the replay: serve with the model. Returns its own forecast, where the stand-in's has gone out."""
        self._pass_time(self._present)
        stood_in, self._stand_in = self._stand_in is not None, None
        self.ready, self.relearning = True, False
        latest, published = self._latest, self._journal.issued.latest()
        is_out = latest and published and latest.forecasts.origin == published[1].forecasts.origin
        return [latest] if stood_in and latest and is_out else []

    @property
    def snapshot_due(self) -> bool:
        behind = self._position.number - self._saved
        is_long = behind >= SNAPSHOT_EVENTS or (behind > 0 and self._replay_seconds >= SNAPSHOT_SECONDS)
        return self.ready and (is_long or not self._restored)

    def write_snapshot(self) -> None:
        """Call it after a commit. Without room for one, the journal still has everything."""
        if not self._restored:
            for position in self._snapshots.positions():
                self._snapshots.delete(position)
        number = self._saved = self._position.number
        self._replay_seconds, self._restored = 0.0, True
        if number in self._snapshots.positions():
            return
        try:
            with borrowing():
                self._snapshots.write(number, self._fingerprint, self._state())
        except OSError as error:
            log.error("cannot write a model snapshot to %s: %s", self._config.state.dir, error.strerror)
            return
        self._journal.events.raise_floor(self._snapshots.positions()[-1])

    def _take(self, entry: Entry, bids: Bids | None = None) -> list[Event]:
        """Where the engine raises, go back and carry on without that step: an error would only recur at each start."""
        position, content = entry
        while True:
            started = time.thread_time()
            try:
                is_skipped = not isinstance(content, Delivery) and position.number in self._skipped_entries
                events = [] if is_skipped else self._model.apply(content, bids)
                break
            except _NOT_THE_MODELS_FAULT:
                raise
            except Exception:
                self._blame(entry)
                self._go_back()
        self._replay_seconds += time.thread_time() - started
        self._position = position
        if isinstance(content, Delivery):
            self._time = max(self._time, content.time)
        for event in events:
            if isinstance(event, Learned):
                if event.step.start >= self._outcomes_from:
                    self._journal.issued.add_outcome(event.hindsight)
            elif isinstance(event, Issue) and not event.late:
                self._latest = event
        return events

    def _pass_time(self, time: float) -> None:
        if math.isfinite(time):
            self._take(Entry(self._position, Delivery(time, [])))

    def _begin(self) -> None:
        self._model = FarmModel(self._config, live=True)
        self._model.skip_steps(self._skipped_steps)
        self._position, self._restored = START, False

    def _renew(self) -> None:
        self.close()
        del self._model  # So that two are never in memory at once.
        self._begin()

    def _state(self) -> State:
        return self._model.get_state() | {"position": np.array(self._position, np.float64)}

    def _load(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._model.set_state(state)
        self._position = Position(float(state["position"][0]), int(state["position"][1]))

    def _blame(self, entry: Entry) -> None:
        """Call it while handling the error, which it passes on if leaving something out cannot help."""
        is_delivery = isinstance(entry.content, Delivery)
        number = self._model.busy_with if is_delivery else entry.position.number
        skipped = self._skipped_steps if is_delivery else self._skipped_entries
        if number is None or number in skipped:
            raise
        subject = f"the step {iso_time(number * self._config.farm.step)}" if is_delivery else "a weather forecast"
        log.exception("the model failed on %s, and carries on without it", subject)
        self._recoveries["skipped_input"] += 1
        skipped.add(number)

    def _go_back(self) -> None:
        """Return to the state just before the entry that failed."""
        reached, moment, restored = self._position, self._time, self._restored
        self._renew()
        if self._checkpoint is not None:
            self._load(self._checkpoint)
        elif not self.relearning:
            self._restore()
        for entry in self._journal.entries_after(self._position):
            if entry.position > reached:
                break
            self._take(entry)
        self._position, self._restored = reached, restored
        self._pass_time(moment)
        if self.relearning:
            self._checkpoint = self._state()

    def _restore(self) -> None:
        """Load the newest snapshot that is sound and fits."""
        events, damaged = self._journal.events, False
        for position in self._snapshots.positions():
            name, orphan = self._snapshots.path(position).name, events.last.number == 0
            if not (orphan or events.floor <= position <= events.last.number):
                self._snapshots.delete(position)
                continue
            try:
                with self._snapshots.opened(position) as snapshot:
                    if snapshot.fingerprint != self._fingerprint:
                        log.info("the sites, the model's settings or its version have changed")
                        return
                    self._load(snapshot.arrays)
            except (ValueError, KeyError) as error:
                log.warning("the snapshot %s is damaged: %s", name, error)
                self._snapshots.delete(position)
                self._renew()
                damaged = True
                continue
            if orphan and position:
                log.warning("the journal is new: carrying on from the snapshot %s, without history", name)
                events.move_to(self._position)
                events.raise_floor(position)
                self._journal.seal_through(self._model.origin)
            if damaged:
                log.warning("falling back to the older snapshot %s, and replaying the journal from there", name)
                self._recoveries["older_snapshot"] += 1
            self._saved, self._restored = position, True
            return


def _stand_in(config: Config, journal: Journal, present: float) -> FarmModel:
    model = FarmModel(config, StandIn(config), live=True)
    recent = Position(journal.events.last.time - _STAND_IN_MEMORY - config.farm.patience, 0)
    for plan in journal.plans.in_force(recent.time):
        model.apply(plan)
    for entry in journal.history.after(recent):
        model.apply(entry.content)
    if math.isfinite(present):
        model.apply(Delivery(present, []))
    return model
