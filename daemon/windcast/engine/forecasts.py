"""What the engine hands to the outputs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.records import TOTAL
from windcast_online import FLAGS, STATES, STATUSES
from windcast_online.host import Diagnostics

__all__ = [
    "FLAGS",
    "STATES",
    "STATUSES",
    "WEATHER_STATES",
    "Diagnostics",
    "Forecasts",
    "Issue",
    "Series",
    "farm_series",
]

WEATHER_STATES = ("none", "partial", "ok")
"""How much of the horizons a weather forecast covers."""


class Series(NamedTuple):
    """One published forecast topic. `capacity` is None for wind speed."""

    site: str
    signal: str
    unit: str
    capacity: float | None

    @property
    def decimals(self) -> int:
        """Places to round to: a millionth of capacity or finer, or 0.001 m/s."""
        return 3 if self.capacity is None else max(0, math.ceil(6 - math.log10(self.capacity)))


def farm_series(config: Config) -> tuple[Series, ...]:
    """Every series that the farm can publish, in the row order of `Forecasts`."""
    unit = config.farm.unit
    power = [Series(site.name, "power", unit, site.capacity) for site in config.sites if "power" in site.targets]
    if power:
        metered = next((site.capacity for site in config.sites if site.meter), None)
        power.append(Series(TOTAL, "power", unit, metered or sum(series.capacity or 0.0 for series in power)))
        capacities = {series.site: series.capacity or 0.0 for series in power}
        power += [
            Series(group.name, "power", unit, sum(map(capacities.__getitem__, group.sites))) for group in config.groups
        ]
    possible = [series._replace(signal="possible_power") for series in power]
    wind = [Series(site.name, "wind_speed", "m/s", None) for site in config.sites if "wind_speed" in site.targets]
    return (*power, *possible, *wind)


class Forecasts(NamedTuple):
    """One origin's forecasts: a row per entry of `farm_series`, in the series' unit, already rounded.

    The journal and the blocks take their fields from here, so a new one needs only the encoders that are to show it.
    """

    origin: int
    day: bool
    issued: NDArray[np.bool_]
    """Rows to publish; the others hold nothing of meaning. `possible_power` waits for a reported limit."""
    actual: NDArray[np.float64]
    """The origin's own value where it can be trusted, else NaN. The total's may be partly estimated."""
    status: NDArray[np.uint8]
    """Index into `STATUSES`."""
    flags: NDArray[np.uint8]
    """Bits of `FLAGS` for the origin's reading."""
    point: NDArray[np.float64]
    """(series, horizon)."""
    quantiles: NDArray[np.float64]
    """(series, horizon, quantile)."""
    ramps: NDArray[np.float64]
    """(series, horizon, 2): chances of being more than `ramp` above, then below, the origin. NaN for wind speed."""
    reported: NDArray[np.bool_]
    """Whether there was a value at the origin, trusted or not. For the total, at any site."""
    age: NDArray[np.float64]
    """Steps since the newest trusted value, or NaN if there has been none."""
    persistence: NDArray[np.float64]
    """That value, which is what a forecast has to beat."""
    provider: NDArray[np.float64]
    """(series, horizon): a weather provider's own power forecast, or NaN."""
    out: NDArray[np.bool_]
    """The power series of the sites that are left out of the total, or of their groups."""
    estimated_share: float
    """Of the capacity that the total counts."""
    weather: int
    """Index into `WEATHER_STATES`."""
    state: NDArray[np.uint8]
    """Index into `STATES`. It means something only where `state_since` is known..."""
    state_since: NDArray[np.float64]
    """...which it is not for sums, for wind speed, or from a stand-in."""
    stop_chance: NDArray[np.float64]
    """(series, horizon), for power: that a site stands although there is wind, or the expected share of a sum."""
    group_estimated: NDArray[np.float64]
    """For a group, what `estimated_share` is for the total."""
    cause: NDArray[np.uint8]
    """The state that held a site's power down within the origin's step. No forecast is stored with this or the rest."""
    possible: NDArray[np.float64]
    """For power: what the wind allowed in that step, measured or estimated. NaN wherever `actual` is."""
    storm_loss: NDArray[np.float64]
    """For a site's power: the largest share that a storm is expected to take at any lead, or NaN..."""
    storm_time: NDArray[np.float64]
    """...and when that begins."""


def blank_forecasts(origin: int, series: int, horizons: int, quantiles: int) -> Forecasts:
    """The value of each field where nothing is known."""
    unknown = [np.full((series, *shape), np.nan) for shape in ((), (horizons,), (horizons, quantiles), (horizons, 2))]
    actual, point, levels, ramps = unknown
    return Forecasts(
        origin=origin,
        day=False,
        issued=np.zeros(series, np.bool_),
        actual=actual,
        status=np.zeros(series, np.uint8),
        flags=np.zeros(series, np.uint8),
        point=point,
        quantiles=levels,
        ramps=ramps,
        reported=np.zeros(series, np.bool_),
        age=actual.copy(),
        persistence=actual.copy(),
        provider=point.copy(),
        out=np.zeros(series, np.bool_),
        estimated_share=0.0,
        weather=0,
        state=np.zeros(series, np.uint8),
        state_since=actual.copy(),
        stop_chance=point.copy(),
        group_estimated=actual.copy(),
        cause=np.zeros(series, np.uint8),
        possible=actual.copy(),
        storm_loss=actual.copy(),
        storm_time=actual.copy(),
    )


class Issue(NamedTuple):
    """Forecasts as they go out."""

    forecasts: Forecasts
    time: float
    late: bool = False
    """A newer origin was already due."""
    revision: int = 0
