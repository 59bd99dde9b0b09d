"""river's scaler and SGD regression for each site and horizon, updated at every step. It gives no quantiles."""

from contextlib import nullcontext

import numpy as np
from river import linear_model, optim, preprocessing

from tests.benchmarks.peers.inputs import Forecasts, carried_forward

NEIGHBOURS, LAGS, OWN_LAGS = 17, 3, 6
LEARNING_RATE = 0.0002


def forecast(inputs, timing=nullcontext):
    """Each model predicts its site's change, and learns as soon as the outcome is known. `timing` spans the loop."""
    case, (matrix, columns) = inputs.case, _features(inputs)
    weather = [np.nan_to_num(inputs.weather(horizon)) for horizon in case.horizons]
    weather_names = [f"w{column}" for column in range(weather[0].shape[2])]
    names = [[f"x{column}" for column in own] for own in columns]
    scalers = [[preprocessing.StandardScaler() for _ in case.horizons] for _ in columns]
    models = [[_regression() for _ in case.horizons] for _ in columns]
    truth, memory, changes = case.truth.tolist(), max(case.horizons) + 1, inputs.blank()
    recent = [[[None] * memory for _ in case.horizons] for _ in columns]
    with timing():
        for step, row in enumerate(matrix):
            for site, own in enumerate(columns):
                features = measured = dict(zip(names[site], row[own].tolist(), strict=True))
                for index, horizon in enumerate(case.horizons):
                    scaler, model, kept = scalers[site][index], models[site][index], recent[site][index]
                    if weather_names:
                        features = measured | dict(zip(weather_names, weather[index][step, site].tolist(), strict=True))
                    kept[step % memory] = features
                    change = truth[step][site] - truth[step - horizon][site] if step >= horizon else np.nan
                    if change == change:
                        matured = kept[(step - horizon) % memory]
                        scaler.learn_one(matured)
                        model.learn_one(scaler.transform_one(matured), change)
                    changes[step, site, index] = model.predict_one(scaler.transform_one(features))
    return Forecasts(inputs.within_bounds(case.truth[..., None] + changes))


def _regression():
    """An intercept would chase the latest errors, which are alike from one origin to the next."""
    return linear_model.LinearRegression(optim.SGD(LEARNING_RATE), intercept_lr=0.0)


def _features(inputs):
    """A matrix with every lag of every site and then the wind speeds, and the columns of it that each site reads."""
    sites, values = inputs.case.truth.shape[1], carried_forward(inputs.case.truth)
    blocks = [values[np.maximum(np.arange(len(values)) - lag, 0)] for lag in range(OWN_LAGS)]
    if "wind_speed" in inputs.measured:
        blocks.append(carried_forward(inputs.measured["wind_speed"]))
    shared = [lag * sites + inputs.most_correlated(NEIGHBOURS) for lag in range(LAGS)]
    own = [block * sites + np.arange(sites) for block in range(LAGS, len(blocks))]
    return np.hstack(blocks), np.column_stack([*shared, *own])
