"""Quantiles of the mean power over a period, and of the energy over a span.

Adding up quantiles gives those of a sum only if all errors move as one. So the sum S of the parts' quantiles is drawn
toward its mean m, to m + k (S - m), where the coherence k says how far the errors do run together: it is 1 if they move
as one, and near 1/√n for n independent ones. Each level then has an offset that follows its misses:
θ += η (level - [outcome < quantile]), in units of the forecast's own spread.
"""

import math
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.market.schedule import HOUR, Schedule
from windcast_online.host import Bools, Floats, State, entry

_PRIOR_MEMORY = 4 * HOUR  # in which the correlation of two errors is taken to fall to 1/e, until it is learned
_PRIOR_WEIGHT = 0.3  # in mean absolute errors, as shares of capacity: about five days' worth
_FORGETTING = 0.01  # for each span's worth of outcomes
_STEP_SIZE = 0.1  # η, likewise
_LARGEST_OFFSET = 2.0
_PERIODS, _SPAN = 0, 1
_SPREAD_LEVELS = 0.05, 0.95
_SPREAD_WIDTH = 2 * NormalDist().inv_cdf(_SPREAD_LEVELS[1])


def prior_coherence(seconds: float) -> float:
    """The standard deviation of a mean over this time, as a share of a single error's."""
    x = seconds / _PRIOR_MEMORY
    return math.sqrt(2 * (x - 1 + math.exp(-x))) / x


class SpanCalibration:
    """For one schedule and site."""

    def __init__(self, levels: Sequence[float], period: float, step: float, pace: float) -> None:
        """`pace` is the share of a span's worth of new outcomes that each settled schedule brings."""
        self._levels, self._pace = np.array(levels), pace
        self._width = NormalDist().inv_cdf(levels[-1]) - NormalDist().inv_cdf(levels[0]) or math.inf
        self._period, self._within_period = max(period, step), _coherence_within(period, step)
        self._offsets = np.zeros((2, len(levels)))
        self._errors = np.zeros(2)
        """Fading sums of |the mean of a span's errors|, and of the mean of its |errors|."""

    def coherence(self, seconds: float) -> float:
        """Of the periods in a span."""
        prior = min(prior_coherence(seconds) / prior_coherence(self._period), 1.0)
        return float((self._errors[0] + _PRIOR_WEIGHT * prior) / (self._errors[1] + _PRIOR_WEIGHT))

    def of_periods(self, mean: Floats, added: Floats, ceiling: Floats) -> Floats:
        """(period, level), from the means of the steps' quantiles."""
        mean, ceiling = mean[:, None], ceiling[:, None]
        at_bound, drawn = _drawn_in(mean, added, ceiling, self._within_period)
        adjusted = self._adjusted(drawn, _PERIODS, ceiling)
        return np.sort(np.where(at_bound, np.clip(added, 0.0, ceiling), adjusted), kind="stable")

    def of_span(self, mean: Floats, quantiles: Floats, ceiling: Floats, hours: Floats) -> Floats:
        """(level,) of the energy, from the periods' power."""
        energy = hours @ mean
        quantiles = energy + self.coherence(HOUR * float(hours.sum())) * (hours @ quantiles - energy)
        return self._adjusted(quantiles, _SPAN, hours @ ceiling)

    def learn(self, settled: Schedule) -> None:
        actual, hours = np.minimum(settled.actual, settled.ceiling), settled.hours
        if not (measured := np.isfinite(actual)).any():
            return
        self._track(_PERIODS, actual[measured], settled.quantiles[measured], measured.mean())
        if measured.all():
            energy = (hours @ actual).round(settled.decimals)
            self._track(_SPAN, energy[None], settled.energy_quantiles[None], 1.0)
            errors = (actual - settled.point) / settled.capacity
            self._errors *= 1 - self._pace * _FORGETTING
            self._errors += self._pace * np.array([abs(errors.mean()), np.abs(errors).mean()])

    def get_state(self) -> State:
        return {"offsets": self._offsets.copy(), "errors": self._errors.copy()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._offsets = entry(state, "offsets", self._offsets.shape).copy()
        self._errors = entry(state, "errors", (2,)).copy()

    def _adjusted(self, quantiles: Floats, kind: int, ceiling: Floats) -> Floats:
        spread = (quantiles[..., -1:] - quantiles[..., :1]) / self._width
        adjusted: Floats = np.minimum(np.maximum(quantiles + spread * self._offsets[kind], 0.0), ceiling)
        adjusted.sort(kind="stable")  # Quicker for a few that are mostly in order.
        return adjusted

    def _track(self, kind: int, outcomes: Floats, quantiles: Floats, weight: float) -> None:
        self._offsets[kind] = _moved(self._offsets[kind], self._levels, outcomes, quantiles, self._pace * weight)


class BidCalibration:
    """The same for the one level of a bid. Its spread is its own, so it does not depend on the published levels."""

    def __init__(self, level: float, period: float, step: float, pace: float) -> None:
        self.levels = _SPREAD_LEVELS[0], level, _SPREAD_LEVELS[1]
        self._pace, self._within_period = pace, _coherence_within(period, step)
        self._offset = np.zeros(1)

    def of_periods(self, mean: Floats, added: Floats, ceiling: Floats) -> Floats:
        """(period,), from the means of the steps' quantiles at `levels`."""
        at_bound, drawn = _drawn_in(mean[:, None], added, ceiling[:, None], self._within_period)
        low, bid, high = drawn.T
        moved: Floats = np.where(at_bound[:, 1], bid, bid + self._offset * (high - low) / _SPREAD_WIDTH)
        return moved.clip(0.0, ceiling)

    def learn(self, settled: Schedule) -> None:
        actual = np.minimum(settled.actual, settled.ceiling)
        if settled.bid is not None and (measured := np.isfinite(actual)).any():
            level, weight = np.array(self.levels[1:2]), self._pace * measured.mean()
            self._offset = _moved(self._offset, level, actual[measured], settled.bid[measured, None], weight)

    def get_state(self) -> State:
        return {"offset": self._offset.copy()}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._offset = entry(state, "offset", (1,)).copy()


def _coherence_within(period: float, step: float) -> float:
    """Of the steps in a period."""
    return prior_coherence(max(period, step)) / prior_coherence(step)


def _drawn_in(mean: Floats, added: Floats, ceiling: Floats, coherence: float) -> tuple[Bools, Floats]:
    """Also returns which are at a bound. Those stay there, as a standstill or a limit lasts through a period."""
    at_bound = (added <= 0) | (added >= ceiling * (1 - 1e-6))
    return at_bound, np.where(at_bound, added, mean + coherence * (added - mean))


def _moved(offsets: Floats, levels: Floats, outcomes: Floats, quantiles: Floats, weight: float) -> Floats:
    """An outcome on a quantile, as at a standstill or a limit, says nothing about it."""
    misses = (levels - (outcomes[:, None] < quantiles)) * (outcomes[:, None] != quantiles)
    moved: Floats = offsets + _STEP_SIZE * weight * misses.mean(0)
    return moved.clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)
