"""The air's temperature at each site now, and at the farm ahead: for ice, and for rules that name one."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import RANGES, TEMPERATURE
from windcast_online.weather.model import Weather

_PROFILE_DAYS = 3.0
_TO_PROFILE_HOURS, _TO_FORECAST_HOURS = 24.0, 12.0  # in which a departure from either fades
_SPREAD_NOW, _SPREAD_OF_FORECAST, _SPREAD_OF_PROFILE, _SPREAD_HOURS = 0.3, 1.7, 3.5, 6.0  # in K


class TemperatureAhead(NamedTuple):
    """By lead from 0. NaN where there is neither a thermometer nor a forecast."""

    mean: Floats
    deviation: Floats


class Temperature(Rolling):
    """Ahead, it follows the weather forecast, or else the last days' course. Both start from the measured value."""

    _learned = ("_profile",)

    def __init__(self, layout: Layout, source_leads: Ints, readings: Floats) -> None:
        self._seconds, self._origin = layout.step_seconds, -int(source_leads[0])
        self._profile = np.full(24, np.nan)
        self._forecast, self._farm = np.zeros(layout.n_sites), np.zeros(1)
        self.now = np.zeros(layout.n_sites)
        """Each site's own, or else the mean of the others', or else the forecast."""
        self._take = bind(_take, readings, self._forecast, self._profile, self._farm, self.now)
        self._index, self._forecasts = 0, list[Floats]()

    def update(self, index: int, weather: Weather) -> None:
        self._index = index
        self._forecasts = [values[TEMPERATURE, :, self._origin :].copy() for values in weather.values()]
        self._forecast[...] = reduce(np.fmin, [values[:, 0] for values in self._forecasts]) if weather else math.nan
        share = self._seconds / 3600 / _PROFILE_DAYS if self.learning else 0.0
        self._take(index * self._seconds // 3600 % 24, min(share, 1.0))

    def ahead(self, farthest: int) -> Callable[[], TemperatureAhead]:
        """From the latest step. Few forecasts need it, so it is worked out when it is called."""
        return partial(self._ahead, farthest, self._index, self._farm.item(), self._forecasts)

    def _ahead(self, farthest: int, index: int, measured: float, forecasts: list[Floats]) -> TemperatureAhead:
        leads, (low, high) = np.arange(farthest + 1), RANGES["temperature"]
        hours = leads * self._seconds / 3600
        usual = self._profile[(index + leads) * self._seconds // 3600 % 24]
        usual = np.where(np.isnan(usual), measured, usual)
        mean = usual + np.nan_to_num(measured - usual[0]) * np.exp(-hours / _TO_PROFILE_HOURS)
        spread = np.full(len(leads), _SPREAD_OF_PROFILE)
        if forecasts:
            given = np.vstack(forecasts)[:, : len(leads)]
            is_sound = (low <= given) & (given <= high)
            known = is_sound.any(0)
            forecast = np.where(known, np.where(is_sound, given, 0.0).sum(0) / np.maximum(is_sound.sum(0), 1), np.nan)
            forecast += np.nan_to_num(measured - forecast[0]) * np.exp(-hours / _TO_FORECAST_HOURS)
            mean, spread = np.where(known, forecast, mean), np.where(known, _SPREAD_OF_FORECAST, spread)
        return TemperatureAhead(mean, _SPREAD_NOW + spread * np.sqrt(-np.expm1(-hours / _SPREAD_HOURS)))


@kernel
def _take(
    readings: Floats, forecast: Floats, profile: Floats, farm: Floats, now: Floats, hour: int, share: float
) -> None:
    total, count = 0.0, 0
    for temperature in readings[:, TEMPERATURE]:
        if math.isfinite(temperature):
            total, count = total + temperature, count + 1
    farm[0] = total / count if count else math.nan
    for site in range(len(now)):
        now[site] = readings[site, TEMPERATURE]
        if math.isnan(now[site]):
            now[site] = farm[0] if count else forecast[site]
    if count and share > 0:
        profile[hour] = farm[0] if math.isnan(profile[hour]) else profile[hour] + share * (farm[0] - profile[hour])
