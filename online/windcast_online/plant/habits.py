"""Caps and stops that come back at the same time of day, such as a nightly noise limit that no rule declares."""

import math

import numpy as np

from windcast_online.core.arrays import Bools, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.plant.episodes import (
    AGE,
    CAP,
    CUT_OUT,
    ICE,
    INFERRED,
    KIND,
    MARGIN,
    NONE,
    SHARE,
    SHORTFALL,
    SLOTS,
    UNSEEN,
)

_MOST_PARTS = 144  # of a day
_DAILY_RATE = 0.25
_TWICE, _ALWAYS = 0.45, 0.85  # strengths: two days in a row are no habit, and seven are a sure one
_LONGEST_HOURS = 20.0  # An episode that is older did not come back: it never left.
_SAME_LEVEL = 0.15
STRENGTH, LEVEL, _IS_REPORTED = range(3)


class Habits(Rolling):
    """For each site and part of the day, a moving average of whether it was capped then, and the level of that cap."""

    _learned = ("table",)

    def __init__(self, layout: Layout, power: Floats, episodes: Floats) -> None:
        parts = min(max(86400 // layout.step_seconds, 1), _MOST_PARTS)
        self.table = np.zeros((layout.n_sites, parts, 3))
        self.broken = np.zeros(layout.n_sites, np.bool_)
        """The sites whose habit for the time of the latest step did not hold."""
        rate = 1 - (1 - _DAILY_RATE) ** min(layout.step_seconds * parts / 86400, 1.0)
        self.update = bind(_update, power, episodes, self.table, self.broken, rate)
        """Takes the step's start in seconds, and whether to learn."""


@kernel_part
def part_of_day(table: Floats, time: float) -> int:
    return int(time % 86400 * table.shape[1] / 86400)


@kernel_part
def habit_chance(strength: float) -> float:
    return min(max((strength - _TWICE) / (_ALWAYS - _TWICE), 0.0), 1.0)


@kernel
def _update(
    power: Floats, episodes: Floats, table: Floats, broken: Bools, rate: float, time: float, learning: bool
) -> None:
    for site in range(len(power)):
        habit, level, is_reported = table[site, part_of_day(table, time)], math.inf, False
        for slot in range(SLOTS):
            episode = episodes[slot, site]
            is_cap = episode[KIND] not in (NONE, CUT_OUT, SHORTFALL, ICE) and episode[SHARE] in (0.0, 1.0)
            if is_cap and episode[UNSEEN] == 0 and episode[AGE] < _LONGEST_HOURS:
                level, is_reported = min(level, episode[CAP], episode[SHARE]), is_reported or slot != INFERRED
        # A cap that is reported shows its absence in any wind. Any other shows it only when power passes it.
        least = -1.0 if habit[_IS_REPORTED] else habit[LEVEL] + 2 * MARGIN
        broken[site] = level >= 1 and power[site] > least
        if learning and level < 1:
            habit[STRENGTH] *= 1.0 if abs(level - habit[LEVEL]) < _SAME_LEVEL else 0.5
            habit[STRENGTH] += rate * (1 - habit[STRENGTH])
            habit[LEVEL], habit[_IS_REPORTED] = level, is_reported
        elif learning and broken[site]:
            habit[STRENGTH] *= 1 - rate
