"""The last value, with the quantiles of the changes before the test period."""

import numpy as np

from tests.benchmarks.peers.inputs import Forecasts


def forecast(inputs):
    last, quantiles = inputs.case.truth[..., None], inputs.blank(len(inputs.levels))
    for index, horizon in enumerate(inputs.case.horizons):
        past = inputs.change(horizon)[: inputs.first_test - horizon]
        quantiles[:, :, index] = last + np.nanquantile(past, inputs.levels)
    return Forecasts(np.broadcast_to(last, quantiles.shape[:-1]), inputs.within_bounds(quantiles))
