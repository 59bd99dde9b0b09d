"""Features of a site's own recent values."""

import math

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import summing_kernel
from windcast_online.core.context import Rolling
from windcast_online.features.inputs import FeatureInputs, FeatureRows

DIFFERENCES = (
    *("change", "change_2", "change_3", "from_mean_3", "from_mean_8", "from_mean_24", "from_mean_144", "from_climate"),
    *("to_peak", "to_trough", "last_move", "volatility_3", "volatility_8", "volatility_24", "volatility_144"),
)
PLAIN = ("level", "root_level", "at_zero", "at_top", "repeats")
DEPTH = 36
"""The lags that are kept."""

# An exponential moving average of span n gives the newest value the weight 2 / (n + 1).
_SHORT_SPANS = np.array([3.0, 8.0, 24.0])
_DAILY_SPAN, _CLIMATE_SPAN = 144, 4000
MEAN_WEIGHTS = ((_SHORT_SPANS - 1) / (_SHORT_SPANS + 1))[:, None] ** np.arange(DEPTH - 1)
MEAN_WEIGHTS /= MEAN_WEIGHTS.sum(1, keepdims=True)
"""(span, lag)."""
_EXTREMES_LAGS = 12
_NEAR_TOP = 30  # `at_top` rises from 0 to 1 over the last thirtieth of the range

_DAILY_MEAN, _CLIMATE_MEAN, _DAILY_VOLATILITY = range(3)


class LagFeatures(Rolling):
    """Short averages are taken afresh from the history, so that a late reading corrects them."""

    _learned = ("_slow", "_steps")
    _context = ("_slow",)

    def __init__(self, step: FeatureInputs, top: float, rows: FeatureRows) -> None:
        self._slow = np.zeros((len(rows), 3))
        self._steps = 0
        self._describe = bind(_describe, step.history, self._slow, top, rows)

    def update(self) -> None:
        self._steps += 1
        self._describe(self._steps)


@summing_kernel
def _describe(history: Floats, slow: Floats, top: float, rows: FeatureRows, steps: int) -> None:
    """With y the `history` (site, lag) and w the `MEAN_WEIGHTS`:

    from_mean = Σ wₖ yₖ − y₀, and volatility = Σ wₖ |yₖ − yₖ₊₁|. The longer spans are recursive, in `slow`, and are
    plain means until they have that many `steps`.
    """
    daily, seasonal = max(2 / (_DAILY_SPAN + 1), 1 / steps), max(2 / (_CLIMATE_SPAN + 1), 1 / steps)
    for site in range(len(history)):
        lags, row = history[site], rows[site]
        latest, change = lags[0], lags[0] - lags[1]
        slow[site, _DAILY_MEAN] += daily * (latest - slow[site, _DAILY_MEAN])
        slow[site, _CLIMATE_MEAN] += seasonal * (latest - slow[site, _CLIMATE_MEAN])
        slow[site, _DAILY_VOLATILITY] += daily * (abs(change) - slow[site, _DAILY_VOLATILITY])
        mean_3 = mean_8 = mean_24 = move_3 = move_8 = move_24 = 0.0
        for lag in range(DEPTH - 1):
            w_3, w_8, w_24 = MEAN_WEIGHTS[0, lag], MEAN_WEIGHTS[1, lag], MEAN_WEIGHTS[2, lag]
            value, move = lags[lag], abs(lags[lag] - lags[lag + 1])
            mean_3, mean_8, mean_24 = mean_3 + w_3 * value, mean_8 + w_8 * value, mean_24 + w_24 * value
            move_3, move_8, move_24 = move_3 + w_3 * move, move_8 + w_8 * move, move_24 + w_24 * move
        peak = trough = latest
        for lag in range(1, _EXTREMES_LAGS):
            peak, trough = max(peak, lags[lag]), min(trough, lags[lag])
        repeats = 0
        while repeats < DEPTH - 1 and lags[repeats + 1] == latest:
            repeats += 1

        row.change = change
        row.change_2 = lags[1] - lags[2]
        row.change_3 = lags[2] - lags[3]
        row.from_mean_3, row.from_mean_8, row.from_mean_24 = mean_3 - latest, mean_8 - latest, mean_24 - latest
        row.from_mean_144 = slow[site, _DAILY_MEAN] - latest
        row.from_climate = slow[site, _CLIMATE_MEAN] - latest
        row.to_peak = peak - latest
        row.to_trough = trough - latest
        row.last_move = abs(change)
        row.volatility_3, row.volatility_8, row.volatility_24 = move_3, move_8, move_24
        row.volatility_144 = slow[site, _DAILY_VOLATILITY]
        row.level = 3 * latest - 1  # Plain features are centred, and spread over about ±1.
        row.root_level = 3 * math.sqrt(latest) - 1.5
        row.at_zero = 1.0 if latest == 0 else 0.0
        row.at_top = max(1 - _NEAR_TOP * (top - latest), 0.0)
        row.repeats = math.log1p(repeats)
