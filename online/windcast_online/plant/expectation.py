"""What each site should have made in a step, by its own anemometer or else by its neighbours."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.curves import Curve, Curves, nudge, value_at
from windcast_online.core.graph import Graph
from windcast_online.core.settings import Layout
from windcast_online.core.signals import POWER, RECENT_PARTS, SPEED, SUMMARISED, Screened
from windcast_online.core.state import Stateful
from windcast_online.learners.power_curve import PowerCurve
from windcast_online.plant.episodes import IDLE, INFERRED, KIND, NONE
from windcast_online.plant.limits import FREE, InForce

DEAD_ANEMOMETER = 0.1
"""In m/s. One that has lost its supply reads zero, so such a reading says nothing."""
LAST_PART = 8
"""On a feed that is faster than the step, the state is read from the step's last eighth."""

_POWER, _SPEED = map(SUMMARISED.index, ("power", "wind_speed"))
_AT_END = RECENT_PARTS.index(LAST_PART)
_FULL_POWER_WIND = 16.0  # m/s, at which every turbine is at its best and none has cut out
_FEWEST_COUNTED = 4  # In a small farm, one neighbour that stands is no crowd.
_SETTLES_HOURS = 48.0  # Sites depart from each other for hours, so the first days show too little spread.
_SPACING, _MEMORY, _PRIOR_VISITS, _PRIOR_VARIANCE = 0.1, 500, 3.0, 0.09


class Expected(NamedTuple):
    """By site, as shares of capacity. NaN where there is nothing to go by."""

    mean: Floats
    deviation: Floats
    at_end: Floats
    """For the last part of the step, on a feed that is faster than the step. Else the `mean`."""
    power_at_end: Floats
    """What was measured then."""
    speed: Floats
    """The higher of the wind speeds over the step and at its end."""
    around: Floats
    """The mean power of the neighbours that produced freely, or 0 if all of those stood still."""
    idle_around: Floats
    """The share of its neighbours that stood still without a cap."""
    by_wind: Bools
    """It comes from the site's own anemometer."""


class _Neighbours(NamedTuple):
    sites: Ints
    mean: Curve
    variance: Curve
    hours: Floats
    """(1,): that they have been learned for."""


class Expectation(Stateful):
    """It learns how closely a site follows its neighbours, so a calm at one of several distant farms is no stop."""

    _learned = ("_mean", "_variance", "_hours")

    def __init__(
        self, layout: Layout, screened: Screened, curve: PowerCurve, graph: Graph, in_force: InForce, episodes: Floats
    ) -> None:
        sites, knots = layout.n_sites, np.arange(0, 1 + _SPACING / 2, _SPACING)
        self._mean = Curves(sites, knots, _SPACING, memory=_MEMORY, trust=_PRIOR_VISITS)
        variances = np.full(len(knots), _PRIOR_VARIANCE)
        self._variance = Curves(sites, variances, _SPACING, memory=_MEMORY, trust=_PRIOR_VISITS)
        mean, deviation, at_end, power_at_end, speed, around, idle = np.zeros((7, sites))
        self.expected = Expected(mean, deviation, at_end, power_at_end, speed, around, idle, np.zeros(sites, np.bool_))
        self._hours = np.zeros(1)
        neighbours = _Neighbours(graph.neighbours, self._mean.parts, self._variance.parts, self._hours)
        curves = curve.mean.parts, curve.variance.parts
        self.update = bind(_expect, screened, curves, neighbours, in_force, episodes, self.expected)
        """Takes whether the step has summaries."""
        self.learn = bind(_learn, neighbours, around, screened.running, layout.step_seconds / 3600)


@kernel
def _expect(
    screened: Screened,
    curves: tuple[Curve, Curve],
    neighbours: _Neighbours,
    in_force: InForce,
    episodes: Floats,
    out: Expected,
    has_summaries: bool,
) -> None:
    readings, summaries = screened.readings, screened.summaries
    doubt = math.exp(-neighbours.hours[0] / _SETTLES_HOURS)
    for site in range(len(readings)):
        around, out.idle_around[site] = _look_around(site, readings, neighbours, in_force, episodes)
        out.around[site] = around
        speed = speed_at_end = readings[site, SPEED]
        out.power_at_end[site] = readings[site, POWER]
        if has_summaries and math.isfinite(summaries[site, _POWER, _AT_END]):
            out.power_at_end[site] = max(summaries[site, _POWER, _AT_END], 0.0)
        if has_summaries and math.isfinite(summaries[site, _SPEED, _AT_END]):
            speed_at_end = summaries[site, _SPEED, _AT_END]
        out.speed[site], out.by_wind[site] = max(speed, speed_at_end), speed > DEAD_ANEMOMETER
        if out.by_wind[site]:
            out.mean[site], out.at_end[site] = (
                allowed_by(curves[0], site, speed),
                allowed_by(curves[0], site, speed_at_end),
            )
            variance = value_at(curves[1], site, min(speed, _FULL_POWER_WIND))
        else:
            out.mean[site] = out.at_end[site] = value_at(neighbours.mean, site, around)
            variance = value_at(neighbours.variance, site, around) + _PRIOR_VARIANCE * doubt
        out.deviation[site] = math.sqrt(max(variance, 0.0)) if math.isfinite(variance) else math.nan


@kernel_part
def allowed_by(curve: Curve, site: int, speed: float) -> float:
    """A site's power curve, which does not fall in a storm and does not exceed itself at a higher speed.

    A knot that only standstills have reached keeps its prior, and the second rule keeps that from being believed.
    """
    speed = min(speed, _FULL_POWER_WIND)
    higher = value_at(curve, site, min(1.5 * speed, _FULL_POWER_WIND))
    return max(min(value_at(curve, site, speed), higher + 0.05, 1.0), 0.0)


@kernel_part
def _look_around(
    site: int, readings: Floats, neighbours: _Neighbours, in_force: InForce, episodes: Floats
) -> tuple[float, float]:
    """`Expected.around` and `idle_around`. The first omits those that stand, as several may stop at once."""
    total, producing, free, idle = 0.0, 0, 0, 0
    for other in neighbours.sites[site]:
        power = readings[other, POWER]
        if other != site and in_force.held[other] == FREE and math.isfinite(power):
            idle += power <= IDLE
            if episodes[INFERRED, other, KIND] == NONE:
                free += 1
                if power > IDLE:
                    total, producing = total + power, producing + 1
    return total / max(producing, 1) if free else math.nan, idle / max(neighbours.sites.shape[1], _FEWEST_COUNTED)


@kernel
def _learn(neighbours: _Neighbours, arounds: Floats, running: Floats, hours: float) -> None:
    neighbours.hours[0] += hours
    for site in range(len(running)):
        around = arounds[site]
        error = running[site] - value_at(neighbours.mean, site, around)
        nudge(neighbours.mean, site, around, error, 1.0)
        nudge(neighbours.variance, site, around, error * error - value_at(neighbours.variance, site, around), 1.0)
