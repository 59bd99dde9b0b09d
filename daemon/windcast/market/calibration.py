"""Quantiles of the mean power over a period, and of the energy over a span.

Adding up quantiles gives those of a sum only if all errors move as one. So the sum S of the parts' quantiles is drawn
toward its mean m, to m + k (S - m), where the coherence k says how far the errors do run together: it is 1 if they move
as one, and near 1/√n for n independent ones. Each level then has an offset that follows its misses:
θ += η (level - [outcome < quantile]), in units of the forecast's own spread.
"""

import math
from collections.abc import Mapping, Sequence
from inspect import unwrap
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.market.schedule import HOUR, Schedule
from windcast_online.host import Floats, State, entry, kernel, kernel_part

_PRIOR_MEMORY = 4 * HOUR  # in which the correlation of two errors is taken to fall to 1/e, until it is learned
_PRIOR_WEIGHT = 0.3  # in mean absolute errors, as shares of capacity: about five days' worth
_FORGETTING = 0.01  # for each span's worth of outcomes
_STEP_SIZE = 0.1  # η, likewise
_LARGEST_OFFSET = 2.0
_ROUNDING = 1e-6  # of the ceiling
_PERIODS, _SPAN = 0, 1
_SPREAD_LEVELS = 0.05, 0.95
_SPREAD_WIDTH = 2 * NormalDist().inv_cdf(_SPREAD_LEVELS[1])


def prior_coherence(seconds: float) -> float:
    """The standard deviation of a mean over this time, as a share of a single error's."""
    x = seconds / _PRIOR_MEMORY
    return math.sqrt(2 * (x - 1 + math.exp(-x))) / x


class SpanCalibration:
    """For one schedule and site."""

    def __init__(self, levels: Sequence[float], period: float, step: float, pace: float, compiled: bool = True) -> None:
        """`pace` is the share of a span's worth of new outcomes that each settled schedule brings.

        A stand-in cannot wait for a compiler, so it is not `compiled`, and runs the same loops as Python.
        """
        self._of_periods = _of_periods if compiled else unwrap(_of_periods)
        self._of_span = _of_span if compiled else unwrap(_of_span)
        self._levels, self._pace = np.array(levels), pace
        self._width = NormalDist().inv_cdf(levels[-1]) - NormalDist().inv_cdf(levels[0]) or math.inf
        self._period, self._within_period = max(period, step), _coherence_within(period, step)
        self._offsets = np.zeros((2, len(levels)))
        self._errors = np.zeros(2)
        """Fading sums of |the mean of a span's errors|, and of the mean of its |errors|."""

    def coherence(self, seconds: float) -> float:
        """Of the periods in a span."""
        prior = min(prior_coherence(seconds) / prior_coherence(self._period), 1.0)
        of_mean, of_each = self._errors.tolist()
        return float((of_mean + _PRIOR_WEIGHT * prior) / (of_each + _PRIOR_WEIGHT))

    def of_periods(self, mean: Floats, added: Floats, ceiling: Floats) -> Floats:
        """(period, level), from the means of the steps' quantiles."""
        quantiles, added = np.empty(added.shape), np.ascontiguousarray(added)
        self._of_periods(mean, added, ceiling, self._within_period, self._offsets[_PERIODS], self._width, quantiles)
        return quantiles

    def of_span(self, mean: Floats, quantiles: Floats, ceiling: Floats, hours: Floats) -> Floats:
        """(level,) of the energy, from the periods' power."""
        energies, coherence = np.empty(len(self._levels)), self.coherence(HOUR * sum(hours.tolist()))
        self._of_span(mean, quantiles, ceiling, hours, coherence, self._offsets[_SPAN], self._width, energies)
        return energies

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

    def _track(self, kind: int, outcomes: Floats, quantiles: Floats, weight: float) -> None:
        self._offsets[kind] = _moved(self._offsets[kind], self._levels, outcomes, quantiles, self._pace * weight)


class BidCalibration:
    """The same for the one level of a bid. Its spread is its own, so it does not depend on the published levels."""

    def __init__(self, level: float, period: float, step: float, pace: float, compiled: bool = True) -> None:
        self._bids = _bids if compiled else unwrap(_bids)
        self.levels = _SPREAD_LEVELS[0], level, _SPREAD_LEVELS[1]
        self._pace, self._within_period = pace, _coherence_within(period, step)
        self._offset = np.zeros(1)

    def of_periods(self, mean: Floats, added: Floats, ceiling: Floats) -> Floats:
        """(period,), from the means of the steps' quantiles at `levels`."""
        bids = np.empty(len(mean))
        self._bids(mean, np.ascontiguousarray(added), ceiling, self._within_period, self._offset.item(), bids)
        return bids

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


def _moved(offsets: Floats, levels: Floats, outcomes: Floats, quantiles: Floats, weight: float) -> Floats:
    """An outcome on a quantile, as at a standstill or a limit, says nothing about it."""
    misses = (levels - (outcomes[:, None] < quantiles)) * (outcomes[:, None] != quantiles)
    moved: Floats = offsets + _STEP_SIZE * weight * misses.mean(0)
    return moved.clip(-_LARGEST_OFFSET, _LARGEST_OFFSET)


@kernel
def _of_periods(
    mean: Floats, added: Floats, ceiling: Floats, coherence: float, offsets: Floats, width: float, out: Floats
) -> None:
    for period in range(len(mean)):
        quantiles, top = out[period], ceiling[period]
        for level in range(len(quantiles)):
            quantiles[level] = _drawn_in(added[period, level], mean[period], top, coherence)
        _adjust(quantiles, offsets, width, top)
        for level in range(len(quantiles)):
            if _is_at_bound(added[period, level], top):
                quantiles[level] = min(max(added[period, level], 0.0), top)
        _sort(quantiles)


@kernel
def _of_span(
    mean: Floats,
    quantiles: Floats,
    ceiling: Floats,
    hours: Floats,
    coherence: float,
    offsets: Floats,
    width: float,
    out: Floats,
) -> None:
    energy = _energy(mean, hours)
    for level in range(len(out)):
        out[level] = energy + coherence * (_energy(quantiles[:, level], hours) - energy)
    _adjust(out, offsets, width, _energy(ceiling, hours))


@kernel
def _bids(mean: Floats, added: Floats, ceiling: Floats, coherence: float, offset: float, out: Floats) -> None:
    for period in range(len(mean)):
        quantiles, centre, top = added[period], mean[period], ceiling[period]
        bid = _drawn_in(quantiles[1], centre, top, coherence)
        if not _is_at_bound(quantiles[1], top):
            spread = _drawn_in(quantiles[2], centre, top, coherence) - _drawn_in(quantiles[0], centre, top, coherence)
            bid += offset * spread / _SPREAD_WIDTH
        out[period] = min(max(bid, 0.0), top)


@kernel_part
def _energy(power: Floats, hours: Floats) -> float:
    energy = 0.0
    for period in range(len(hours)):
        energy += hours[period] * power[period]
    return energy


@kernel_part
def _is_at_bound(quantile: float, ceiling: float) -> bool:
    return quantile <= _ROUNDING * ceiling or quantile >= (1 - _ROUNDING) * ceiling


@kernel_part
def _drawn_in(quantile: float, mean: float, ceiling: float, coherence: float) -> float:
    """One at a bound stays there, as a standstill or a limit lasts through a period."""
    return quantile if _is_at_bound(quantile, ceiling) else mean + coherence * (quantile - mean)


@kernel_part
def _adjust(quantiles: Floats, offsets: Floats, width: float, ceiling: float) -> None:
    """The `offsets` are in standard deviations, of which the outermost levels are `width` apart."""
    spread = (quantiles[-1] - quantiles[0]) / width
    for level in range(len(quantiles)):
        quantiles[level] = min(max(quantiles[level] + spread * offsets[level], 0.0), ceiling)
    _sort(quantiles)


@kernel_part
def _sort(values: Floats) -> None:
    """By insertion, as they are few and mostly in order."""
    for count in range(1, len(values)):
        for place in range(count, 0, -1):
            if values[place - 1] <= values[place]:
                break
            values[place - 1], values[place] = values[place], values[place - 1]
