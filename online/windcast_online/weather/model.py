"""Everything that is learned about weather, behind the calls of one step."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel
from windcast_online.core.interpolation import place_at, value_in
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.weather.hours import Hours
from windcast_online.weather.mapping import WeatherForecast, WeatherMapping
from windcast_online.weather.sources import DISAGREEMENT, EAST, NORTH, VALUE, WIND, Sources

Weather = Mapping[str, Floats]
"""Each source's (signal, site, lead)."""

_NO_CORRECTION = np.empty((0, 0))


class WeatherModel(Stateful):
    """It learns at the first step of each hour only, so within an hour the same weather gives the same forecast."""

    _learned = ("sources", "_mapping")

    def __init__(self, layout: Layout, hours: Hours, leads: Ints, *, mapping: bool) -> None:
        """`leads` are the consecutive steps for which weather is given."""
        self._stride, origin = hours.stride, -int(leads[0])
        self._near = slice(origin + int(layout.leads[0]), origin + int(layout.leads[-1]) + 1)
        self._near_leads, self._near_hours = layout.leads, layout.leads / hours.stride
        self._far_hours = hours.offsets.astype(np.float64)
        self._first_hour, self._last_hour = (origin + hours.offsets[[0, -1]] * hours.stride).tolist()
        self.sources = Sources(layout, hours)
        self._mapping = WeatherMapping(layout, hours) if mapping else None
        self._memo: tuple[int, Weather, WeatherForecast | None] | None = None

    def learn(self, index: int, weather: Weather, outcome: Floats) -> None:
        hour, within = divmod(index, self._stride)
        if within:
            return
        hourly = self._hourly(index, weather)
        consensus = self.sources.learn(hour, hourly, outcome)
        if self._mapping is not None:
            self._mapping.learn(hour, outcome)
            self._memo = hour, hourly, self._mapping.forecast(hour, consensus, keep=True)

    def near(self, index: int, weather: Weather, far: WeatherForecast | None) -> Floats:
        """(value, wind speed, direction, disagreement; site; the layout's leads), for a short-range model.

        The value is the consensus at each step, with the mapping's hourly correction.
        """
        sliced = {name: values[..., self._near] for name, values in weather.items()}
        consensus = self.sources.consensus(sliced, self._near_hours)
        near, correction = np.empty((4, *consensus.shape[1:])), _NO_CORRECTION if far is None else far.correction
        _correct(consensus, correction, self._near_leads, index % self._stride, self._stride, near)
        return near

    def far(self, index: int, weather: Weather) -> WeatherForecast | None:
        if self._mapping is None:
            return None
        hour, hourly = index // self._stride, self._hourly(index, weather)
        if self._memo is None or self._memo[0] != hour or not _same(self._memo[1], hourly):
            consensus = self.sources.consensus(hourly, self._far_hours)
            self._memo = hour, hourly, self._mapping.forecast(hour, consensus, keep=False)
        return self._memo[2]

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        self._memo = None

    def _hourly(self, index: int, weather: Weather) -> Weather:
        within = index % self._stride
        hours = slice(self._first_hour - within, self._last_hour - within + 1, self._stride)
        return {name: values[..., hours].copy() for name, values in weather.items()}


def _same(first: Weather, second: Weather) -> bool:
    return list(first) == list(second) and all(first[name].tobytes() == second[name].tobytes() for name in first)


@kernel
def _correct(consensus: Floats, correction: Floats, leads: Ints, within: int, stride: int, near: Floats) -> None:
    """Fill what `WeatherModel.near` gives. `correction` is by (hour, site), and the origin is `within` its hour."""
    for site in range(consensus.shape[1]):
        for i in range(len(leads)):
            fields = consensus[:, site, i]
            near[0, site, i], near[1, site, i], near[3, site, i] = fields[VALUE], fields[WIND], fields[DISAGREEMENT]
            near[2, site, i] = math.degrees(math.atan2(fields[EAST], fields[NORTH]))
            if len(correction):
                hour = place_at(max((within + leads[i]) / stride, 0.0), len(correction))
                near[0, site, i] += value_in(correction[:, site], hour)
