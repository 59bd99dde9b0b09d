"""Simulated turbines: what they make of the wind."""

import numpy as np

from windcast.simulation.atmosphere import Air
from windcast.simulation.processes import DAY, HOUR, Floats, Spells

CUT_IN, RATED, CUT_OUT, RESTART = 3.0, 11.5, 25.0, 22.0
FEATHERED = 88.0
CURTAILED_SHARE = 0.4


def power_curve(speed: Floats) -> Floats:
    """Share of capacity below cut-out: cubic from cut-in, with the knee that averaging over gusts rounds."""
    cubic = ((speed**3 - CUT_IN**3) / (RATED**3 - CUT_IN**3)).clip(0)
    share: Floats = np.minimum(1.01 * cubic / (1 + cubic**5) ** 0.2, 1)
    return share


class Turbines:
    def __init__(self, rng: np.random.Generator, step: int, count: int, curtailment: bool) -> None:
        self._rng = rng
        self._curtailment = curtailment
        self._stops = Spells(rng, count, every=12 * DAY / step, lasting=3 * HOUR / step)
        self._grid_orders = Spells(rng, 1, every=1.5 * DAY / step, lasting=4 * HOUR / step)
        self._cut_out = np.zeros(count, bool)

    def draw(self, air: Air) -> tuple[Floats, Floats, Floats]:
        """Return power and its limit as shares of capacity, and the blades' pitch."""
        steps = len(air.speed)
        density = 288 / (273 + air.temperature)
        rotor_speed = air.speed * np.cbrt(density) * (1 + 0.015 * self._rng.standard_normal(air.speed.shape))
        possible = power_curve(rotor_speed)
        ordered = self._grid_orders.draw(steps) & self._curtailment
        limit = np.broadcast_to(np.where(ordered, CURTAILED_SHARE, 1.0), possible.shape)
        stopped = self._stops.draw(steps) | self._storm_stops(air.speed)
        power = np.where(stopped, 0, np.minimum(possible, limit))
        pitch = 4.2 * (rotor_speed - RATED).clip(0) ** 0.7 + 14 * (possible - power)
        return power, limit, np.where(stopped, FEATHERED, pitch)

    def _storm_stops(self, speed: Floats) -> np.ndarray:
        stopped = np.zeros(speed.shape, bool)
        if self._cut_out.any() or speed.max() > CUT_OUT:
            for step, row in enumerate(speed):
                stopped[step] = self._cut_out = row > np.where(self._cut_out, RESTART, CUT_OUT)
        return stopped
