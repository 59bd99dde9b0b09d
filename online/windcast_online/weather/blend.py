"""Weighs a few forecasts of the same leads by their records, and recalibrates the result."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints, Singles
from windcast_online.core.compiled import allocating_kernel, kernel
from windcast_online.core.interpolation import place_among, value_in
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.weather.hours import NEVER

_PRIOR_HOURS, _MEMORY_HOURS = 12.0, 1500.0
_LONGEST_MOVE = 0.03  # of a weight, in an hour
_DENSITY = 0.7  # of the outcome at a quantile, per width of the 90% interval, on average over the levels
_OFFSET_RATE, _LARGEST_OFFSET = 0.001, 0.25  # in widths of the 90% interval
_OF_MEAN, _OF_QUANTILES = range(2)


class _Rules(NamedTuple):
    knots: Ints
    levels: Floats
    low: int
    high: int
    """The columns of the 90% interval."""
    top: float
    rate: float
    """Of the offsets."""


class _Memory(NamedTuple):
    weights: Floats
    """(knot, mean or quantiles, member), as are the `curvatures`."""
    curvatures: Floats
    offsets: Floats
    """(knot, 1, column)."""
    hours: Floats
    """(knot,): that it has learned from."""
    kept: Singles
    """(slot, each member and then the blend, site, column): the forecasts that wait for their targets..."""
    origins: Ints
    """...and the steps that they are from."""


class _Slots(NamedTuple):
    """Each knot has a ring, with a slot for each hour."""

    starts: Ints
    sizes: Ints
    stride: int


class Blend(Stateful):
    """mean = Σ vₖ meanₖ, and quantile = Σ wₖ quantileₖ + offset × width, where v and w are each ≥ 0 and sum to 1.

    At each knot, once an hour, v takes a Newton step on the squared error and w one on the pinball loss.
    """

    _learned = ("_memory",)

    def __init__(self, layout: Layout, knots: Ints, stride: int, prior: Floats) -> None:
        """`stride` is the steps per hour, and `prior` has the first weights by (knot, member)."""
        columns, sizes = 1 + len(layout.quantile_levels), knots // stride + 2
        low, high = (1 + np.searchsorted(layout.quantile_levels, [0.05, 0.95])).tolist()
        rate = _OFFSET_RATE * layout.settings.recalibration
        self._rules = _Rules(knots, layout.quantile_levels, low, high, layout.top, rate)
        self._slots = _Slots(np.cumsum(sizes) - sizes, sizes, stride)
        self._memory = _Memory(
            weights=np.stack([prior, prior], 1),
            curvatures=np.zeros((len(knots), 2, prior.shape[1])),
            offsets=np.zeros((len(knots), 1, columns)),
            hours=np.zeros(len(knots)),
            kept=np.zeros((sizes.sum(), prior.shape[1] + 1, layout.n_sites, columns), np.float32),
            origins=np.full(sizes.sum(), NEVER),
        )

    def mix(self, members: Floats, leads: Ints) -> Floats:
        """From (member, lead, site, column) to (lead, site, column)."""
        blended = np.zeros(members.shape[1:])
        _mix(members, leads, self._memory.weights, self._memory.offsets, self._rules, blended)
        return blended

    def keep(self, index: int, members: Floats, blended: Floats) -> None:
        """Take the forecasts for the knots from one step of each hour. A NaN in `blended` is not learned from."""
        starts, sizes, stride = self._slots
        slots, forecasts = starts + index // stride % sizes, np.concatenate([members, blended[None]])
        self._memory.kept[slots], self._memory.origins[slots] = forecasts.swapaxes(0, 1).clip(0, self._rules.top), index

    def learn(self, index: int, outcome: Floats) -> None:
        _learn(self._memory, self._slots, self._rules, outcome, index)


@kernel
def _mix(members: Floats, leads: Ints, weights: Floats, offsets: Floats, rules: _Rules, blended: Floats) -> None:
    for row in range(len(leads)):
        place, own = place_among(rules.knots, leads[row]), blended[row]
        for member in range(len(members)):
            of_mean = value_in(weights[:, _OF_MEAN, member], place)
            of_quantiles = value_in(weights[:, _OF_QUANTILES, member], place)
            for site in range(own.shape[0]):
                for j in range(own.shape[1]):
                    value = min(max(members[member, row, site, j], 0.0), rules.top)
                    own[site, j] += (of_quantiles if j else of_mean) * value
        for site in range(own.shape[0]):
            width, floor = own[site, rules.high] - own[site, rules.low], 0.0
            own[site, 0] = min(own[site, 0], rules.top)
            for j in range(1, own.shape[1]):
                value = own[site, j]
                room = min(width, min(value, rules.top - value) / _LARGEST_OFFSET)  # A quantile on a bound stays there.
                floor = own[site, j] = min(max(value + room * value_in(offsets[:, 0, j], place), floor), rules.top)


@allocating_kernel
def _learn(memory: _Memory, slots: _Slots, rules: _Rules, outcome: Floats, index: int) -> None:
    for knot in range(len(rules.knots)):
        origin = index - rules.knots[knot]
        slot = slots.starts[knot] + origin // slots.stride % slots.sizes[knot]
        if memory.origins[slot] == origin:
            learned = memory.weights[knot], memory.curvatures[knot], memory.offsets[knot, 0]
            memory.hours[knot] = _learn_at(memory.kept[slot], outcome, rules, memory.hours[knot], learned)


@allocating_kernel
def _learn_at(
    kept: Singles, outcome: Floats, rules: _Rules, hours: float, learned: tuple[Floats, Floats, Floats]
) -> float:
    """Learn at one knot, from its slot of `kept` and into its weights, curvatures and offsets. Returns `hours` anew."""
    (_, levels, low, high, top, rate), (weights, curvatures, offsets) = rules, learned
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
