"""Stands between the timeline and the engine, and makes the forecasts keep to the plans."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.records import Plan, Step, WeatherPoint
from windcast.engine.forecasts import Forecasts, Prospect
from windcast.engine.issue_policy import Predictor
from windcast.market.caps import Makeup, Plant
from windcast.market.conduct import Conduct, ConductJudge
from windcast.market.horizons import cap_horizons
from windcast.market.plan_book import PlanBook, as_bytes, from_bytes
from windcast_online.host import Bools, Floats, State, entry

TELEMETRY_WINS_FOR = 3600
"""Seconds after an origin that contradicts a plan, for which that plan is set aside."""


class FarPredictor(Predictor, Protocol):
    """Both calls are about the latest forecast."""

    def prospect(self, sites: Sequence[int]) -> Prospect: ...
    def standing_caps(self) -> Floats | None: ...


class Constraints(NamedTuple):
    """What holds power down after one origin."""

    plans: list[Plan]
    standing: Floats
    """(2, site): the caps that telemetry reports and no plan explains. They are taken to last."""
    makeup: Makeup


class Planner:
    """An origin knows the plans that were issued by the end of its step, whenever they were added."""

    def __init__(self, config: Config, engine: FarPredictor) -> None:
        self.engine, self.plant, self._farm = engine, Plant(config), config.farm
        self.book, self._judge = PlanBook(), ConductJudge(self.plant, config.farm.step_seconds)
        self._learned = self._latest = self._free = Conduct.free(self.plant.total)
        """In the last learned step, and at the latest origin."""
        self._origin = 0
        self._counted: Bools | None = None

    def add_plan(self, plan: Plan) -> None:
        if self.plant.total and (plan.cancels or plan.site is None or plan.site in self.plant.places):
            self.book.add(plan)

    def add_weather(self, points: Iterable[WeatherPoint]) -> None:
        self.engine.add_weather(points)

    def revise(self, step: Step) -> None:
        self.engine.revise(self._judge.judge(step, self._during(step.start), self._free)[0])

    def advance(self, step: Step, counted: Bools | None = None) -> Forecasts:
        if not self.book and self._learned is self._free:
            self._origin, self._counted, self._latest = step.start, counted, self._free
            return self.engine.advance(step, counted)
        (step,) = self._prepare([step], counted)
        self._learned = self._latest
        self.book.release(step.start + self._farm.step)
        return self._capped(self.engine.advance(step, self._counted))

    def issue(self, steps: Sequence[Step], counted: Bools | None, calibrate: bool) -> Forecasts:
        steps = self._prepare(steps, counted)
        return self._capped(self.engine.issue(steps, self._counted, calibrate))

    def constraints(self) -> Constraints:
        """After the latest origin."""
        end, conduct = self._origin + self._farm.step, self._latest
        plans = [
            plan._replace(start=end + TELEMETRY_WINS_FOR) if plan.id in conduct.contradicted else plan
            for plan in self.book.known(end)
        ]
        held = self.engine.standing_caps()
        standing = np.where(conduct.explained, conduct.unexplained, 1.0 if held is None else held)
        ahead = [plan for plan in plans if plan.end > max(end, plan.start)]
        return Constraints(ahead, standing, self.plant.makeup(self._counted))

    def contradicted(self) -> list[Plan]:
        """The plans that the telemetry contradicts, as of the latest origin."""
        found = self._latest.contradicted
        return [plan for plan in self._during(self._origin) if plan.id in found] if found else []

    def get_state(self) -> State:
        explained, _, contradicted = self._learned
        latest = as_bytes([self._origin, self._latest.contradicted])
        state = {"explained": explained.copy(), "contradicted": as_bytes(contradicted), "latest": latest}
        return self.book.get_state() | state

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.book.set_state(state)
        explained = entry(state, "explained", self._free.explained.shape).copy()
        self._learned = self._simplest(Conduct(explained, self._free.unexplained, from_bytes(state, "contradicted")))
        self._origin, contradicted = from_bytes(state, "latest")
        self._latest = self._free._replace(contradicted=contradicted)

    def _during(self, start: int) -> list[Plan]:
        end = start + self._farm.step
        return [plan for plan in self.book.known(end) if plan.start < end and plan.end > start] if self.book else []

    def _prepare(self, steps: Sequence[Step], counted: Bools | None) -> list[Step]:
        conduct, prepared = self._learned, []
        for step in steps:
            plans = self._during(step.start)
            judged, conduct = self._judge.judge(step, plans, conduct)
            prepared.append(judged)
        if counted is not None and counted.any():
            # A turbine that is switched off falls silent, but it is expected back.
            for plan in plans:
                if (row := self.plant.row_of(plan)) < self.plant.total and not min(self.plant.shares_of(plan)):
                    counted = counted | (np.arange(len(counted)) == self.plant.rows.sites[row])
        self._origin, self._counted, self._latest = steps[-1].start, counted, self._simplest(conduct)
        return prepared

    def _simplest(self, conduct: Conduct) -> Conduct:
        return conduct if conduct is self._free or conduct.contradicted or conduct.explained.any() else self._free

    def _capped(self, forecasts: Forecasts) -> Forecasts:
        if not self.book and self._latest is self._free:
            return forecasts
        plans, standing, makeup = self.constraints()
        lifted = np.asarray(self._latest.explained.any(0))
        return cap_horizons(forecasts, self._farm, self.plant, plans, standing, makeup, lifted)
