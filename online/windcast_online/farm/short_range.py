"""From the features of a step to each site's mean and quantiles."""

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.experts.protocol import Present
from windcast_online.farm.ageing import AgedScale, Staleness
from windcast_online.farm.ensemble import Ensemble
from windcast_online.farm.intervals import Intervals
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.farm.situation import Situation


class ShortRangeModel(Rolling):
    """The ensemble and its intervals, with the ring buffer in which their forecasts mature."""

    _learned = ("_ring", "ensemble", "_aged_scale", "intervals")
    _context = ("ensemble", "_aged_scale", "intervals")

    def __init__(self, layout: Layout, situation: Situation, ensemble: type[Ensemble] = Ensemble) -> None:
        self._ring = RingBuffer(layout.horizons)
        self.ensemble = ensemble(layout, self._ring, situation)
        self._aged_scale = AgedScale(layout)
        estimate, self._stale_steps = self.ensemble.estimate, np.zeros(layout.n_sites)
        self.intervals = Intervals(layout, self._ring, estimate, self._stale_steps, situation.uncurtailed[None])
        self._outcome, self.silent_steps = situation.outcome, np.zeros(layout.n_sites)
        """`Staleness.steps`, for the sites that were not measured at all."""
        self.table = np.zeros((1 + len(layout.horizons), layout.n_sites, 1 + len(layout.quantile_levels)))
        """(the origin and then each horizon, site, the mean and then each quantile), from the latest step."""
        self._tabulate = bind(_tabulate, situation.latest, estimate.mean, self.intervals.quantiles, self.table)

    def step(self, present: Present, staleness: Staleness | None) -> None:
        """Learn from the situation, and fill the `table`."""
        if self.learning:
            self._ring.advance(present.step)
            self.intervals.learn(present.step)
        has_quantiles = self.ensemble.step(present)
        mean, scale, quantiles = self.ensemble.estimate
        if staleness is None:
            self._stale_steps.fill(0.0)
            self.silent_steps.fill(0.0)
            self._aged_scale.update(scale, self.ensemble.typical_scale, None)
        else:
            self._stale_steps[...], fresh_scale = staleness.steps, scale.copy()
            np.multiply(staleness.steps, np.isnan(self._outcome), out=self.silent_steps)
            self._aged_scale.update(scale, self.ensemble.typical_scale, staleness)
            if has_quantiles:
                _stretch(quantiles, mean, fresh_scale, scale)
        self.intervals.issue(present.day, has_quantiles)
        self._tabulate()


@kernel
def _stretch(quantiles: Floats, mean: Floats, old_scale: Floats, scale: Floats) -> None:
    for h in range(mean.shape[0]):
        for site in range(mean.shape[1]):
            factor = scale[h, site] / old_scale[h, site]
            for q in range(quantiles.shape[2]):
                quantiles[h, site, q] = mean[h, site] + (quantiles[h, site, q] - mean[h, site]) * factor


@kernel
def _tabulate(origin: Floats, mean: Floats, quantiles: Floats, table: Floats) -> None:
    for site in range(len(origin)):
        for j in range(table.shape[2]):
            table[0, site, j] = origin[site]
        for h in range(len(mean)):
            table[1 + h, site, 0] = mean[h, site]
            for q in range(quantiles.shape[2]):
                table[1 + h, site, 1 + q] = quantiles[h, site, q]
