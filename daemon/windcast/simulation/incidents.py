"""Bad days that a simulation is told to have: a stop, a set point, ice or a storm. The farm reports none of them."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from windcast.simulation.atmosphere import Air
from windcast.simulation.processes import HOUR, Floats
from windcast.simulation.turbines import FEATHERED, Output

SET_POINT, ICED_SHARE = 0.3, 0.3  # of capacity, and of the power that the wind allows
FROST, STORM_WIND = -4.0, 29.0  # °C and m/s
_STORM_RISES = 4 * HOUR


class Incident(NamedTuple):
    kind: Literal["stop", "set_point", "ice", "storm"]
    start: float
    seconds: float
    site: int | None = None
    """By its number from 0. None is every site, as a storm always is."""
    every: float = math.inf
    """The seconds from one start to the next."""

    def since_start(self, times: Floats) -> Floats:
        """Negative before the first."""
        return np.where(times < self.start, times - self.start, (times - self.start) % self.every)


def with_storms(wind: np.ndarray, times: Floats, incidents: Sequence[Incident]) -> np.ndarray:
    """The regional wind, as complex numbers, raised within each storm. So the weather forecast sees it coming."""
    for storm in (one for one in incidents if one.kind == "storm"):
        since = storm.since_start(times)
        strength = (np.minimum(since, storm.seconds - since) / _STORM_RISES).clip(0, 1)
        wind = wind + strength * (STORM_WIND * np.exp(1j * np.angle(wind)) - wind)
    return wind


def with_faults(air: Air, made: Output, times: Floats, incidents: Sequence[Incident]) -> tuple[Air, Output]:
    for one in incidents:
        since = one.since_start(times)
        during = ((since >= 0) & (since < one.seconds))[:, None]
        hit = during & (one.site is None or np.arange(made.power.shape[1]) == one.site)
        if one.kind == "stop":
            made = made._replace(power=np.where(hit, 0.0, made.power), pitch=np.where(hit, FEATHERED, made.pitch))
        elif one.kind == "set_point":
            made = made._replace(power=np.where(hit, np.minimum(made.power, SET_POINT), made.power))
        elif one.kind == "ice":
            air = air._replace(temperature=np.where(during, FROST, air.temperature))
            made = made._replace(power=np.where(hit, ICED_SHARE * made.power, made.power))
    return air, made
