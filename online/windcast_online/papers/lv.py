"""The Lasso over 72 lags of every site's power and of its weather forecast (Lv et al., 2021).

Where this departs from the paper:

- The soft threshold in Algorithm 1 is misprinted; ours is derived from the objective.
- The bandwidth factor 1.06 is for a Gaussian kernel; ours is its Epanechnikov equivalent. Tables at eleven levels,
  interpolated, stand in for the bivariate density, so that an update has a fixed cost.
- It is refitted monthly, where the paper fits once. Past 20 sites, a neighbourhood gets fewer lags.
"""

import numpy as np

from windcast_online.core.arrays import Floats, Ints, Singles, State
from windcast_online.core.settings import Layout
from windcast_online.experts.protocol import Present
from windcast_online.papers.batch.expert import BatchExpert
from windcast_online.papers.batch.tape import OWN, VALUE, Window
from windcast_online.papers.cross_validation import cross_validated

_LAGS = 72
_MOST_LAGGED = 2 * _LAGS * 20  # The Gram matrices grow with the square of this, so more sites get fewer lags.
_FEWEST_ROWS = 50
_MIN_DEVIATION = 1e-4  # A column that varies less is constant.


class LvExpert(BatchExpert):
    """Its channels are the value that the weather implies for the origin, and then for each horizon."""

    name = "lv"

    def __init__(self, layout: Layout) -> None:
        self._leads = np.searchsorted(layout.leads, np.append(0, layout.horizons))
        largest_group = max(map(len, layout.groups))
        super().__init__(layout, n_channels=len(self._leads), depth=min(_LAGS, _MOST_LAGGED // (2 * largest_group)))

    def observe(self, present: Present) -> Floats:
        return present.outlook[:, self._leads]

    def fit(self, window: Window, weights: State, rng: np.random.Generator) -> State:
        changes, fitted = window.changes(self._layout.horizons), dict(weights)
        for group, sites in enumerate(self._layout.groups):
            rows = np.flatnonzero(np.isfinite(changes[:, sites]).any((1, 2)))
            rows = rows[rows >= self.depth - 1]
            if len(rows) < _FEWEST_ROWS:
                continue
            x = self._design(window, rows, sites)
            y: Floats = changes[rows][:, sites].reshape(len(rows), -1).astype(np.float64)
            # All targets share one Gram matrix, so a missing one stands at the last fit's forecast of it.
            last_forecast = _apply(x, weights, group) if f"{group}.coef" in weights else 0.0
            y = np.where(np.isnan(y), last_forecast, y)
            centre, spread = _standardise(x)
            intercept, scale = _standardise(y)
            varying, coef = spread > 0, np.zeros((y.shape[1], x.shape[1]))
            if varying.any():
                x = x[:, varying]
                standard, _ = cross_validated(x, y, self._layout.settings.lv_penalty == "lasso")
                coef[:, varying] = standard * scale[:, None] / spread[varying]
            fitted |= {f"{group}.centre": centre, f"{group}.coef": coef, f"{group}.intercept": intercept}
        return fitted

    def forecast(self, recent: Singles, weights: State) -> Floats:
        members = np.zeros((*self._layout.shape, 1))
        for group, sites in enumerate(self._layout.groups):
            if f"{group}.coef" in weights:
                changes = _apply(_inputs(recent[sites]).ravel(), weights, group)
                members[:, sites, 0] = changes.reshape(len(sites), -1).T
        return members

    def _design(self, window: Window, rows: Ints, sites: Ints) -> Floats:
        by_site = [_inputs(window.lagged(rows, np.full(len(rows), site), self.depth)) for site in sites]
        return np.hstack(by_site, dtype=np.float64)


def _inputs(lagged: Singles) -> Singles:
    """Equation (11), for each row of (row, lag, channel)."""
    return np.hstack([lagged[..., VALUE], lagged[..., OWN], lagged[:, -1, OWN + 1 :]])


def _apply(x: Floats | Singles, weights: State, group: int) -> Floats:
    centred = x - weights[f"{group}.centre"]
    centred[np.isnan(centred)] = 0.0
    return np.asarray(centred @ weights[f"{group}.coef"].T + weights[f"{group}.intercept"], np.float64)


def _standardise(columns: Floats) -> tuple[Floats, Floats]:
    """In place, with NaN at the mean. Returns the means, and the deviations, which are 0 where nothing varies."""
    missing = np.isnan(columns)
    columns[missing] = 0.0
    mean = columns.sum(0) / (~missing).sum(0).clip(1)
    columns -= mean
    columns[missing] = 0.0
    deviation = columns.std(0)
    deviation[deviation < _MIN_DEVIATION] = 0.0
    columns /= np.where(deviation > 0, deviation, np.inf)
    return mean, deviation
