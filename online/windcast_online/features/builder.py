"""Puts the groups of features side by side."""

import numpy as np

from windcast_online.arrays import Bools, Bytes, Floats
from windcast_online.curves import Curves
from windcast_online.features import NAMES, lags
from windcast_online.features.air import Air
from windcast_online.features.clock import Clock
from windcast_online.features.nearby import Nearby
from windcast_online.features.weather import Weather
from windcast_online.features.wind import Wind
from windcast_online.graph import Graph
from windcast_online.settings import Layout
from windcast_online.signals import DIRECTION, FROZEN, OFF_CURVE
from windcast_online.state import Stateful

_FROM_MEAN, _MOVE, _USUAL_MOVE = map(lags.IN_LEVELS.index, ("from_mean_144", "last_move", "volatility_144"))
# A stopped turbine says little about the wind at its neighbours.
_SAY = np.where(np.arange(256) & (OFF_CURVE | FROZEN), 0.1, 1.0)


class FeatureBuilder(Stateful):
    _learned = ("_lags", "_wind", "_air", "_nearby", "_weather", "_clock")

    def __init__(self, layout: Layout) -> None:
        self._lags, self._wind = lags.Lags(layout.n_sites, layout.top), Wind(layout.n_sites)
        self._air, self._nearby = Air(layout.n_sites), Nearby(layout)
        self._weather, self._clock = Weather(layout), Clock(layout)
        self._out = np.zeros((*layout.shape, len(NAMES)))

    @property
    def outlook(self) -> Floats:
        """The levels that the latest weather implied."""
        return self._weather.outlook

    def update(
        self, index: int, day: bool, history: Floats, trusted: Bools, readings: Floats, flags: Bytes,
        weather: Floats | None, curve: Curves, graph: Graph,
    ) -> Floats:  # fmt: skip
        """Take a step, and return (horizon, site, feature) in an array that the next step reuses."""
        level = history[:, 0].copy()
        own = self._lags.update(history)
        winds = self._wind.update(readings, level, flags, curve)
        groups = (
            own,
            winds,
            self._air.update(readings),
            self._nearby.update(level, readings[:, DIRECTION].copy(), _SAY[flags] * trusted, graph, own, winds),
            self._weather.update(weather, level, trusted, graph),
            self._clock.update(index, day, -own[:, _FROM_MEAN], own[:, _MOVE] - own[:, _USUAL_MOVE], trusted),
        )
        start = 0
        for group in groups:
            self._out[..., start : start + group.shape[-1]] = group
            start += group.shape[-1]
        return self._out
