"""Holds a forecast near the prior's while the model is young, and in conditions that it has not met."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame
from windcast_online.farm.archive import MaturedForecasts

_WARM_UP = 800.0  # training batches, at a horizon of one step
_UNSKILLED_BATCHES = 20.0  # per step of horizon: they count as having shown no skill beyond the prior's
_PRIOR_BATCHES = 10.0  # likewise, as having borne the prior out
_BINS = 5  # of the normalised value
_FAMILIAR_STEPS = 20.0  # A bin is half trusted after this many steps in it, times √horizon.
_LEAST_RANGE = 0.1  # Any normalised difference up to this is familiar.
_WIDENING = 0.2  # of the error scale, in wholly new conditions
_LINEAR = features.LINEAR[features.LINEAR >= 0]
_COLUMNS = _LINEAR[features.DIFFERENCES[_LINEAR] > 0]  # the features whose range is watched

# Sums over the warm-up, of the prior's change p, the stack's f and the true one y.
_BATCHES, _PP, _PF, _FF, _PY, _FY, _SUMS = range(7)


class _Experience(NamedTuple):
    sums: Floats
    """(horizon, sum)."""
    visits: Floats
    """(horizon, bin): the steps learned from origins in each bin."""
    ranges: Floats
    """(horizon, feature): the largest size learned from."""


class Shrinkage(Stateful):
    """The forecast is a·p + w·(f − a·p), where p is the prior's change and f the learned one.

    In the warm-up, a and a factor of w are the least-squares slopes so far, shrunk toward 1 and 0. At any age, w also
    has the factor n / (n + n₀), for n steps learned near the origin's value, and is divided by the most by which a
    feature exceeds its range. So what was learned in a calm week is not carried into the first gale.
    """

    _learned = ("_experience",)

    def __init__(self, layout: Layout, matured: MaturedForecasts) -> None:
        self._horizons, count = layout.horizons, len(layout.horizons)
        ranges = np.full((count, len(_COLUMNS)), _LEAST_RANGE)
        self._experience = _Experience(np.zeros((count, _SUMS)), np.zeros((count, _BINS)), ranges)
        self.learn = bind(_learn, self._experience, matured.frame, matured.change, matured.weight)

    def shrinker(self, frame: FeatureFrame, change: Floats, shrunk: Floats, scale: Floats) -> Callable[[], None]:
        """Draws the forecast `change` (horizon, site) toward the prior's, and widens the error scale to match."""
        return bind(_shrink, self._experience, frame, change, self._horizons, shrunk, scale)


@kernel_part
def _bin_of(latest: float) -> int:
    return min(int(latest * _BINS), _BINS - 1)


@kernel
def _learn(experience: _Experience, frame: FeatureFrame, change: Floats, weight: Floats) -> None:
    sums, visits, ranges = experience
    values = frame.features
    for h in range(weight.shape[0]):
        rows = 0
        for site in range(weight.shape[1]):
            if weight[h, site] > 0:
                rows += 1
                p, f, y = frame.prior[h, site], frame.base[h, site], change[h, site]
                for total, term in ((_PP, p * p), (_PF, p * f), (_FF, f * f), (_PY, p * y), (_FY, f * y)):
                    sums[h, total] += term
                visits[h, _bin_of(frame.latest[h, site])] += 1 / math.sqrt(weight.shape[1])
                for j in range(len(_COLUMNS)):
                    ranges[h, j] = max(ranges[h, j], abs(values[h, site, _COLUMNS[j]]))
        sums[h, _BATCHES] += math.sqrt(rows)  # Sites err together, so n of them count as √n.


@kernel_part
def _warm_up_slopes(sums: Floats, horizon: int) -> tuple[float, float]:
    """a, and the factor of w, which reaches 1 as the warm-up ends."""
    batches = sums[_BATCHES]
    slope = min(max(sums[_PY] / (sums[_PP] + 1e-12), 0.0), 1.0)
    a = 1 + (slope - 1) * batches / (batches + _PRIOR_BATCHES * horizon)
    # The slope of y − a·p on f − a·p.
    products = sums[_FY] - a * (sums[_PY] + sums[_PF]) + a * a * sums[_PP]
    squares = sums[_FF] - 2 * a * sums[_PF] + a * a * sums[_PP]
    earned = min(max(products / (squares + 1e-12), 0.0), 1.0) * batches / (batches + _UNSKILLED_BATCHES * horizon)
    progress = min(batches / (_WARM_UP * math.sqrt(horizon)), 1.0) ** 2
    return a, progress + (1 - progress) * earned


@kernel
def _shrink(
    experience: _Experience, frame: FeatureFrame, change: Floats, horizons: Ints, shrunk: Floats, scale: Floats
) -> None:
    sums, visits, ranges = experience
    values = frame.features
    for h in range(change.shape[0]):
        prior_slope, earned = _warm_up_slopes(sums[h], horizons[h])
        for site in range(change.shape[1]):
            steps, excess = visits[h, _bin_of(frame.latest[h, site])], 1.0
            for j in range(len(_COLUMNS)):
                excess = max(excess, abs(values[h, site, _COLUMNS[j]]) / ranges[h, j])
            familiarity = steps / (steps + _FAMILIAR_STEPS * math.sqrt(horizons[h])) / excess
            anchor = prior_slope * frame.prior[h, site]
            shrunk[h, site] = anchor + earned * familiarity * (change[h, site] - anchor)
            # In new conditions a bold learned change is a sign of doubt.
            widened = frame.scale[h, site] * (1 + _WIDENING * (1 - familiarity))
            scale[h, site] = math.hypot(widened, (1 - familiarity) * change[h, site])
