"""The one door into a farm's model. The daemon, a replay, training and backtests all go through `FarmModel.apply`."""

import math
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.deadlines import MOMENT, Deadlines
from windcast.core.records import Delivery, Plan, Tick, WeatherPoint
from windcast.core.times import BEFORE_ALL
from windcast.engine.engine import Engine
from windcast.engine.forecasts import Diagnostics, Issue
from windcast.engine.issue_policy import IssuePolicy, Learned
from windcast.engine.outlook import FarOutlook, outlook_of
from windcast.engine.parts import restore, state_of
from windcast.market.compliance import Breach
from windcast.market.planner import FarPredictor, Planner
from windcast.market.schedule import Schedule
from windcast.model.bidding import Bidding, Bids
from windcast.model.scheduling import Scheduling
from windcast.model.status import ModelStatus, WeatherSupply
from windcast_online.host import State

Input = Delivery | Plan | list[WeatherPoint] | Tick
Event = Issue | Learned | Schedule


class FarmModel:
    """The same inputs in the same order give the same state, whichever schedules went out."""

    def __init__(self, config: Config, stand_in: FarPredictor | None = None, *, live: bool = False) -> None:
        """A `stand_in` forecasts in the engine's place. `live` is for the daemon, as opposed to a run over files."""
        self._config, self._seconds = config, config.farm.step_seconds
        self._deadlines = Deadlines(self._seconds, config.farm.grace)
        self._engine: Engine | None = None
        if (predictor := stand_in) is None:
            predictor = self._engine = Engine(config)
        self._planner = Planner(config, predictor)
        self._policy = IssuePolicy(config, self._planner, self._on_event)
        self._scheduling = Scheduling(config, self._planner, compiled=stand_in is None)
        weather = self._engine.weather if self._engine else None
        self._bidding = Bidding(config, self._scheduling, self._policy, self._planner.book, weather, live=live)
        self._events: list[Event] = []
        self._bids: Bids | None = None

    def close(self) -> None:
        if self._engine:
            self._engine.close()

    def apply(self, item: Input, bids: Bids | None = None) -> list[Event]:
        """Take an input, and return what comes of it. Without `bids`, as in a replay, no schedules go out."""
        self._begin(bids)
        if isinstance(item, Delivery):
            self._deliver(item)
        elif isinstance(item, Tick):
            self._tick(item.time)
        elif isinstance(item, Plan):
            self._planner.add_plan(item)
        else:
            self._planner.add_weather(item)
        return self._events

    def finish(self, bids: Bids) -> list[Event]:
        """At the end of a file: issue the origins that are left, and learn the steps that are open."""
        self._begin(bids)
        self._policy.finish()
        self._events += self._bidding.missing(self.origin, self._deadlines.deadline(self.origin), self._bids)
        return self._events

    def skip_steps(self, numbers: set[int]) -> None:
        """Keep these steps from the engine."""
        self._policy.skipped |= numbers

    @property
    def origin(self) -> int:
        """The number of the newest step that is due."""
        return self._policy.origin

    @property
    def learned(self) -> int:
        """The number of the newest step that has closed."""
        return self._policy.closed

    @property
    def busy_with(self) -> int | None:
        """After `apply` has raised, the number of the step that the engine was at."""
        return self._policy.busy_with

    @property
    def contradicted(self) -> list[Breach]:
        """The plans and rules that the telemetry contradicts. Unlike `status`, it is cheap enough for every step."""
        return self._planner.breaches

    @property
    def plans(self) -> list[Plan]:
        """Each id's last entry, unless it cancels. Those that are long over may be missing."""
        return self._planner.book.known(math.inf)

    def outlook(self) -> FarOutlook | None:
        """The far forecast from all that is known, for a stand-in to continue. Costs about as much as a step."""
        if self._engine is None or not self._config.schedules or self.origin == BEFORE_ALL:
            return None
        origin = max(self.origin, self.learned + 1)
        with self._bidding.knowing(self._deadlines.deadline(origin)):
            if self._policy.preview(origin) is None:
                return None
            return outlook_of(self._config, origin * self._seconds, self._engine.prospect())

    def status(self) -> ModelStatus | None:
        """None before the first origin, and for a stand-in."""
        if self._engine is None or self.origin == BEFORE_ALL:
            return None
        origin, book = self.origin * self._seconds, self._engine.weather
        reach = book.reach(origin)
        unused, dropped = self._engine.sources_set_aside(reach), sum(book.dropped.values())
        without, failed = book.sites_without(origin), book.failed_runs(origin)
        weather = WeatherSupply(reach, unused, without, dropped, book.dropped_at, failed)
        return ModelStatus(origin, weather, self._scheduling.weather_needed(self.origin), self.contradicted)

    def diagnostics(self) -> dict[str, Diagnostics]:
        """By target signal. Costs about as much as a step."""
        return self._engine.diagnostics() if self._engine else {}

    def get_state(self) -> State:
        return state_of(self._parts())

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        restore(self._parts(), state)

    def _parts(self) -> dict[str, Engine | IssuePolicy | Planner | Scheduling | Bidding]:
        engine = {"engine": self._engine} if self._engine else {}
        market: dict[str, Scheduling | Bidding] = {"scheduling": self._scheduling, "bidding": self._bidding}
        return {**engine, "policy": self._policy, "planner": self._planner, **market}

    def _begin(self, bids: Bids | None) -> None:
        self._events, self._bids, self._policy.busy_with = [], None if bids is None else dict(bids), None

    def _deliver(self, delivery: Delivery) -> None:
        # The policy leaps over a long silence, but a gate needs its schedule even there.
        while (time := self._bidding.next_due(delivery.time)) <= delivery.time - MOMENT / 2:
            self._take(Delivery(time, []))
        self._take(delivery)

    def _take(self, delivery: Delivery) -> None:
        self._events += self._bidding.revisions(self.origin, delivery.time, self._bids)
        self._policy.take(delivery)
        self._events += self._bidding.missing(self.origin, self._issued(self.origin, delivery.time), self._bids)

    def _tick(self, time: float) -> None:
        origin = max(self.origin, self._deadlines.due(time))
        self._events += self._bidding.revisions(origin, time, self._bids)
        self._events += self._bidding.missing(origin, time, self._bids)

    def _on_event(self, event: Issue | Learned) -> None:
        self._events.append(event)
        if isinstance(event, Learned):
            self._scheduling.learn(event.hindsight)
        elif not event.late and self._config.schedules:
            time = self._issued(event.forecasts.origin // self._seconds, event.time)
            made = self._bidding.with_forecast(event.forecasts, time, self._bids)
            if self._bids is not None:
                made += self._scheduling.rolling(event.forecasts, time)
            names = [schedule.name for schedule in self._config.schedules]
            self._events += sorted(made, key=lambda schedule: names.index(schedule.name))

    def _issued(self, origin: int, time: float) -> float:
        """A file's punctual step counts as whole at its end, but single readings are not whole before the deadline."""
        return max(time, self._deadlines.deadline(origin)) if self._config.farm.sampling == "instant" else time
