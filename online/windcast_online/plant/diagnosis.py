"""Which kind of episode a site's readings show in one step."""

import math
from typing import NamedTuple

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel_part
from windcast_online.plant.episodes import (
    AGE,
    CAP,
    CERTAINTY,
    CUT_OUT,
    HIDDEN,
    ICE,
    IDLE,
    KIND,
    MARGIN,
    NONE,
    SET_POINT,
    SHORTFALL,
    STOP,
)

_SOME_WIND, _SURE_WIND = 0.05, 6.0  # a share of capacity that is worth missing, and m/s in which every turbine turns
_STOP_SIGMAS, _STOP_SIGMAS_AMONG_NEIGHBOURS, _LEAST_AMONG_NEIGHBOURS = 2.5, 3.5, 0.1
_ABRUPT = 0.4  # of capacity. No wind dies from this to nothing within a step.
_CROWD = 0.25  # Where more of the neighbours stand and the rest run, a patchy calm cannot be told from stops.
_SHORT_SIGMAS, _LEAST_SHORT, _MOST_KEPT = 4.0, 0.1, 0.8
_SET_POINT_SIGMAS, _FLAT = 2.5, 0.01
_TENTH_PERCENTILE = 1.28  # in σ. IEA Wind Task 19 calls it icing when power stays below it in the cold.
_ICE_SIGMAS, _ICE_HOURS = 2.5, 0.5
_STAYS_OUT = 0.02
_STORM_LOSS, _STORM_LOSS_UNSEEN = 0.15, 0.5  # of what the wind allows, with an anemometer and without


class Signs(NamedTuple):
    """What one site shows in a step. Power is a share of capacity, and NaN is unknown."""

    power: float
    at_end: float
    before: float
    """The power of the step before."""
    peak: float
    """The most that the site has lately made."""
    expected: float
    expected_at_end: float
    deviation: float
    around: float
    idle_around: float
    by_wind: bool
    speed: float
    logger_stuck: bool
    weather_insists: bool
    """Even the lowest quantile from the weather forecast is well above a standstill."""
    is_cold: bool
    may_cut_out: bool
    stays_out: float
    """The chance that this wind keeps a site stopped that it has cut out."""


@kernel_part
def diagnose(signs: Signs, episode: Floats) -> int:
    """The kind that follows the site's `episode`, or `HIDDEN` if the step cannot tell."""
    before = int(episode[KIND])
    if _is_cut_out(signs, episode):
        return CUT_OUT
    if signs.at_end <= IDLE:
        if not _stands_in_wind(signs, before):
            return NONE if before in (NONE, CUT_OUT) else HIDDEN
        return ICE if before == ICE else STOP
    if before == SET_POINT and signs.at_end <= episode[CAP] + 2 * MARGIN:
        if abs(signs.power - episode[CAP]) <= MARGIN:
            # Power that holds still while the wind falls below it is a stuck sensor.
            is_impossible = signs.power - signs.expected > _SHORT_SIGMAS * signs.deviation + _LEAST_SHORT
            return NONE if is_impossible else SET_POINT
        if not _falls_short(signs, _SHORT_SIGMAS, _LEAST_SHORT):
            return HIDDEN
    is_flat = abs(signs.power - signs.before) < _FLAT and abs(signs.power - signs.at_end) < MARGIN
    is_under_peak = signs.power < signs.peak - _LEAST_SHORT
    may_be_ice = before == ICE or (before == SHORTFALL and signs.is_cold)  # Its share is flat too, above rated wind.
    if is_flat and is_under_peak and not may_be_ice and _falls_short(signs, _SET_POINT_SIGMAS, _LEAST_SHORT):
        return SET_POINT
    return _share_lost(signs, episode)


@kernel_part
def _is_cut_out(signs: Signs, episode: Floats) -> bool:
    """A turbine that stood before the storm came stays a stopped one."""
    before = int(episode[KIND])
    if before == CUT_OUT:
        if signs.stays_out < _STAYS_OUT or (signs.at_end <= IDLE and episode[CERTAINTY] < 0.5):
            return False
    elif before == STOP or not signs.may_cut_out:
        return False
    if signs.at_end <= IDLE:
        return True
    if before in (SET_POINT, ICE):
        return False
    if signs.by_wind:
        return signs.at_end < min(signs.expected_at_end, signs.peak) - _STORM_LOSS
    was_in_strong_wind = before == CUT_OUT or signs.before > _MOST_KEPT * signs.peak
    return was_in_strong_wind and signs.at_end < _STORM_LOSS_UNSEEN * signs.peak


@kernel_part
def _stands_in_wind(signs: Signs, before: int) -> bool:
    """A calm is no stop."""
    expected = min(signs.expected, signs.expected_at_end)
    if signs.by_wind:
        return expected > _SOME_WIND and (signs.speed >= _SURE_WIND or expected > _STOP_SIGMAS * signs.deviation)
    if signs.logger_stuck or signs.weather_insists:
        return True
    if not signs.around > 0:
        return before in (STOP, CUT_OUT) or signs.before >= _ABRUPT
    if before == STOP:
        return expected > _LEAST_AMONG_NEIGHBOURS
    sigmas = _STOP_SIGMAS if signs.before >= _ABRUPT or before == CUT_OUT else _STOP_SIGMAS_AMONG_NEIGHBOURS
    return signs.idle_around <= _CROWD and expected > max(sigmas * signs.deviation, _LEAST_AMONG_NEIGHBOURS)


@kernel_part
def _share_lost(signs: Signs, episode: Floats) -> int:
    """It takes a deep shortfall to begin one of these episodes, and a shallow one to continue it.

    Neighbours are too rough a guide for this.
    """
    before, cold = int(episode[KIND]), signs.is_cold
    if not signs.by_wind:
        return HIDDEN if before in (SHORTFALL, ICE) else NONE
    if before in (SHORTFALL, ICE):
        if not signs.expected > 2 * _SOME_WIND:
            return HIDDEN
        if not _falls_short(signs, _TENTH_PERCENTILE, MARGIN):
            return NONE
        return ICE if before == ICE or (cold and episode[AGE] >= _ICE_HOURS) else SHORTFALL
    if cold:
        return SHORTFALL if _falls_short(signs, _ICE_SIGMAS, _SOME_WIND) else NONE
    return SHORTFALL if before != STOP and _falls_short(signs, _SHORT_SIGMAS, _LEAST_SHORT) else NONE


@kernel_part
def _falls_short(signs: Signs, sigmas: float, least: float) -> bool:
    """Over the step, and still at its end."""
    gap = max(sigmas * signs.deviation, least)
    return is_short(signs, sigmas, least) and signs.at_end < signs.expected_at_end - gap / 2


@kernel_part
def is_short(signs: Signs, sigmas: float, least: float) -> bool:
    if math.isnan(signs.expected):
        return False
    return signs.power < min(signs.expected - max(sigmas * signs.deviation, least), _MOST_KEPT * signs.expected)


@kernel_part
def was_interrupted(signs: Signs, before: int) -> bool:
    """Whether a site that runs at the end of a step stood for a part of it."""
    if before in (STOP, CUT_OUT):
        return not signs.power >= signs.expected - max(signs.deviation, MARGIN)
    return signs.by_wind and is_short(signs, _SHORT_SIGMAS, _LEAST_SHORT)
