"""What flows between the stages. Times are seconds since the epoch, UTC."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast_online import SIGNALS as SIGNALS
from windcast_online import WEATHER_SIGNALS as WEATHER_SIGNALS

COLUMN = {signal: column for column, signal in enumerate(SIGNALS)}
TOTAL = "total"


class Reading(NamedTuple):
    """Signals of one configured site at one time, in the farm's units. NaN says that a value is missing.

    `time` is the stamp as sent: the step builder applies the farm's `stamp`. A `held` value was reported by
    exception, and stands until the next reading of its signal.
    """

    time: float
    site: str
    values: dict[str, float]
    held: bool = False


class WeatherPoint(NamedTuple):
    """A provider's forecast of `WEATHER_SIGNALS` for one time. A `site` of None means the whole farm."""

    issued: float
    time: float
    site: str | None
    values: dict[str, float]


class Step(NamedTuple):
    """A closed step: a row per configured site, a column per entry of `SIGNALS`, NaN where nothing came."""

    start: int
    values: NDArray[np.float64]


def iso_time(seconds: float) -> str:
    """Spell a time as all output does, to the second."""
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
