"""What the mapping knows of a site at an hour: the consensus around that hour, there and across the farm."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.graph import partition, to_kilometres
from windcast_online.core.settings import Layout
from windcast_online.weather.hours import CONTEXT, Hours
from windcast_online.weather.sources import DISAGREEMENT, EAST, NORTH, VALUE, WIND

_MOST_REGIONS = 10
_AROUND, _FLOW_AT, _TURNING_AT = (-4, -3, -2, -1, 1, 2, 3, 4), (-3, 0, 3), (-2, 2)  # hours from the target
_TYPICAL_WIND, _WIND_SPREAD = 7.0, 3.0  # m/s


class _Groups(NamedTuple):
    """A number for each group of inputs. A direction is a complex number, and takes two inputs."""

    # Only the ridge reads these.
    regions_before: int
    regions_after: int
    regions_by_direction: int
    slope_by_direction: int
    slope_by_hour: int
    # Both read these.
    value: int
    value_around: int
    hour: int
    direction: int
    regions: int
    # Only the network reads these.
    wind: int
    wind_around: int
    flow: int
    turning: int
    farm_direction: int
    own_region: int
    lead: int
    disagreement: int


def _sizes(regions: int) -> _Groups:
    return _Groups(
        regions_before=regions,
        regions_after=regions,
        regions_by_direction=2 * regions,
        slope_by_direction=6,
        slope_by_hour=4,
        value=1,
        value_around=len(_AROUND),
        hour=4,
        direction=2,
        regions=regions,
        wind=1,
        wind_around=len(_AROUND),
        flow=2 * len(_FLOW_AT),
        turning=len(_TURNING_AT),
        farm_direction=2,
        own_region=regions,
        lead=1,
        disagreement=1,
    )


class MappingInputs:
    """Inputs of the order of one. Regions are at most ten groups of sites, which keeps the cost linear."""

    def __init__(self, layout: Layout, hours: Hours) -> None:
        self._hour_seconds = hours.seconds
        by_order = np.arange(layout.n_sites, dtype=np.float64)[:, None]
        points = by_order if layout.coordinates is None else to_kilometres(layout.coordinates)
        regions = partition(points, math.ceil(layout.n_sites / _MOST_REGIONS)) if layout.n_sites > 1 else []
        self._regions = np.zeros((len(regions), layout.n_sites))
        for shares, sites in zip(self._regions, regions, strict=True):
            shares[sites] = 1 / len(sites)
        *starts, self.size = accumulate(_sizes(len(regions)), initial=0)
        self._starts = _Groups(*starts)
        self.of_ridge: Ints = np.arange(-1, self._starts.wind)
        """-1 is the constant."""
        self.of_network = slice(self._starts.value, self.size)

    def describe(self, hour: int, consensus: Floats) -> Floats:
        """(site, hour ahead, input) from a consensus at `Hours.offsets` that has no NaN in its value."""
        inputs = np.empty((consensus.shape[1], consensus.shape[2] - 2 * CONTEXT, self.size))
        by_region = self._regions @ consensus[VALUE]
        _describe(consensus, self._regions, by_region, self._starts, hour, self._hour_seconds, inputs)
        return inputs


@kernel
def _describe(
    consensus: Floats, regions: Floats, by_region: Floats, starts: _Groups, hour: int, hour_seconds: int, inputs: Floats
) -> None:
    sites = len(inputs)
    for lead in range(inputs.shape[1]):
        at, angle = CONTEXT + lead, 2 * math.pi / 86400 * ((hour + lead) * hour_seconds % 86400)
        daily, farm_bearing = complex(math.cos(angle), math.sin(angle)), 0j
        for site in range(sites):
            farm_bearing += _bearing(consensus[:, site], at) / sites
        for site in range(sites):
            row, own = inputs[site, lead], consensus[:, site]
            _describe_site(own, at, daily, starts, row)
            for region in range(len(regions)):
                theirs = by_region[region]
                before = theirs[at - 3] + theirs[at - 2] + theirs[at - 1]
                after = theirs[at + 1] + theirs[at + 2] + theirs[at + 3]
                row[starts.regions_before + region] = 4 * (before / 3 - theirs[at])
                row[starts.regions_after + region] = 4 * (after / 3 - theirs[at])
                row[starts.regions + region] = away = 3 * (theirs[at] - own[VALUE, at])
                _put(row, starts.regions_by_direction + 2 * region, away * _bearing(own, at))
                row[starts.own_region + region] = 2.0 * (regions[region, site] > 0)
            _put(row, starts.farm_direction, farm_bearing)
            row[starts.lead] = math.log1p(lead) / 2 - 1


@kernel_part
def _describe_site(own: Floats, at: int, daily: complex, starts: _Groups, row: Floats) -> None:
    """`own` is one site's consensus, by (field, hour)."""
    value, wind, bearing = own[VALUE, at], _wind(own, at), _bearing(own, at)
    slope = 4 * value * max(1 - value, 0.0)
    row[starts.value], row[starts.wind], row[starts.disagreement] = 3 * value - 1, wind, 10 * own[DISAGREEMENT, at]
    _put(row, starts.direction, bearing)
    for i, harmonic in enumerate((bearing, bearing * bearing, bearing * bearing * bearing)):
        _put(row, starts.slope_by_direction + 2 * i, slope * harmonic)
    for i, harmonic in enumerate((daily, daily * daily)):
        _put(row, starts.hour + 2 * i, harmonic)
        _put(row, starts.slope_by_hour + 2 * i, slope * harmonic)
    for i, hours in enumerate(_AROUND):
        row[starts.value_around + i] = 4 * (own[VALUE, at + hours] - value)
        row[starts.wind_around + i] = 1.5 * (_wind(own, at + hours) - wind)
    for i, hours in enumerate(_FLOW_AT):
        speed = _wind(own, at + hours) + _TYPICAL_WIND / _WIND_SPREAD
        _put(row, starts.flow + 2 * i, speed / 2 * _bearing(own, at + hours))
    for i, hours in enumerate(_TURNING_AT):
        row[starts.turning + i] = 2 * (_bearing(own, at + hours) * bearing.conjugate()).imag


@kernel_part
def _wind(own: Floats, at: int) -> float:
    return 0.0 if math.isnan(own[WIND, at]) else float(own[WIND, at] - _TYPICAL_WIND) / _WIND_SPREAD


@kernel_part
def _bearing(own: Floats, at: int) -> complex:
    return 0j if math.isnan(own[NORTH, at]) else complex(own[NORTH, at], own[EAST, at])


@kernel_part
def _put(row: Floats, start: int, number: complex) -> None:
    row[start], row[start + 1] = number.real, number.imag
