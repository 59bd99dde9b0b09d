"""What flows between the stages. Times are seconds since the epoch, UTC."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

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
    arrived: float | None = None
    """When it reached the daemon, where a file says so."""


class WeatherPoint(NamedTuple):
    """A provider's forecast of `WEATHER_SIGNALS` for one time. A `site` of None means the whole farm."""

    issued: float
    time: float
    site: str | None
    values: dict[str, float]
    source: str = ""
    """The provider, model or height. Sources are kept apart."""
    arrived: float | None = None
    """When it reached the daemon; None is at `issued`."""


class Plan(NamedTuple):
    """An outage or a limit that is known from `issued` on. A `site` of None means the whole farm."""

    issued: float
    id: str
    site: str | None
    start: float
    end: float
    """Exclusive. Infinity is until further notice."""
    available: float | None
    power_limit: float | None

    @property
    def cancels(self) -> bool:
        """It only takes back the earlier plan of its id."""
        return self.available is None and self.power_limit is None


class ReadingColumns(NamedTuple):
    """Readings in time order, none of them held, as arrays."""

    times: NDArray[np.float64]
    sites: NDArray[np.integer]
    """Rows of a step."""
    signals: dict[str, NDArray[np.float64]]
    """Infinite where a reading does not have the signal."""
    readings: Callable[[slice], Iterator[Reading]]
    """Gives some of them one by one."""


class Step(NamedTuple):
    """What is known of a step: a row per configured site, a column per entry of the signal table, NaN for no value.

    The column `partial` is NaN for a site without a record, 1 while more of its readings are on their way, else 0.
    """

    start: int
    values: NDArray[np.float64]
    arrived: NDArray[np.float64] | None = None
    """When each site's record reached the daemon. None is at the step's end."""


class Delivery(NamedTuple):
    """Records that reach the forecaster together. Each replaces an earlier one of its site and step."""

    time: float
    steps: list[Step]


class Tick(NamedTuple):
    """The wall clock's time, for the schedules that are owed by then. It passes no step's deadline."""

    time: float


class Problem(NamedTuple):
    """Something that is wrong right now. The message says what to do about it."""

    kind: str
    site: str | None
    since: float
    message: str
