"""A simulated farm's config, and the readings and weather forecasts that it sends."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from windcast.config import Config
from windcast.core.records import Reading, WeatherPoint
from windcast.simulation.atmosphere import Air, Atmosphere, WeatherSystems, blowing_from
from windcast.simulation.incidents import Incident, with_faults, with_storms
from windcast.simulation.processes import DAY, HOUR, MINUTE, Floats, RedNoise, Spells
from windcast.simulation.turbines import Output, Turbines, density_factor, output
from windcast.simulation.turbulence import Turbulence

DEFAULT_START = 1709251200
"""2024-03-01T00:00:00Z."""
LATITUDE, LONGITUDE = 54.5, 8.9
SPACING = 900.0
METRES_PER_DEGREE = 111_200.0
CAPACITY = {"W": 3e6, "kW": 3e3, "MW": 3.0}
WEATHER_EVERY = 6 * HOUR


def simulated_config(sites: int = 6, **farm_overrides: Any) -> Config:
    """3 MW turbines T1, T2... on a grid, with one record every ten minutes and the clock moved by the data."""
    farm = {"name": "simulated", "step": "10min", "sampling": "interval", "clock": "event", **farm_overrides}
    turbines = [
        {
            "name": f"T{number}",
            "capacity": CAPACITY.get(farm.get("unit", "kW")),
            "latitude": round(LATITUDE + position.imag / METRES_PER_DEGREE, 6),
            "longitude": round(LONGITUDE + position.real / METRES_PER_DEGREE / math.cos(math.radians(LATITUDE)), 6),
        }
        for number, position in enumerate(_grid(sites).tolist(), start=1)
    ]
    return Config.model_validate({"farm": farm, "sites": turbines})


class SimulatedBlock(NamedTuple):
    """About six hours of a farm. Arrays have a row per stamp and a column per site."""

    weather: list[WeatherPoint]
    """The forecast that is issued as the block begins."""
    stamps: Floats
    air: Air
    output: Output
    silent: np.ndarray


def simulate(
    config: Config,
    steps: int,
    seed: int = 0,
    start: float = DEFAULT_START,
    *,
    curtailment: bool = False,
    dropouts: bool = True,
    every: int | None = None,
    incidents: Sequence[Incident] = (),
) -> Iterator[Reading | WeatherPoint]:
    """Yield each site's readings and, every six hours, a weather forecast for the whole farm.

    A reading is the mean of a step or, with `every`, a sample of turbulent wind each so many seconds. Records come in
    the order in which they would be sent, and a longer run begins with the shorter one. A site without a capacity is
    a mast. With `curtailment`, turbines report a `power_limit` that the grid lowers now and then.
    """
    for block in simulate_blocks(config, steps, seed, start, curtailment=curtailment, every=every, incidents=incidents):
        yield from block.weather
        yield from _readings(config, block._replace(silent=block.silent & dropouts), curtailment)


def simulate_blocks(
    config: Config,
    steps: int,
    seed: int = 0,
    start: float = DEFAULT_START,
    *,
    curtailment: bool = False,
    every: int | None = None,
    incidents: Sequence[Incident] = (),
) -> Iterator[SimulatedBlock]:
    """What `simulate` yields, as arrays. With `every`, a seed gives the same wind whatever the step and interval."""
    if every is not None and (every < 1 or every % 1):
        raise ValueError(f"every must be a whole number of seconds, not {every}")
    step, sites = config.farm.step_seconds, len(config.sites)
    tick = step if every is None else MINUTE
    ticks = round(WEATHER_EVERY / tick)
    reach = 2 * round(WEATHER_EVERY / step) + max(config.farm.horizons)
    streams = np.random.default_rng(seed).spawn(6)
    systems = WeatherSystems(streams[0], tick)
    positions, latitude, longitude = _layout(config)
    atmosphere = Atmosphere(streams[1], tick, positions, latitude, longitude)
    turbines = Turbines(streams[2], tick, sites, curtailment)
    silences = Spells(streams[3], sites, every=3 * DAY / tick, lasting=0.7 * HOUR / tick)
    turbulence = Turbulence(streams[5], positions)
    stamp = step if config.farm.stamp == "end" else 0
    first = int(start // step) * step
    for done in range(0, steps * step, ticks * tick):
        now, left = first + done, steps * step - done
        leads = -now % step + step * np.arange(reach)
        coming = with_storms(systems.peek(leads[-1] // tick + 1)[leads // tick], now + leads.astype(float), incidents)
        weather = _weather_forecast(streams[4], now, now + leads.astype(float), coming, stamp)
        times = now + tick * np.arange(ticks, dtype=float)
        wind = with_storms(systems.draw(ticks), times, incidents)
        air, silent = atmosphere.draw(times + tick / 2, wind), silences.draw(ticks)
        if every is None:
            stamps, (air, made) = times[: left // step] + stamp, with_faults(air, turbines.draw(air), times, incidents)
            air, made = Air(*(each[: len(stamps)] for each in air)), Output(*(each[: len(stamps)] for each in made))
            yield SimulatedBlock(weather, stamps, air, made, silent[: len(stamps)])
        else:
            seconds = np.arange(-done % every, min(ticks * tick, left), every)
            limit, stopped = (each[seconds // tick] for each in turbines.orders(air.speed))
            air, rotor_wind = turbulence.draw(air, wind, seconds)
            made = output(rotor_wind * density_factor(air.temperature), limit, stopped)
            air, made = with_faults(air, made, seconds.astype(float) + now, incidents)
            # With end stamps, a reading on an edge belongs to the step before it.
            yield SimulatedBlock(weather, seconds.astype(float) + now + (stamp > 0), air, made, silent[seconds // tick])


def _grid(sites: int) -> np.ndarray:
    rows, columns = np.divmod(np.arange(sites), max(math.ceil(math.sqrt(sites)), 1))
    positions: np.ndarray = SPACING * (columns + 0.5 * (rows % 2) + 1j * rows)
    return positions


def _layout(config: Config) -> tuple[np.ndarray, float, float]:
    """Return the sites' positions in metres, and the farm's latitude and longitude."""
    places = np.array([(site.latitude, site.longitude) for site in config.sites], float)
    if np.isnan(places).any():
        return _grid(len(places)), LATITUDE, LONGITUDE
    north, east = (places - places[0]).T * METRES_PER_DEGREE
    latitude, longitude = places[0]
    return east * math.cos(math.radians(latitude)) + 1j * north, latitude, longitude


def _weather_forecast(
    rng: np.random.Generator, issued: int, times: Floats, wind: np.ndarray, stamp: int
) -> list[WeatherPoint]:
    """The regional wind, read a little low and with an error that grows with the lead time. It knows no eddies."""
    east, north = RedNoise(rng, [8 * HOUR / (times[1] - times[0])] * 2).draw(len(times)).T
    expected = 0.93 * wind + (east + 1j * north) * (0.6 + 0.8 * np.sqrt((times - times[0]) / DAY))
    speeds, directions = np.abs(expected).round(2), blowing_from(expected).round() % 360
    return [
        WeatherPoint(float(issued), time, None, {"wind_speed": speed, "wind_direction": direction})
        for time, speed, direction in zip((times + stamp).tolist(), speeds.tolist(), directions.tolist(), strict=True)
    ]


def _readings(config: Config, block: SimulatedBlock, curtailment: bool) -> Iterator[Reading]:
    _, stamps, air, (power, limit, pitch), silent = block
    capacity = np.array([site.capacity or 0.0 for site in config.sites])
    decimals = {"W": -2, "kW": 1, "MW": 4}[config.farm.unit]
    everywhere = {
        "wind_speed": air.speed.round(2),
        "wind_direction": air.direction.round() % 360,
        "temperature": air.temperature.round(1),
    }
    at_mast = {**everywhere, "irradiance": air.irradiance.round()}
    at_turbine = {"power": np.minimum((power * capacity).round(decimals), capacity), **everywhere}
    at_turbine["pitch"] = pitch.round(1)
    if curtailment:
        at_turbine["power_limit"] = np.minimum((limit * capacity).round(decimals), capacity)
    masts, turbines = (np.stack(list(signals.values()), axis=-1) for signals in (at_mast, at_turbine))
    for row, time in enumerate(stamps.tolist()):
        for site, mast, turbine, quiet in zip(
            config.sites, masts[row].tolist(), turbines[row].tolist(), silent[row].tolist(), strict=True
        ):
            if not quiet:
                values = zip(at_turbine, turbine, strict=True) if site.capacity else zip(at_mast, mast, strict=True)
                yield Reading(time, site.name, dict(values))
