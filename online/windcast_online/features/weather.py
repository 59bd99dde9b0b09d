"""Features of the weather forecast."""

import math

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import WEATHER_BEHIND, Layout
from windcast_online.features.inputs import FeatureInputs, FeatureRows, or_zero
from windcast_online.features.wind import SPEED_SPREAD, USUAL_SPEED

DIFFERENCES = (
    *("from_weather", "weather_change", "weather_last_change", "weather_before", "weather_next", "weather_after_next"),
    *("weather_later", "weather_bias", "weather_slow_bias", "weather_swing", "weather_miss"),
    *("nearby_weather_change", "nearby_from_weather", "nearby_weather_next"),
)
PLAIN = ("weather_level", "weather_speed", "weather_speed_change", "weather_north", "weather_east", "weather_turning")

_ORIGIN = WEATHER_BEHIND  # its position among the leads
_IMPLIED, _SPEED, _DIRECTION, _DISAGREEMENT = range(4)
# Moving averages of the error at the origin, and their time constants in steps.
_FAST_BIAS, _SLOW_BIAS, _MEAN_SIZE = range(3)
_FAST_STEPS, _SLOW_STEPS, _SIZE_STEPS = 4, 48, 12


class WeatherFeatures(Rolling):
    """What the weather implies around the origin and each target, and how it has lately erred."""

    _learned = _context = ("_errors",)

    def __init__(self, layout: Layout, step: FeatureInputs, rows: FeatureRows) -> None:
        self._horizons, self._step, self._rows = layout.horizons, step, rows
        self._errors = np.zeros((layout.n_sites, 3))
        self._unknown = np.full((layout.n_sites, len(layout.leads)), np.nan)
        self.outlook: Floats = self._unknown
        """(site, lead): the normalised values that the latest weather implied."""

    def update(self, weather: Floats | None) -> None:
        """`weather` is (implied value, speed, direction, the sources' disagreement; site; lead).

        The rows (horizon, site) start at zero.
        """
        self.outlook = self._unknown if weather is None else weather[_IMPLIED]
        if weather is not None:
            _describe(weather, self._step, self._horizons, self._errors, self._rows)


@kernel
def _describe(weather: Floats, step: FeatureInputs, horizons: Ints, errors: Floats, rows: FeatureRows) -> None:
    """A target without weather keeps its zeros."""
    for site in range(weather.shape[1]):
        ahead, speed, direction = weather[_IMPLIED, site], weather[_SPEED, site], weather[_DIRECTION, site]
        latest, past = step.history[site, 0], errors[site]
        error = latest - ahead[_ORIGIN]
        if step.trusted[site] and math.isfinite(error):
            past[_FAST_BIAS] += (error - past[_FAST_BIAS]) / _FAST_STEPS
            past[_SLOW_BIAS] += (error - past[_SLOW_BIAS]) / _SLOW_STEPS
            past[_MEAN_SIZE] += (abs(error) - past[_MEAN_SIZE]) / _SIZE_STEPS
        for h in range(len(horizons)):
            row, target = rows[h, site], _ORIGIN + horizons[h]
            implied, angle = ahead[target], math.radians(direction[target])
            if not math.isfinite(implied):
                continue
            row.from_weather = implied - latest
            row.weather_change = or_zero(implied - ahead[_ORIGIN])
            row.weather_last_change = or_zero(ahead[_ORIGIN] - ahead[_ORIGIN - 1])
            row.weather_before = or_zero(ahead[target - 1] - implied)
            row.weather_next = or_zero(ahead[target + 1] - implied)
            row.weather_after_next = or_zero(ahead[target + 2] - implied)
            row.weather_later = or_zero((ahead[target + 3] + ahead[target + 4]) / 2 - implied)
            row.weather_bias = past[_FAST_BIAS]
            row.weather_slow_bias = past[_SLOW_BIAS]
            row.weather_swing = or_zero(abs(implied - ahead[_ORIGIN]) + abs(ahead[target + 1] - ahead[target - 1]) / 2)
            row.weather_miss = past[_MEAN_SIZE] + weather[_DISAGREEMENT, site, target]
            row.weather_level = 3 * implied - 1
            row.weather_speed = or_zero((speed[target] - USUAL_SPEED) / SPEED_SPREAD)
            row.weather_speed_change = or_zero(speed[target] - speed[_ORIGIN])
            row.weather_north = or_zero(math.cos(angle))
            row.weather_east = or_zero(math.sin(angle))
            row.weather_turning = or_zero(3 * math.sin(angle - math.radians(direction[_ORIGIN])))
    _add_neighbours(step.neighbours, step.links, rows)


@kernel_part
def _add_neighbours(neighbours: Ints, links: Floats, rows: FeatureRows) -> None:
    """Means over each site's `neighbours`, weighted by its `links`."""
    for site in range(len(links)):
        total = 1e-3
        for link in range(links.shape[1]):
            total += links[site, link]
        for h in range(len(rows)):
            row = rows[h, site]
            for link in range(links.shape[1]):
                theirs, share = rows[h, neighbours[site, link]], links[site, link] / total
                row.nearby_weather_change += share * theirs.weather_change
                row.nearby_from_weather += share * theirs.from_weather
                row.nearby_weather_next += share * theirs.weather_next
