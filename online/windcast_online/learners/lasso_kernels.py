"""The inner loops of the recursive Lasso: covariance-update coordinate descent (Friedman et al., 2010).

X and y are centred on their weighted means, and W is the diagonal of the rows' weights.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import allocating_kernel, kernel, kernel_part

_MIN_VARIANCE = 1e-8  # Keeps a penalty on a stuck feature, whose variance is forgotten away.
_MIN_CURVATURE = 1e-12  # Below this, a feature has never varied and its coefficient is zero.


class LassoSums(NamedTuple):
    """The sufficient statistics and the solution of several models."""

    coef: Floats
    """(model, target, feature): β."""
    penalty: Floats
    """(model, target): λ."""
    weight: Floats
    """(model,): Σw."""
    mean_x: Floats
    """(model, feature)."""
    mean_y: Floats
    """(model, target)."""
    gram: Floats
    """(model, feature, feature): G = X'WX."""
    gradient: Floats
    """(model, target, feature): g = X'W(y − Xβ). Kept in place of X'Wy, a coordinate at rest costs one comparison."""
    squares: Floats
    """(model, target): y'Wy."""
    rows: Floats
    """(model, row of the block, feature): weighted rows of X that are not yet in `gram` and `gradient`."""
    residuals: Floats
    """(model, row of the block, target): their weighted residuals."""
    pending: Ints
    """(model,): how many rows of the block are in use."""
    decay: Floats
    """(model,): the product of the forgetting factors since the block began."""


class Support(NamedTuple):
    """The coefficients that are not zero, target after target. A large farm's others would not fit in the cache."""

    features: NDArray[np.uint32]
    """(model, entry)."""
    values: Floats
    """(model, entry)."""
    ends: NDArray[np.uint64]
    """(model, target): where each target's entries end."""

    @classmethod
    def with_room(cls, models: int, targets: int, entries: int) -> "Support":
        by_entry = (models, entries)
        return cls(np.zeros(by_entry, np.uint32), np.zeros(by_entry), np.zeros((models, targets), np.uint64))


class Descent(NamedTuple):
    """See `RecursiveLasso`."""

    standardise: bool
    tolerance: float
    max_sweeps: int


@kernel
def list_support(coef: Floats, support: Support, model: int) -> bool:
    """Bring one model's `support` up to date with its `coef`. False if it has no room."""
    features, values, ends = support.features[model], support.values[model], support.ends[model]
    count = 0
    for target in range(len(ends)):
        for j in range(coef.shape[2]):
            if coef[model, target, j] != 0.0:
                if count == len(values):
                    return False
                features[count], values[count] = j, coef[model, target, j]
                count += 1
        ends[target] = count
    return True


@kernel_part
def _project(x: Floats, mean_x: Floats, support: Support, model: int, centred: Floats, out: Floats) -> None:
    """centred = x − x̄, which is 0 where x is missing, and out = β · centred. For one model."""
    for j in range(len(centred)):
        centred[j] = x[model, j] - mean_x[model, j] if math.isfinite(x[model, j]) else 0.0
    features, values, start = support.features[model], support.values[model], np.uint64(0)
    for target in range(len(out)):
        total, end = 0.0, support.ends[model, target]
        for k in range(start, end):
            total += values[k] * centred[features[k]]
        out[target], start = total, end


@kernel
def predict_rows(x: Floats, support: Support, mean_x: Floats, mean_y: Floats, centred: Floats, out: Floats) -> None:
    """ŷ = ȳ + β · (x − x̄), from (model, feature) to `out` (model, target). `centred` is room for a row."""
    for model in range(len(x)):
        _project(x, mean_x, support, model, centred, out[model])
        for target in range(out.shape[1]):
            out[model, target] += mean_y[model, target]


@kernel
def stage_row(sums: LassoSums, support: Support, x: Floats, y: Floats, forgetting: float) -> bool:
    """Put a row in each model's block, by the weighted form of Welford's update (West, 1979).

        Σw ← forgetting · Σw + 1,    d = x − x̄,    x̄ ← x̄ + d / Σw,    G ← forgetting · G + (1 − 1/Σw) dd'

    The update of G waits until the block is full. `x` is (model, feature), and `y` (model, target). Returns whether any
    block is full.
    """
    mean_x, mean_y, squares = sums.mean_x, sums.mean_y, sums.squares
    weight, decay, pending = sums.weight, sums.decay, sums.pending
    full = False
    for model in range(len(x)):
        known = False
        for value in y[model]:
            known |= math.isfinite(value)
        if not known:
            continue
        weight[model] = forgetting * weight[model] + 1.0
        decay[model] *= forgetting
        row, residual = sums.rows[model, pending[model]], sums.residuals[model, pending[model]]
        _project(x, mean_x, support, model, row, residual)
        step = 1.0 / weight[model]
        share = 1.0 - step
        # The fold decays all of its block, so a later row is raised by what it should be spared.
        root_weight = math.sqrt(share / decay[model])
        for target in range(len(residual)):
            fitted = residual[target]
            centred = y[model, target] - mean_y[model, target] if math.isfinite(y[model, target]) else fitted
            residual[target] = root_weight * (centred - fitted)
            mean_y[model, target] += step * centred
            squares[model, target] = forgetting * squares[model, target] + share * centred * centred
        for j in range(len(row)):
            mean_x[model, j] += step * row[j]
            row[j] *= root_weight
        pending[model] += 1
        full |= pending[model] == sums.rows.shape[1]
    return full


@allocating_kernel
def descend(sums: LassoSums, descent: Descent, model: int) -> None:
    """Coordinate descent on one model's targets, from their last solution.

        βⱼ ← soft(gⱼ + Gⱼⱼ βⱼ, λ sⱼ Σw) / Gⱼⱼ,    g ← g − Gⱼ Δβⱼ,    soft(z, t) = sign(z) max(|z| − t, 0)

    sⱼ is 1, or with `standardise` the standard deviation of feature j.
    """
    coef, gradient, gram, weight = sums.coef[model], sums.gradient[model], sums.gram[model], sums.weight[model]
    n_features = len(gram)
    diagonal, penalty_scale = np.empty(n_features), np.empty(n_features)
    for j in range(n_features):
        diagonal[j] = gram[j, j]
        deviation = math.sqrt(max(gram[j, j] / weight, _MIN_VARIANCE)) if descent.standardise else 1.0
        penalty_scale[j] = weight * deviation
    for target in range(len(coef)):
        penalty, min_gain = sums.penalty[model, target], descent.tolerance * sums.squares[model, target]
        for _ in range(descent.max_sweeps):
            moved = False
            for j in range(n_features):
                old, threshold = coef[target, j], penalty * penalty_scale[j]
                if old == 0.0 and abs(gradient[target, j]) <= threshold:
                    continue
                z = gradient[target, j] + diagonal[j] * old
                excess = abs(z) - threshold
                new = math.copysign(excess, z) / diagonal[j] if excess > 0 and diagonal[j] > _MIN_CURVATURE else 0.0
                change = new - old
                if change * change * diagonal[j] > min_gain or (new == 0.0 and old != 0.0):
                    coef[target, j] = new
                    for k in range(n_features):
                        gradient[target, k] -= change * gram[j, k]
                    moved = True
            if not moved:
                break
