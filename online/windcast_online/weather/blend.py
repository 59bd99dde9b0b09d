"""Weighs a few forecasts of the same leads by their records, and recalibrates the result."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints, Singles
from windcast_online.core.compiled import allocating_kernel, kernel
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.weather.hours import NEVER

_PRIOR_HOURS, _MEMORY_HOURS = 12.0, 1500.0
_LONGEST_MOVE = 0.03  # of a weight, in an hour
_DENSITY = 0.7  # of the outcome at a quantile, per width of the 90% interval, on average over the levels
_OFFSET_RATE, _LARGEST_OFFSET = 0.001, 0.25  # in widths of the 90% interval
_OF_MEAN, _OF_QUANTILES = range(2)


class _Rules(NamedTuple):
    levels: Floats
    low: int
    high: int
    """The columns of the 90% interval."""
    top: float
    rate: float
    """Of the offsets."""


class Blend(Stateful):
    """mean = Σ vₖ meanₖ, and quantile = Σ wₖ quantileₖ + offset × width, where v and w are each ≥ 0 and sum to 1.

    At each knot, once an hour, v takes a Newton step on the squared error and w one on the pinball loss.
    """

    _learned = ("_weights", "_offsets", "_curvatures", "_hours", "_kept", "_origins")

    def __init__(self, layout: Layout, knots: Ints, stride: int, prior: Floats) -> None:
        """`stride` is the steps per hour, and `prior` has the first weights by (knot, member)."""
        self._knots, self._stride, self._top = knots, stride, layout.top
        columns = 1 + len(layout.quantile_levels)
        low, high = (1 + np.searchsorted(layout.quantile_levels, [0.05, 0.95])).tolist()
        self._rules = _Rules(
            layout.quantile_levels, low, high, layout.top, _OFFSET_RATE * layout.settings.recalibration
        )
        self._weights = np.stack([prior, prior], 1)
        self._curvatures, self._hours = np.zeros(self._weights.shape), np.zeros(len(knots))
        self._offsets = np.zeros((len(knots), 1, columns))
        self._sizes = knots // stride + 2
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._kept = np.zeros((self._sizes.sum(), prior.shape[1] + 1, layout.n_sites, columns), np.float32)
        self._origins = np.full(len(self._kept), NEVER)

    def mix(self, members: tuple[Floats, ...], positions: Floats) -> Floats:
        """Blend tables of (lead, site, column), whose leads lie at `positions` among the knots."""
        weights, offsets = resample(self._weights, positions), resample(self._offsets, positions)
        blended = np.zeros(members[0].shape)
        for number, member in enumerate(members):
            _add(member, weights, number, self._top, blended)
        _recalibrate(blended, offsets, self._rules.low, self._rules.high, self._top)
        return blended

    def keep(self, index: int, members: tuple[Floats, ...], blended: Floats) -> None:
        """Take the forecasts for the knots from one step of each hour. A NaN in `blended` is not learned from."""
        slots = self._starts + index // self._stride % self._sizes
        self._kept[slots], self._origins[slots] = np.stack([*members, blended], 1).clip(0.0, self._top), index

    def learn(self, index: int, outcome: Floats) -> None:
        origins = index - self._knots
        slots = self._starts + origins // self._stride % self._sizes
        for knot in np.flatnonzero(self._origins[slots] == origins).tolist():
            learned = self._weights[knot], self._curvatures[knot], self._offsets[knot, 0]
            self._hours[knot] = _learn(self._kept[slots[knot]], outcome, self._rules, self._hours[knot], learned)


@kernel
def _resample(table: Floats, positions: Floats, out: Floats) -> None:
    for row in range(len(positions)):
        lower = min(int(positions[row]), len(table) - 1)
        share, below, above = positions[row] - lower, table[lower], table[min(lower + 1, len(table) - 1)]
        for j in range(table.shape[1]):
            out[row, j] = below[j] + share * (above[j] - below[j])


def resample(table: Floats, positions: Floats) -> Floats:
    """A table's rows at fractional positions, by linear interpolation."""
    out = np.empty((len(positions), *table.shape[1:]))
    _resample(table.reshape(len(table), -1), positions, out.reshape(len(out), -1))
    return out


@kernel
def _add(member: Floats, weights: Floats, number: int, top: float, blended: Floats) -> None:
    for lead in range(member.shape[0]):
        of_mean, of_quantiles = weights[lead, _OF_MEAN, number], weights[lead, _OF_QUANTILES, number]
        for site in range(member.shape[1]):
            for j in range(member.shape[2]):
                blended[lead, site, j] += (of_quantiles if j else of_mean) * min(max(member[lead, site, j], 0.0), top)


@kernel
def _recalibrate(table: Floats, offsets: Floats, low: int, high: int, top: float) -> None:
    for lead in range(table.shape[0]):
        for site in range(table.shape[1]):
            width, floor = table[lead, site, high] - table[lead, site, low], 0.0
            table[lead, site, 0] = min(table[lead, site, 0], top)
            for j in range(1, table.shape[2]):
                value = table[lead, site, j]
                room = min(width, min(value, top - value) / _LARGEST_OFFSET)  # A quantile on a bound stays there.
                floor = table[lead, site, j] = min(max(value + room * offsets[lead, 0, j], floor), top)


@allocating_kernel
def _learn(
    kept: Singles, outcome: Floats, rules: _Rules, hours: float, learned: tuple[Floats, Floats, Floats]
) -> float:
    """Learn at one knot from `kept`, which is (each member and then the blend, site, column). Returns `hours` anew.

    `learned` are that knot's weights and curvatures by (mean or quantiles, member), and its offsets by column.
    """
    (levels, low, high, top, rate), (weights, curvatures, offsets) = rules, learned
    members, sites = len(kept) - 1, 0
    slopes, bends, pushes = np.zeros(weights.shape), np.zeros(weights.shape), np.zeros(len(offsets))
    for site in range(len(outcome)):
        blended, seen = kept[members, site], outcome[site]
        if not math.isfinite(seen + blended[0]):
            continue
        sites += 1
        density = _DENSITY / (blended[high] - blended[low] + 0.02)
        for j in range(len(offsets)):
            kind, mixed = _OF_QUANTILES if j else _OF_MEAN, 0.0
            for member in range(members):
                mixed += weights[kind, member] * kept[member, site, j]
            push = levels[j - 1] - (seen < blended[j]) if j else seen - mixed
            if j and 1e-6 < blended[j] < top - 1e-6:
                pushes[j] += push * 0.5 / math.sqrt(levels[j - 1] * (1 - levels[j - 1]))  # Tails need longer strides.
            for member in range(members):
                away = kept[member, site, j] - mixed
                slopes[kind, member] += push * away
                bends[kind, member] += away * away * (density if j else 1.0)
    if not sites:
        return hours
    hours = min(hours + 1, _MEMORY_HOURS)
    for j in range(len(offsets)):
        offsets[j] = min(max(offsets[j] + rate * pushes[j] / sites, -_LARGEST_OFFSET), _LARGEST_OFFSET)
    for kind in range(2):
        for member in range(members):
            curvatures[kind, member] += (bends[kind, member] / sites - curvatures[kind, member]) / hours
            move = slopes[kind, member] / sites / ((hours + _PRIOR_HOURS) * curvatures[kind, member] + 1e-12)
            own = weights[kind, member]
            move = min(max(move, -_LONGEST_MOVE, -own / (1 - own + 1e-9)), _LONGEST_MOVE)
            for other in range(members):  # toward this member alone, or away from it
                weights[kind, other] += move * ((other == member) - weights[kind, other])
    return hours
