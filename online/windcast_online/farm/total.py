"""The summed possible power of some sites, with a distribution of its own."""

import math

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.farm.ensemble import Estimate
from windcast_online.farm.intervals import NO_NETWORK, Intervals
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.weather.all_leads import SiteForecasts

_PACE = 3.0  # of the recalibration, as the total has no network to lean on
_CORRELATION = 0.5  # of two sites' errors. The tables correct it; it need only carry them from one set to the next.
_WIDTH_IN_SCALES = 3.3  # of a 90% interval
_SAMPLES_PER_LEAD, _LONGEST_STRIDE_DAYS = 12, 1 / 12
_LEAST_SCALE = 2e-4
_LEAST_STALENESS = 0.1  # steps. With less, as when one of many sites is missing, the total counts as measured.


class Total(Rolling):
    """Means add up; quantiles do not, so the total has its own error tables, scaled by its sites' widths.

    It is normalised by the counted capacity, so what it has learned holds when a site leaves or returns.
    """

    _learned = ("_ring", "intervals", "_counted", "_counted_since")
    _context = ("intervals", "_counted")

    def __init__(self, layout: Layout) -> None:
        self._ring = RingBuffer(layout.horizons)
        self._sum = mean, scale, staleness = _blank_sum(len(layout.horizons))
        outcomes = np.zeros(mean.shape)
        self.intervals = Intervals(layout, self._ring, Estimate(mean, scale, NO_NETWORK), staleness, outcomes, _PACE)
        # The errors of far forecasts hardly differ from step to step, and would fill a table with one day's weather.
        strides = np.clip(layout.horizons // _SAMPLES_PER_LEAD, 1, layout.steps_in(_LONGEST_STRIDE_DAYS))
        self._set_outcomes = bind(_set_outcomes, layout.horizons, strides, outcomes)
        self._low, self._high = (1 + np.searchsorted(layout.quantile_levels, [0.05, 0.95])).tolist()
        self._counted, self._counted_since = np.ones(layout.n_sites, np.bool_), -math.inf

    def learn(self, index: int, outcome: float, counted: Bools) -> None:
        """A forecast that was made for another set of sites teaches nothing."""
        if counted.tobytes() != self._counted.tobytes():
            self._counted[:], self._counted_since = counted, float(index)
        self._ring.advance(index)
        self._set_outcomes(index, self._counted_since, outcome)
        self.intervals.learn(index)

    def issue(self, sites: SiteForecasts, shares: Floats, day: bool) -> tuple[Floats, Floats]:
        """The mean (horizon, 1) and quantiles, given each site's share of the counted capacity.

        The sites' leads start with the horizons. The result is kept to learn from, and the next call overwrites it.
        """
        _add_up(sites.table, sites.staleness, shares, self._low, self._high, *self._sum)
        self.intervals.issue(day, False)
        return self._sum[0], self.intervals.quantiles

    def at(self, leads: Ints, sites: SiteForecasts, shares: Floats, day: bool) -> tuple[Floats, Floats]:
        """For any `leads`, between the horizons' tables. Keeps nothing."""
        added = _blank_sum(len(leads))
        _add_up(sites.table, sites.staleness, shares, self._low, self._high, *added)
        return added[0], self.intervals.at(leads, *added, day)


def _blank_sum(rows: int) -> tuple[Floats, Floats, Floats]:
    """The total's mean and scale by (row, 1), and its staleness (1,)."""
    return np.zeros((rows, 1)), np.zeros((rows, 1)), np.zeros(1)


@kernel
def _set_outcomes(
    horizons: Ints, strides: Ints, outcomes: Floats, index: int, counted_since: float, outcome: float
) -> None:
    for h in range(len(horizons)):
        teaches = index - horizons[h] >= counted_since and index % strides[h] == 0
        outcomes[h, 0] = outcome if teaches else math.nan


@kernel
def _add_up(
    table: Floats,
    stale_steps: Floats,
    shares: Floats,
    low: int,
    high: int,
    mean: Floats,
    scale: Floats,
    staleness: Floats,
) -> None:
    """With wᵢ a site's share times its width from column `low` to `high`, and c the errors' correlation:

    the total's width is √(c (Σ wᵢ)² + (1 − c) Σ wᵢ²). Its mean and staleness are the sites' weighted means.
    """
    for h in range(len(mean)):
        total = widths = squares = 0.0
        for site in range(len(shares)):
            width = shares[site] * (table[h, site, high] - table[h, site, low])
            total += shares[site] * table[h, site, 0]
            widths += width
            squares += width * width
        mean[h, 0] = min(total, 1.0)
        width = math.sqrt(_CORRELATION * widths**2 + (1 - _CORRELATION) * squares)
        scale[h, 0] = width / _WIDTH_IN_SCALES + _LEAST_SCALE
    staleness[0] = 0.0
    for site in range(len(shares)):
        staleness[0] += shares[site] * stale_steps[site]
    staleness[0] *= staleness[0] >= _LEAST_STALENESS
