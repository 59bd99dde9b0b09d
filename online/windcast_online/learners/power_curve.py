"""Each site's learned power curve, and the checks of readings against it (Zhou et al., 2019)."""

import math

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.curves import Curve, Curves, nudge, value_at
from windcast_online.core.settings import Layout
from windcast_online.core.signals import CURTAILED, OFF_CURVE, SPARSE, SPEED, Screened
from windcast_online.core.state import Stateful

_SPACING = 0.5  # m/s
_SPEEDS = np.arange(0, 35.1, _SPACING)
_CUT_IN, _RATED = 3, 12  # m/s, of a typical turbine
_MEMORY, _PRIOR_VISITS = 300, 0.5  # visits to a knot
PRIOR_VARIANCE = 0.04
_MAX_SIGMAS = 3
_MIN_SIGMA = 0.02  # Spares the flat ends of the curve, where σ is next to nothing.
_OUTLIER_WEIGHT = 0.05

# DBSCAN (Ester et al., 1996), on a grid of wind speed and power. Its radius is one cell.
_POWER_CELLS = 20
_MARGIN = 2  # empty cells all round, so that a neighbour's neighbours are on the grid
_OCCUPIED = 0.5  # A cell whose faded count is less holds no point.
_MIN_PTS, _MIN_PTS_SHARE = 4.0, 0.001  # A core point has this many around it, and this share of all points.
_WARM_UP_POINTS = 500.0
_FADE_EVERY = 256  # steps


def typical_curve(speed: Floats, is_power: bool) -> Floats:
    """The normalised values to assume at these wind speeds, before any are seen."""
    if not is_power:
        return speed / Layout.WIND_UNIT
    return np.clip((speed**2 - _CUT_IN**2) / (_RATED**2 - _CUT_IN**2), 0, 1)


class PowerCurve(Stateful):
    """Flags a point that is 3σ off the curve, or that DBSCAN on a grid of the recent points would call noise.

    A flagged point still teaches a little and still fills its cell, so a lasting change is learned.
    """

    _learned = ("mean", "variance", "_cells", "_points", "_steps")

    def __init__(self, layout: Layout, screened: Screened) -> None:
        """It checks each step's outcomes, unless a cap held them, and learns from the sites that were running."""
        sites, self._cleaning = layout.n_sites, layout.settings.cleaning
        prior_mean, prior_variance = typical_curve(_SPEEDS, layout.is_power), np.full(len(_SPEEDS), PRIOR_VARIANCE)
        self.mean = Curves(sites, prior_mean, _SPACING, memory=_MEMORY, trust=_PRIOR_VISITS)
        self.variance = Curves(sites, prior_variance, _SPACING, memory=_MEMORY, trust=_PRIOR_VISITS)
        self._cells = np.zeros((sites, len(_SPEEDS) + 2 * _MARGIN, _POWER_CELLS + 1 + 2 * _MARGIN))
        self._points = np.zeros(sites)
        self._fade = layout.settings.forgetting() ** _FADE_EVERY
        self._steps = 0
        arrays = (self.mean.parts, self.variance.parts), (self._cells, self._points), screened.flags
        self._flag_outliers = bind(_flag_outliers, screened.readings, screened.outcome, *arrays)
        self._learn = bind(_learn, screened.readings, screened.running, *arrays)

    def update(self, learn: bool) -> None:
        """Add to the flags of the sites that have both wind speed and power, and with `learn`, learn from them."""
        if self._cleaning:
            self._flag_outliers()
        if not learn:
            return
        self._learn()
        self._steps += 1
        if self._steps % _FADE_EVERY == 0:
            self._cells *= self._fade
            self._points *= self._fade


@kernel_part
def _cell_of(speed: float, power: float) -> tuple[int, int]:
    """A point's place in a site's grid, from its wind speed in m/s and its share of capacity."""
    speed_cell = min(int(speed / _SPACING), len(_SPEEDS) - 1)
    power_cell = min(int(power * _POWER_CELLS), _POWER_CELLS)
    return _MARGIN + speed_cell, _MARGIN + power_cell


@kernel_part
def _count_around(cells: Floats, i: int, j: int) -> float:
    """The points in the 3 × 3 cells around (i, j) of one site's grid."""
    total = 0.0
    for row in range(i - 1, i + 2):
        total += cells[row, j - 1] + cells[row, j] + cells[row, j + 1]
    return total


@kernel_part
def _is_noise(cells: Floats, i: int, j: int, min_pts: float) -> bool:
    """Whether a new point in cell (i, j) is neither a core point nor next to one."""
    for row in range(i - 1, i + 2):
        for column in range(j - 1, j + 2):
            has_point = cells[row, column] >= _OCCUPIED or (row == i and column == j)
            if has_point and _count_around(cells, row, column) >= min_pts:
                return False
    return True


@kernel
def _flag_outliers(
    readings: Floats, power: Floats, curves: tuple[Curve, Curve], grid: tuple[Floats, Floats], flags: Bytes
) -> None:
    """Set `OFF_CURVE` where |power − μ(speed)| > 3σ(speed), and `SPARSE` where the point is noise.

    `readings` is (site, signal), and `power` each site's share of capacity. `curves` are μ and σ². `grid` holds the
    counts by (site, speed cell, power cell), and their sums by site.
    """
    (mean, variance), (cells, points) = curves, grid
    for site in range(len(power)):
        speed = readings[site, SPEED]
        error = power[site] - value_at(mean, site, speed)
        if flags[site] & CURTAILED or not math.isfinite(error):
            continue
        i, j = _cell_of(speed, power[site])
        min_pts = max(_MIN_PTS, _MIN_PTS_SHARE * points[site])
        if points[site] >= _WARM_UP_POINTS and _is_noise(cells[site], i, j, min_pts):
            flags[site] |= SPARSE
        if abs(error) > _MAX_SIGMAS * math.sqrt(max(value_at(variance, site, speed), _MIN_SIGMA**2)):
            flags[site] |= OFF_CURVE


@kernel
def _learn(
    readings: Floats, power: Floats, curves: tuple[Curve, Curve], grid: tuple[Floats, Floats], flags: Bytes
) -> None:
    """Move μ(speed) toward the power and σ²(speed) toward the squared error, and count the point in the grid."""
    (mean, variance), (cells, points) = curves, grid
    for site in range(len(power)):
        speed = readings[site, SPEED]
        error = power[site] - value_at(mean, site, speed)
        if not math.isfinite(error):
            continue
        i, j = _cell_of(speed, power[site])
        cells[site, i, j] += 1
        points[site] += 1
        weight = _OUTLIER_WEIGHT if flags[site] & (SPARSE | OFF_CURVE) else 1.0
        nudge(mean, site, speed, error, weight)
        nudge(variance, site, speed, error * error - value_at(variance, site, speed), weight)
