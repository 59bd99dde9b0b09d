"""Each site's state in a step, and what of the step may teach the wind model."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve, forget
from windcast_online.core.settings import Layout
from windcast_online.core.signals import (
    DERATED,
    FROZEN,
    ICING,
    LIMITED,
    PITCH,
    POWER,
    RUNNING,
    SPEED,
    STOPPED,
    STORM,
    Screened,
)
from windcast_online.learners.power_curve import PRIOR_VARIANCE, PowerCurve
from windcast_online.plant.diagnosis import Signs, diagnose, was_interrupted
from windcast_online.plant.episodes import (
    AGE,
    CAP,
    CERTAINTY,
    CUT_OUT,
    HIDDEN,
    ICE,
    IDLE,
    INFERRED,
    KIND,
    MARGIN,
    NONE,
    SET_POINT,
    SHARE,
    SHORTFALL,
    STOP,
    follow,
    weight_of_each,
)
from windcast_online.plant.expectation import DEAD_ANEMOMETER, LAST_PART, Expected
from windcast_online.plant.limits import AT_LASTING_LIMIT, AT_LIMIT, FREE, HIDING_WIND, InForce
from windcast_online.plant.storms import StormSigns

STARTS, EXPOSURE = range(2)
"""The columns of `stops`: the stops that began, and the hours in which one would have shown."""

_STATE_OF_KIND = np.array([RUNNING, STOPPED, STORM, DERATED, DERATED, ICING], np.uint8)
_COLD = 2.0  # °C. A nacelle's thermometer reads a little above the air.
_SURE_IF_STUCK = 0.85  # that it is the plant which has stopped, and not only its logger
_SURE_IN_STORM, _SLOW_RESTART = 0.85, 0.02  # that a storm alone stops a turbine, and that it waits an hour too long
_PEAK_FADES_HOURS = 90 * 24.0
_NEW_NORMAL_HOURS = 14 * 24.0  # A shortfall this old is more likely a changed anemometer, so the curve is relearned.
_DERATED_HOURS = 0.5  # A younger shortfall is seldom more than the start or the end of a trip.
_LEAST_TEACHING_LIMIT = 0.1
_LEAST_METERED = 0.25  # of a meter's possible power. Less does not show the wind.
_STEP_DEVIATION = 0.1  # of an hour's change of power
_WEATHER_FLOOR = 0.1  # of capacity
_PRIOR_DIPS = 1.0, 3.0
_MEMORY_HOURS = 30_000.0


class Surroundings(NamedTuple):
    """By site, in the latest step."""

    temperature: Floats
    weather_floor: Floats
    """The lowest quantile that the weather forecast gave for the step, or NaN."""
    under_rule: Bools
    """A rule whose condition on the weather was met explains the power."""
    previous: Floats
    """The possible power of the step before, measured or estimated."""


class SiteStates(NamedTuple):
    state: Bytes
    """At the end of the latest step."""
    since: Floats
    cause: Bytes
    """The state that held the site down within that step."""
    memory: Floats
    """(2, site): the power of that step, and the most that the site has lately made."""
    stops: Floats
    """(site, 2)."""
    dips: Floats
    """How many sudden shortfalls became a stop, and how many there were."""


class _Farm(NamedTuple):
    capacities: Floats
    meter: int
    """-1 unless the farm has a meter and turbines."""
    infers: bool
    hours: float
    """Of a step."""


class States(Rolling):
    _context = ("_state", "_since", "_memory")
    _learned = (*_context, "_stops", "_dips")

    def __init__(
        self,
        layout: Layout,
        meter: int,
        screened: Screened,
        curve: PowerCurve,
        evidence: tuple[InForce, Expected, Surroundings, StormSigns],
        episodes: Floats,
        durations: Floats,
    ) -> None:
        sites = layout.n_sites
        self._state, self._since = np.zeros(sites, np.uint8), np.full(sites, np.nan)
        self._memory = np.stack([np.full(sites, np.nan), np.zeros(sites)])
        self._stops, self._dips = np.zeros((sites, 2)), np.array(_PRIOR_DIPS)
        self.sites = SiteStates(self._state, self._since, self._state.copy(), self._memory, self._stops, self._dips)
        farm = _Farm(layout.units, meter, layout.settings.states, layout.step_seconds / 3600)
        curves = curve.mean.parts, curve.variance.parts
        self.update = bind(_update, farm, screened, curves, *evidence, episodes[INFERRED], durations, self.sites)
        """Takes the step's start in seconds, whether it follows the last without a gap, and whether to learn."""


@kernel
def _update(
    farm: _Farm,
    screened: Screened,
    curves: tuple[Curve, Curve],
    in_force: InForce,
    expected: Expected,
    around: Surroundings,
    storm: StormSigns,
    episodes: Floats,
    durations: Floats,
    sites: SiteStates,
    time: float,
    is_next: bool,
    learning: bool,
) -> None:
    """Fill `running` and `uncurtailed` of the `screened` step. A meter goes last, as it follows the turbines."""
    readings, count, weight = screened.readings, len(episodes), weight_of_each(episodes, learning)
    for number in range(count):
        site = (number + farm.meter + 1) % count
        episode, power = episodes[site], readings[site, POWER]
        held = AT_LASTING_LIMIT if around.under_rule[site] else in_force.held[site]
        signs = _signs(site, screened, in_force, expected, around, storm, sites.memory, is_next)
        follows_turbines = site == farm.meter and _any_turbine_reported(farm, readings)
        before, kind = int(episode[KIND]), NONE
        if farm.infers and not follows_turbines:
            kind = diagnose(signs, episode) if held < HIDING_WIND and math.isfinite(power) else HIDDEN
            if kind == HIDDEN and signs.at_end > min(episode[CAP], episode[SHARE]) + 2 * MARGIN and before != ICE:
                kind = NONE
        if learning:
            _count_stops(sites, site, signs, episode, kind, farm.hours)
        follow(episode, durations, kind, farm.hours, weight)
        _describe(episode, kind, before, signs, farm.hours)
        if learning and kind == SHORTFALL and episode[AGE] > _NEW_NORMAL_HOURS:
            episode[KIND] = NONE
            forget(curves[0], site, math.nan)
            forget(curves[1], site, PRIOR_VARIANCE)

        interrupted = farm.infers and kind == NONE and not follows_turbines and was_interrupted(signs, before)
        is_down = kind > NONE or interrupted or (kind == HIDDEN and episode[KIND] not in (NONE, SET_POINT))
        if held >= HIDING_WIND or is_down:
            screened.running[site], readings[site, PITCH] = math.nan, math.nan
            if not signs.by_wind and signs.around > 0 and math.isfinite(power):
                screened.implied[site] = expected.mean[site]
        else:
            screened.running[site] = min(screened.outcome[site] / in_force.available[site], 1.0)
        screened.uncurtailed[site] = screened.running[site]
        if (held >= AT_LIMIT or kind == SET_POINT) and math.isfinite(power):
            is_lasting = held == AT_LASTING_LIMIT or (kind == SET_POINT and episode[AGE] > 24)
            if power > _LEAST_TEACHING_LIMIT or around.under_rule[site]:
                screened.uncurtailed[site] = _at_least(signs, around.previous[site], is_lasting, farm.hours)
        if episode[KIND] == STOP and readings[site, SPEED] <= DEAD_ANEMOMETER:
            readings[site, SPEED] = math.nan
        storm.lost[site] = _lost_to_storm(signs, before, kind, interrupted) if held == FREE else math.nan

        state = _state_of(episode, held)
        cause = state if state != RUNNING or not (interrupted or kind > NONE) else _STATE_OF_KIND[before]
        sites.cause[site] = DERATED if cause == RUNNING and (interrupted or kind > NONE) else cause
        if follows_turbines:
            state = _follow_turbines(farm, screened, expected, sites, state)
        if math.isnan(power) and held == FREE and episode[KIND] == NONE:
            state = RUNNING
        if state != sites.state[site] or math.isnan(sites.since[site]):
            age = episode[AGE] if RUNNING < state < LIMITED and not follows_turbines else farm.hours
            sites.state[site], sites.since[site] = state, time + round(3600 * (farm.hours - age))
        sites.memory[0, site] = power
        if power > 0:
            sites.memory[1, site] = max(power, sites.memory[1, site] * (1 - farm.hours / _PEAK_FADES_HOURS))


@kernel_part
def _signs(
    site: int,
    screened: Screened,
    in_force: InForce,
    expected: Expected,
    around: Surroundings,
    storm: StormSigns,
    memory: Floats,
    is_next: bool,
) -> Signs:
    """What is expected is what the caps in force leave, unless they hide the wind: then it is the possible power."""
    share, limit, speed = in_force.available[site], in_force.limit[site], expected.speed[site]
    if in_force.held[site] >= HIDING_WIND:
        share = limit = 1.0
    is_stormy = storm.may_cut_out[site] or storm.stays_out[site] > 0.1
    return Signs(
        screened.readings[site, POWER],
        expected.power_at_end[site],
        memory[0, site] if is_next else math.nan,
        min(share * memory[1, site], limit) if memory[1, site] > 0 or not is_stormy else 1.0,
        _capped(share * expected.mean[site], limit),
        _capped(share * expected.at_end[site], limit),
        share * expected.deviation[site],
        expected.around[site],
        expected.idle_around[site],
        expected.by_wind[site],
        speed,
        screened.flags[site] & FROZEN > 0 and math.isnan(speed),
        around.weather_floor[site] > _WEATHER_FLOOR,
        around.temperature[site] <= _COLD,
        storm.may_cut_out[site],
        storm.stays_out[site],
    )


@kernel_part
def _capped(value: float, limit: float) -> float:
    """NaN stays NaN."""
    return limit if value > limit else value


@kernel_part
def _describe(episode: Floats, kind: int, before: int, signs: Signs, hours: float) -> None:
    """Note how far an episode of the `kind` that has just shown holds the site down."""
    if kind in (STOP, CUT_OUT):
        fault = 1 - episode[CERTAINTY]
        episode[SHARE] = 0.0 if signs.at_end <= IDLE else min(signs.at_end / max(signs.peak, IDLE), 1.0)
        if kind == STOP:
            episode[CERTAINTY] = _SURE_IF_STUCK if signs.logger_stuck else 1.0
        elif before == CUT_OUT and episode[SHARE] == 0:
            # Each hour for which the wind would have let it restart speaks for a fault.
            episode[CERTAINTY] *= min(signs.stays_out + _SLOW_RESTART, 1.0) ** hours
            episode[CERTAINTY] /= episode[CERTAINTY] + fault
        else:
            episode[CERTAINTY] = _SURE_IN_STORM
        if kind != before and signs.power > IDLE:
            stood = 1 - signs.power / signs.expected if signs.expected > signs.power else 0.0
            episode[AGE] = hours * max(stood, 1 / LAST_PART)
    elif kind == SET_POINT:
        episode[SHARE], episode[CAP] = 1.0, signs.power
    elif kind in (SHORTFALL, ICE):
        share = min(signs.at_end / max(signs.expected_at_end, IDLE), 1.0)
        episode[SHARE] = (share + episode[SHARE]) / 2 if before in (SHORTFALL, ICE) else share
        episode[SHARE], episode[CAP] = episode[SHARE] * (signs.at_end > IDLE), 1.0


@kernel_part
def _count_stops(sites: SiteStates, site: int, signs: Signs, episode: Floats, kind: int, hours: float) -> None:
    before = int(episode[KIND])
    if before == SHORTFALL and episode[AGE] <= hours and kind != HIDDEN:
        sites.dips[0] += kind == STOP
        sites.dips[1] += 1
    if before not in (STOP, CUT_OUT) and (kind == STOP or (kind != HIDDEN and signs.power > 5 * IDLE)):
        kept = 1 - hours / _MEMORY_HOURS
        sites.stops[site, STARTS] = kept * sites.stops[site, STARTS] + (kind == STOP)
        sites.stops[site, EXPOSURE] = kept * sites.stops[site, EXPOSURE] + hours


@kernel_part
def _at_least(signs: Signs, previous: float, is_lasting: bool, hours: float) -> float:
    """E[possible | possible ≥ power] for a capped step, or NaN if that would be a mere guess.

    Were only the steps under a limit to teach, the model would learn that the wind never passes it. So under a
    lasting limit even the step before must do as a guide.
    """
    mean, deviation = signs.expected, signs.deviation
    if math.isnan(mean):
        mean, deviation = previous, _STEP_DEVIATION * hours ** (1 / 3)
    if not (signs.by_wind or is_lasting) or math.isnan(mean):
        return math.nan
    deviation = min(max(deviation, IDLE), _STEP_DEVIATION)
    z = min((signs.power - mean) / deviation, 5.0)
    above = math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / (math.erfc(z / math.sqrt(2)) / 2)
    return min(max(mean + deviation * above, signs.power), 1.0)


@kernel_part
def _lost_to_storm(signs: Signs, before: int, kind: int, interrupted: bool) -> float:
    """The share of the step that a storm took, or NaN if the site was not free to show that."""
    if before not in (NONE, CUT_OUT) or kind not in (NONE, CUT_OUT):
        return math.nan
    if kind == NONE and not interrupted:
        return 0.0
    allowed = signs.expected if signs.by_wind else signs.peak
    return min(max(1 - signs.power / max(allowed, IDLE), 0.0), 1.0)


@kernel_part
def _state_of(episode: Floats, held: int) -> int:
    kind = int(episode[KIND])
    if held >= HIDING_WIND or (held != FREE and kind == NONE):
        return LIMITED
    if kind in (SET_POINT, SHORTFALL) and episode[AGE] < _DERATED_HOURS:
        return RUNNING
    return int(_STATE_OF_KIND[kind])


@kernel_part
def _any_turbine_reported(farm: _Farm, readings: Floats) -> bool:
    reported = False
    for site in range(len(readings)):
        reported |= site != farm.meter and math.isfinite(readings[site, POWER])
    return reported


@kernel_part
def _follow_turbines(farm: _Farm, screened: Screened, expected: Expected, sites: SiteStates, own_state: int) -> int:
    """Raise the meter's reading by the share that its turbines lost, and return its state: theirs, if they agree."""
    meter, made, possible, shared = farm.meter, 0.0, 0.0, -1
    is_measured = True
    for site in range(len(farm.capacities)):
        power = screened.outcome[site]
        if site == meter:
            continue
        state = int(sites.state[site])
        shared = state if shared < 0 or shared == state else RUNNING
        if math.isnan(power):
            is_measured &= state == RUNNING
            continue
        allowed = screened.uncurtailed[site]
        allowed = expected.mean[site] if math.isnan(allowed) else allowed
        made += farm.capacities[site] * power
        possible += farm.capacities[site] * (power if allowed < power else allowed)
    if not (is_measured and made >= possible):
        shows_wind = is_measured and made >= _LEAST_METERED * possible and math.isfinite(screened.outcome[meter])
        screened.running[meter] = math.nan
        screened.uncurtailed[meter] = min(screened.outcome[meter] * possible / made, 1.0) if shows_wind else math.nan
    return shared if own_state == RUNNING else own_state
