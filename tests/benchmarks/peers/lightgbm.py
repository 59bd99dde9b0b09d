"""LightGBM on the change from the last value: a model for the mean and one for each quantile, pooled over the sites.

It is fitted on all history at the start of each third of the test period, with the same settings for every case.
"""

from itertools import pairwise

import lightgbm
import numpy as np
from scipy.signal import lfilter

from tests.benchmarks.peers.inputs import Forecasts, carried_forward, lagged

TREES, FITS = 200, 3
SETTINGS = {
    "learning_rate": 0.05,
    "min_data_in_leaf": 100,
    "deterministic": True,
    "force_col_wise": True,
    "verbose": -1,
}
LAGS, WINDOWS, NEIGHBOURS, WEATHER_STEPS = (1, 2, 3, 6, 12), (6, 36), 4, (-1, 0, 1)


def forecast(inputs):
    point, quantiles = inputs.blank(), inputs.blank(len(inputs.levels))
    objectives = [{"objective": "l2"}, *({"objective": "quantile", "alpha": level} for level in inputs.levels)]
    last, shared = inputs.case.truth, _features(inputs)
    edges = np.linspace(inputs.first_test, len(last), FITS + 1).astype(int)
    for index, horizon in enumerate(inputs.case.horizons):
        weather = [inputs.weather(lead) for lead in (0, *(horizon + offset for offset in WEATHER_STEPS))]
        features, change = np.concatenate([shared, *weather], axis=2, dtype=np.float32), inputs.change(horizon)
        for start, end in pairwise(edges):
            known = np.isfinite(change) & (np.arange(len(change)) + horizon <= start)[:, None]
            history = lightgbm.Dataset(features[known], change[known])
            rows = features[start:end].reshape(-1, features.shape[2])
            changes = [lightgbm.train(SETTINGS | one, history, TREES).predict(rows) for one in objectives]
            values = last[start:end, :, None] + np.column_stack(changes).reshape(end - start, last.shape[1], -1)
            point[start:end, :, index], quantiles[start:end, :, index] = values[..., 0], np.sort(values[..., 1:])
    return Forecasts(inputs.within_bounds(point), inputs.within_bounds(quantiles))


def _features(inputs):
    """(origin, site, feature): lags, volatility, neighbours, the other measured signals, the hour and the site."""
    own = carried_forward(inputs.case.truth)
    farm = np.broadcast_to(own.mean(axis=1, keepdims=True), own.shape)
    step = np.diff(own, axis=0, prepend=own[:1])
    columns = [own, farm - own, *(own - lagged(own, lag) for lag in LAGS), farm - lagged(farm, 1)]
    for window in WINDOWS:
        columns += [_moving_mean(np.abs(step), window), _moving_mean(own, window) - own]
    columns += [own[:, neighbours] - own for neighbours in inputs.most_correlated(1 + NEIGHBOURS).T[1:]]
    columns += [values - own if name == "newest" else values for name, values in inputs.measured.items()]
    columns += [(inputs.case.times % 86400 / 3600)[:, None], np.arange(own.shape[1])]
    return np.stack(np.broadcast_arrays(*columns), axis=2)


def _moving_mean(values, window):
    return lfilter(np.ones(window) / window, 1, values, axis=0)
