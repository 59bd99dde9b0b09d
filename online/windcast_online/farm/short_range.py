"""From the features of a step to each site's mean and quantiles."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.experts.protocol import Present
from windcast_online.farm.ageing import AgedScale, Staleness
from windcast_online.farm.ensemble import Ensemble
from windcast_online.farm.intervals import Intervals
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.farm.situation import Situation


class SiteForecasts(NamedTuple):
    """Normalised."""

    mean: Floats
    """(horizon, site)."""
    quantiles: Floats
    """(horizon, site, quantile)."""
    origin: Floats
    """(site,): the value that they start from, measured or estimated."""
    staleness: Floats
    """(site,): `Staleness.steps`, for the sites that were not measured at all."""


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
        self._outcome, self._silent_steps = situation.outcome, np.zeros(layout.n_sites)
        self.forecasts = SiteForecasts(estimate.mean, self.intervals.quantiles, situation.latest, self._silent_steps)
        """From the latest step."""

    def step(self, present: Present, staleness: Staleness | None) -> None:
        """Learn from the situation, and fill the `forecasts`."""
        if self.learning:
            self._ring.advance(present.step)
            self.intervals.learn(present.step)
        has_quantiles = self.ensemble.step(present)
        mean, scale, quantiles = self.ensemble.estimate
        if staleness is None:
            self._stale_steps.fill(0.0)
            self._silent_steps.fill(0.0)
            self._aged_scale.update(scale, self.ensemble.typical_scale, None)
        else:
            self._stale_steps[...], fresh_scale = staleness.steps, scale.copy()
            np.multiply(staleness.steps, np.isnan(self._outcome), out=self._silent_steps)
            self._aged_scale.update(scale, self.ensemble.typical_scale, staleness)
            if has_quantiles:
                quantiles[...] = mean[..., None] + (quantiles - mean[..., None]) * (scale / fresh_scale)[..., None]
        self.intervals.issue(present.day, has_quantiles)
