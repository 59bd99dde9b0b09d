"""Recursive Lasso with forgetting (Lv et al.)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from windcast_online.arrays import Floats, as_floats
from windcast_online.compiled import kernel, summing_kernel
from windcast_online.state import Stateful


class RecursiveLasso(Stateful):
    """Sparse linear models of many targets on the same features, kept at their optimum as rows arrive.

    One Gram matrix serves every target, so a row costs `n_features`² once and little more per target. Each target
    minimises `Σ wᵢ (yᵢ − b − xᵢ·β)² / (2 Σ wᵢ) + penalty · Σ sⱼ |βⱼ|`, where `wᵢ` is `forgetting` to the power of
    the row's age. `sⱼ` is 1, or with `standardise` the weighted standard deviation of feature `j`.

    `block` rows are folded in at a time, which spares memory traffic but leaves the coefficients that many rows
    behind. Descent skips a move that gains less than `tolerance` of the target's variance, and stops after
    `max_sweeps`; the next row resumes it.

    >>> rng = np.random.default_rng(0)
    >>> model = RecursiveLasso(n_features=4, penalty=0.01)
    >>> for x in rng.normal(size=(500, 4)):
    ...     model.update(x, [2 * x[1]])
    >>> model.coef.round(1).tolist()
    [[0.0, 2.0, 0.0, 0.0]]
    """

    _learned = (
        *("coef", "penalty", "_gram", "_gradient", "_mean_x", "_mean_y", "_squares", "_weight"),
        *("_rows", "_residuals", "_pending", "_decay"),
    )

    def __init__(
        self,
        n_features: int,
        n_targets: int = 1,
        *,
        penalty: ArrayLike = 0.01,
        forgetting: float = 1.0,
        standardise: bool = False,
        block: int = 1,
        tolerance: float = 1e-12,
        max_sweeps: int = 100,
    ) -> None:
        self.penalty = np.full(n_targets, penalty, np.float64)
        if not 0 < forgetting <= 1 or not (self.penalty >= 0).all() or block < 1:
            raise ValueError("forgetting must be in (0, 1], penalty at least 0, and block at least 1")
        self.forgetting = forgetting
        self.coef = np.zeros((n_targets, n_features))
        self._standardise, self._tolerance, self._max_sweeps = standardise, tolerance, max_sweeps
        self._gram = np.zeros((n_features, n_features))
        # X'W(y − Xβ), kept in place of X'Wy: a coordinate that stays put then costs one comparison.
        self._gradient = np.zeros((n_targets, n_features))
        self._mean_x, self._mean_y = np.zeros(n_features), np.zeros(n_targets)
        self._squares = np.zeros(n_targets)
        self._weight = 0.0
        self._rows, self._residuals = np.zeros((block, n_features)), np.zeros((block, n_targets))
        self._pending = 0
        self._decay = 1.0

    @property
    def intercept(self) -> Floats:
        return self._mean_y - self.coef @ self._mean_x

    @property
    def weight(self) -> float:
        """The number of rows in memory, each counted by its weight."""
        return self._weight

    def deviations(self) -> tuple[Floats, Floats]:
        """The weighted standard deviations of the features, and of the targets."""
        weight = max(self._weight, 1.0)
        return np.sqrt(self._gram.diagonal() * self._decay / weight), np.sqrt(self._squares / weight)

    def update(self, x: ArrayLike, y: ArrayLike) -> None:
        """Learn from one row. A NaN feature stands at its mean, and a NaN target at its prediction."""
        x, y = as_floats(x, self._mean_x.shape, "x"), as_floats(y, self._mean_y.shape, "y")
        self._weight = self.forgetting * self._weight + 1.0
        self._decay *= self.forgetting
        _stage(
            x, y, self.coef, self._mean_x, self._mean_y, self._squares, self._weight, self.forgetting,
            self._decay, self._rows[self._pending], self._residuals[self._pending],
        )  # fmt: skip
        self._pending += 1
        if self._pending == len(self._rows):
            _fold(self._gram, self._rows, self._rows, self._decay)
            _fold(self._gradient, self._residuals, self._rows, self._decay)
            self._pending, self._decay = 0, 1.0
            _descend(
                self.coef, self._gradient, self._gram, self.penalty, self._squares, self._weight,
                self._standardise, self._tolerance, self._max_sweeps,
            )  # fmt: skip

    def predict(self, x: ArrayLike) -> Floats:
        centred, prediction = np.empty_like(self._mean_x), np.empty_like(self._mean_y)
        _project(as_floats(x, centred.shape, "x"), self.coef, self._mean_x, centred, prediction)
        prediction += self._mean_y
        return prediction


@summing_kernel
def _multiply(coef: Floats, centred: Floats, out: Floats) -> None:
    for target in range(len(out)):
        total = 0.0
        for j in range(len(centred)):
            total += coef[target, j] * centred[j]
        out[target] = total


@kernel
def _project(x: Floats, coef: Floats, mean_x: Floats, centred: Floats, out: Floats) -> None:
    for j in range(len(x)):
        centred[j] = x[j] - mean_x[j] if math.isfinite(x[j]) else 0.0
    _multiply(coef, centred, out)


@kernel
def _stage(
    x: Floats, y: Floats, coef: Floats, mean_x: Floats, mean_y: Floats, squares: Floats, weight: float,
    forgetting: float, decay: float, row: Floats, residuals: Floats,
) -> None:  # fmt: skip
    """Welford's step: move the means, and leave the centred row and residuals that the sums must gain."""
    _project(x, coef, mean_x, row, residuals)
    share = 1.0 - 1.0 / weight
    # The fold decays all of its block, so a later row is raised by what it should be spared.
    root = math.sqrt(share / decay)
    for target in range(len(y)):
        fitted = residuals[target]
        centred = y[target] - mean_y[target] if math.isfinite(y[target]) else fitted
        residuals[target] = root * (centred - fitted)
        mean_y[target] += centred / weight
        squares[target] = forgetting * squares[target] + share * centred * centred
    for j in range(len(x)):
        mean_x[j] += row[j] / weight
        row[j] *= root


@kernel
def _fold(sums: Floats, left: Floats, right: Floats, decay: float) -> None:
    """sums = decay · (sums + left'right), in one pass over `sums`."""
    for i in range(sums.shape[0]):
        for k in range(len(left)):
            keep, factor = decay if k == 0 else 1.0, decay * left[k, i]
            if factor != 0.0 or keep != 1.0:
                for j in range(sums.shape[1]):
                    sums[i, j] = keep * sums[i, j] + factor * right[k, j]


@kernel
def _descend(
    coef: Floats, gradient: Floats, gram: Floats, penalty: Floats, squares: Floats, weight: float,
    standardise: bool, tolerance: float, max_sweeps: int,
) -> None:  # fmt: skip
    """Coordinate descent from the last solution: βⱼ = soft(gⱼ + Gⱼⱼ βⱼ, threshold) / Gⱼⱼ."""
    n_features = len(gram)
    diagonal, unit = np.empty(n_features), np.empty(n_features)
    for j in range(n_features):
        diagonal[j] = gram[j, j]
        # The floor keeps a penalty on a stuck feature, whose variance is forgotten away.
        unit[j] = weight * math.sqrt(max(gram[j, j] / weight, 1e-8)) if standardise else weight
    for target in range(len(coef)):
        worthwhile = tolerance * squares[target]
        for _ in range(max_sweeps):
            moved = False
            for j in range(n_features):
                old, threshold = coef[target, j], penalty[target] * unit[j]
                if old == 0.0 and abs(gradient[target, j]) <= threshold:
                    continue
                pull = gradient[target, j] + diagonal[j] * old
                excess = abs(pull) - threshold
                new = math.copysign(excess, pull) / diagonal[j] if excess > 0 and diagonal[j] > 1e-12 else 0.0
                change = new - old
                if change * change * diagonal[j] > worthwhile or (new == 0.0 and old != 0.0):
                    coef[target, j] = new
                    for k in range(n_features):
                        gradient[target, k] -= change * gram[j, k]
                    moved = True
            if not moved:
                break
