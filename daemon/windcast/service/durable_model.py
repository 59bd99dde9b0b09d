"""A model that survives the process: the journal has all its input, and a snapshot keeps the replay short."""

import logging
import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.records import Delivery
from windcast.core.times import iso_time
from windcast.engine.engine import fingerprint
from windcast.engine.forecasts import Issue
from windcast.engine.issue_policy import Learned
from windcast.model.bidding import Bids
from windcast.model.farm_model import Event, FarmModel
from windcast.store.events import START, Entry, Position
from windcast.store.journal import Journal
from windcast.store.snapshots import Snapshots
from windcast_online.host import MACHINE_FAULTS, State, borrowing

log = logging.getLogger(__name__)

# A snapshot is due when a replay would be this long.
SNAPSHOT_EVENTS = 2000
SNAPSHOT_SECONDS = 3.0

_CHECKPOINT_EVENTS = 1000  # while relearning: how far back a failure can throw it


class ModelError(WindcastError):
    """The model cannot go on, and no input is to blame. It must be closed, and nothing of it saved."""


class DurableModel:
    """Run `replay` to its end. Then give `take` each entry that is added to the journal."""

    def __init__(self, config: Config, journal: Journal, recoveries: Counter[str]) -> None:
        self._config, self._journal, self._recoveries = config, journal, recoveries
        self._snapshots, self._fingerprint = Snapshots(config.state.dir), fingerprint(config)
        self.relearned = False
        self.relearning: tuple[int, int] | None = None
        """Meanwhile, the steps done and their total."""
        self.latest: Issue | None = None
        """The newest forecast that the model has made in time."""
        self.failures: list[str] = []
        """The errors on the steps that were skipped since one was last learned."""
        self._skipped_steps: set[int] = set()
        self._skipped_entries: set[int] = set()
        self._checkpoint: State | None = None
        self._saved, self._replay_seconds, self._time = journal.events.last.number, 0.0, -math.inf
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
        self.model.close()

    def replay(self) -> Iterator[None]:
        """Come up to date with the journal, from a snapshot or from nothing. Yields after each entry."""
        journal, step = self._journal, self._config.farm.step
        if not self._restored and self._position == START and (total := len(journal.history)):
            log.info("relearning from %d stored steps", total)
            self.relearning, self.relearned = (0, total), True
            self._recoveries["relearned"] += 1
            journal.issued.forget_outcomes(first := (journal.history.first() or 0) * step)
            journal.losses.forget(first)
            yield
        self._outcomes_from = journal.history.last() * step - self._config.state.keep_forecasts
        count, last = 0, None
        while last != journal.events.last:  # More may be added whenever this yields.
            last = journal.events.last
            for entry in journal.entries_after(self._position):
                count += 1
                if self.relearning and count % _CHECKPOINT_EVENTS == 0:
                    self._checkpoint = None  # So that two are never in memory at once.
                    self._checkpoint = self._state()
                learned = sum(isinstance(event, Learned) for event in self.take(entry))
                if self.relearning:
                    done, total = self.relearning
                    self.relearning = done + learned, max(done + learned, total)
                yield
        self._position, self._checkpoint, self.relearning = journal.events.last, None, None

    @property
    def snapshot_due(self) -> bool:
        behind = self._position.number - self._saved
        is_long = behind >= SNAPSHOT_EVENTS or (behind > 0 and self._replay_seconds >= SNAPSHOT_SECONDS)
        return is_long or not self._restored

    def store_outlook(self) -> None:
        """Put the far forecast in the journal, for a stand-in to continue."""
        try:
            outlook = self.model.outlook()
        except Exception as error:
            raise ModelError(f"the model failed on its far forecast: {error!r}") from error
        if outlook:
            self._journal.outlook.save(outlook)

    def delete_snapshots_after(self, time: float) -> None:
        """Those of a model that had gone beyond this time."""
        for position in self._snapshots.positions():
            with suppress(ValueError, KeyError), self._snapshots.opened(position) as snapshot:
                if snapshot.arrays["time"] <= time:
                    continue
            self._snapshots.delete(position)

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

    def take(self, entry: Entry, bids: Bids | None = None) -> list[Event]:
        """Where the engine raises, go back and carry on without that step: an error would only recur at each start."""
        position, content = entry
        while True:
            started = time.thread_time()
            try:
                is_skipped = isinstance(content, list) and position.number in self._skipped_entries
                events = [] if is_skipped else self.model.apply(content, bids)
                break
            except Exception as error:
                self._blame(entry, error)
                self._go_back()
        self._replay_seconds += time.thread_time() - started
        self._position = position
        if isinstance(content, Delivery):
            self._time = max(self._time, content.time)
        for event in events:
            if isinstance(event, Learned):
                self.failures = []
                self._journal.losses.add(event.hindsight)
                if event.step.start >= self._outcomes_from:
                    self._journal.issued.add_outcome(event.hindsight)
            elif isinstance(event, Issue) and not event.late:
                self.latest = event
        return events

    def pass_time(self, time: float) -> None:
        if math.isfinite(time):
            self.take(Entry(self._position, Delivery(time, [])))

    def _begin(self) -> None:
        self.model = FarmModel(self._config, live=True)
        self.model.skip_steps(self._skipped_steps)
        self._position, self._restored, self._time = START, False, -math.inf

    def _renew(self) -> None:
        self.close()
        del self.model  # So that two are never in memory at once.
        self._begin()

    def _state(self) -> State:
        return self.model.get_state() | {"position": np.array(self._position, np.float64), "time": np.array(self._time)}

    def _load(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.model.set_state(state)
        self._position = Position(float(state["position"][0]), int(state["position"][1]))
        self._time = float(state["time"])

    def _blame(self, entry: Entry, error: Exception) -> None:
        """Raises ModelError if leaving something out cannot help, as when the machine or the compiler has failed."""
        is_weather = isinstance(entry.content, list)
        number = entry.position.number if is_weather else self.model.busy_with
        skipped = self._skipped_entries if is_weather else self._skipped_steps
        if isinstance(error, MACHINE_FAULTS) or number is None or number in skipped:
            raise ModelError(f"the model cannot run: {type(error).__name__}: {error}") from error
        subject = "a weather forecast" if is_weather else f"the step {iso_time(number * self._config.farm.step)}"
        log.error("the model failed on %s, and carries on without it", subject, exc_info=error)
        self._recoveries["skipped_input"] += 1
        skipped.add(number)
        if not is_weather:
            self.failures = [*self.failures, f"{type(error).__name__}: {error}"]

    def _go_back(self) -> None:
        """Return to the state just before the entry that failed."""
        reached, moment, restored, failures = self._position, self._time, self._restored, self.failures
        self._renew()
        if self._checkpoint is not None:
            self._load(self._checkpoint)
        elif not self.relearning:
            self._restore()
        for entry in self._journal.entries_after(self._position):
            if entry.position > reached:
                break
            self.take(entry)
        self._position, self._restored = reached, restored
        self.pass_time(moment)
        self.failures = failures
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
                self._journal.seal_through(self.model.origin)
            if orphan or self._journal.database.get("plans_in_doubt"):
                for plan in self._journal.plans.adopt(self.model.plans, self._position):
                    log.warning("the journal had lost an entry of the plan %r, and has it again from %s", plan, name)
                self._journal.database.set("plans_in_doubt", False)
            if damaged:
                log.warning("falling back to the older snapshot %s, and replaying the journal from there", name)
                self._recoveries["older_snapshot"] += 1
            self._saved, self._restored = position, True
            return
