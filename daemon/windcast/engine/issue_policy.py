"""Issue on time, learn when complete: decides when the engine forecasts, and when it learns.

It reads no clock. The same deliveries give the same forecasts, whether they come live, from the journal or from files.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.deadlines import MOMENT, Deadlines
from windcast.core.records import Delivery, Step, WeatherPoint
from windcast.core.signals import COLUMN, SIGNALS
from windcast.core.times import BEFORE_ALL
from windcast.engine.active_sites import ActiveSites, Presence
from windcast.engine.forecasts import Forecasts, Issue
from windcast_online.host import Bools, Floats, State, entry, section

MAX_OPEN_STEPS = 5_000
"""Beyond those within `patience`. Past it, a backlog's oldest steps are learned as they are."""

_STEPS_READ = 300  # open steps that a forecast reads; no lag reaches further
_LEAST_BLIND_STEPS = 12
_GAP_STEPS = 3  # for which a step waits behind empty ones, if no backlog is coming to fill them
_PARTIAL = COLUMN["partial"]


class Predictor(Protocol):
    """The `Engine`, or its `StandIn`."""

    def add_weather(self, points: Iterable[WeatherPoint]) -> None: ...
    def revise(self, step: Step) -> None: ...
    def advance(self, step: Step, counted: Bools | None = None) -> Forecasts: ...
    def issue(self, steps: Sequence[Step], counted: Bools | None, calibrate: bool) -> Forecasts: ...


class Learned(NamedTuple):
    """A step has closed. `hindsight` is the forecast from all of its data, and holds its outcomes."""

    step: Step
    hindsight: Forecasts


Event = Issue | Learned


class _OpenStep(NamedTuple):
    values: Floats
    first_seen: int
    """The origin at the time when its first record came."""


class IssuePolicy:
    """Patience is counted in origins, not in seconds, so what a forecast has learned does not depend on its timing.

    A step that follows empty ones waits two steps for them, and up to `patience` while a backlog is filling them.
    """

    def __init__(self, config: Config, engine: Predictor, on_event: Callable[[Event], None]) -> None:
        """`on_event` is called while the engine's latest forecast is still that event's own."""
        farm = config.farm
        self._engine, self._on_event = engine, on_event
        self.origin = BEFORE_ALL
        """The newest step that is due, or was complete before that."""
        self.closed = BEFORE_ALL
        self.busy_with: int | None = None
        """The step that the engine is at, which is the one to blame if it raises."""
        self.skipped: set[int] = set()
        """Steps that the engine is not to see."""
        self._seconds, self._deadlines = farm.step_seconds, Deadlines(farm.step_seconds, farm.grace)
        self._patience = math.ceil(farm.patience / farm.step_seconds)
        self._blind_steps = max(self._patience + 2, _LEAST_BLIND_STEPS)
        self._active_sites = ActiveSites(config)
        self._open: dict[int, _OpenStep] = {}
        self._backlog_seen = BEFORE_ALL
        """The origin at the time when a step last came that was well behind a newer one."""
        self._revise_at = math.inf
        self._blank = np.full((len(config.sites), len(COLUMN)), np.nan)

    def take(self, delivery: Delivery) -> None:
        """Let time pass up to a delivery, and take it."""
        time, steps = delivery
        self._pass(time - MOMENT / 2)
        if self.origin == BEFORE_ALL and steps:
            self.origin = self._deadlines.due(time) - 1
        last = self._deadlines.due(time)
        for step in steps:
            number = step.start // self._seconds
            if not self._merge(number, step):
                continue
            if number <= self.origin:
                self._revise_at = min(self._revise_at, self._deadlines.time_of(self._deadlines.checkpoint_from(time)))
            elif self._is_complete(number, None):
                last = max(last, number)
        if last > self.origin > BEFORE_ALL:
            self._move_to(last, time)
            return
        if steps:
            self._close(time)
        self._pass(time)

    def finish(self) -> None:
        """At the end of a file: issue the origins that are left, and learn the steps that are open."""
        if self._open:
            last = max(self._open)
            self._revise(math.inf)
            self._move_to(last, self._deadlines.deadline(last))
        for number in sorted(self._open):
            self._learn(number, None)

    def preview(self, origin: int) -> Forecasts | None:
        """Forecast from a step after the last closed one, without issuing or learning. None before any data."""
        self.busy_with = None
        return self._forecast(origin, False)

    def get_state(self) -> State:
        """Without the engine's."""
        values = np.array([step.values for step in self._open.values()]).reshape(-1, *self._blank.shape)
        return {
            "numbers": np.array([self.origin, self.closed, self._backlog_seen]),
            "revise_at": np.array(self._revise_at),
            "open": np.array([[number, step.first_seen] for number, step in self._open.items()], int).reshape(-1, 2),
            "values": values,
            **{f"active_sites.{key}": array for key, array in self._active_sites.get_state().items()},
        }

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.origin, self.closed, self._backlog_seen = entry(state, "numbers", (3,)).tolist()
        self._revise_at = float(entry(state, "revise_at", ()))
        numbers = entry(state, "open", (None, 2)).tolist()
        values = entry(state, "values", (len(numbers), *self._blank.shape))
        self._open = {number: _OpenStep(rows, seen) for (number, seen), rows in zip(numbers, values, strict=True)}
        self._active_sites.set_state(section(state, "active_sites"))

    def _merge(self, number: int, step: Step) -> bool:
        """False if it brings nothing new."""
        if number <= self.closed:
            self._active_sites.record_late(step.values, self.closed - number)
            if number not in self.skipped:
                self.busy_with = number
                self._engine.revise(step)
        elif (earlier := self._open.get(number)) is None:
            if number < self.origin and number + 1 < max(self._open, default=number):
                self._backlog_seen = self.origin
            self._open[number] = _OpenStep(step.values, self.origin)
        else:
            values = np.where(np.isnan(step.values[:, _PARTIAL, None]), earlier.values, step.values)
            self._open[number] = earlier._replace(values=values)
            return not np.array_equal(values, earlier.values, equal_nan=True)
        return True

    def _issue(self, time: float) -> None:
        """Forecast from the origin, with whatever has arrived."""
        if self.origin not in self.skipped:
            self.busy_with = self.origin
            if forecasts := self._forecast(self.origin, self.origin - self._newest() <= self._blind_steps):
                self._on_event(Issue(forecasts, time))

    def _forecast(self, origin: int, calibrate: bool) -> Forecasts | None:
        numbers = sorted(number for number in self._open if number <= origin and number not in self.skipped)
        if not numbers and self.closed == BEFORE_ALL:
            return None
        counted = self._roster(numbers).counted
        steps = [Step(number * self._seconds, self._open[number].values) for number in numbers[-_STEPS_READ:]]
        if origin not in numbers:
            steps.append(Step(origin * self._seconds, self._blank))
        return self._engine.issue(steps, counted, calibrate)

    def _revise(self, time: float) -> None:
        if (moment := self._revise_at) < time + MOMENT / 4:
            self._revise_at = math.inf
            if self.origin > self.closed and self._deadlines.due(moment) <= self.origin:
                self._issue(moment)

    def _pass(self, time: float) -> None:
        if self._revise_at < math.inf:
            self._revise(time)
        if (due := self._deadlines.due(time)) > self.origin > BEFORE_ALL:
            self._move_to(due, time)

    def _move_to(self, last: int, time: float) -> None:
        """Make each step up to `last` the origin in turn. Deep in a silence that was not watched, leap to its end."""
        while self.origin < last:
            self.origin += 1
            if self.origin not in self._open and self.origin - self._newest() > self._blind_steps:
                self.origin = min([last, *(number for number in self._open if number > self.origin)])
            moment = min(time, self._deadlines.deadline(self.origin))
            if not self._close(moment):
                self._issue(moment)
            self._revise_at = math.inf

    def _newest(self) -> int:
        """The newest step with a record, up to the origin."""
        return max([self.closed, *(number for number in self._open if number <= self.origin)])

    def _close(self, time: float) -> bool:
        """Learn, in order, the steps that are complete or have waited long enough. True if that issues the origin."""
        numbers = sorted(number for number in self._open if number <= self.origin)
        incomplete = {number for number in numbers if not self._is_complete(number, None)}
        awaited = self._roster(numbers).awaited if incomplete else None
        for number in numbers:
            is_complete = number not in incomplete or self._is_complete(number, awaited)
            if not ((is_complete and self._is_next(number)) or self._has_waited(number)):
                break
            if self._learn(number, time) and number == self.origin:
                return True
        return False

    def _is_complete(self, number: int, awaited: Bools | None) -> bool:
        """A site's `partial` is 0 once its record is whole, and NaN counts as not 0."""
        if number not in self._open:
            return False
        partial = self._open[number].values[:, _PARTIAL]
        return not any((partial if awaited is None else partial[awaited]).tolist())

    def _is_next(self, number: int) -> bool:
        """A gateway that comes back may send its newest record ahead of its buffer."""
        if self.closed in (number - 1, BEFORE_ALL):
            return True
        waited = self.origin - (number - 1)
        is_quiet = waited >= _GAP_STEPS and self.origin > self._backlog_seen + 1
        return (is_quiet or waited >= self._patience) and not self._is_arriving(number)

    def _has_waited(self, number: int) -> bool:
        if len(self._open) > self._patience + MAX_OPEN_STEPS:
            return True
        return self.origin >= number + self._patience and not self._is_arriving(number)

    def _is_arriving(self, number: int) -> bool:
        """A step of a backlog gets at least a step's time, for the rest of the backlog to come."""
        first_seen = self._open[number].first_seen
        return number <= first_seen and self.origin <= first_seen + 1

    def _roster(self, numbers: list[int]) -> Presence:
        return self._active_sites.including((self._open[n].values, not self._is_arriving(n)) for n in numbers)

    def _learn(self, number: int, time: float | None) -> bool:
        """False if there is nothing to learn from the step. Without a time, no forecast is issued."""
        values, first_seen = self._open.pop(number)
        self.closed = number
        if number in self.skipped or not any(map(math.isfinite, values[:, : len(SIGNALS)].flat)):
            return False
        step, self.busy_with = Step(number * self._seconds, values), number
        forecasts = self._engine.advance(step, self._active_sites.record(values).counted)
        self._active_sites.record_trust(values, forecasts)
        if time is not None and number == self.origin:
            self._revise_at = math.inf
            self._on_event(Issue(forecasts, time))
        elif time is not None and number < first_seen:
            # Its origin went by without any of its data, so those who keep every origin get it now.
            self._on_event(Issue(forecasts, time, late=True))
        self._on_event(Learned(step, forecasts))
        return True
