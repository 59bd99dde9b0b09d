"""Gives each schedule the mean outcome of its periods, once the last of their steps has closed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.units import conversion
from windcast.engine.forecasts import Forecasts, farm_series
from windcast.market.schedule import Schedule, pack, unpack
from windcast_online.host import Floats, Pieces, State, entry


class Settlement:
    """A period with a step that has no trusted value stays NaN."""

    def __init__(self, config: Config) -> None:
        self._seconds, self._unit = config.farm.step_seconds, config.farm.unit
        wanted = {site for schedule in config.schedules for site in schedule.sites}
        rows = {one.site: row for row, one in enumerate(farm_series(config)) if one.signal == "power"}
        self._columns = {site: column for column, site in enumerate(site for site in rows if site in wanted)}
        self._rows = np.array([rows[site] for site in self._columns], np.int64)
        self._measured: Floats = np.full((config.reach_steps + 2, 2, len(self._rows)), np.nan)
        """A ring, by the step's number, of the power and of what the wind allowed."""
        self._steps = np.full(len(self._measured), -1)
        self._waiting: dict[tuple[str, str, int], tuple[int, Schedule]] = {}
        """Each with its end."""
        self._next_end = math.inf

    def add(self, schedule: Schedule) -> None:
        """It replaces an earlier one of its key."""
        self._waiting[schedule.key] = (end := schedule.end), schedule
        self._next_end = min(self._next_end, end)

    def outcome(self, hindsight: Forecasts) -> list[Schedule]:
        """Take the next closed step, and return the schedules that are over."""
        settled = self.ended_by(hindsight.origin)  # Before a step beyond a gap can overwrite theirs.
        number = hindsight.origin // self._seconds
        self._steps[number % len(self._steps)] = number
        self._measured[number % len(self._steps)] = hindsight.actual[self._rows], hindsight.possible[self._rows]
        return settled + self.ended_by(hindsight.origin + self._seconds)

    def ended_by(self, time: float) -> list[Schedule]:
        """Settle those that have ended by then, with what has been measured of them."""
        if time < self._next_end:
            return []
        over = [self._waiting.pop(key)[1] for key, (end, _) in list(self._waiting.items()) if end <= time]
        self._next_end = min([end for end, _ in self._waiting.values()], default=math.inf)
        return [self._with_actual(schedule) for schedule in over]

    def get_state(self) -> State:
        packed = [pack(schedule) for _, schedule in self._waiting.values()]
        return {
            "measured": self._measured.copy(),
            "steps": self._steps.copy(),
            "waiting": np.frombuffer(b"".join(packed), np.uint8).copy(),
            "ends": np.cumsum([0, *map(len, packed)]),
        }

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._measured = entry(state, "measured", self._measured.shape).copy()
        self._steps = entry(state, "steps", self._steps.shape).copy()
        self._waiting, self._next_end = {}, math.inf
        for data in np.split(entry(state, "waiting", (None,)), entry(state, "ends", (None,)))[1:-1]:
            self.add(unpack(data.tobytes()))

    def _with_actual(self, schedule: Schedule) -> Schedule:
        pieces = Pieces(schedule.edges[:-1], schedule.edges[1:], self._seconds)
        slots = pieces.steps % len(self._steps)
        values = self._measured[:, :, self._columns[schedule.site]].take(slots, 0)
        values[self._steps.take(slots) != pieces.steps] = np.nan
        means = pieces.mean(values)
        if schedule.unit != self._unit:  # It is from before a change of unit.
            convert = conversion("power", self._unit, schedule.unit)
            means = means * convert.times / convert.over
        power, possible = means.round(schedule.decimals).T
        if schedule.signal == "power":
            return schedule._replace(actual=power)
        return schedule._replace(actual=possible, delivered=power)
