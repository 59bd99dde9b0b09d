"""A small neural network with a mean head and quantile heads, trained a batch at a time."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints, Singles
from windcast_online.core.binding import bind
from windcast_online.core.compiled import allocating_kernel, kernel, kernel_part
from windcast_online.core.state import Stateful

N_TARGETS = 4
MEAN_TARGET, MEAN_WEIGHT, QUANTILE_TARGET, QUANTILE_WEIGHT = range(N_TARGETS)
"""The columns of a batch's targets."""

_SEED = 0
_LEARNING_RATE = 0.002
_WARM_UP_BATCHES = 100  # over which the learning rate rises from zero
_BETA_1 = 0.9
_BETA_2 = 0.995
_EPSILON = np.float32(1e-4)
_WEIGHT_DECAY = 0.3
# The weights of an absent signal decay for ever. This keeps them clear of denormals, which are slow.
_TINY = np.float32(1e-12)
# The average of the weights spans a tenth of the batches so far, up to a limit.
_BATCHES_PER_AVERAGED = 10
_MAX_AVERAGED_BATCHES = 1000
_ZERO, _ONE = np.float32(0), np.float32(1)


class Parameters(NamedTuple):
    """Views into one flat array: of weights, or of their gradients."""

    first_weights: Singles
    """(input, unit): W₁."""
    site_bias: Singles
    """(site, unit): b₁."""
    second_weights: Singles
    """(unit, unit): W₂."""
    second_bias: Singles
    """(1, unit): b₂."""
    head_weights: Singles
    """(unit, head): W₃."""
    head_bias: Singles
    """(1, head): b₃."""


class AdamState(NamedTuple):
    """Flat arrays, with an entry per parameter."""

    weights: Singles
    averaged: Singles
    first_moment: Singles
    second_moment: Singles


class Activations(NamedTuple):
    """By row: the output of each layer, or its error."""

    first: Singles
    second: Singles
    heads: Singles


class QuantileNetwork(Stateful):
    """Two ReLU layers under AdamW. Forecasts use a running average of the weights, which cancels the batches' noise.

    Each site has its own bias in the first layer, so the network can tell sites apart while it pools them.
    """

    _learned = ("_adam", "batches")

    def __init__(self, n_inputs: int, n_sites: int, levels: Floats, start: Floats, width: int) -> None:
        """`start` holds the untrained network's quantiles at the quantile `levels`. Its mean is zero."""
        self._levels = levels.astype(np.float32)
        n_heads = 1 + len(levels)
        shapes = [(n_inputs, width), (n_sites, width), (width, width), (1, width), (width, n_heads), (1, n_heads)]
        size = sum(map(math.prod, shapes))
        self._adam = AdamState(*np.zeros((len(AdamState._fields), size), np.float32))
        self._gradient = np.zeros(size, np.float32)
        self._layers = _as_parameters(self._adam.weights, shapes)
        self._averaged_layers = _as_parameters(self._adam.averaged, shapes)
        self._gradients = _as_parameters(self._gradient, shapes)

        rng = np.random.default_rng(_SEED)
        for weights in (self._layers.first_weights, self._layers.second_weights):
            weights[:] = rng.normal(0, 1 / math.sqrt(len(weights)), weights.shape)  # LeCun's initialisation
        self._layers.head_bias[0, 1:] = start
        self._adam.averaged[:] = self._adam.weights
        self._adamw = bind(_adamw, self._adam, self._gradient)
        self.batches = 0

    def predictor(self, inputs: Singles, sites: Ints) -> tuple[Callable[[], None], Singles]:
        """From (row, input) and each row's site, to a (row, head) that each call refills: the mean, then quantiles."""
        activations = self._activations(len(inputs))
        return bind(_forward, self._averaged_layers, inputs, sites, activations), activations.heads

    def predict(self, inputs: Singles, sites: Ints) -> Singles:
        forward, heads = self.predictor(inputs, sites)
        forward()
        return heads

    def trainer(self, inputs: Singles, sites: Ints, targets: Singles) -> Callable[[], None]:
        """Each call takes one step of AdamW on the batch that these then hold. `targets` is (row, `N_TARGETS`)."""
        activations, errors = self._activations(len(inputs)), self._activations(len(inputs))
        forward = bind(_forward, self._layers, inputs, sites, activations)
        batch = inputs, sites, targets
        backward = bind(_backward, self._layers, self._gradients, batch, self._levels, activations, errors)
        return partial(self._train, forward, backward)

    def _train(self, forward: Callable[[], None], backward: Callable[[], None]) -> None:
        forward()
        backward()
        self.batches += 1
        rate = _LEARNING_RATE * min(1.0, self.batches / _WARM_UP_BATCHES)
        step_size = rate * math.sqrt(1 - _BETA_2**self.batches)  # corrects the second moment's bias
        decay = 1 - rate * _WEIGHT_DECAY
        averaging = 1 / min(1 + self.batches / _BATCHES_PER_AVERAGED, _MAX_AVERAGED_BATCHES)
        self._adamw(np.float32(step_size), np.float32(decay), np.float32(averaging))

    def _activations(self, rows: int) -> Activations:
        width, n_heads = self._layers.head_weights.shape
        return Activations(*(np.empty((rows, columns), np.float32) for columns in (width, width, n_heads)))


def _as_parameters(flat: Singles, shapes: list[tuple[int, int]]) -> Parameters:
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return Parameters(*(part.reshape(shape) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)))


@allocating_kernel
def _forward(layers: Parameters, inputs: Singles, sites: Ints, out: Activations) -> None:
    """h₁ = relu(x W₁ + b₁[site]),  h₂ = relu(h₁ W₂ + b₂),  heads = h₂ W₃ + b₃."""
    first_weights, site_bias, second_weights, second_bias, head_weights, head_bias = layers
    first, second, heads = out
    np.dot(inputs, first_weights, first)
    for row in range(len(first)):
        site = sites[row]
        for j in range(first.shape[1]):
            first[row, j] = max(first[row, j] + site_bias[site, j], _ZERO)
    np.dot(first, second_weights, second)
    for row in range(len(second)):
        for j in range(second.shape[1]):
            second[row, j] = max(second[row, j] + second_bias[0, j], _ZERO)
    np.dot(second, head_weights, heads)
    for row in range(len(heads)):
        for j in range(heads.shape[1]):
            heads[row, j] += head_bias[0, j]


@kernel_part
def _through_relu(error: Singles, activation: Singles, sites: Ints, bias_gradient: Singles) -> None:
    """δ ← δ · [h > 0], by (row, unit), and add each row of δ to the gradient of its site's bias, or the only one."""
    for row in range(len(error)):
        bias = sites[row] if len(bias_gradient) > 1 else 0
        for j in range(error.shape[1]):
            error[row, j] = error[row, j] if activation[row, j] > 0 else _ZERO
            bias_gradient[bias, j] += error[row, j]


@allocating_kernel
def _backward(
    layers: Parameters,
    gradients: Parameters,
    batch: tuple[Singles, Ints, Singles],
    levels: Singles,
    activations: Activations,
    errors: Activations,
) -> None:
    """Backpropagate the squared error of the mean μ, and the pinball loss of each quantile q at its level τ.

        ∂loss/∂μ = w (μ − y),    ∂loss/∂q = w ([q > y] − τ)    (Koenker and Bassett, 1978)

    Each of the two has its own y and w. The loss is summed over the rows, and `gradients` must be zero before.
    """
    inputs, sites, targets = batch
    (first, second, heads), (first_error, second_error, head_error) = activations, errors
    head_bias_gradient = gradients.head_bias
    for row in range(len(heads)):
        head_error[row, 0] = targets[row, MEAN_WEIGHT] * (heads[row, 0] - targets[row, MEAN_TARGET])
        for j in range(len(levels)):
            above = _ONE if heads[row, 1 + j] > targets[row, QUANTILE_TARGET] else _ZERO
            head_error[row, 1 + j] = targets[row, QUANTILE_WEIGHT] * (above - levels[j])
        for j in range(heads.shape[1]):
            head_bias_gradient[0, j] += head_error[row, j]
    np.dot(second.T, head_error, gradients.head_weights)
    np.dot(head_error, layers.head_weights.T, second_error)
    _through_relu(second_error, second, sites, gradients.second_bias)
    np.dot(first.T, second_error, gradients.second_weights)
    np.dot(second_error, layers.second_weights.T, first_error)
    _through_relu(first_error, first, sites, gradients.site_bias)
    np.dot(inputs.T, first_error, gradients.first_weights)


@kernel
def _adamw(adam: AdamState, gradient: Singles, step_size: np.float32, decay: np.float32, averaging: np.float32) -> None:
    """AdamW (Loshchilov and Hutter, 2019) with Polyak averaging. It clears the gradient g for the next batch.

    m ← β₁ m + (1 − β₁) g,    v ← β₂ v + (1 − β₂) g²
    θ ← decay · θ − step_size · m / (√v + ε),    θ̄ ← θ̄ + averaging · (θ − θ̄)
    """
    weights, averaged, m, v = adam
    for i in range(len(weights)):
        m[i] += np.float32(1 - _BETA_1) * (gradient[i] + _TINY - m[i])
        v[i] += np.float32(1 - _BETA_2) * (gradient[i] * gradient[i] + _TINY - v[i])
        weights[i] = decay * weights[i] - step_size * m[i] / (np.sqrt(v[i]) + _EPSILON)
        averaged[i] += averaging * (weights[i] - averaged[i])
        gradient[i] = _ZERO
