"""Recursive ridge regression with forgetting."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dposv

from windcast_online.core.arrays import Floats, Ints, as_floats
from windcast_online.core.binding import bind
from windcast_online.core.state import Stateful
from windcast_online.learners.ridge_kernels import BLOCK, NormalEquations, accumulate, penalised_system, predict_gated

_AGE_PER_REFIT = 16  # A young model is refitted whenever its age has grown by a sixteenth.
_POOLED_ROWS = 20  # What a feature's variance over all knots counts for, in rows, at each knot.
_MIN_SQUARES = 1e-100  # A feature whose sum of squares is less has not been seen, and is left out of the solve.


class RidgeBank(Stateful):
    """Independent ridge models, each learning many rows a step, whose coefficients vary along a gate.

    A row at gate position 1.25 uses three quarters of knot 1's coefficients and a quarter of knot 2's: its features
    are multiplied by hat functions. The penalty stays outside the forgotten sums, so it never decays.

    With `variance_floor`, a penalty counts pseudo-observations of each standardised feature; without, it is absolute.
    """

    _learned = ("coef", "_sums", "_gain", "_steps", "_refit_at")

    def __init__(
        self,
        columns: Ints,
        penalty: Floats,
        *,
        knots: int = 1,
        variance_floor: float | None = None,
        refit_every: int = 1,
    ) -> None:
        """`columns` picks the features, -1 being a constant. `penalty` has a row per model, to broadcast over them."""
        models, size = len(penalty), knots * len(columns)
        self._columns, self._variance_floor, self._refit_every = columns, variance_floor, refit_every
        by_column = np.broadcast_to(penalty.reshape(models, -1), (models, len(columns)))
        self._penalty = np.tile(by_column, knots)
        self.coef = np.zeros((models, size))
        pairs, pair_size = max(knots - 1, 1), min(knots, 2) * len(columns)
        self._sums = NormalEquations(
            gram=np.zeros((models, size, size)),
            moment=np.zeros((models, size)),
            weight=np.zeros((models, knots)),
            rows=np.zeros((models, pairs, BLOCK, pair_size + 1)),
            waiting=np.zeros((models, pairs), np.int64),
        )
        self._gain = 1.0
        self._steps = 0
        self._refit_at = 1

    def learner(self, x: Floats, gate: Floats, y: Floats, weight: Floats) -> Callable[[float], bool]:
        """Of (model, row, feature) and three arrays of (model, row).

        Called with a forgetting factor, it learns what they then hold, and returns whether `coef` was refitted.
        """
        return partial(self._learn, bind(accumulate, self._sums, (x, gate, y, weight), self._columns))

    def predictor(self, x: Floats, gate: Floats, out: Floats) -> Callable[[], None]:
        """From (model, row, feature) and each row's gate position, to `out` (model, row)."""
        return bind(predict_gated, self.coef, x, self._columns, gate, out)

    def update(self, x: Floats, gate: Floats, y: Floats, weight: Floats, forgetting: float) -> None:
        self.learner(x, gate, y, weight)(forgetting)

    def predict(self, x: Floats, gate: Floats) -> Floats:
        out = np.empty(gate.shape)
        self.predictor(x, gate, out)()
        return out

    def _learn(self, add_rows: Callable[[float, bool], None], forgetting: float) -> bool:
        # New rows gain weight in place of old ones losing it, which spares a pass over the sums.
        self._gain /= forgetting
        self._steps += 1
        refit = self._steps >= self._refit_at
        add_rows(self._gain, refit)
        if refit:
            self._refit_at = self._steps + min(self._refit_every, 1 + self._steps // _AGE_PER_REFIT)
            self._refit()
        return refit

    def _refit(self) -> None:
        """Solve (Z'WZ + diag(penalty)) β = Z'Wy for each model, by Cholesky factorisation."""
        sums = self._sums
        for total in (sums.gram, sums.moment, sums.weight):
            total *= 1 / self._gain
        self._gain = 1.0
        squares, penalty = sums.gram.diagonal(axis1=1, axis2=2), self._penalty
        if self._variance_floor is not None:
            penalty = penalty * (self._variances(squares) + self._variance_floor)
        for model, coef in enumerate(self.coef):
            live = np.flatnonzero(squares[model] > _MIN_SQUARES)
            coef[:] = 0.0
            if len(live):
                system = np.empty((len(live), len(live)))
                penalised_system(sums.gram[model], penalty[model], live, system)
                _, solution, failure = dposv(system.T, sums.moment[model, live], overwrite_a=True)
                if failure:
                    raise FloatingPointError("the ridge's sums are no longer positive definite")
                coef[live] = solution

    def _variances(self, squares: Floats) -> Floats:
        """Mean squares by (model, coefficient). A knot with few rows borrows the others', and so is shrunk harder."""
        weight = self._sums.weight
        by_knot = squares.reshape(*weight.shape, -1)
        pooled = by_knot.sum(1, keepdims=True) / (weight.sum(1)[:, None, None] + 1e-9)
        variances: Floats = (by_knot + _POOLED_ROWS * pooled) / (weight[..., None] + _POOLED_ROWS)
        return variances.reshape(squares.shape)


class RecursiveRidge(Stateful):
    """A dense linear model, refitted exactly after each update: steadier than the Lasso, and cubic in the features.

    It minimises `Σ wᵢ (yᵢ − b − xᵢ·β)² + penalty · |β|²`, where `wᵢ` is `forgetting` to the power of the row's
    age in updates. The penalty is never forgotten, so a stuck feature cannot blow the model up.

    >>> rng = np.random.default_rng(0)
    >>> model = RecursiveRidge(n_features=2, forgetting=0.99)
    >>> for x in rng.normal(size=(300, 2)):
    ...     model.update(x, 3 + x[0] - 2 * x[1])
    >>> round(model.predict([1, 1]), 1)
    2.0
    """

    _learned = ("_bank",)

    def __init__(self, n_features: int, *, penalty: float = 1.0, forgetting: float = 1.0) -> None:
        if not 0 < forgetting <= 1 or not penalty > 0:
            raise ValueError("forgetting must be in (0, 1], and penalty above 0")
        self.forgetting = forgetting
        self._shape = (n_features,)
        self._bank = RidgeBank(np.arange(-1, n_features), np.array([[0.0] + [penalty] * n_features]))

    @property
    def coef(self) -> Floats:
        return self._bank.coef[0, 1:]

    @property
    def intercept(self) -> float:
        return float(self._bank.coef[0, 0])

    def update(self, x: ArrayLike, y: float) -> None:
        """Learn from one row. A row that holds a NaN is skipped."""
        x = as_floats(x, self._shape, "x")
        if np.isfinite(x).all() and math.isfinite(y):
            gate, target, weight = np.zeros((1, 1)), np.full((1, 1), float(y)), np.ones((1, 1))
            self._bank.update(x[None, None], gate, target, weight, self.forgetting)

    def predict(self, x: ArrayLike) -> float:
        """A NaN feature counts as zero."""
        x = as_floats(x, self._shape, "x")
        return self.intercept + float(self.coef @ np.where(np.isfinite(x), x, 0.0))
