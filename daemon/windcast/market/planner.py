"""Stands between the issue policy and the engine, and tells the engine of the plans and the rules that apply."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.records import Plan, Step, WeatherPoint
from windcast.engine.forecasts import Forecasts
from windcast.engine.rows import SeriesRows
from windcast.market.compliance import Breach, Declared, PlanCompliance
from windcast.market.plan_book import PlanBook, as_bytes, from_bytes
from windcast.market.rules import RuleCalendar
from windcast_online import Periods, Restriction
from windcast_online.host import Bools, Floats, Ints, State

TELEMETRY_WINS_FOR = 3600
"""Seconds after an origin that contradicts a plan, for which that plan is not applied."""


class FarPredictor(Protocol):
    """The engine, or its stand-in. `periods` and `provider_power` are about the latest forecast."""

    def add_weather(self, points: Iterable[WeatherPoint]) -> None: ...
    def revise(self, step: Step) -> None: ...
    def advance(self, step: Step, counted: Bools | None, restrictions: Sequence[Restriction]) -> Forecasts: ...
    def issue(
        self, steps: Sequence[Step], counted: Bools | None, calibrate: bool, restrictions: Sequence[Restriction]
    ) -> Forecasts: ...
    def periods(self, edges: Ints, rows: Sequence[int], levels: Sequence[float], *, possible: bool) -> Periods: ...
    def provider_power(self, edges: Ints, rows: Sequence[int]) -> Floats: ...


class Planner:
    """An origin knows the plans that were issued by the end of its step, whenever they were added."""

    def __init__(self, config: Config, engine: FarPredictor) -> None:
        self.engine, self.rows, self.book, self._farm = engine, SeriesRows(config), PlanBook(), config.farm
        self._rules = RuleCalendar(config, self.rows)
        self._compliance = PlanCompliance(self.rows, config.farm.step_seconds)
        self._learned: list[Breach] = []
        self.breaches: list[Breach] = []
        """As of the latest origin. `_learned` are as of the last learned step."""
        self._applied: list[Declared] = []

    def add_plan(self, plan: Plan) -> None:
        if self.rows.total and (plan.cancels or plan.site is None or plan.site in self.rows.places_of):
            self.book.add(plan)

    def add_weather(self, points: Iterable[WeatherPoint]) -> None:
        self.engine.add_weather(points)

    def revise(self, step: Step) -> None:
        """A site that a plan or a rule held says nothing of the wind, so it counts as still missing."""
        values, end = step.values.copy(), step.start + self._farm.step
        for _, _, one in self._declared(step.start, step.start):
            if one.start < end:
                values[self.rows.sites[slice(self.rows.total) if one.sites is None else list(one.sites)]] = np.nan
        self.engine.revise(step._replace(values=values))

    def advance(self, step: Step, counted: Bools | None = None) -> Forecasts:
        restrictions = self._apply([step])
        self._learned = self.breaches
        self.book.release(step.start + self._farm.step)
        return self.engine.advance(step, self._with_sites_expected_back(step, counted), restrictions)

    def issue(self, steps: Sequence[Step], counted: Bools | None, calibrate: bool) -> Forecasts:
        restrictions = self._apply(steps)
        return self.engine.issue(steps, self._with_sites_expected_back(steps[-1], counted), calibrate, restrictions)

    def plans_within(self, start: float, end: float, row: int) -> list[str]:
        """The ids of the plans that the latest forecast applies to a power series in that span."""
        sites = set(self.rows.sites_behind(row))
        return sorted(
            name
            for name, is_rule, one in self._applied
            if not is_rule
            and max(one.start, start) < min(one.end, end)
            and (one.sites is None or not sites.isdisjoint(one.sites))
        )

    def get_state(self) -> State:
        return self.book.get_state() | {"breaches": as_bytes([self._learned, self.breaches])}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.book.set_state(state)
        self._learned, self.breaches = ([Breach(*one) for one in found] for found in from_bytes(state, "breaches"))

    def _apply(self, steps: Sequence[Step]) -> list[Restriction]:
        """Where the telemetry contradicts a restriction, that site is spared it for a while."""
        declared, breaches = self._declared(steps[0].start, steps[-1].start), self._learned
        for step in steps:
            breaches = self._compliance.breaches(step, declared, breaches) if declared else []
        self.breaches, self._applied = breaches, []
        resumes = steps[-1].start + self._farm.step + TELEMETRY_WINS_FOR
        for name, is_rule, one in declared:
            breaching = [breach.site for breach in breaches if breach[:2] == (name, is_rule)]
            parts = [one]
            if breaching:
                later = one._replace(start=min(max(one.start, resumes), one.end))
                keeping = tuple(row for row in one.sites or () if self.rows.series[row].site not in breaching)
                parts = (
                    [later, one._replace(sites=keeping, end=later.start)] if keeping and one.group is None else [later]
                )
            self._applied += [Declared(name, is_rule, part) for part in parts]
        return [one.restriction for one in self._applied]

    def _declared(self, start: float, origin: float) -> list[Declared]:
        plans = self.book.known(origin + self._farm.step) if self.book else []
        declared = [Declared(plan.id, False, self._restriction(plan)) for plan in plans if plan.end > start]
        return declared + [Declared(name, True, one) for name, one in self._rules.around(start, origin)]

    def _restriction(self, plan: Plan) -> Restriction:
        """What passes the meter is the whole farm's."""
        row = None if plan.site is None else self.rows.places_of[plan.site]
        return Restriction(
            plan.start,
            plan.end,
            None if row is None or row == self.rows.meter(None) else tuple(self.rows.sites_behind(row)),
            available=1.0 if plan.available is None else plan.available,
            power_limit=math.inf if plan.power_limit is None else plan.power_limit,
            group=row - self.rows.total - 1 if row is not None and row > self.rows.total else None,
        )

    def _with_sites_expected_back(self, step: Step, counted: Bools | None) -> Bools | None:
        """A turbine that is switched off falls silent, but it stays in the total."""
        if counted is None or not counted.any():
            return counted
        counted = counted.copy()
        for _, _, one in self._applied:
            is_now = one.start < step.start + self._farm.step and one.end > step.start and not one.is_conditional
            if is_now and one.sites and not min(one.available, one.power_limit):
                counted[self.rows.sites[list(one.sites)]] = True
        return counted
