"""Each site's learned power curve, and the checks of readings against it (Zhou et al.)."""

import math

import numpy as np

from windcast_online.arrays import Bytes, Floats
from windcast_online.compiled import kernel
from windcast_online.curves import Curves
from windcast_online.settings import Layout
from windcast_online.signals import OFF_CURVE, SPARSE
from windcast_online.state import Stateful

_SPACING = 0.5  # m/s
_SPEEDS = np.arange(0, 35.1, _SPACING)
_POWER_CELLS = 20
_FADE_EVERY = 256
_ENOUGH_POINTS = 500.0
_CORE_SHARE = 0.001
_SUSPECT_WEIGHT = 0.05


def typical_curve(speed: Floats, is_power: bool) -> Floats:
    """The levels to assume before any are seen."""
    return np.clip((speed**2 - 9) / (144 - 9), 0, 1) if is_power else speed / Layout.WIND_UNIT


class PowerCurve(Stateful):
    """Flags a point that is 3σ off the curve, or that DBSCAN on a grid of the recent points would call noise.

    A flagged point still teaches a little and still fills its cell, so a storm or a lasting change is learned.
    """

    _learned = ("mean", "variance", "_cells", "_points", "_steps")

    def __init__(self, layout: Layout) -> None:
        sites, self._checks = layout.n_sites, layout.settings.cleaning
        self.mean = Curves(sites, typical_curve(_SPEEDS, layout.is_power), _SPACING, memory=300, trust=0.5)
        self.variance = Curves(sites, np.full(len(_SPEEDS), 0.04), _SPACING, memory=300, trust=0.5)
        self._cells = np.zeros((sites, len(_SPEEDS) + 4, _POWER_CELLS + 5))  # with a margin of two all round
        self._points = np.zeros(sites)
        self._fade = layout.settings.forgetting() ** _FADE_EVERY
        self._steps = 0

    def update(self, speed: Floats, power: Floats, flags: Bytes) -> None:
        """Learn from the sites that have both, and add to their `flags`."""
        error, variance = power - self.mean.at(speed), self.variance.at(speed)
        weight = np.ones(len(speed))
        if self._checks:
            _check(speed, power, error, variance, self._cells, self._points, flags, weight)
        self.mean.update(speed, error, weight)
        self.variance.update(speed, error * error - variance, weight)
        self._steps += 1
        if self._steps % _FADE_EVERY == 0:
            self._cells *= self._fade
            self._points *= self._fade


@kernel
def _around(cells: Floats, i: int, j: int) -> float:
    total = 0.0
    for row in range(i - 1, i + 2):
        total += cells[row, j - 1] + cells[row, j] + cells[row, j + 1]
    return total


@kernel
def _is_noise(cells: Floats, i: int, j: int, core: float) -> bool:
    """Neither a core point nor next to one, the radius being one cell."""
    for row in range(i - 1, i + 2):
        for column in range(j - 1, j + 2):
            if (cells[row, column] >= 0.5 or (row == i and column == j)) and _around(cells, row, column) >= core:
                return False
    return True


@kernel
def _check(
    speed: Floats, power: Floats, error: Floats, variance: Floats, cells: Floats, points: Floats, flags: Bytes,
    weight: Floats,
) -> None:  # fmt: skip
    for site in range(len(speed)):
        if not math.isfinite(error[site]):
            continue
        i = 2 + min(int(speed[site] / _SPACING), cells.shape[1] - 5)
        j = 2 + int(power[site] * _POWER_CELLS)
        if points[site] >= _ENOUGH_POINTS and _is_noise(cells[site], i, j, max(4.0, _CORE_SHARE * points[site])):
            flags[site] |= SPARSE
        # The floor spares the flat ends of the curve, where σ is next to nothing.
        if abs(error[site]) > 3 * math.sqrt(max(variance[site], 0.02**2)):
            flags[site] |= OFF_CURVE
        if flags[site] & (SPARSE | OFF_CURVE):
            weight[site] = _SUSPECT_WEIGHT
        cells[site, i, j] += 1
        points[site] += 1
