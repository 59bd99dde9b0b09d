"""Features of a site's neighbours."""

import math

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve, Curves, nudge, value_at
from windcast_online.core.graph import to_kilometres
from windcast_online.core.settings import Layout
from windcast_online.core.signals import DIRECTION, FROZEN, OFF_CURVE
from windcast_online.features.inputs import FeatureInputs, FeatureRows

DIFFERENCES = (
    *("from_nearby", "from_nearby_usual", "from_nearby_wake", "from_nearby_north", "from_nearby_east", "nearby_change"),
    *("nearby_change_2", "nearby_from_mean_8", "nearby_from_curve", "nearby_move", "nearby_spread", "farm_change"),
    *("upwind", "crosswind"),
)
PLAIN = ("nearby_speed",)

_SUSPECT_WEIGHT = 0.1  # A stopped turbine says little about the wind at its neighbours.
_NO_WEIGHT = 1e-3  # Added to each sum of weights, so that a mean over nobody is zero.
_SOFTENING_KM = 0.2  # Added to each distance, so that sites without coordinates have a finite gradient.
_USUAL_GAP_STEPS = 12
_SECTORS, _SECTOR_DEGREES = 36, 10.0


class NeighbourFeatures(Rolling):
    """Neighbours average out a site's own turbulence, and those upwind meet the next gust first."""

    _learned = ("_usual_gaps", "_wakes")
    _context = ("_usual_gaps",)

    def __init__(self, layout: Layout, step: FeatureInputs, rows: FeatureRows) -> None:
        sites = layout.n_sites
        places = np.zeros((sites, 2)) if layout.coordinates is None else to_kilometres(layout.coordinates)
        self._usual_gaps = np.zeros(sites)
        # How far a site stands above its neighbours, by wind direction.
        self._wakes = Curves(sites, np.zeros(_SECTORS), _SECTOR_DEGREES, memory=200, trust=5, periodic=True)
        self._describe = bind(_describe, step, places, self._usual_gaps, self._wakes.parts, rows)

    def update(self) -> None:
        """The rows already hold each site's own features."""
        self._describe(self.learning)


@kernel_part
def _trust(step: FeatureInputs, site: int) -> float:
    return float(step.trusted[site] * (_SUSPECT_WEIGHT if step.flags[site] & (OFF_CURVE | FROZEN) else 1.0))


@kernel
def _describe(
    step: FeatureInputs, places: Floats, usual_gaps: Floats, wakes: Curve, rows: FeatureRows, learn: bool
) -> None:
    """Means over each site's measured neighbours, weighted by the correlation graph.

    The gap is a neighbour's value less the site's. `upwind` and `crosswind` are the gradient of the unusual part of
    the gap, along and across the wind; `places` (site, 2) are kilometres east and north.
    """
    latest = step.history[:, 0]
    farm_change, farm_trust = 0.0, _NO_WEIGHT
    for site in range(len(rows)):
        farm_change += _trust(step, site) * rows[site].change
        farm_trust += _trust(step, site)
    for site in range(len(rows)):
        row = rows[site]
        north, east = row.wind_north, row.wind_east
        gap = change = change_2 = from_mean_8 = from_curve = move = spread = upwind = crosswind = speed = heard = 0.0
        total = _NO_WEIGHT
        for link in range(step.links.shape[1]):
            other = step.neighbours[site, link]
            theirs, its_gap = rows[other], latest[other] - latest[site]
            weight = step.links[site, link] * _trust(step, other)
            to_east, to_north = places[other, 0] - places[site, 0], places[other, 1] - places[site, 1]
            unusual_gap = its_gap + 0.5 * (usual_gaps[other] - usual_gaps[site])
            gradient = unusual_gap / (math.sqrt(to_east**2 + to_north**2) + _SOFTENING_KM)
            total += weight
            heard += weight
            gap += weight * its_gap
            change += weight * theirs.change
            change_2 += weight * theirs.change_2
            from_mean_8 += weight * theirs.from_mean_8
            from_curve += weight * theirs.from_curve
            move += weight * theirs.last_move
            spread += weight * abs(its_gap)
            upwind += weight * (gradient * (to_north * north + to_east * east))
            crosswind += weight * (gradient * (to_east * north - to_north * east))
            speed += weight * (theirs.speed - row.speed)
        gap /= total

        # Wakes matter most on the steep part of the power curve.
        middle = min(latest[site] + gap / 2, 1.0)
        steepness = 4 * middle * (1 - middle) + 1e-3
        direction = step.readings[site, DIRECTION]
        wake = value_at(wakes, site, direction) * steepness if math.isfinite(direction) else -gap
        if learn:
            error = min(max((-gap - wake) / steepness, -1.0), 1.0)
            nudge(wakes, site, direction, error, _trust(step, site) * (heard / total) * steepness**2)
        usual_gaps[site] += (gap - usual_gaps[site]) / _USUAL_GAP_STEPS

        row.from_nearby = gap
        row.from_nearby_usual = gap - usual_gaps[site]
        row.from_nearby_wake = gap + wake
        row.from_nearby_north = gap * north
        row.from_nearby_east = gap * east
        row.nearby_change = change / total
        row.nearby_change_2 = change_2 / total
        row.nearby_from_mean_8 = from_mean_8 / total
        row.nearby_from_curve = from_curve / total
        row.nearby_move = move / total
        row.nearby_spread = spread / total
        row.farm_change = farm_change / farm_trust
        row.upwind = upwind / total
        row.crosswind = crosswind / total
        row.nearby_speed = 4 * (speed / total)
