"""Day and night support-vector regressors on the weather measured at the origin (Al-Hajj et al., 2025).

Where this departs from the paper:

- The quartile fence is applied to the changes in the training data. On the wind itself it would delete real storms.
- 200 random Fourier features stand in for the kernel, so the state has a fixed size. Features are standardised, and
  recursive elimination ranks them by a ridge fit.
- The bandwidth is Silverman's, not found by trial. The lower level in equation (11) must be α/2.
"""

import itertools
import math

import numpy as np
from scipy.constants import zero_Celsius

from windcast_online.core.arrays import Floats, Ints, Singles, State
from windcast_online.core.compiled import summing_kernel
from windcast_online.core.settings import Layout
from windcast_online.core.signals import DIRECTION, HUMIDITY, IRRADIANCE, PRESSURE, SPEED, TEMPERATURE
from windcast_online.core.state import section
from windcast_online.experts.protocol import Present
from windcast_online.learners.selection import FeatureSelector
from windcast_online.papers.batch.expert import BatchExpert
from windcast_online.papers.batch.tape import OWN, VALUE, Window

_MEASURED = [SPEED, TEMPERATURE, PRESSURE, HUMIDITY, IRRADIANCE]
_N_FEATURES = len(_MEASURED) + 4  # and the direction's two parts, the air's density and the latest value
_FEATURES, _SHIFT = slice(OWN, OWN + _N_FEATURES), OWN + _N_FEATURES  # channels
_GAS_CONSTANT = 2.8705  # of dry air, in hPa m³ / (kg K)
_SELECTED = 5
_N_FOURIER = 200
_EPSILON = 0.1  # of the ε-insensitive loss, in standard deviations of the change
_C = 1.0  # the weight of the loss against the penalty
_EPOCHS = 30
_TUKEY_K = 1.5  # The fences lie this many interquartile ranges beyond the quartiles.
_FEWEST_ROWS, _MOST_ROWS = 40, 30_000


class AlhajjExpert(BatchExpert):
    """A regressor per horizon and shift, pooled over sites. Random Fourier features stand in for the RBF kernel."""

    name = "alhajj"

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, _N_FEATURES + 1, 1)
        rng = np.random.default_rng(0)
        # The kernel is exp(−|a − b|² / k) on k standardised features.
        self._frequencies = rng.normal(0, math.sqrt(2 / _SELECTED), (_N_FEATURES, _N_FOURIER))
        self._phases = rng.uniform(0, 2 * math.pi, _N_FOURIER)

    def observe(self, present: Present) -> Floats:
        readings = present.readings
        measured = readings[:, _MEASURED]
        if not self._layout.is_power:
            measured[:, _MEASURED.index(SPEED)] = np.nan  # It is the latest value already.
        angle = np.radians(readings[:, DIRECTION])
        density = readings[:, PRESSURE] / (_GAS_CONSTANT * (readings[:, TEMPERATURE] + zero_Celsius))
        shift = np.full(len(readings), present.day and self._layout.settings.shifts)
        return np.column_stack([measured, np.cos(angle), np.sin(angle), density, present.history[:, 0], shift])

    def fit(self, window: Window, weights: State, rng: np.random.Generator) -> State:
        values = window.values.reshape(-1, window.values.shape[2]).astype(np.float64)
        changes, fitted = window.changes(self._layout.horizons).reshape(len(values), -1), dict(weights)
        for (h, change), shift in itertools.product(enumerate(changes.T), (0, 1)):
            usable = np.flatnonzero(np.isfinite(change) & (values[:, _SHIFT] == shift))
            if len(usable) >= _FEWEST_ROWS:
                if self._layout.settings.cleaning:
                    usable = usable[_within_fences(change[usable].astype(np.float64))]
                usable = rng.permutation(usable)[:_MOST_ROWS]
                model = self._fit_one(values[usable], change[usable].astype(np.float64), rng)
                fitted |= {f"{h}.{shift}.{name}": array for name, array in model.items()}
        return fitted

    def forecast(self, recent: Singles, weights: State) -> Floats:
        members, now = np.zeros((*self._layout.shape, 1)), recent[:, -1].astype(np.float64)
        for h, member in enumerate(members):
            if model := dict(section(weights, f"{h}.{int(now[0, _SHIFT])}")):
                member[:, 0] = self._fourier_features(now[:, _FEATURES], model) @ model["coef"]
        return members

    def _fit_one(self, values: Floats, change: Floats, rng: np.random.Generator) -> State:
        x = values[:, _FEATURES]
        column_means = np.nansum(x, 0) / np.isfinite(x).sum(0).clip(1)
        x = np.where(np.isnan(x), column_means, x)
        selector = FeatureSelector(_N_FEATURES, _SELECTED, self._layout.settings.svr_selection, 1.0)
        selector.update(x, values[:, VALUE] + change, np.ones(len(x)))
        selector.choose()
        model = {"mean": selector.mean, "factor": selector.factor}
        deviation = max(float(change.std()), 1e-4)
        return model | {"coef": deviation * fit_svr(self._fourier_features(x, model), change / deviation, rng)}

    def _fourier_features(self, x: Floats, model: State) -> Floats:
        standard = (x - model["mean"]) * model["factor"]
        standard[np.isnan(standard)] = 0.0
        angles = (standard @ self._frequencies + self._phases).astype(np.float32)
        fourier: Floats = np.cos(angles).astype(np.float64)
        return fourier * math.sqrt(2 / _N_FOURIER)


def _within_fences(change: Floats) -> Ints:
    """Equations (2) to (4), on changes: on the wind itself they would delete real storms."""
    low, high = np.quantile(change, [0.25, 0.75])
    reach = _TUKEY_K * (high - low) if high > low else np.inf
    return np.flatnonzero((change >= low - reach) & (change <= high + reach))


def fit_svr(x: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """Minimise `|w|² / 2 + C Σ max(|y − x·w| − ε, 0)`, by coordinate descent on its dual."""
    coef, duals = np.zeros(x.shape[1]), np.zeros(len(x))
    squared_norms = (x * x).sum(1)
    iterates = []
    for _ in range(_EPOCHS):
        _sweep(coef, duals, x, y, squared_norms, rng.permutation(len(x)))
        iterates.append(coef.copy())
    # The last sweeps still jitter about the optimum, and their mean is nearer.
    return np.asarray(np.mean(iterates[_EPOCHS // 2 :], 0), np.float64)


@summing_kernel
def _sweep(coef: Floats, duals: Floats, x: Floats, y: Floats, squared_norms: Floats, order: Ints) -> None:
    """One sweep of dual coordinate descent for linear SVR (Ho and Lin, 2012), over the rows in `order`.

        αᵢ ← clip(soft(yᵢ − w·xᵢ + |xᵢ|² αᵢ, ε) / |xᵢ|², −C, C),    w = Σ αᵢ xᵢ

    `x` is (row, feature), `coef` is w, and `duals` are α.
    """
    for row in order:
        z = y[row] + squared_norms[row] * duals[row]
        for j in range(len(coef)):
            z -= coef[j] * x[row, j]
        dual = math.copysign(min(max(abs(z) - _EPSILON, 0.0) / squared_norms[row], _C), z)
        change, duals[row] = dual - duals[row], dual
        if change != 0.0:
            for j in range(len(coef)):
                coef[j] += change * x[row, j]
