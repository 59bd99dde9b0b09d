"""Features of a site's neighbours."""

import math

import numpy as np

from windcast_online.arrays import Floats, Ints
from windcast_online.compiled import kernel
from windcast_online.curves import Curves
from windcast_online.features import lags, wind
from windcast_online.graph import Graph, to_kilometres
from windcast_online.settings import Layout
from windcast_online.state import Stateful

IN_LEVELS = (
    *("from_nearby", "from_nearby_usual", "from_nearby_wake", "from_nearby_north", "from_nearby_east", "nearby_change"),
    *("nearby_change_2", "nearby_from_mean_8", "nearby_from_curve", "nearby_move", "nearby_spread", "farm_change"),
    *("upwind", "crosswind"),
)
PLAIN = ("nearby_speed",)

_CHANGE, _CHANGE_2, _MEAN_8 = (lags.IN_LEVELS.index(name) for name in ("change", "change_2", "from_mean_8"))
_CURVE, _SPEED, _NORTH, _EAST = (
    (*wind.IN_LEVELS, *wind.PLAIN).index(name) for name in ("from_curve", "speed", "wind_north", "wind_east")
)


class Nearby(Stateful):
    """Neighbours average out a site's own turbulence, and those upwind meet the next gust first."""

    _learned = ("_usual", "_wakes")

    def __init__(self, layout: Layout) -> None:
        sites = layout.n_sites
        self._places = np.zeros((sites, 2)) if layout.coordinates is None else to_kilometres(layout.coordinates)
        self._usual = np.zeros(sites)
        # How far a site stands above its neighbours, by wind direction.
        self._wakes = Curves(sites, np.zeros(36), 10.0, memory=200, trust=5, periodic=True)
        self._wake_error, self._wake_weight = np.zeros((2, sites))
        self._out = np.zeros((sites, len(IN_LEVELS) + len(PLAIN)))

    def update(
        self, level: Floats, direction: Floats, trust: Floats, graph: Graph, own: Floats, winds: Floats
    ) -> Floats:
        """`trust` is each site's say among neighbours; `own` and `winds` are the features of `Lags` and `Wind`."""
        _describe(
            level, trust, graph.neighbours, graph.weights, self._places, own, winds, self._wakes.at(direction),
            self._usual, self._wake_error, self._wake_weight, self._out,
        )  # fmt: skip
        self._wakes.update(direction, self._wake_error, self._wake_weight)
        return self._out


@kernel
def _describe(
    level: Floats, trust: Floats, neighbours: Ints, links: Floats, places: Floats, own: Floats, winds: Floats,
    wakes: Floats, usual: Floats, wake_error: Floats, wake_weight: Floats, out: Floats,
) -> None:  # fmt: skip
    farm_change, farm_trust = 0.0, 1e-3
    for site in range(len(level)):
        farm_change += trust[site] * own[site, _CHANGE]
        farm_trust += trust[site]
    sums = np.empty(11)
    for site in range(len(level)):
        sums[:] = 0.0
        total = 1e-3
        north, east = winds[site, _NORTH], winds[site, _EAST]
        for link in range(links.shape[1]):
            other = neighbours[site, link]
            weight, gap = links[site, link] * trust[other], level[other] - level[site]
            to_east, to_north = places[other, 0] - places[site, 0], places[other, 1] - places[site, 1]
            unusual = (gap + 0.5 * (usual[other] - usual[site])) / (math.hypot(to_east, to_north) + 0.2)
            terms = (
                gap, own[other, _CHANGE], own[other, _CHANGE_2], own[other, _MEAN_8], winds[other, _CURVE],
                abs(own[other, _CHANGE]), abs(gap), unusual * (to_north * north + to_east * east),
                unusual * (to_east * north - to_north * east), winds[other, _SPEED] - winds[site, _SPEED], 1.0,
            )  # fmt: skip
            total += weight
            for i in range(len(terms)):
                sums[i] += weight * terms[i]
        for i in range(len(sums)):
            sums[i] /= total
        gap = sums[0]
        # Wakes matter most on the steep part of the power curve.
        middle = min(level[site] + gap / 2, 1.0)
        steepness = 4 * middle * (1 - middle) + 1e-3
        wake = wakes[site] * steepness if math.isfinite(wakes[site]) else -gap
        wake_error[site] = min(max((-gap - wake) / steepness, -1.0), 1.0)
        wake_weight[site] = trust[site] * sums[10] * steepness**2
        usual[site] += (gap - usual[site]) / 12
        row = (
            gap, gap - usual[site], gap + wake, gap * north, gap * east, sums[1], sums[2], sums[3], sums[4], sums[5],
            sums[6], farm_change / farm_trust, sums[7], sums[8], 4 * sums[9],
        )  # fmt: skip
        for column in range(len(row)):
            out[site, column] = row[column]
