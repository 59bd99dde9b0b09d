"""What may hold each site down at each time ahead, each with its chance."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.plant.episodes import (
    AGE,
    CAP,
    CERTAINTY,
    CUT_OUT,
    ICE,
    INFERRED,
    KIND,
    NONE,
    SHARE,
    SHORTFALL,
    SLOTS,
    hours_stopped,
    lasts,
    stop_lasts,
)
from windcast_online.plant.habits import LEVEL, STRENGTH, habit_chance, part_of_day
from windcast_online.plant.states import EXPOSURE, STARTS

CHANCE, KEPT, TOP, BELOW, COLUMNS = range(5)
"""With its `CHANCE`, a cause leaves min(`TOP`, `KEPT` × possible) of any possible power that is under `BELOW`."""
MOST_CAUSES = 16

_NEGLIGIBLE = 5e-4
_AS_GOOD_AS_CERTAIN = 0.98  # A reported cap that is this likely to last goes on standing.
_PRIOR_STOPS, _PRIOR_HOURS, _STOPS_OF_FARM = 0.3, 300.0, 3.0
_SHARE_SPREAD, _SHARE_SPREAD_HOURS = 0.5, 3.0  # What ice leaves wanders by this much, either way.
_TOGETHER_STEPS = 1.5
_HABIT_RETURNS_HOURS = 6.0


class Causes(NamedTuple):
    """By (time, site). Listed causes act on all sites together: a likelier one holds whenever a less likely one does.

    That is how storms, grid limits and ice behave. Faults of single turbines are independent of everything.
    """

    listed: Floats
    """(time, site, cause, column)."""
    counts: Ints
    fault: Floats
    """The chance of a standstill of the site alone."""

    @classmethod
    def none(cls, times: int, sites: int) -> "Causes":
        counts = np.zeros((times, sites), np.int64)
        return cls(np.empty((times, sites, MOST_CAUSES, COLUMNS)), counts, np.zeros((times, sites)))


class PlantRecord(NamedTuple):
    """What is known of the plant's own doings at an origin."""

    episodes: Floats
    durations: Floats
    stops: Floats
    dips: Floats
    habits: Floats
    broken_habits: Bools
    thaw: Floats
    """By lead from 0: the chance that the warmth until then has spared the ice. It means nothing without ice."""
    meter: int
    """The site whose turbines speak for it, or -1."""
    infers: bool
    step_seconds: int


@kernel_part
def _add(causes: Causes, row: int, site: int, chance: float, kept: float, top: float, below: float) -> None:
    """When the list is full, the least likely gives way."""
    if not chance >= _NEGLIGIBLE or (kept >= 1 and top >= 1):
        return
    listed, place = causes.listed[row, site], causes.counts[row, site]
    if place < MOST_CAUSES:
        causes.counts[row, site] += 1
    else:
        place = 0
        for other in range(MOST_CAUSES):
            place = other if listed[other, CHANCE] < listed[place, CHANCE] else place
        if chance < listed[place, CHANCE]:
            return
    listed[place, CHANCE], listed[place, KEPT], listed[place, TOP], listed[place, BELOW] = chance, kept, top, below


@kernel
def add_dense(causes: Causes, table: Floats) -> None:
    """`table` is (column, time, site)."""
    for row in range(table.shape[1]):
        for site in range(table.shape[2]):
            own = table[:, row, site]
            _add(causes, row, site, own[CHANCE], own[KEPT], own[TOP], own[BELOW])


@kernel
def add_storms(causes: Causes, leads: Ints, losses: Floats, depths: Floats) -> None:
    """Split each expected loss (lead from 1, site) into standstills and partial losses, as the site's storms went.

    A turbine's hour may be cut short, and a region never stops at once. The surer the loss, the more of it is whole.
    """
    for site in range(losses.shape[1]):
        whole, partial, depth = depths[site, 0], depths[site, 1], depths[site, 2] / depths[site, 1]
        for row in range(len(leads)):
            loss = min(losses[leads[row] - 1, site], 1.0)
            stands = loss * whole / (whole + partial * (1 - loss))
            rest = min(stands + (loss - stands) / depth, 1.0)
            _add(causes, row, site, stands, 0.0, 1.0, math.inf)
            if rest > stands:
                _add(causes, row, site, rest, 1 - (loss - stands) / (rest - stands), 1.0, math.inf)


@kernel
def add_episodes(causes: Causes, leads: Ints, record: PlantRecord, time: float) -> None:
    """Start anew, with the episodes that may last, the habits that may return, and the faults that may begin.

    `time` is the origin's start.
    """
    episodes, durations, stops = record.episodes, record.durations, record.stops
    starts, exposure, step_hours = _PRIOR_STOPS, _PRIOR_HOURS, record.step_seconds / 3600
    for site in range(len(stops)):
        starts, exposure = starts + stops[site, STARTS], exposure + stops[site, EXPOSURE]
    for row in range(len(leads)):
        # A step's mean follows the state in its middle.
        hours = (leads[row] - 0.5) * step_hours
        stopped_hours = hours_stopped(durations, hours)
        for site in range(len(stops)):
            causes.counts[row, site], causes.fault[row, site] = 0, 0.0
            if record.infers and site != record.meter:
                rate = (stops[site, STARTS] + _STOPS_OF_FARM) / (
                    stops[site, EXPOSURE] + _STOPS_OF_FARM * exposure / starts
                )
                causes.fault[row, site] = rate * stopped_hours / (1 + rate * stopped_hours)
            ending = _add_habit(causes, row, site, record, time, leads[row])
            for slot in range(SLOTS):
                episode = episodes[slot, site]
                if episode[KIND] == CUT_OUT and episode[SHARE] == 0:
                    stands = (1 - episode[CERTAINTY]) * stop_lasts(durations, episode[AGE], hours)
                    causes.fault[row, site] += (1 - causes.fault[row, site]) * stands
                if episode[KIND] in (NONE, CUT_OUT):
                    continue
                chance = episode[CERTAINTY] * lasts(durations, episode, hours) * (1 - ending * (episode[AGE] < 24))
                if slot != INFERRED and chance > _AS_GOOD_AS_CERTAIN and episode[AGE] > hours:
                    chance = 1.0
                if episode[KIND] in (SHORTFALL, ICE):
                    chance *= record.thaw[leads[row]] if episode[KIND] == ICE else 1.0
                    _add_shortfall(causes, row, site, record, chance, hours)
                elif episode[SHARE] == 0 and chance < 1 and _is_alone(episodes[slot], site, step_hours):
                    causes.fault[row, site] += (1 - causes.fault[row, site]) * chance
                else:
                    _add(causes, row, site, chance, episode[SHARE], episode[CAP], math.inf)


@kernel_part
def _add_habit(causes: Causes, row: int, site: int, record: PlantRecord, time: float, lead: int) -> float:
    """Returns the chance that what holds the site now is a habit which is over by then."""
    habits, seconds = record.habits, lead * record.step_seconds
    now = habit_chance(habits[site, part_of_day(habits, time), STRENGTH])
    habit = habits[site, part_of_day(habits, time + seconds)]
    chance = habit_chance(habit[STRENGTH])
    if chance > 0:
        skipped = now * record.broken_habits[site] * math.exp(-seconds / 3600 / _HABIT_RETURNS_HOURS)
        _add(causes, row, site, min(chance, _AS_GOOD_AS_CERTAIN) * (1 - skipped), 1.0, habit[LEVEL], math.inf)
    return max(2 * (now - chance) - 1, 0.0)  # Caps that are merely frequent give small differences by chance.


@kernel_part
def _add_shortfall(causes: Causes, row: int, site: int, record: PlantRecord, chance: float, hours: float) -> None:
    """A shortfall that has just begun is often the first part of a stop."""
    episode = record.episodes[INFERRED, site]
    if episode[KIND] == SHORTFALL and episode[AGE] <= record.step_seconds / 3600:
        stands = record.dips[0] / record.dips[1] * stop_lasts(record.durations, 0.0, hours)
        causes.fault[row, site] += (1 - causes.fault[row, site]) * stands
    share = episode[SHARE]
    spread = _SHARE_SPREAD * min(share, 1 - share) * (1 - math.exp(-hours / _SHARE_SPREAD_HOURS))
    _add(causes, row, site, chance, share + spread, 1.0, math.inf)
    _add(causes, row, site, chance / 2, share - spread, 1.0, math.inf)


@kernel_part
def _is_alone(episodes: Floats, site: int, step_hours: float) -> bool:
    """Sites that stopped together, as in a grid outage, will likely return together."""
    for other in range(len(episodes)):
        is_alike = other != site and episodes[other, KIND] == episodes[site, KIND] and episodes[other, SHARE] == 0
        if is_alike and abs(episodes[other, AGE] - episodes[site, AGE]) <= _TOGETHER_STEPS * step_hours:
            return False
    return True
