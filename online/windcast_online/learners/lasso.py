"""Recursive Lasso with forgetting (Lv et al., 2021)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg.blas import dgemm

from windcast_online.core.arrays import Floats, as_floats
from windcast_online.core.binding import bind
from windcast_online.core.state import Stateful
from windcast_online.learners.lasso_kernels import (
    Descent,
    LassoSums,
    Support,
    descend,
    list_support,
    predict_rows,
    stage_row,
)


class LassoBank(Stateful):
    """Independent `RecursiveLasso`s of one size, stepped together. Every array's first axis is the model."""

    _learned = ("sums",)

    def __init__(
        self, penalty: Floats, n_features: int, *, standardise: bool, block: int, tolerance: float, max_sweeps: int
    ) -> None:
        """`penalty` is (model, target)."""
        n_models, n_targets = penalty.shape
        self._descent = Descent(bool(standardise), float(tolerance), max_sweeps)
        self._block = block
        self.sums = LassoSums(
            coef=np.zeros((n_models, n_targets, n_features)),
            penalty=penalty,
            weight=np.zeros(n_models),
            mean_x=np.zeros((n_models, n_features)),
            mean_y=np.zeros((n_models, n_targets)),
            gram=np.zeros((n_models, n_features, n_features)),
            gradient=np.zeros((n_models, n_targets, n_features)),
            squares=np.zeros((n_models, n_targets)),
            rows=np.zeros((n_models, block, n_features)),
            residuals=np.zeros((n_models, block, n_targets)),
            pending=np.zeros(n_models, np.int64),
            decay=np.ones(n_models),
        )
        self.x, self.y = np.zeros((n_models, n_features)), np.zeros((n_models, n_targets))
        """The row to learn or to predict from."""
        self.predictions = np.zeros(self.y.shape)
        self._make_room(0)

    def __getstate__(self) -> dict[str, Any]:
        """A copy binds its own kernels, as not every way of copying keeps arrays shared."""
        return {name: value for name, value in vars(self).items() if not callable(value)}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._bind()

    def deviations(self) -> tuple[Floats, Floats]:
        """The weighted standard deviations by (model, feature), and by (model, target)."""
        weight = np.maximum(self.sums.weight, 1.0)[:, None]
        feature_squares = self.sums.gram.diagonal(axis1=1, axis2=2) * self.sums.decay[:, None]
        return np.sqrt(feature_squares / weight), np.sqrt(self.sums.squares / weight)

    def update(self, forgetting: float) -> None:
        """Learn from `x` and `y`. A model none of whose targets is known skips the row."""
        if not self._stage_row(forgetting):
            return
        sums = self.sums
        for model, pending in enumerate(sums.pending.tolist()):
            if pending == self._block:
                rows, decay = sums.rows[model], sums.decay[model]
                _fold(sums.gram[model], rows, rows, decay)
                _fold(sums.gradient[model], sums.residuals[model], rows, decay)
                sums.pending[model], sums.decay[model] = 0, 1.0
                self._descend(model)
                self._update_support(model)

    def predict(self) -> None:
        """From `x` to `predictions`."""
        self._predict()

    def predict_apart(self, x: Floats) -> Floats:
        """From any (model, feature) to a new (model, target)."""
        predictions = np.empty(self.y.shape)
        predict_rows(x, *self._model(), predictions)
        return predictions

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        super().set_state(state)
        for model in range(len(self.sums.coef)):
            self._update_support(model)

    def _update_support(self, model: int) -> None:
        if not self._list_support(model):
            self._make_room(2 * int(np.count_nonzero(self.sums.coef, axis=(1, 2)).max()))
            for each in range(len(self.x)):
                self._list_support(each)

    def _make_room(self, entries: int) -> None:
        self._support = Support.with_room(len(self.x), self.y.shape[1], entries)
        self._bind()

    def _bind(self) -> None:
        self._descend = bind(descend, self.sums, self._descent)
        self._list_support = bind(list_support, self.sums.coef, self._support)
        self._stage_row = bind(stage_row, self.sums, self._support, self.x, self.y)
        self._predict = bind(predict_rows, self.x, *self._model(), self.predictions)

    def _model(self) -> tuple[Support, Floats, Floats, Floats]:
        """What `predict_rows` takes between its rows and its results."""
        return self._support, self.sums.mean_x, self.sums.mean_y, np.empty(self.x.shape[1])


def _fold(total: Floats, left: Floats, right: Floats, decay: float) -> None:
    """total ← decay · (total + left' right), in place. BLAS works by columns, so it is given the transposes."""
    if total.size:
        dgemm(decay, right.T, left.T, decay, total.T, trans_b=True, overwrite_c=True)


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

    _learned = ("_bank",)

    def __init__(
        self,
        n_features: int,
        n_targets: int = 1,
        *,
        penalty: ArrayLike = 0.01,
        forgetting: float = 1.0,
        standardise: bool = False,
        block: int = 1,
        tolerance: float = 1e-9,
        max_sweeps: int = 100,
    ) -> None:
        penalties = np.full((1, n_targets), penalty, np.float64)
        if not 0 < forgetting <= 1 or not (penalties >= 0).all() or block < 1:
            raise ValueError("forgetting must be in (0, 1], penalty at least 0, and block at least 1")
        self.forgetting, self._n_features, self._n_targets = forgetting, n_features, n_targets
        self._bank = LassoBank(
            penalties, n_features, standardise=standardise, block=block, tolerance=tolerance, max_sweeps=max_sweeps
        )

    @property
    def coef(self) -> Floats:
        """(target, feature), as a copy."""
        return np.array(self._bank.sums.coef[0])

    @property
    def intercept(self) -> Floats:
        return self.predict(np.zeros(self._n_features))

    def update(self, x: ArrayLike, y: ArrayLike) -> None:
        """Learn from one row. A NaN feature stands at its mean, and a NaN target at its prediction."""
        x, y = as_floats(x, (self._n_features,), "x"), as_floats(y, (self._n_targets,), "y")
        self._bank.x[0], self._bank.y[0] = x, y
        self._bank.update(self.forgetting)

    def predict(self, x: ArrayLike) -> Floats:
        return self._bank.predict_apart(as_floats(x, (self._n_features,), "x")[None]).ravel()
