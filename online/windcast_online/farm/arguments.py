"""Checks what a caller gives a forecaster, as the kernels check no bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windcast_online.core.arrays import Floats, as_floats
from windcast_online.core.settings import Layout, Settings
from windcast_online.core.signals import (
    MAX_WEATHER_SOURCES,
    POWER,
    SIGNALS,
    SOURCE_SIGNALS,
    SPEED,
    SUMMARIES,
    WEATHER_SIGNALS,
)
from windcast_online.farm.counted import Counted
from windcast_online.farm.forecast import OpenStep
from windcast_online.plant.description import Plant, Restriction
from windcast_online.weather.leads import Leads
from windcast_online.weather.model import Weather

_TRACKED = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)  # always, as ramps and caps are read off them
_DAWN, _DUSK, _DAY = 6 * 3600, 18 * 3600, 24 * 3600


class CheckedStep(NamedTuple):
    step: int
    """Steps since the epoch."""
    readings: Floats
    weather: Weather
    """At `Leads.of_sources`. It is empty without any."""
    day: bool
    summaries: Floats | None


def checked_layout(
    sites: Sequence[str],
    *,
    step_seconds: int,
    capacities: ArrayLike | None,
    horizons: Sequence[int],
    quantiles: Sequence[float],
    coordinates: ArrayLike | None,
    settings: Settings,
    plant: Plant,
) -> Layout:
    count = len(sites)
    units = np.full(count, Layout.WIND_UNIT) if capacities is None else as_floats(capacities, (count,), "capacities")
    if not count or step_seconds < 1 or not (np.isfinite(units) & (units > 0)).all():
        raise ValueError("there must be a site, and step_seconds and capacities must be above 0")
    if not len(horizons) or (np.diff(horizons, prepend=0) < 1).any():
        raise ValueError("horizons must ascend from at least 1")
    if not len(quantiles) or not (np.diff(quantiles, prepend=0, append=1) > 0).all():
        raise ValueError("quantiles must ascend between 0 and 1")
    _check_plant(plant, count)
    return Layout(
        names=tuple(sites),
        units=units.copy(),
        is_power=capacities is not None,
        step_seconds=step_seconds,
        horizons=np.array(horizons, np.int64),
        quantile_levels=np.union1d(_TRACKED, quantiles),
        coordinates=None if coordinates is None else as_floats(coordinates, (count, 2), "coordinates"),
        settings=settings,
        n_sums=0 if capacities is None else 1 + len(plant.groups),
    )


def checked_step(layout: Layout, leads: Leads, step: OpenStep) -> CheckedStep:
    time, readings, weather, day, summaries = step
    return CheckedStep(
        int(time // layout.step_seconds),
        checked_readings(layout, readings),
        {} if weather is None else _checked_weather(layout, leads, weather),
        bool(_DAWN <= time % _DAY < _DUSK if day is None else day),
        None if summaries is None else as_floats(summaries, (layout.n_sites, len(SUMMARIES)), "summaries"),
    )


def checked_readings(layout: Layout, readings: ArrayLike) -> Floats:
    shape = (layout.n_sites, len(SIGNALS))
    if np.ndim(readings) != 1:
        return as_floats(readings, shape, "readings")
    full = np.full(shape, np.nan)
    full[:, POWER if layout.is_power else SPEED] = as_floats(readings, shape[:1], "readings")
    return full


def checked_counted(layout: Layout, plant: Plant, counted: ArrayLike | None, everyone: Counted) -> Counted:
    if counted is None:
        return everyone
    sites = np.asarray(counted, np.bool_)
    if sites.shape != (layout.n_sites,):
        raise ValueError(f"counted has shape {sites.shape}, not {(layout.n_sites,)}")
    return everyone if sites.all() else Counted.of(layout, plant, sites)


def check_restrictions(layout: Layout, restrictions: Sequence[Restriction]) -> None:
    for one in restrictions:
        if not (0 <= one.available <= 1 and one.power_limit >= 0 and one.start <= one.end):
            raise ValueError(f"{one} needs an availability from 0 to 1, no negative limit, and no end before its start")
        if one.sites is None and one.is_conditional:
            raise ValueError(f"{one} has a condition, so it must name its sites")
        if one.group is not None and not (one.sites and 0 <= one.group < layout.n_sums - 1 and not one.is_conditional):
            raise ValueError(f"{one} is for a group, so it needs one of the plant's, its sites, and no condition")
        _check_sites(one.sites or (), layout.n_sites)


def _check_plant(plant: Plant, count: int) -> None:
    if plant.cut_outs is not None and not (as_floats(plant.cut_outs, (count,), "cut_outs") > 0).all():
        raise ValueError("cut_outs must be above 0")
    if not (plant.export_limit >= 0 and all(group.export_limit >= 0 for group in plant.groups)):
        raise ValueError("an export limit must not be negative")
    _check_sites([*plant.possible, *([] if plant.meter is None else [plant.meter])], count)
    for group in plant.groups:
        _check_sites(group.sites, count)
        if not len(group.sites) or plant.meter in group.sites:
            raise ValueError("a group must have a site, and must not have the meter")


def _check_sites(sites: Sequence[int], count: int) -> None:
    if not all(0 <= site < count for site in sites):
        raise ValueError(f"sites must be numbers from 0 to {count - 1}")


def _checked_weather(layout: Layout, leads: Leads, weather: ArrayLike | Mapping[str, ArrayLike]) -> Weather:
    shape = (len(SOURCE_SIGNALS), layout.n_sites, len(leads.of_sources))
    if not isinstance(weather, Mapping):
        given = as_floats(weather, (len(WEATHER_SIGNALS), layout.n_sites, len(leads.of_weather)), "weather")
        # Its ends are held for up to an hour, or a few short steps might include no full hour.
        held = np.arange(leads.of_weather[0] - leads.hours.stride + 1, leads.of_weather[-1] + leads.hours.stride)
        held = held[held <= leads.of_sources[-1]]
        widened = np.full(shape, np.nan)
        widened[: len(given), :, held - leads.of_sources[0]] = given.take(held - leads.of_weather[0], 2, mode="clip")
        return {"": widened}
    if len(weather) > MAX_WEATHER_SOURCES:
        raise ValueError(f"there are {len(weather)} weather sources, and the most is {MAX_WEATHER_SOURCES}")
    # Only parts of these are read, each through a copy.
    sources = {name: np.asarray(weather[name], np.float64) for name in sorted(weather)}
    for name, values in sources.items():
        if values.shape != shape:
            raise ValueError(f"the weather of {name!r} has shape {values.shape}, not {shape}")
    return sources
