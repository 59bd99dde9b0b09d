"""Quartile fences per shift (Al-Hajj et al., 2025), on errors: on the wind itself they would delete real storms."""

import numpy as np

from windcast_online.core.arrays import Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.signals import FENCED
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame
from windcast_online.farm.archive import MaturedForecasts

_REACH = 6.0  # interquartile ranges: with tails as heavy as the wind's, the usual 1.5 would flag ordinary gusts
_LEAST_RANGE = 1.0  # A calm month leaves no range between the quartiles, and must not fence in the wind's return.
_FIRST_QUARTILES = (-2.0, 2.0)  # wide, as the scale of the first errors is a guess
_RATE = 0.02


class Fences(Stateful):
    """An error far beyond the quartiles is flagged, and teaches the linear experts no more than one on the fence."""

    _learned = ("_quartiles",)

    def __init__(self, matured: MaturedForecasts, flags: Bytes) -> None:
        self._quartiles = np.tile(_FIRST_QUARTILES, (len(matured.error), 2, 1))
        self.change = np.zeros(matured.error.shape)
        """(horizon, site): the matured changes, winsorised at the fences."""
        self.update = bind(
            _winsorise, matured.frame, matured.error, matured.weight, self._quartiles, flags, self.change
        )
        """The first horizon sets `flags`."""


@kernel
def _winsorise(
    frame: FeatureFrame, error: Floats, weight: Floats, quartiles: Floats, flags: Bytes, change: Floats
) -> None:
    """`quartiles` (horizon, shift, lower or upper) of the scaled error z descend the pinball loss:

    q ← q + rate · (τ − [z < q]) / sites.
    """
    base, scale, day = frame.base, frame.scale, frame.day
    for h in range(error.shape[0]):
        low, high = quartiles[h, day[h], 0], quartiles[h, day[h], 1]
        reach = _REACH * max(high - low, _LEAST_RANGE)
        for site in range(error.shape[1]):
            change[h, site] = base[h, site] + error[h, site]
            if weight[h, site] > 0:
                scaled = error[h, site] / scale[h, site]
                quartiles[h, day[h], 0] += _RATE * (0.25 - (scaled < low)) / error.shape[1]
                quartiles[h, day[h], 1] += _RATE * (0.75 - (scaled < high)) / error.shape[1]
                if not low - reach <= scaled <= high + reach:
                    change[h, site] = base[h, site] + scale[h, site] * min(max(scaled, low - reach), high + reach)
                    if h == 0:
                        flags[site] |= FENCED
