"""Joins the short-range forecasts, the weather's and the climate into one forecast for any lead."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel
from windcast_online.core.interpolation import fill_row, place_among, place_at, value_in
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.weather.blend import Blend
from windcast_online.weather.climate import Climate
from windcast_online.weather.hours import Hours
from windcast_online.weather.mapping import WeatherForecast

# The first weights fall off with the lead on these scales, in hours.
_TO_CLIMATE, _TO_WEATHER, _PAST_ANCHORS, _BLIND_FADES = 18.0, 6.0, 6.0, 1.5
_GUIDED, _PLAIN, _OF_WEATHER = range(3)  # the members of the blend with weather


class Candidates(NamedTuple):
    """What one origin's forecast is made of. Tables are (row, site, the mean and then each quantile)."""

    step: int
    """The origin's index."""
    blind: Floats
    """From the short-range model that never sees weather: the origin itself, and then each anchor."""
    guided: Floats
    """Likewise from the one that does, but the blind one's where there is no weather."""
    far: WeatherForecast | None
    staleness: Floats
    """(site,): `Staleness.steps`, for the sites that were not measured at all."""


class SiteForecasts(NamedTuple):
    """Normalised, at some leads."""

    table: Floats
    """(lead, site, the mean and then each quantile)."""
    staleness: Floats
    presence: Floats | None = None
    """(lead, site): how far it rests on weather. None without any."""
    guided_leads: int = 0
    """How many of the first leads rest wholly on weather."""


class WithoutWeather(Stateful):
    """The blind model, interpolated between its anchors. Beyond the last, it relaxes to the climate."""

    _learned = ("_climate", "_blend")

    def __init__(self, layout: Layout, hours: Hours, knots: Ints) -> None:
        self._anchors, self._knots = np.append(0, layout.horizons), knots[knots >= layout.horizons[-1]]
        self._knot_rows = slice(len(knots) - len(self._knots), len(knots))
        self._climate, self._blend = None, None
        if len(self._knots) > 1:
            blind = np.exp(-(self._knots - self._knots[0]) / hours.stride / _TO_CLIMATE)
            self._climate = Climate(layout)
            self._blend = Blend(layout, self._knots, hours.stride, np.column_stack([blind, 1 - blind]))

    def learn(self, index: int, outcome: Floats) -> None:
        if self._climate and self._blend:
            self._climate.learn(index, outcome)
            self._blend.learn(index, outcome)

    def at(self, candidates: Candidates, leads: Ints, *, keep: bool = False) -> SiteForecasts:
        """To `keep` it, the leads must start with the knots."""
        members = np.empty((2, len(leads), *candidates.blind.shape[1:]))
        _between_anchors(candidates.blind, self._anchors, leads, members[0])
        if not (self._climate and self._blend):
            return SiteForecasts(members[0], candidates.staleness)
        self._climate.fill(candidates.step, leads, members[1])
        blended = self._blend.mix(members, leads)
        if keep:
            scored = blended[self._knot_rows].copy()
            scored[0] = np.nan  # At its last anchor the blind model stands as it is.
            self._blend.keep(candidates.step, members[:, self._knot_rows], scored)
        return SiteForecasts(blended, candidates.staleness)


class WithWeather(Stateful):
    """Blends the guided model, the forecast without weather, and the weather's own.

    Between and beyond its anchors, the guided model keeps its distance from the weather's mean, and so follows it.
    """

    _learned = ("_blend",)

    def __init__(self, layout: Layout, hours: Hours, knots: Ints) -> None:
        self._anchors, self._knots, self._stride = np.append(0, layout.horizons), knots, hours.stride
        lead, beyond = knots / hours.stride, np.maximum(knots - layout.horizons[-1], 0) / hours.stride
        near = np.exp(-beyond / _PAST_ANCHORS) / (1 + (lead / _TO_WEATHER) ** 2)
        blind = 0.6 * np.exp(-lead / _BLIND_FADES)
        self._blend = Blend(layout, knots, hours.stride, np.column_stack([near * (1 - blind), near * blind, 1 - near]))

    def learn(self, index: int, outcome: Floats) -> None:
        self._blend.learn(index, outcome)

    def at(self, candidates: Candidates, leads: Ints, plain: Floats, *, keep: bool = False) -> SiteForecasts:
        """`plain` is the table without weather. To `keep` it, the leads must start with the knots."""
        step, _, guided, far, staleness = candidates
        assert far is not None
        members, presence = np.empty((3, *plain.shape)), np.empty(plain.shape[:2])
        members[_PLAIN] = plain
        clock = step % self._stride, self._stride
        guided_leads = _follow_weather(guided, self._anchors, far.table, far.presence, clock, leads, members, presence)
        blended = self._blend.mix(members, leads)
        if keep:
            knots = slice(len(self._knots))
            self._blend.keep(step, members[:, knots], np.where(presence[knots, :, None] == 1, blended[knots], np.nan))
        if guided_leads < len(leads):
            _fade(blended, plain, presence)
        return SiteForecasts(blended, staleness, presence, guided_leads)


@kernel
def _between_anchors(table: Floats, anchors: Ints, leads: Ints, out: Floats) -> None:
    for row in range(len(leads)):
        fill_row(table, place_among(anchors, leads[row]), out[row])


@kernel
def _follow_weather(
    guided: Floats,
    anchors: Ints,
    hourly: Floats,
    hourly_presence: Floats,
    clock: tuple[int, int],
    leads: Ints,
    members: Floats,
    presence: Floats,
) -> int:
    """Fill the two `members` that rest on weather, and its `presence`. Returns `SiteForecasts.guided_leads`.

    `clock` is the origin's place in its hour, and the steps in an hour.
    """
    (within, stride), guided_leads = clock, len(leads)
    for row in range(len(leads)):
        hour = place_at((within + leads[row]) / stride, len(hourly))
        fill_row(hourly, hour, members[_OF_WEATHER, row])
        lower, upper, share = place_among(anchors, leads[row])
        first_hour = place_at((within + anchors[lower]) / stride, len(hourly))
        second_hour = place_at((within + anchors[upper]) / stride, len(hourly))
        for site in range(guided.shape[1]):
            first, second = value_in(hourly[:, site, 0], first_hour), value_in(hourly[:, site, 0], second_hour)
            for j in range(guided.shape[2]):
                below, above = guided[lower, site, j] - first, guided[upper, site, j] - second
                members[_GUIDED, row, site, j] = below + share * (above - below) + members[_OF_WEATHER, row, site, 0]
            presence[row, site] = value_in(hourly_presence[:, site], hour)
            if presence[row, site] < 1:
                guided_leads = min(guided_leads, row)
    return guided_leads


@kernel
def _fade(blended: Floats, plain: Floats, presence: Floats) -> None:
    """Go over to the `plain` table as far as weather is absent."""
    for row in range(blended.shape[0]):
        for site in range(blended.shape[1]):
            if presence[row, site] < 1:
                for j in range(blended.shape[2]):
                    away = blended[row, site, j] - plain[row, site, j]
                    blended[row, site, j] = plain[row, site, j] + presence[row, site] * away
