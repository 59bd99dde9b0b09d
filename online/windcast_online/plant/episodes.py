"""Spells in which a site is held down, and how long each kind of them lasts.

A kind's hazard of ending is learned in bins of the logarithm of the age, pooled over the sites. It starts from the
survival ((a + a₀) / (a + a₀ + L))^k for an age a and L more hours: the longer a spell has lasted, the longer it will.
"""

import math

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel, kernel_part

NONE, STOP, CUT_OUT, SET_POINT, SHORTFALL, ICE, REPORTED_LIMIT, REPORTED_OUTAGE = range(8)
"""The kinds. A set point holds power at a level; a shortfall and ice take a share of it."""
HIDDEN = -1
"""In place of a kind, for a step that does not show whether the spell goes on."""

INFERRED, LIMIT_SLOT, STANDING_LIMIT, AVAILABLE_SLOT, STANDING_AVAILABLE, SLOTS = range(6)
"""A site can be in one episode of each. The standing slot keeps an old cap while a tighter one is reported."""
KIND, SHARE, CAP, AGE, UNSEEN, CERTAINTY, FIELDS = range(7)
"""Power is min(`CAP`, `SHARE` × possible). `AGE` and `UNSEEN`, the time since it last showed, are in hours.
`CERTAINTY` is the chance that it is of its kind: a stop may be the logger's, and a cut-out may hide a fault."""

IDLE = 0.01
"""Of capacity: a site that makes no more than this stands still."""
MARGIN = 0.02
"""Of capacity: power this near to a limit is held by it."""

_PRIORS = {  # a₀ in hours, and k
    STOP: (0.3, 0.6),
    CUT_OUT: (1.0, 1.0),
    SET_POINT: (1.0, 0.9),
    SHORTFALL: (0.15, 0.9),
    ICE: (6.0, 0.4),
    REPORTED_LIMIT: (2.0, 1.5),
    REPORTED_OUTAGE: (0.5, 0.6),
}
_OLD_HOURS, _OLD_EXPONENT = 48.0, 0.5  # What has outlasted two days is no passing curtailment.
_FIRST_HOURS, _BIN_WIDTH, _BINS = 0.3, 0.5, 26
_EDGES = _FIRST_HOURS * np.expm1(_BIN_WIDTH * np.arange(_BINS + 1))
_PRIOR_ENDS, _PRIOR_ENDS_OF_KIND, _MEMORY_ENDS = 2.0, 4.0, 200.0
_LAPSE_CHANCE = 0.3
_PRIOR, _ENDS, _EXPECTED_ENDS, _HAZARD, _HOURS, _ROWS = range(6)


def no_episodes(n_sites: int) -> Floats:
    """(slot, site, field)."""
    episodes = np.zeros((SLOTS, n_sites, FIELDS))
    episodes[..., [SHARE, CAP, CERTAINTY]] = 1.0
    return episodes


def prior_durations() -> Floats:
    """(kind, row, edge). By bin: the prior's hazard, the ends seen, and the ends that the prior expected.

    Then, up to each edge: the learned hazard, and the hours that a new episode is expected to last.
    """
    durations = np.zeros((REPORTED_OUTAGE + 1, _ROWS, _BINS + 1))
    for kind, (offset, exponent) in _PRIORS.items():
        exponents = np.where(_EDGES[:-1] < _OLD_HOURS, exponent, min(exponent, _OLD_EXPONENT))
        durations[kind, _PRIOR, :-1] = exponents * np.diff(np.log(_EDGES + offset))
        _accumulate(durations[kind])
    return durations


@kernel_part
def lasts(durations: Floats, episode: Floats, hours: float) -> float:
    """The chance that the episode still holds so many `hours` from now."""
    hazard = durations[int(episode[KIND]), _HAZARD]
    return math.exp(_at_age(hazard, episode[AGE] - episode[UNSEEN]) - _at_age(hazard, episode[AGE] + hours))


@kernel_part
def stop_lasts(durations: Floats, age: float, hours: float) -> float:
    return math.exp(_at_age(durations[STOP, _HAZARD], age) - _at_age(durations[STOP, _HAZARD], age + hours))


@kernel_part
def hours_stopped(durations: Floats, hours: float) -> float:
    """How much of the next `hours` a new stop is expected to last."""
    return _at_age(durations[STOP, _HOURS], hours)


@kernel_part
def weight_of_each(episodes: Floats, learning: bool) -> float:
    """Episodes that run side by side often have one cause, so n of them teach as much as √n."""
    active = 0
    for site in range(len(episodes)):
        active += episodes[site, KIND] != NONE
    return 1 / math.sqrt(max(active, 1)) if learning else 0.0


@kernel_part
def follow(episode: Floats, durations: Floats, kind: int, hours: float, weight: float) -> None:
    """Move an episode on by a step of `hours` that shows this `kind`, and learn from it with this `weight`."""
    before = int(episode[KIND])
    goes_on = kind == before or (SET_POINT <= kind <= ICE and SET_POINT <= before <= ICE)
    if before != NONE:
        seen = episode[AGE] - episode[UNSEEN]
        episode[AGE] += hours
        episode[UNSEEN] += hours
        if kind == HIDDEN:
            kind = before if lasts(durations, episode, 0.0) >= _LAPSE_CHANCE else NONE
            if kind != NONE:
                return
        elif weight > 0:
            reached = episode[AGE] if goes_on else (seen + episode[AGE]) / 2
            _learn(durations[before], seen, reached, not goes_on, weight)
    if not (goes_on or (before == CUT_OUT and kind == STOP)):
        episode[AGE], episode[SHARE], episode[CAP], episode[CERTAINTY] = hours, 1.0, 1.0, 1.0
    episode[KIND], episode[UNSEEN] = max(kind, NONE), 0.0


@kernel
def skip(episodes: Floats, durations: Floats, hours: float) -> None:
    """Move every episode on through a gap in the steps."""
    for slot in range(SLOTS):
        for site in range(episodes.shape[1]):
            follow(episodes[slot, site], durations, HIDDEN, hours, 0.0)


@kernel_part
def _position(age: float) -> float:
    return min(math.log1p(max(age, 0.0) / _FIRST_HOURS) / _BIN_WIDTH, _BINS - 1e-9)


@kernel_part
def _at_age(by_edge: Floats, age: float) -> float:
    position = _position(age)
    edge = int(position)
    return float(by_edge[edge] + (position - edge) * (by_edge[edge + 1] - by_edge[edge]))


@kernel_part
def _learn(table: Floats, from_age: float, to_age: float, ended: bool, weight: float) -> None:
    start, end = _position(from_age), _position(to_age)
    for place in range(int(start), int(end) + 1):
        table[_EXPECTED_ENDS, place] += weight * table[_PRIOR, place] * (min(end, place + 1) - max(start, place))
        kept = _MEMORY_ENDS / max(table[_EXPECTED_ENDS, place], _MEMORY_ENDS)
        table[_EXPECTED_ENDS, place] *= kept
        table[_ENDS, place] *= kept
    table[_ENDS, int(end)] += weight * ended
    _accumulate(table)


@kernel_part
def _accumulate(table: Floats) -> None:
    """A bin's hazard is the prior's times (ends + α m) / (expected ends + α), where m leans toward the whole kind's."""
    ends = expected = _PRIOR_ENDS_OF_KIND
    for place in range(_BINS):
        ends += table[_ENDS, place]
        expected += table[_EXPECTED_ENDS, place]
    for place in range(_BINS):
        leaning = math.sqrt(ends / expected) if _EDGES[place] < _OLD_HOURS else 1.0
        factor = (table[_ENDS, place] + _PRIOR_ENDS * leaning) / (table[_EXPECTED_ENDS, place] + _PRIOR_ENDS)
        table[_HAZARD, place + 1] = table[_HAZARD, place] + factor * table[_PRIOR, place]
        survival = math.exp(-(table[_HAZARD, place] + table[_HAZARD, place + 1]) / 2)
        table[_HOURS, place + 1] = table[_HOURS, place] + survival * (_EDGES[place + 1] - _EDGES[place])
