"""Runs the groups of features, each of which writes its own by name."""

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curves
from windcast_online.core.settings import Layout
from windcast_online.features import NAMES, RECORD, within_step
from windcast_online.features.air import AirFeatures
from windcast_online.features.clock import ClockFeatures
from windcast_online.features.inputs import FeatureInputs
from windcast_online.features.lags import LagFeatures
from windcast_online.features.neighbours import NeighbourFeatures
from windcast_online.features.weather import WeatherFeatures
from windcast_online.features.wind import WindFeatures


class FeatureBuilder(Rolling):
    _learned = _context = ("_lags", "_wind", "_air", "_neighbours", "_weather", "_clock")

    def __init__(self, layout: Layout, step: FeatureInputs, summaries: Floats, power_curve: Curves) -> None:
        self._site_values = np.zeros((layout.n_sites, len(NAMES)))
        self.values = np.zeros((*layout.shape, len(NAMES)))
        """(horizon, site, feature), of the latest step."""
        # The groups see these as records. Those that do not depend on the horizon write each site once.
        sites, rows = self._site_values.view(RECORD)[..., 0], self.values.view(RECORD)[..., 0]
        self._lags, self._wind = LagFeatures(step, layout.top, sites), WindFeatures(step, power_curve, sites)
        self._air, self._neighbours = AirFeatures(step, sites), NeighbourFeatures(layout, step, sites)
        self._within_step = bind(within_step.describe, step, summaries, layout.is_power, power_curve.parts, sites)
        self._weather, self._clock = WeatherFeatures(layout, step, rows), ClockFeatures(layout, step, rows)

    @property
    def outlook(self) -> Floats:
        """The normalised values that the latest weather implied."""
        return self._weather.outlook

    def update(self, index: int, day: bool, has_summaries: bool, weather: Floats | None) -> None:
        self._site_values.fill(0.0)
        self._lags.update()
        self._wind.update()
        self._air.update()
        self._neighbours.update()
        if has_summaries:
            self._within_step()
        self.values[...] = self._site_values
        self._weather.update(weather)
        self._clock.update(index, day)
