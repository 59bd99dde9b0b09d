"""Moves a quantile that is missed too often, by online descent of the pinball loss of what was published."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful

STALENESS_EDGES = (0.3, 0.9, 1.5, 3.5, 8.5)
"""In steps; they split estimated origins into classes."""
SHARED, FIRST_REGIME, ESTIMATED = 0, 1, 7
"""Regimes: one that all share, one per shift and third of the range, and then one per class of estimated origins."""
_N_REGIMES = ESTIMATED + len(STALENESS_EDGES) + 1
MEAN, SCALE, CELL, REGIME, QUANTILES = range(5)
"""What is kept of a forecast. After its quantiles come the network's scaled departures from the tables'."""

_RATE = 0.002
_SERIES_EXPONENT = 0.6  # Sites err together, so n of them are worth about n to this power.
_FIRST_NETWORK_SHARE = 0.3
_CEILING_RATE = 0.3  # relative to the offsets'
_LOWEST_CEILING = 0.9  # of capacity
_HEADROOM = 0.01  # lets a ceiling rest above capacity where outcomes do reach it
_AT_CEILING = 1e-3
_VISITS_MEMORY = 2000  # steps
_MOST_GAIN, _ESTIMATED_GAIN = 12.0, 4.0
_REACH = 3.0  # of offsets and gradients, in units of the scale
_LEAST_STRETCH, _MOST_STRETCH = 0.5, 2.0


class Corrections(NamedTuple):
    offsets: Floats
    """(horizon, regime, quantile), in units of the scale."""
    stretches: Floats
    """(horizon, regime): factors on the distance from the mean."""
    ceilings: Floats
    """(horizon, quantile). Many turbines level off below their rating, where a quantile would never be passed."""
    network_shares: Floats
    """(horizon,): the network's weight against the tables'."""
    visits: Floats
    """(horizon, regime): each measured regime's recent share of the outcomes."""
    rates: Floats
    """(horizon,)."""
    levels: Floats
    """(quantile,)."""
    top: float


class Recalibration(Stateful):
    _learned = ("_offsets", "_stretches", "_ceilings", "_network_shares", "_visits")

    def __init__(self, layout: Layout, n_series: int, pace: float) -> None:
        horizons, levels = len(layout.horizons), layout.quantile_levels
        self._offsets = np.zeros((horizons, _N_REGIMES, len(levels)))
        self._stretches = np.ones((horizons, _N_REGIMES))
        self._ceilings = np.full((horizons, len(levels)), layout.top + _HEADROOM)
        self._network_shares = np.full(horizons, _FIRST_NETWORK_SHARE)
        self._visits = np.full((horizons, ESTIMATED), 1 / (ESTIMATED - FIRST_REGIME))
        rates = pace * _RATE * layout.settings.recalibration / np.sqrt(layout.horizons) / n_series**_SERIES_EXPONENT
        learned = self._offsets, self._stretches, self._ceilings, self._network_shares, self._visits
        self.corrections = Corrections(*learned, rates, levels, layout.top)

    def learner(self, records: Floats, outcomes: Floats) -> Callable[[], None]:
        """Of kept forecasts (horizon, series, column), and their `outcomes` (horizon, series) or NaN."""
        return bind(_descend, self.corrections, records, outcomes)


@kernel
def _descend(corrections: Corrections, records: Floats, outcomes: Floats) -> None:
    """Each correction θ of a quantile q at level τ takes the step θ ← θ + rate · (τ − [y < q]) · ∂q/∂θ.

    For an offset, this is the quantile tracking of Angelopoulos, Candès and Tibshirani (2023). An estimated origin
    moves only the corrections of its own regime.
    """
    offsets, stretches, ceilings, network_shares, visits, rates, levels, top = corrections
    for h in range(outcomes.shape[0]):
        for series in range(outcomes.shape[1]):
            record, outcome = records[h, series], outcomes[h, series]
            if math.isnan(outcome):
                continue
            regime = int(record[REGIME])
            measured, gain = regime < ESTIMATED, _ESTIMATED_GAIN
            if measured:
                for other in range(visits.shape[1]):
                    visits[h, other] += ((other == regime) - visits[h, other]) / (_VISITS_MEMORY * outcomes.shape[1])
                # A regime that is seldom visited must learn more from each visit.
                gain = _clip(0.5 / (visits[h, regime] + 1e-9), 1.0, _MOST_GAIN)
            for q in range(len(levels)):
                quantile = record[QUANTILES + q]
                push = rates[h] * (levels[q] - (outcome < quantile))
                if quantile >= min(ceilings[h, q], top) - _AT_CEILING:
                    moved = ceilings[h, q] + _CEILING_RATE * push * measured
                    ceilings[h, q] = _clip(moved, _LOWEST_CEILING * top, top + _HEADROOM)
                elif quantile > 0:  # Moving a quantile that is clipped at zero would change nothing.
                    # The tails' density is low, so they need longer strides.
                    stride = 0.5 / math.sqrt(levels[q] * (1 - levels[q]))
                    offsets[h, regime, q] = _clip(offsets[h, regime, q] + gain * stride * push, -_REACH, _REACH)
                    distance = _clip((quantile - record[MEAN]) / record[SCALE], -_REACH, _REACH)
                    stretched = stretches[h, regime] + 0.5 * gain * push * distance
                    stretches[h, regime] = _clip(stretched, _LEAST_STRETCH, _MOST_STRETCH)
                    if measured:
                        offsets[h, SHARED, q] = _clip(offsets[h, SHARED, q] + 0.5 * stride * push, -_REACH, _REACH)
                        departure = _clip(record[QUANTILES + len(levels) + q], -_REACH, _REACH)
                        network_shares[h] = _clip(network_shares[h] + push * departure, 0.0, 1.0)


@kernel_part
def _clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)
