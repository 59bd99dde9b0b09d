"""The second stage: one network for all sites and horizons that corrects the stack and gives quantiles."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from windcast_online import features
from windcast_online.core.arrays import Floats, Ints, Singles
from windcast_online.core.binding import bind
from windcast_online.core.bounds import beyond_bound
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame, TrainingBatch
from windcast_online.learners.network import (
    MEAN_TARGET,
    MEAN_WEIGHT,
    N_TARGETS,
    QUANTILE_TARGET,
    QUANTILE_WEIGHT,
    QuantileNetwork,
)
from windcast_online.learners.replay import LONGEST_DAYS, Replay

_IS_DIFFERENCE = features.DIFFERENCES
_OWN_INPUTS = 5
_INPUT_GAIN = 0.6  # A difference of one error scale enters as this.
_MIN_SCALE = 1e-6
_INPUT_LIMIT = 4.0  # Inputs are squashed to within ± this, which the replay buffer can hold.
_SLOW_JITTER = 0.4  # Slow inputs together name a date, by which the network would learn its weather by heart.
_PRIOR_SCALE = 0.7  # of the logistic distribution that the untrained quantiles follow, in error scales
_SMALL_FARM_ROWS, _SMALL_WIDTH, _WIDTH = 16, 48, 64  # A small farm gains nothing from more units.

_BATCH = 128
_BURST = 4  # batches in a row, while the weights are in the cache
_MEMORY = 200_000  # rows
_KEPT_PER_STEP = 64  # so that a large farm's memory spans weeks of weather
_PASSES = 4  # over each row, on average
_FEWEST_ROWS, _MOST_ROWS = 36, 512  # trained on per step
_WARM_UP_STEPS = 100

_MAX_ERROR = 30.0  # in error scales, for the mean's target


class NetworkArrays(NamedTuple):
    """What the network reads at each step, and then what it writes."""

    frame: FeatureFrame
    members: Floats
    """(horizon, site, member): the experts' changes."""
    batch: TrainingBatch
    past_members: Floats
    """Those that went with the batch."""
    typical_scale: Floats
    """(horizon,): the mean error scale."""
    stages: Floats
    """(horizon, site, 2): the stack's change, and its own."""
    quantiles: Floats
    """(horizon, site, quantile). They pass a bound that holds mass."""


class NetworkExpert(Stateful):
    """Works in units of the expected error, so that what it learns in a breeze holds in a gale.

    A row of its inputs and targets is a horizon and a site, at index `horizon × n_sites + site`.
    """

    _learned = ("_network", "_replay", "_credit")

    def __init__(self, layout: Layout, arrays: NetworkArrays) -> None:
        frame, members, (past, change, weight, _), past_members, typical_scale, stages, quantiles = arrays
        rows, n_inputs = math.prod(layout.shape), len(features.NAMES) + _OWN_INPUTS + members.shape[2]
        width = _SMALL_WIDTH if rows < _SMALL_FARM_ROWS else _WIDTH
        levels = layout.quantile_levels
        self._network = QuantileNetwork(n_inputs, layout.n_sites, levels, _PRIOR_SCALE * logit(levels), width)
        jitter = np.zeros(n_inputs)
        jitter[features.SLOW] = _SLOW_JITTER
        self._replay = Replay(min(_MEMORY, rows * layout.steps_in(LONGEST_DAYS)), jitter, N_TARGETS)
        self._rows_per_step = min(max(_PASSES * rows, _FEWEST_ROWS), _MOST_ROWS)
        self._credit = 0.0  # rows that are due to be trained on

        top, horizons = layout.top, layout.horizons.astype(np.float64)
        inputs, sites, targets = _blank_rows(rows, n_inputs)
        sites[:] = np.tile(np.arange(layout.n_sites), len(horizons))
        self._encode_past = bind(_encode, past, past_members, horizons, top, inputs)
        self._set_targets = bind(_set_targets, past, change, weight, typical_scale, top, targets)
        self._keep = self._replay.adder(inputs, sites, targets, min(1.0, _KEPT_PER_STEP / rows))
        batch = _blank_rows(_BATCH, n_inputs)
        self._draw, self._train = self._replay.drawer(*batch), self._network.trainer(*batch)
        self._encode = bind(_encode, frame, members, horizons, top, inputs)
        self._forward, heads = self._network.predictor(inputs, sites)
        self._decode = bind(_decode, heads, frame, stages, quantiles)

    def learn(self) -> None:
        self._set_targets()
        self._encode_past()
        self._keep()
        # A small memory is gone over less, or the network would learn it by heart.
        self._credit += self._rows_per_step * min(1.0, len(self._replay) / (_WARM_UP_STEPS * self._rows_per_step))
        if self._credit >= _BURST * _BATCH:
            for _ in range(int(self._credit // _BATCH)):
                self._draw()
                self._train()
            self._credit %= _BATCH

    def predict(self) -> None:
        self._encode()
        self._forward()
        if not self._decode():
            raise FloatingPointError("the network's forecast is not finite")


def _blank_rows(rows: int, n_inputs: int) -> tuple[Singles, Ints, Singles]:
    """Inputs, sites and targets."""
    return np.zeros((rows, n_inputs), np.float32), np.zeros(rows, np.int64), np.zeros((rows, N_TARGETS), np.float32)


@kernel
def _encode(frame: FeatureFrame, members: Floats, horizons: Floats, top: float, inputs: Singles) -> None:
    """Fill (row, input) with the features, `_OWN_INPUTS` more, and each member's departure from the stack.

    Differences of normalised values are divided by the error scale. Offsets and factors bring the rest to about ±1.
    Each input x is then squashed to x / √(1 + (x / limit)²). `members` is (horizon, site, member).
    """
    values, latest, base, scale = frame.features, frame.latest, frame.base, frame.scale
    n_horizons, n_sites, n_features = values.shape
    for h in range(n_horizons):
        for site in range(n_sites):
            row, gain = inputs[h * n_sites + site], _INPUT_GAIN / max(scale[h, site], _MIN_SCALE)
            for j in range(n_features):
                row[j] = values[h, site, j] * (1 + _IS_DIFFERENCE[j] * (gain - 1))
            expected = latest[h, site] + base[h, site]
            stacked_change = gain * base[h, site]
            distance_to_bound = 0.5 * gain * min(expected, top - expected) - 1
            log_scale = math.log(_INPUT_GAIN / gain) + 3
            log_horizon = math.log(horizons[h]) - 1
            inverse_horizon = 2 / horizons[h] - 1
            own = (stacked_change, distance_to_bound, log_scale, log_horizon, inverse_horizon)
            for j in range(_OWN_INPUTS):
                row[n_features + j] = own[j]
            for j in range(members.shape[2]):
                row[n_features + _OWN_INPUTS + j] = 2 * gain * (members[h, site, j] - base[h, site])
            for j in range(len(row)):
                row[j] /= np.sqrt(np.float32(1) + row[j] * row[j] * np.float32(1 / _INPUT_LIMIT**2))


@kernel
def _decode(heads: Singles, frame: FeatureFrame, changes: Floats, quantiles: Floats) -> bool:
    """Turn (row, head), in error scales, into normalised values by (horizon, site). Returns whether all are finite.

    changes = (base, base + scale · mean head),    quantile = latest + base + scale · its head
    """
    latest, base, scale = frame.latest, frame.base, frame.scale
    total = 0.0
    for h in range(latest.shape[0]):
        for site in range(latest.shape[1]):
            row = heads[h * latest.shape[1] + site]
            changes[h, site, 0] = base[h, site]
            changes[h, site, 1] = base[h, site] + scale[h, site] * row[0]
            for q in range(len(row) - 1):
                quantiles[h, site, q] = latest[h, site] + base[h, site] + scale[h, site] * row[1 + q]
                total += row[0] + row[1 + q]
    return math.isfinite(total)


@kernel
def _set_targets(
    frame: FeatureFrame, change: Floats, weight: Floats, typical_scale: Floats, top: float, targets: Singles
) -> None:
    """Fill (row, `N_TARGETS`). The target is the stack's standardised error, (change − base) / scale.

    Large errors matter more to the scores, so with r = scale / typical scale, a row's weight is multiplied by r for
    the mean and by √r for the quantiles: halfway, in logarithms, to the losses in normalised values.
    """
    latest, base, scale = frame.latest, frame.base, frame.scale
    for h in range(latest.shape[0]):
        for site in range(latest.shape[1]):
            row = targets[h * latest.shape[1] + site]
            row[QUANTILE_WEIGHT] = 0.0
            if weight[h, site] > 0:
                error = (change[h, site] - base[h, site]) / scale[h, site]
                outcome = latest[h, site] + change[h, site]
                relative_scale = scale[h, site] / typical_scale[h]
                row[MEAN_TARGET] = min(max(error, -_MAX_ERROR), _MAX_ERROR)
                row[MEAN_WEIGHT] = weight[h, site] * relative_scale
                row[QUANTILE_TARGET] = error + beyond_bound(outcome, top)
                row[QUANTILE_WEIGHT] = weight[h, site] * math.sqrt(relative_scale)
