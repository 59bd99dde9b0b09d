"""The farm's summed power, with a distribution of its own."""

import math

import numpy as np

from windcast_online.arrays import Bools, Floats, Ints
from windcast_online.compiled import kernel
from windcast_online.farm.ensemble import Estimate
from windcast_online.farm.intervals import Intervals
from windcast_online.farm.pending import Calendar
from windcast_online.settings import Layout
from windcast_online.state import Stateful

_QUORUM = 0.5  # of capacity


class Total(Stateful):
    """Means add up; quantiles do not, so the total has its own error tables, scaled by its sites' summed widths.

    It learns from the sites that reported, so one dead turbine neither stops it nor teaches it an estimate.
    """

    _learned = ("_intervals", "_kept")

    def __init__(self, layout: Layout, calendar: Calendar) -> None:
        self.shares = layout.units / layout.units.sum()
        self._intervals = Intervals(layout, calendar, 1)
        self._band = tuple(np.searchsorted(layout.levels, [0.05, 0.95]).tolist())
        self._kept = calendar.shelf(layout.n_sites)

    def learn(self, slots: Ints, due: Bools, actual: Floats) -> None:
        outcome = np.empty((len(slots), 1))
        _outcome(self._kept, slots, actual, self.shares, outcome)
        self._intervals.learn(slots, due, outcome)

    def issue(
        self, mean: Floats, quantiles: Floats, doubt: Floats, day: bool, slots: Ints | None
    ) -> tuple[Floats, Floats]:
        """The total's mean and quantiles from its sites', kept in `slots` to learn from."""
        if slots is not None:
            self._kept[slots] = mean
        low, high = self._band
        scale = (quantiles[..., high] - quantiles[..., low]) @ self.shares / 4 + 2e-4
        total = (mean @ self.shares).clip(0.0, 1.0)[:, None]
        # Silent sites already widen the scale. Only a farm that is mostly unseen is an estimated origin.
        unseen = self.shares @ (doubt > 0) > 1 - _QUORUM
        return total, self._intervals.issue(
            Estimate(total, scale[:, None], None), np.full(1, 1e-12 * unseen), day, slots
        )


@kernel
def _outcome(kept: Floats, slots: Ints, actual: Floats, shares: Floats, out: Floats) -> None:
    for h in range(len(slots)):
        forecast = error = seen = reported = 0.0
        for site in range(len(shares)):
            forecast += shares[site] * kept[slots[h], site]
            if math.isfinite(actual[site]):
                error += shares[site] * (actual[site] - kept[slots[h], site])
                reported += shares[site] * actual[site]
                seen += shares[site]
        out[h, 0] = np.nan
        if seen >= _QUORUM:
            at_bound = reported == 0 or reported >= seen
            out[h, 0] = reported / seen if at_bound else min(max(forecast + error / seen, 0.0), 1.0)
