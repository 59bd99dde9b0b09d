"""Makes the farm's schedules, and learns from their outcomes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.deadlines import Deadlines
from windcast.core.times import DAY
from windcast.engine.forecasts import Forecasts
from windcast.engine.parts import restore, state_of
from windcast.market.calendar import Gate
from windcast.market.planner import Planner
from windcast.market.schedule import Schedule
from windcast.market.scheduler import Learner, Scheduler
from windcast.market.settlement import Settlement
from windcast_online.host import State, entry

_NOTICE = 3 * 3600  # before a gate, that the weather does not cover its day
_CLIMATE_MEMORY = 365 * DAY


class Scheduling:
    """It learns from closed steps alone, so its state does not depend on which schedules went out."""

    def __init__(self, config: Config, planner: Planner, *, compiled: bool) -> None:
        farm = self._farm = config.farm
        self._deadlines = Deadlines(farm.step_seconds, farm.grace)
        self._schedulers = {
            entry.name: Scheduler(farm, entry, planner, compiled=compiled) for entry in config.schedules
        }
        self._settlement = Settlement(config)
        self._climate = np.zeros((2, 2, planner.rows.n_power))
        """A fading sum of outcomes and their count, each of power and of possible power, by power series."""

    def weather_needed(self, origin: int) -> float:
        """Until when the schedules that are about to be made need weather."""
        ends = [-math.inf]
        for scheduler in self._schedulers.values():
            if not scheduler.is_daily:
                ends.append(int(scheduler.calendar.rolling_edges(origin)[-1]))
            elif (gate := scheduler.calendar.gates_around(origin)[1]).time - self._deadlines.end(origin) <= _NOTICE:
                ends.append(gate.end)
        return max(ends)

    def rolling(self, forecasts: Forecasts, time: float) -> list[Schedule]:
        """From the planner's latest forecast."""
        origin, made = forecasts.origin // self._farm.step_seconds, []
        for scheduler in self._schedulers.values():
            if not scheduler.is_daily:
                newest = forecasts.persistence
                if scheduler.is_possible:
                    newest = np.where(np.isnan(forecasts.possible), newest, forecasts.possible)
                made += scheduler.make(forecasts, scheduler.calendar.rolling_edges(origin), newest, time)
        return made

    def daily(self, name: str, gate: Gate, forecasts: Forecasts, time: float) -> list[Schedule]:
        """From the planner's latest forecast, for each of its sites."""
        scheduler = self._schedulers[name]
        sums, counts = self._climate[:, int(scheduler.is_possible)]
        climatology = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
        return scheduler.make(forecasts, scheduler.calendar.daily_edges(gate), climatology, time)

    def learn(self, hindsight: Forecasts) -> None:
        """From the planner's latest forecast, which is that of a step that has closed."""
        if not self._schedulers:
            return
        actual = np.array([hindsight.actual, hindsight.possible])[:, : self._climate.shape[2]]
        measured = actual == actual
        self._climate *= 1 - self._farm.step / _CLIMATE_MEMORY
        self._climate += np.where(measured, actual, 0.0), measured
        for settled in self._settlement.outcome(hindsight):
            self._schedulers[settled.name].learn(settled)
        for scheduler in self._schedulers.values():
            if (edges := scheduler.edges_to_learn_from(hindsight.origin // self._farm.step_seconds)) is not None:
                for schedule in scheduler.make(
                    hindsight, edges, hindsight.persistence, hindsight.origin, to_learn=True
                ):
                    self._settlement.add(schedule)

    def get_state(self) -> State:
        return {"climate": self._climate.copy(), **state_of(self._parts())}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._climate = entry(state, "climate", self._climate.shape).copy()
        restore(self._parts(), state)

    def _parts(self) -> dict[str, Settlement | Learner]:
        learners = (one for scheduler in self._schedulers.values() for one in scheduler.learners())
        return {"settlement": self._settlement, **{f"learner{number}": one for number, one in enumerate(learners)}}
