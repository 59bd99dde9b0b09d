"""Joins the short-range forecasts, the weather's and the climate into one forecast for any lead."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.weather.blend import Blend, resample
from windcast_online.weather.climate import Climate
from windcast_online.weather.hours import Hours
from windcast_online.weather.leads import positions_among
from windcast_online.weather.mapping import WeatherForecast

# The first weights fall off with the lead on these scales, in hours.
_TO_CLIMATE, _TO_WEATHER, _PAST_ANCHORS, _BLIND_FADES = 18.0, 6.0, 6.0, 1.5


class Candidates(NamedTuple):
    """What one origin's forecast is made of. Tables are (row, site, the mean and then each quantile)."""

    step: int
    """The origin's index."""
    blind: Floats
    """From the short-range model that never sees weather: the origin itself, and then each anchor."""
    guided: Floats
    """Likewise from the one that does, but the blind one's where there is no weather."""
    far: WeatherForecast | None


class WithoutWeather(Stateful):
    """The blind model, interpolated between its anchors. Beyond the last, it relaxes to the climate."""

    _learned = ("_climate", "_blend")

    def __init__(self, layout: Layout, hours: Hours, knots: Ints) -> None:
        self._anchors, self._knots = np.append(0, layout.horizons), knots[knots >= layout.horizons[-1]]
        self._climate, self._blend = None, None
        if len(self._knots) > 1:
            blind = np.exp(-(self._knots - self._knots[0]) / hours.stride / _TO_CLIMATE)
            self._climate = Climate(layout)
            self._blend = Blend(layout, self._knots, hours.stride, np.column_stack([blind, 1 - blind]))

    def learn(self, index: int, outcome: Floats) -> None:
        if self._climate and self._blend:
            self._climate.learn(index, outcome)
            self._blend.learn(index, outcome)

    def keep(self, candidates: Candidates) -> None:
        if self._climate and self._blend:
            members, blended = self._members(self._climate, candidates, self._knots), self.at(candidates, self._knots)
            blended[0] = np.nan  # At its last anchor the blind model stands as it is.
            self._blend.keep(candidates.step, members, blended)

    def at(self, candidates: Candidates, leads: Ints) -> Floats:
        if not (self._climate and self._blend) or leads.max() <= self._knots[0]:
            return self._short_range(candidates, leads)
        members = self._members(self._climate, candidates, leads)
        return self._blend.mix(members, positions_among(self._knots, leads))

    def _short_range(self, candidates: Candidates, leads: Ints) -> Floats:
        return resample(candidates.blind, positions_among(self._anchors, leads))

    def _members(self, climate: Climate, candidates: Candidates, leads: Ints) -> tuple[Floats, ...]:
        usual = resample(climate.table, climate.positions(candidates.step, leads))
        return self._short_range(candidates, leads), usual


class WithWeather(Stateful):
    """Blends the guided model, the forecast without weather, and the weather's own.

    Between and beyond its anchors, the guided model keeps its distance from the weather's mean, and so follows it.
    """

    _learned = ("_blend",)

    def __init__(self, layout: Layout, hours: Hours, knots: Ints) -> None:
        self._anchors, self._knots, self._hours = np.append(0, layout.horizons), knots, hours
        lead, beyond = knots / hours.stride, np.maximum(knots - layout.horizons[-1], 0) / hours.stride
        near = np.exp(-beyond / _PAST_ANCHORS) / (1 + (lead / _TO_WEATHER) ** 2)
        blind = 0.6 * np.exp(-lead / _BLIND_FADES)
        self._blend = Blend(layout, knots, hours.stride, np.column_stack([near * (1 - blind), near * blind, 1 - near]))

    def learn(self, index: int, outcome: Floats) -> None:
        self._blend.learn(index, outcome)

    def at(
        self, candidates: Candidates, far: WeatherForecast, leads: Ints, plain: Floats, *, keep: bool = False
    ) -> tuple[Floats, Floats]:
        """The forecast, given the `plain` one without weather; and by (lead, site, 1) how far weather is present.

        To `keep` it, the leads must start with the knots.
        """
        table, positions = far.table, self._hours.positions(candidates.step, leads)
        of_weather, presence = resample(table, positions), resample(far.presence, positions)
        at_anchors = resample(table[..., :1].copy(), self._hours.positions(candidates.step, self._anchors))
        guided = resample(candidates.guided - at_anchors, positions_among(self._anchors, leads))
        guided += of_weather[..., :1]
        members = guided, plain, of_weather
        blended = self._blend.mix(members, positions_among(self._knots, leads))
        if keep:
            knots = slice(len(self._knots))
            scored = np.where(presence[knots] == 1, blended[knots], np.nan)
            self._blend.keep(candidates.step, tuple(member[knots] for member in members), scored)
        return blended if presence.min() == 1 else plain + presence * (blended - plain), presence
