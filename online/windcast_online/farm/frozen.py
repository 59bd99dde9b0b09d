"""Finds sensors that repeat one value."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import CURTAILED, FROZEN, POWER, SPEED
from windcast_online.plant.episodes import IDLE

_FEWEST_REPEATS = 6
_SUSPECT_HOURS, _SET_POINT_HOURS, _CALM_HOURS = 1, 3, 12
_CALM = 1.0  # m/s
_STANDSTILL, _PRODUCING, _RATED = 0.02, 0.1, 0.95  # of capacity
_SPEED_MOVED, _OTHERS_MOVED = 1.0, 0.05  # m/s, and a share of capacity

# What is remembered of each site: its last readings and their repeats, the wind since its power last changed, and
# whether there has been wind while its anemometer stood.
_POWER, _SPEED, _POWER_REPEATS, _SPEED_REPEATS, _SPEED_THEN, _OTHERS_THEN, _WIND_MOVED, _WINDY, _REMEMBERED = range(9)


class _Patience(NamedTuple):
    """How many repeats it takes."""

    suspect: float
    set_point: float
    calm: float


class FrozenCheck(Rolling):
    """Calm, standstill and rated power repeat honestly, and so may a set point for a while. Nothing else does."""

    _learned = _context = ("_memory",)

    def __init__(self, layout: Layout, readings: Floats, flags: Bytes) -> None:
        self._memory = np.zeros((layout.n_sites, _REMEMBERED))
        self._memory[:, [_POWER, _SPEED]] = np.nan
        hours = np.array([_SUSPECT_HOURS, _SET_POINT_HOURS, _CALM_HOURS])
        patience = _Patience(*np.maximum(hours * 3600 / layout.step_seconds, _FEWEST_REPEATS).tolist())
        self.stuck = np.zeros(layout.n_sites, np.bool_)
        """The sites whose own signal is stuck."""
        self.update = bind(_check, readings, layout.is_power, patience, self._memory, flags, self.stuck)
        """Flags what repeats, blanks what is stuck in `readings`, and returns whether any site is `stuck`."""


@kernel
def _check(readings: Floats, is_power: bool, patience: _Patience, memory: Floats, flags: Bytes, stuck: Bools) -> bool:
    _count_repeats(readings, memory)
    any_stuck = False
    for site in range(len(readings)):
        past, power, speed = memory[site], readings[site, POWER], readings[site, SPEED]
        power_repeats, speed_repeats, wind_moved = past[_POWER_REPEATS], past[_SPEED_REPEATS], past[_WIND_MOVED] > 0
        # A farm that stands still in a calm may report nothing new for days.
        no_true_calm = speed_repeats >= patience.calm and (not is_power or past[_WINDY] > 0)
        speed_stuck = speed_repeats >= patience.suspect and (speed > _CALM or (speed >= 0 and no_true_calm))
        steady = power_repeats >= patience.suspect and _STANDSTILL < power < _RATED
        unexplained = steady and not flags[site] & CURTAILED
        # A standstill with a stuck anemometer is also how a grid outage looks, so it is left for the plant to judge.
        logger_stuck = speed_stuck and (steady or power_repeats >= speed_repeats) and not power <= IDLE
        sensor_stuck = unexplained and wind_moved and power_repeats >= patience.set_point
        if speed_stuck or unexplained:
            flags[site] |= FROZEN
        if speed_stuck:
            readings[site, SPEED] = np.nan
        if logger_stuck or sensor_stuck:
            readings[site, POWER] = np.nan
        stuck[site] = (logger_stuck or sensor_stuck) if is_power else speed_stuck
        any_stuck |= stuck[site]
    return any_stuck


@kernel_part
def _count_repeats(readings: Floats, memory: Floats) -> None:
    """Also notes whether a site's anemometer, or the others' mean power, has moved while its own power stood."""
    total = count = 0.0
    for power in readings[:, POWER]:
        if math.isfinite(power):
            total, count = total + power, count + 1
    for site in range(len(readings)):
        past, power, speed = memory[site], readings[site, POWER], readings[site, SPEED]
        if math.isfinite(speed):
            past[_SPEED_REPEATS] = past[_SPEED_REPEATS] + 1 if speed == past[_SPEED] else 0
            past[_WINDY] *= speed == past[_SPEED]
            past[_SPEED] = speed
        if math.isfinite(power):
            if power == past[_POWER]:
                past[_POWER_REPEATS] += 1
            else:
                past[_POWER], past[_POWER_REPEATS], past[_WIND_MOVED] = power, 0, 0
                past[_SPEED_THEN] = past[_OTHERS_THEN] = np.nan
            others = (total - power) / (count - 1) if count > 1 else np.nan
            if max(power, others if count > 1 else 0.0) > _PRODUCING and past[_SPEED_REPEATS] > 0:
                past[_WINDY] = 1
            if math.isnan(past[_SPEED_THEN]):
                past[_SPEED_THEN] = speed
            if math.isnan(past[_OTHERS_THEN]):
                past[_OTHERS_THEN] = others
            if abs(speed - past[_SPEED_THEN]) > _SPEED_MOVED or abs(others - past[_OTHERS_THEN]) > _OTHERS_MOVED:
                past[_WIND_MOVED] = 1
