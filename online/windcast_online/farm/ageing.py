"""Widens the error scale of a site whose origin was estimated."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.farm.scale import GROWTH

_FADE = 0.97  # per step, of the scale from before the gap
_UNSEEN_SCALE = 0.15  # of a site that has not reported yet
_CLIMATE_SCALE = 0.85  # the mean absolute error of knowing nothing, in standard deviations


class Staleness(NamedTuple):
    """By site."""

    steps: Floats
    """The imputation variance in units of the one-step error's: k after k steps without any reading, less where
    neighbours or an anemometer helped, and 0 where the site was measured."""
    deviations: Floats
    """Of the site's values over the last months."""


class AgedScale(Rolling):
    """A forecast at horizon h from data that is k steps stale errs like one at horizon h + k."""

    _learned = _context = ("_held",)

    def __init__(self, layout: Layout) -> None:
        self._horizons = layout.horizons
        self._held = np.full(layout.shape, _UNSEEN_SCALE)

    def update(self, scale: Floats, typical: Floats, staleness: Staleness | None) -> None:
        """Widen the `scale` (horizon, site) that the features give. `typical` is each horizon's usual one."""
        if staleness is None:
            self._held[...] = scale
        else:
            _age(scale, self._held, typical, self._horizons, staleness)


@kernel
def _age(scale: Floats, held: Floats, typical: Floats, horizons: Ints, staleness: Staleness) -> None:
    """Widen `scale`. Estimates are smoother than the wind, so that from before the gap is `held` as a fading floor."""
    for site in range(scale.shape[1]):
        steps = staleness.steps[site]
        for h in range(len(horizons)):
            held[h, site] = max(scale[h, site], _FADE * held[h, site] if steps > 0 else 0.0)
        if steps > 0:
            for h in range(len(horizons)):
                at_lead = _scale_at(held[:, site], horizons, horizons[h] + steps, typical[-1])
                scale[h, site] = max(min(at_lead, _CLIMATE_SCALE * staleness.deviations[site]), held[h, site])


@kernel_part
def _scale_at(scales: Floats, horizons: Ints, lead: float, typical: float) -> float:
    """A power law between horizons. Past the last, H: s² = s_H² + s_H · typical · ((lead / H)^(2 · growth) − 1)."""
    for upper in range(1, len(horizons)):
        if lead <= horizons[upper]:
            share = math.log(lead / horizons[upper - 1]) / math.log(horizons[upper] / horizons[upper - 1])
            return float(scales[upper - 1] * (scales[upper] / scales[upper - 1]) ** share)
    return math.sqrt(scales[-1] ** 2 + scales[-1] * typical * ((lead / horizons[-1]) ** (2 * GROWTH) - 1))
