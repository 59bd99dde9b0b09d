"""Which schedules go out with a forecast, and what they learn from the outcomes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.deadlines import Deadlines
from windcast.core.times import BEFORE_ALL, DAY
from windcast.engine.forecasts import Forecasts, Issue
from windcast.market.calibration import SpanCalibration
from windcast.market.planner import Planner
from windcast.market.provider_weight import ProviderWeight
from windcast.market.schedule import Schedule
from windcast.market.scheduler import Scheduler
from windcast.market.settlement import Settlement
from windcast_online.host import State, entry, section

Bids = dict[str, int]
"""For each daily schedule that has gone out, the start of its latest day."""

_LONGEST_SILENCE = 31 * DAY  # whose gates are made up for
_NOTICE = 3 * 3600  # before a gate, that the weather does not cover its day
_CLIMATE_MEMORY = 365 * DAY


class Scheduling:
    """It learns from closed steps alone, so its state does not depend on which schedules went out."""

    def __init__(self, config: Config, planner: Planner, *, live: bool) -> None:
        """`live` under the wall clock, even a gate from before the farm's first step gets its schedule, late."""
        farm = self._farm = config.farm
        self._owes_earlier_gate = live and farm.clock == "wall"
        self._deadlines = Deadlines(farm.step_seconds, farm.grace)
        self._schedulers = {entry.name: Scheduler(farm, entry, planner) for entry in config.schedules}
        self._daily = [scheduler for scheduler in self._schedulers.values() if scheduler.is_daily]
        self._settlement, self._first_origin = Settlement(config), math.inf
        self._climate = np.zeros((2, planner.plant.total + 1))
        """Each power series' fading sum of outcomes, and their count."""

    def next_daily(self, origin: int, time: float) -> float:
        """When the next daily schedule is due, on the way from this origin to that time."""
        if not self._daily or origin == BEFORE_ALL:
            return math.inf
        origin = max(origin, self._deadlines.due(time - _LONGEST_SILENCE))
        return self._deadlines.deadline(min(one.calendar.gates_around(origin)[1].origin for one in self._daily))

    def weather_needed(self, origin: int) -> float:
        """Until when the schedules that are about to be made need weather."""
        ends = [-math.inf]
        for scheduler in self._schedulers.values():
            if not scheduler.is_daily:
                ends.append(int(scheduler.calendar.rolling_edges(origin)[-1]))
            elif (gate := scheduler.calendar.gates_around(origin)[1]).time - self._deadlines.end(origin) <= _NOTICE:
                ends.append(gate.end)
        return max(ends)

    def with_forecast(self, issue: Issue, bids: Bids | None) -> list[Schedule]:
        """Those that are due with the planner's latest forecast. Daily ones are added to `bids`."""
        forecasts, time = issue.forecasts, issue.time
        origin = forecasts.origin // self._farm.step_seconds
        self._first_origin = min(self._first_origin, origin)
        if bids is None:
            return []
        if self._farm.sampling == "instant":
            time = max(time, self._deadlines.deadline(origin))  # A file's punctual step counts as whole at its end.
        due = []
        for name, scheduler in self._schedulers.items():
            if not scheduler.is_daily:
                due += scheduler.make(forecasts, scheduler.calendar.rolling_edges(origin), forecasts.persistence, time)
                continue
            gate = scheduler.calendar.gates_around(origin)[0]
            is_owed = gate.origin >= self._first_origin or self._owes_earlier_gate
            if is_owed and gate.start > bids.get(name, -math.inf) and gate.start >= self._deadlines.end(origin):
                bids[name] = gate.start
                sums, counts = self._climate
                climatology = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
                made = scheduler.make(forecasts, scheduler.calendar.daily_edges(gate), climatology, time)
                due += [schedule._replace(late=time > gate.time) for schedule in made]
        return due

    def learn(self, hindsight: Forecasts) -> None:
        """From the planner's latest forecast, which is that of a step that has closed."""
        if not self._schedulers:
            return
        actual = hindsight.actual[: self._climate.shape[1]]
        measured = actual == actual
        self._climate *= 1 - self._farm.step / _CLIMATE_MEMORY
        self._climate += np.where(measured, actual, 0.0), measured
        for settled in self._settlement.outcome(hindsight):
            self._schedulers[settled.name].learn(settled)
        for scheduler in self._schedulers.values():
            if (edges := scheduler.edges_to_learn_from(hindsight.origin // self._farm.step_seconds)) is not None:
                for schedule in scheduler.make(hindsight, edges, hindsight.persistence, hindsight.origin):
                    self._settlement.add(schedule)

    def get_state(self) -> State:
        state = {"first_origin": np.array(self._first_origin), "climate": self._climate.copy()}
        for name, part in self._parts().items():
            state |= {f"{name}.{key}": array for key, array in part.get_state().items()}
        return state

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._first_origin = float(entry(state, "first_origin", ()))
        self._climate = entry(state, "climate", self._climate.shape).copy()
        for name, part in self._parts().items():
            part.set_state(section(state, name))

    def _parts(self) -> dict[str, Settlement | SpanCalibration | ProviderWeight]:
        learners = (one for scheduler in self._schedulers.values() for one in scheduler.learners())
        return {"settlement": self._settlement, **{f"learner{number}": one for number, one in enumerate(learners)}}
