"""When a daily schedule, or bid, is made and revised.

It works from state: it compares the bids that have gone out with those that should exist, and with what is known now.
So a start, a new weather run and an ordinary step are one case.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.config.schedules import ScheduleConfig
from windcast.core.deadlines import Deadlines
from windcast.core.times import BEFORE_ALL, DAY
from windcast.engine.forecasts import Forecasts, farm_series
from windcast.engine.issue_policy import IssuePolicy
from windcast.engine.weather import WeatherBook
from windcast.market.calendar import Gate, MarketCalendar
from windcast.market.plan_book import PlanBook
from windcast.market.plan_terms import plan_terms, unreflected_plans
from windcast.market.schedule import Schedule
from windcast.model.scheduling import Scheduling
from windcast_online.host import Floats, State, entry

Bids = dict[tuple[str, str], Schedule]
"""The latest schedule that has gone out, by name and site."""

_LONGEST_SILENCE = 31 * DAY  # whose gates are made up for


class Bidding:
    """The bids that it makes are added to the `bids` that it is given."""

    def __init__(
        self,
        config: Config,
        scheduling: Scheduling,
        policy: IssuePolicy,
        plans: PlanBook,
        weather: WeatherBook | None,
        *,
        live: bool,
    ) -> None:
        """Only a stand-in has no `weather`. `live` under the wall clock, a gate before the first step counts too."""
        farm, series = config.farm, len(farm_series(config))
        self._config, self._scheduling, self._policy = config, scheduling, policy
        self._plans, self._weather = plans, weather
        self._seconds, self._deadlines = farm.step_seconds, Deadlines(farm.step_seconds, farm.grace)
        self._daily = [(one, MarketCalendar(farm, one)) for one in config.schedules if one.gate is not None]
        self._owes_earlier_gate = live and farm.clock == "wall"
        self._first_origin, self._passed = math.inf, -math.inf
        self._origin, self._estimated_share = BEFORE_ALL, 0.0
        self._status, self._age = np.zeros(series, np.uint8), np.full(series, np.nan)
        self._group_estimated = self._age.copy()
        """These five are of the latest forecast that was issued."""

    def next_due(self, time: float) -> float:
        """When the next bid is due, on the way from the origin to that time."""
        if not self._daily or self._policy.origin == BEFORE_ALL:
            return math.inf
        origin = max(self._policy.origin, self._deadlines.due(time - _LONGEST_SILENCE))
        return self._deadlines.deadline(min(calendar.gates_around(origin)[1].origin for _, calendar in self._daily))

    def with_forecast(self, forecasts: Forecasts, time: float, bids: Bids | None) -> list[Schedule]:
        """The missing bids, from the planner's latest forecast. If that lacks some news, they wait for `missing`."""
        origin = self._origin = forecasts.origin // self._seconds
        self._status, self._age, self._estimated_share = forecasts.status, forecasts.age, forecasts.estimated_share
        self._group_estimated = forecasts.group_estimated
        self._first_origin, made = min(self._first_origin, origin), []
        if bids is None:
            return []
        for schedule, calendar in self._daily:
            gate = calendar.gates_around(origin)[0]
            sites = self._without_bid(schedule, gate, origin, bids)
            if sites and not (self._has_news(origin, time) and self._is_ahead(gate, origin + 1)):
                made += self._make(schedule.name, sites, gate, forecasts, time, time, bids)
        return made

    def missing(self, origin: int, time: float, bids: Bids | None) -> list[Schedule]:
        """The bids that should exist at this origin and do not, from all that is known by this time."""
        made = []
        for schedule, calendar in self._daily if origin > BEFORE_ALL else ():
            gate = calendar.gates_around(origin)[0]
            if bids is not None and (sites := self._without_bid(schedule, gate, origin, bids)):
                made += self._make_afresh(schedule.name, sites, gate, origin, time, time, bids)
        return made

    def revisions(self, origin: int, time: float, bids: Bids | None) -> list[Schedule]:
        """Let time pass, and revise the bids that have become outdated before their cutoff."""
        passed, self._passed, made = self._passed, time, []
        for schedule, calendar in self._daily if origin > BEFORE_ALL else ():
            gate = calendar.gates_around(origin)[0]
            if bids is None or passed >= gate.cutoff:
                continue
            out = [bid for site in schedule.sites if (bid := bids.get((schedule.name, site)))]
            # A backlog's deliveries may be older than a bid, which must not unlearn what it knew.
            known = min(max([time, *(bid.issued for bid in out)]), gate.cutoff)
            if outdated := [bid for bid in out if bid.start == gate.start and self._is_outdated(bid, gate, known)]:
                news = self._plans.latest_issue(known), self._weather_news(gate, known).max(initial=-math.inf)
                issued, sites = float(max(*news, *(bid.issued for bid in outdated))), [bid.site for bid in outdated]
                made += self._make_afresh(schedule.name, sites, gate, origin, known, issued, bids)
        return made

    @contextmanager
    def knowing(self, time: float) -> Iterator[None]:
        """Meanwhile forecasts use the weather and the plans as they were known at this time."""
        with self._plans.known_by(time), self._weather.known_by(time) if self._weather else nullcontext():
            yield

    def get_state(self) -> State:
        numbers = np.array([self._first_origin, self._origin, self._estimated_share], np.float64)
        labels = {"status": self._status, "age": self._age, "group_estimated": self._group_estimated}
        return {"numbers": numbers} | {name: array.copy() for name, array in labels.items()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._first_origin, origin, self._estimated_share = entry(state, "numbers", (3,)).tolist()
        self._status, self._age = (entry(state, name, self._age.shape).copy() for name in ("status", "age"))
        self._origin, self._group_estimated = int(origin), entry(state, "group_estimated", self._age.shape).copy()

    def _without_bid(self, schedule: ScheduleConfig, gate: Gate, origin: int, bids: Bids) -> list[str]:
        if not ((gate.origin >= self._first_origin or self._owes_earlier_gate) and self._is_ahead(gate, origin)):
            return []
        out = ((site, bids.get((schedule.name, site))) for site in schedule.sites)
        return [site for site, bid in out if not (bid and bid.frozen and bid.start >= gate.start)]

    def _is_ahead(self, gate: Gate, origin: int) -> bool:
        """Whether a forecast from this origin covers all of the gate's day."""
        return gate.start >= self._deadlines.end(origin)

    def _has_news(self, origin: int, time: float) -> bool:
        """Whether anything is known by this time that the origin's own forecast does not use."""
        if self._plans.latest_issue(time) > self._deadlines.end(origin):
            return True
        return self._weather is not None and self._weather.has_newer(origin * self._seconds, time)

    def _weather_news(self, gate: Gate, time: float) -> Floats:
        return self._weather.arrivals(gate.origin * self._seconds, time) if self._weather else np.empty(0)

    def _is_outdated(self, bid: Schedule, gate: Gate, time: float) -> bool:
        if unreflected_plans(self._config, self._plans.known(time), bid):
            return True
        if not any(
            (one.name, one.signal, one.cost_pair) == (bid.name, bid.signal, bid.costs) for one, _ in self._daily
        ):
            return True
        if self._weather is None:  # For anything else, what has gone out is at least as good as a stand-in's.
            return False
        is_premature = bid.origin // self._seconds < gate.origin <= self._origin
        return bid.stand_in or is_premature or len(self._weather_news(gate, time)) != bid.weather_news

    def _make_afresh(
        self, name: str, sites: list[str], gate: Gate, origin: int, known: float, issued: float, bids: Bids
    ) -> list[Schedule]:
        """A step that has closed cannot be forecast from again, so the one under way stands in for it."""
        origin = max(origin, self._policy.closed + 1)
        with self.knowing(known):
            if not (self._is_ahead(gate, origin) and (forecasts := self._policy.preview(origin))):
                return []
            if self._origin >= gate.origin:  # It has the same telemetry as the latest forecast, so the same labels.
                forecasts = forecasts._replace(
                    status=self._status,
                    age=self._age,
                    estimated_share=self._estimated_share,
                    group_estimated=self._group_estimated,
                )
            return self._make(name, sites, gate, forecasts, known, issued, bids)

    def _make(
        self, name: str, sites: list[str], gate: Gate, forecasts: Forecasts, known: float, issued: float, bids: Bids
    ) -> list[Schedule]:
        made = [
            schedule._replace(
                origin=max(self._origin, gate.origin - 1) * self._seconds,
                late=issued > gate.time,
                stand_in=self._weather is None,
                weather_news=len(self._weather_news(gate, known)),
                plan_terms=plan_terms(self._config, self._plans.known(known), schedule.site, gate.start, gate.end),
            )
            for schedule in self._scheduling.daily(name, gate, forecasts, issued)
            if schedule.site in sites
        ]
        bids |= {(name, schedule.site): schedule for schedule in made}
        return made
