"""Follows the caps that are reported, planned or built in, and finds the sites that they held down in a step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Bytes, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.context import Rolling
from windcast_online.core.settings import Layout
from windcast_online.core.signals import AVAILABLE, CURTAILED, LIMIT, POWER
from windcast_online.plant.description import Plant, Restriction
from windcast_online.plant.episodes import (
    AGE,
    AVAILABLE_SLOT,
    CAP,
    FIELDS,
    IDLE,
    INFERRED,
    KIND,
    LIMIT_SLOT,
    MARGIN,
    NONE,
    REPORTED_LIMIT,
    REPORTED_OUTAGE,
    SET_POINT,
    SHARE,
    follow,
    weight_of_each,
)
from windcast_online.plant.pieces import Pieces
from windcast_online.plant.planned import planned_caps

FREE, PARTLY_AVAILABLE, HIDING_WIND, AT_LIMIT, AT_LASTING_LIMIT = range(5)
"""How a site was held. What the running part of a plant makes still shows the wind; the last three hide it."""

_LAPSE_SECONDS = 86400  # without a new report
_LEAST_AVAILABLE = 0.25  # Less of a plant than this does not show the wind...
_STEADY_AVAILABLE = 0.1  # ...and nor does a step in which the available share moved by more than this.
_STANDING_HOURS, _TIGHTER = 24.0, 0.1  # A cap of this age is kept in mind while one that is so much lower passes.
_DEEP_LIMIT = 0.5  # of a group's capacity. Under it, a park controller may stop whole turbines.
_PLANNED_LIMIT, _PLANNED_AVAILABLE, _PLANNED_MOVE = range(3)


class InForce(NamedTuple):
    """By site, in the latest step. Both caps are the lowest within it."""

    limit: Floats
    available: Floats
    held: Bytes


class _Reports(NamedTuple):
    caps: Floats
    """(2, site): the standing power limit, then the available share."""
    ages: Floats
    """Likewise, the seconds since each was last borne out."""
    reported: Bools


class _Connections(NamedTuple):
    capacities: Floats
    """(the total and then each group, site): each member's, and else 0."""
    limits: Floats
    """By the same rows, in the readings' unit."""
    meter: int
    """-1 is none."""
    meter_capacity: float
    binding: Bools
    """(site,): a limit on a sum that it is part of held in the step."""


class Limits(Rolling):
    """A report that repeats a plan is explained by it and ends with it. Any other is an episode of unknown length."""

    _learned = _context = ("caps", "reported", "_ages")

    def __init__(
        self, layout: Layout, plant: Plant, readings: Floats, flags: Bytes, episodes: Floats, durations: Floats
    ) -> None:
        sites, self._layout, self._meter = layout.n_sites, layout, plant.meter
        self.caps, self._ages = np.ones((2, sites)), np.zeros((2, sites))
        self.reported = np.isin(np.arange(sites), plant.possible)
        """The sites that have ever had a reported or planned cap, or whose possible power was asked for."""
        self.any_reported = False
        """As of the latest `update`."""
        self.in_force = InForce(np.ones(sites), np.ones(sites), np.zeros(sites, np.uint8))
        self.export_limits = np.array([plant.export_limit, *(group.export_limit for group in plant.groups)], np.float64)
        self._planned, self._limits = np.empty((3, sites)), self.export_limits.copy()
        self._unplanned = np.array([[1.0], [1.0], [0.0]])
        meter = -1 if plant.meter is None else plant.meter
        connections = _Connections(
            plant.members(sites) * layout.units,
            self._limits,
            meter,
            float(layout.units[meter]),
            np.zeros(sites, np.bool_),
        )
        reports = _Reports(self.caps, self._ages, self.reported)
        self._check = bind(
            _check, readings, flags, reports, self._planned, connections, episodes, durations, self.in_force
        )

    def update(self, index: int, elapsed: int, restrictions: Sequence[Restriction]) -> None:
        """Fill `in_force`, and flag the sites that were held. `restrictions` are those that cover any of the step."""
        seconds = self._layout.step_seconds
        self._planned[...], self._limits[...] = self._unplanned, self.export_limits
        if restrictions:
            start = np.array([index * seconds])
            times = Pieces(start, start + seconds, seconds, restrictions).starts
            limit, available, sum_limits = planned_caps(restrictions, self._layout.units, times, len(self._limits))
            self._planned[...] = limit.min(0), available.min(0), np.ptp(available, 0)
            np.minimum(self._limits, sum_limits.min(0), out=self._limits)
        self.any_reported = self._check(float(elapsed * seconds), seconds / 3600, self.learning)


@kernel
def _check(
    readings: Floats,
    flags: Bytes,
    reports: _Reports,
    planned: Floats,
    connections: _Connections,
    episodes: Floats,
    durations: Floats,
    in_force: InForce,
    seconds: float,
    hours: float,
    learning: bool,
) -> bool:
    """A step reports its last limit. One that changed did so within the step, so the lower of the two may have held."""
    caps, ages, reported = reports
    _find_binding(readings, caps, connections)
    weights = weight_of_each(episodes[LIMIT_SLOT], learning), weight_of_each(episodes[AVAILABLE_SLOT], learning)
    any_reported = False
    for site in range(len(readings)):
        power, limit, available = readings[site, POWER], readings[site, LIMIT], readings[site, AVAILABLE]
        planned_limit, planned_available = planned[_PLANNED_LIMIT, site], planned[_PLANNED_AVAILABLE, site]
        ceiling, is_bound = min(planned_limit, planned_available), connections.binding[site]
        reported[site] |= ceiling < 1 or is_bound or not (math.isnan(limit) and math.isnan(available))
        any_reported |= reported[site]
        if site == connections.meter:
            planned_limit = min(planned_limit, connections.limits[0] / connections.meter_capacity)
        elif is_bound and power >= limit - MARGIN:
            limit = 1.0  # It is the park controller's set point.
        if abs(limit - planned_limit) <= MARGIN or abs(limit - ceiling) <= MARGIN:
            limit = 1.0 if min(planned_limit, ceiling) < 1 else limit
        if ceiling < 1 and (abs(available - planned_available) <= MARGIN or abs(available - ceiling) <= MARGIN):
            available = 1.0
        limit, _ = _take_report(limit, power, seconds, caps[0, site : site + 1], ages[0, site : site + 1])
        available, moved = _take_report(available, power, seconds, caps[1, site : site + 1], ages[1, site : site + 1])
        _follow_report(episodes, durations, LIMIT_SLOT, site, caps[0, site], hours, weights[0])
        _follow_report(episodes, durations, AVAILABLE_SLOT, site, caps[1, site], hours, weights[1])

        lasting = is_bound or planned_limit <= limit or episodes[LIMIT_SLOT, site, AGE] > _STANDING_HOURS
        limit, available = min(limit, planned_limit), min(available, planned_available)
        held = FREE
        if is_bound or (limit < 1 - MARGIN and (power >= limit - MARGIN or limit <= MARGIN)):
            held = AT_LASTING_LIMIT if lasting else AT_LIMIT
        if available < 1 - MARGIN:
            steady = max(moved, planned[_PLANNED_MOVE, site]) <= _STEADY_AVAILABLE
            held = PARTLY_AVAILABLE if held == FREE and available >= _LEAST_AVAILABLE and steady else HIDING_WIND
        in_force.limit[site], in_force.available[site], in_force.held[site] = limit, available, held
        inferred = episodes[INFERRED, site]
        at_set_point = inferred[KIND] == SET_POINT and abs(power - inferred[CAP]) <= MARGIN
        if math.isfinite(power) and (held != FREE or at_set_point):
            flags[site] |= CURTAILED
    return any_reported


@kernel_part
def _find_binding(readings: Floats, caps: Floats, connections: _Connections) -> None:
    """The total is read off the meter if that reported, and is also held by the meter's own limit."""
    capacities, limits, meter, meter_capacity, binding = connections
    for site in range(len(binding)):
        binding[site] = False
    for row in range(len(limits)):
        limit, power, capacity, measured = limits[row], 0.0, 0.0, 0.0
        if row == 0 and meter >= 0:
            own = caps[0, meter] if math.isnan(readings[meter, LIMIT]) else readings[meter, LIMIT]
            limit = min(limit, own * meter_capacity) if own < 1 - MARGIN else limit
        if math.isinf(limit):
            continue
        for site in range(len(binding)):
            capacity += capacities[row, site]
            if math.isfinite(readings[site, POWER]):
                power += capacities[row, site] * readings[site, POWER]
                measured += capacities[row, site]
        power *= capacity / max(measured, 1e-9)
        if row == 0 and meter >= 0 and math.isfinite(readings[meter, POWER]):
            power = readings[meter, POWER] * meter_capacity
        if limit < (1 - MARGIN) * capacity and power >= limit - MARGIN * capacity:
            for site in range(len(binding)):
                gives_way = readings[site, POWER] > IDLE or limit < _DEEP_LIMIT * capacity
                binding[site] |= capacities[row, site] > 0 and gives_way


@kernel_part
def _take_report(report: float, power: float, seconds: float, cap: Floats, age: Floats) -> tuple[float, float]:
    """Update one `cap` and its `age`, each an array of one. Returns its lowest value in the step, and its move."""
    age[0] += seconds
    if age[0] > _LAPSE_SECONDS or (math.isnan(report) and power > cap[0] + 2 * MARGIN):
        cap[0] = 1.0
    before = cap[0]
    if not math.isnan(report):
        cap[0], age[0] = min(report, 1.0), 0.0
    return min(before, cap[0]), abs(cap[0] - before)


@kernel_part
def _follow_report(
    episodes: Floats, durations: Floats, slot: int, site: int, cap: float, hours: float, weight: float
) -> None:
    kind, field = (REPORTED_LIMIT, CAP) if slot == LIMIT_SLOT else (REPORTED_OUTAGE, SHARE)
    episode, standing = episodes[slot, site], episodes[slot + 1, site]
    is_old = episode[KIND] != NONE and episode[AGE] > _STANDING_HOURS
    if standing[KIND] == NONE and is_old and cap < episode[field] - _TIGHTER:
        _move(episode, standing)
    if standing[KIND] != NONE:
        if cap < standing[field] - _TIGHTER:
            standing[AGE] += hours
        else:
            follow(episode, durations, NONE, hours, weight)
            _move(standing, episode)
    follow(episode, durations, kind if cap < 1 - MARGIN else NONE, hours, weight)
    episode[field] = cap


@kernel_part
def _move(episode: Floats, to: Floats) -> None:
    for field in range(FIELDS):
        to[field] = episode[field]
    episode[KIND] = NONE
