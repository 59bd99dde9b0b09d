"""Chronos-2 (Ansari et al., 2025), pretrained and not tuned. Public cases may have been in its training data.

It forecasts the sites together, from their last steps, their measured wind and the weather forecasts.
"""

import numpy as np
import torch
from chronos import Chronos2Pipeline

from tests.benchmarks.peers.inputs import Forecasts

MODEL, CONTEXT_STEPS = "amazon/chronos-2", 1024
GRID = np.arange(1, 20) / 20  # Its own point forecast is the median. The mean of these quantiles serves RMSE better.


def forecast(inputs):
    case, pipeline = inputs.case, Chronos2Pipeline.from_pretrained(MODEL, device_map="cpu", dtype=torch.float32)
    point, quantiles, wanted = inputs.blank(), inputs.blank(len(inputs.levels)), np.array(case.horizons) - 1
    levels = np.union1d(GRID.round(6), inputs.levels.round(6))
    weather = np.stack([inputs.weather(lead) for lead in range(max(case.horizons) + 1)], axis=1)
    for origin in inputs.origins:
        context = slice(max(origin + 1 - CONTEXT_STEPS, 0), origin + 1)
        past, future = _by_column("weather", weather[context, 0]), _by_column("weather", weather[origin, 1:])
        if "wind_speed" in inputs.measured:
            past |= _by_column("wind", inputs.measured["wind_speed"][context])
        task = {
            "target": case.truth[context].T.astype(np.float32),
            "past_covariates": past,
            "future_covariates": future,
        }
        (found,), _ = pipeline.predict_quantiles([task], max(case.horizons), levels.tolist())
        found = inputs.within_bounds(np.sort(found.numpy()[:, wanted]))
        point[origin] = found[..., np.searchsorted(levels, GRID.round(6))].mean(axis=2)
        quantiles[origin] = found[..., np.searchsorted(levels, inputs.levels.round(6))]
    return Forecasts(point, quantiles)


def _by_column(name, values):
    """Each series of (step, ...) under a name of its own."""
    columns = values.reshape(len(values), -1).T if values.size else []
    return {f"{name}{number}": column.astype(np.float32) for number, column in enumerate(columns)}
