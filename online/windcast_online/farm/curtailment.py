"""Follows each site's power limit and availability, and finds the steps that they held down."""

import math

import numpy as np

from windcast_online.core.arrays import Bools, Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import AVAILABLE, CURTAILED, LIMIT, POWER

_MARGIN = 0.02  # of capacity: power this near to a limit is held by it
_LAPSE_SECONDS = 86400  # without a new report
_LEAST_AVAILABLE = 0.25  # Less of a plant than this does not show the wind...
_STEADY_AVAILABLE = 0.1  # ...and nor does a step in which the available share moved by more than this.


class Curtailment(Rolling):
    _learned = _context = ("caps", "reported", "_ages")

    def __init__(self, layout: Layout, readings: Floats, flags: Bytes, uncurtailed: Floats) -> None:
        self._step_seconds = float(layout.step_seconds)
        self.caps = np.ones((2, layout.n_sites))
        """Each site's standing power limit, then its available share."""
        self.reported = np.zeros(layout.n_sites, np.bool_)
        """The sites that have ever reported either."""
        self.any_reported = False
        """As of the latest `update`."""
        self._ages = np.zeros((2, layout.n_sites))
        self._check = bind(_check, readings, self.caps, self._ages, self.reported, flags, uncurtailed)

    def update(self, elapsed: int) -> None:
        """Flag the curtailed sites, and write each site's uncurtailed power, or NaN where that is unknown."""
        self.any_reported = self._check(elapsed * self._step_seconds)


@kernel
def _check(
    readings: Floats, caps: Floats, ages: Floats, reported: Bools, flags: Bytes, uncurtailed: Floats, seconds: float
) -> bool:
    """A step reports its last limit. One that changed did so within the step, so the lower of the two may have held."""
    any_reported = False
    for site in range(len(readings)):
        power = uncurtailed[site] = readings[site, POWER]
        limit, _ = _follow(readings[site, LIMIT], power, seconds, caps[0, site : site + 1], ages[0, site : site + 1])
        least_available, moved = _follow(
            readings[site, AVAILABLE], power, seconds, caps[1, site : site + 1], ages[1, site : site + 1]
        )
        reported[site] |= not (math.isnan(readings[site, LIMIT]) and math.isnan(readings[site, AVAILABLE]))
        any_reported |= reported[site]
        at_limit = limit < 1 - _MARGIN and power >= limit - _MARGIN
        if math.isfinite(power) and (at_limit or least_available < 1 - _MARGIN):
            flags[site] |= CURTAILED
            # What the running part of a plant makes still shows the wind.
            shows_wind = not at_limit and least_available >= _LEAST_AVAILABLE and moved <= _STEADY_AVAILABLE
            uncurtailed[site] = min(power / caps[1, site], 1.0) if shows_wind else np.nan
    return any_reported


@kernel_part
def _follow(report: float, power: float, seconds: float, cap: Floats, age: Floats) -> tuple[float, float]:
    """Update one `cap` and its `age`, each an array of one. Returns its lowest value in the step, and its move."""
    age[0] += seconds
    if age[0] > _LAPSE_SECONDS or (math.isnan(report) and power > cap[0] + 2 * _MARGIN):
        cap[0] = 1.0
    before = cap[0]
    if not math.isnan(report):
        cap[0], age[0] = min(report, 1.0), 0.0
    return min(before, cap[0]), abs(cap[0] - before)
