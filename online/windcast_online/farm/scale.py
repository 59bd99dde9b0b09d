"""How large an error to expect."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import GATE_KNOTS, Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame
from windcast_online.experts.ridge import VARIANCE_FLOOR
from windcast_online.farm.archive import MaturedForecasts
from windcast_online.learners.ridge import RidgeBank

GROWTH = 0.4
"""Errors grow about as this power of the horizon."""

_RECENT = features.NAMES.index("volatility_8")
_FIRST_SIZE, _FIRST_LEAD = 0.04, 600  # the mean absolute error before any is seen, at this lead in seconds...
_FIRST_STEEPNESS, _FIRST_ROWS = 0.35, 3.0  # ...and at this steepness, and how many rows that is worth
_LEAST_STEEPNESS = 0.04
_VOLATILITY_SHARE, _STEEPNESS_SHARE = 0.3, 0.65  # of the rule of thumb
_PENALTY = 20.0  # pseudo-observations
_FLOOR, _LEAST_FLOOR = 0.06, 1e-4  # a share of the typical scale, plus a normalised value


class _Regression(NamedTuple):
    columns: Ints
    """The features that it reads."""
    growth: Floats
    """(horizon,): the error's size over that of one step."""
    means: Floats
    """(3, horizon): the mean absolute error, the mean steepness, and the rows that they span."""
    top: float
    inputs: Floats
    """(horizon, site, input)."""
    guess: Floats
    """(horizon, site): the rule of thumb."""


class ErrorScale(Stateful):
    """A gated ridge of the absolute error on recent volatility, which learns what a rule of thumb misses."""

    _learned = ("_means", "_bank")

    def __init__(self, layout: Layout, frame: FeatureFrame, matured: MaturedForecasts) -> None:
        """It learns from `matured`, and fills in the scale of `frame`."""
        growth: Floats = np.power(layout.horizons, GROWTH)
        self._means = np.outer([_FIRST_SIZE, _FIRST_STEEPNESS, _FIRST_ROWS], np.ones(len(growth)))
        self.typical: Floats = self._means[0]
        """Each horizon's mean absolute error."""
        self.typical *= growth * (layout.step_seconds / _FIRST_LEAD) ** GROWTH
        self._scaling, self._forgetting = layout.settings.scaling, layout.settings.forgetting()
        penalty = _PENALTY * layout.horizons * layout.n_sites**0.5
        n_inputs = len(features.SPREAD) + 2
        with_constant = np.append(-1, np.arange(n_inputs))
        self._bank = RidgeBank(with_constant, penalty, knots=GATE_KNOTS, variance_floor=VARIANCE_FLOOR, refit_every=144)
        inputs, guess = np.zeros((*layout.shape, n_inputs)), np.zeros(layout.shape)
        regression = _Regression(features.SPREAD, growth, self._means, layout.top, inputs, guess)

        past, missed, memory = matured.frame, np.zeros(layout.shape), layout.settings.half_life * layout.n_sites
        self._describe_past = bind(_describe, past.features, past.latest, past.base, regression)
        self._measure = bind(_measure, matured.error, matured.weight, regression, memory, missed)
        self._regress = self._bank.learner(inputs, past.gate, missed, matured.weight)
        self._scale = frame.scale
        self._describe = bind(_describe, frame.features, frame.latest, frame.base, regression)
        self._predict = self._bank.predictor(inputs, frame.gate, frame.scale)
        self._add_guess = bind(_add_guess, frame.scale, guess, self.typical)

    def learn(self, forgetting_exponent: float) -> None:
        self._describe_past()
        self._measure()
        self._regress(self._forgetting**forgetting_exponent)

    def predict(self) -> None:
        if self._scaling:
            self._describe()
            self._predict()
            self._add_guess()
        else:
            self._scale[...] = self.typical[:, None]


@kernel
def _describe(values: Floats, latest: Floats, base: Floats, regression: _Regression) -> None:
    """The inputs are the chosen features, the size of the forecast change, and the steepness at the forecast m.

    The steepness is √(m (1 − m / top)): errors are largest on the steep part of a power curve, and grow with the wind.
    """
    columns, growth, means, top, inputs, guess = regression
    for h in range(base.shape[0]):
        for site in range(base.shape[1]):
            for j in range(len(columns)):
                inputs[h, site, j] = values[h, site, columns[j]]
            mean = latest[h, site] + base[h, site]
            steepness = math.sqrt(max(mean * (1 - mean / top), 0.0)) + _LEAST_STEEPNESS
            inputs[h, site, -2], inputs[h, site, -1] = abs(base[h, site]), steepness
            by_volatility, by_steepness = growth[h] * values[h, site, _RECENT], means[0, h] * steepness / means[1, h]
            guess[h, site] = _VOLATILITY_SHARE * by_volatility + _STEEPNESS_SHARE * by_steepness


@kernel
def _add_guess(scale: Floats, guess: Floats, typical: Floats) -> None:
    """Their sum s bends smoothly onto a floor f: f + (x + √(x² + f²)) / 2, with x = s − f."""
    for h in range(scale.shape[0]):
        floor = _FLOOR * typical[h] + _LEAST_FLOOR
        for site in range(scale.shape[1]):
            excess = scale[h, site] + guess[h, site] - floor
            scale[h, site] = floor + (excess + (excess * excess + floor * floor) ** 0.5) / 2


@kernel
def _measure(error: Floats, weight: Floats, regression: _Regression, memory: float, missed: Floats) -> None:
    """Update the means, which span up to `memory` rows, and fill in what each guess `missed` by."""
    typical, steepness, rows = regression.means[0], regression.means[1], regression.means[2]
    inputs, guess = regression.inputs, regression.guess
    for h in range(error.shape[0]):
        for site in range(error.shape[1]):
            size = abs(error[h, site])
            rows[h] = min(rows[h] + weight[h, site], memory)
            typical[h] += weight[h, site] * (size - typical[h]) / rows[h]
            steepness[h] += weight[h, site] * (inputs[h, site, -1] - steepness[h]) / rows[h]
            missed[h, site] = size - guess[h, site]
