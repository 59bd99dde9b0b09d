"""The plant as it stood at one origin, which turns any forecast of possible power from there into one of power."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.plant.causes import COLUMNS, Causes, PlantRecord, add_dense, add_episodes, add_storms
from windcast_online.plant.connection import Sums, connect
from windcast_online.plant.description import Restriction
from windcast_online.plant.mixture import Grid, Mixed, Spread, Workspace, mix
from windcast_online.plant.planned import planned_caps
from windcast_online.plant.temperature import TemperatureAhead

_UNKNOWN_CHANCE = 0.5  # of a condition on the temperature, at a farm that has none


class PlantOutlook(NamedTuple):
    history: PlantRecord
    storm_losses: Floats | None
    """(lead from 1, site)."""
    storm_depths: Floats
    thaw: Floats
    temperature: Callable[[], TemperatureAhead]
    restrictions: Sequence[Restriction]
    power_in: Callable[[float], Floats]
    """Each site's possible power in a wind speed."""
    export_limits: Floats
    is_connected: bool
    """There is a meter or an export limit."""
    grid: Grid
    work: Workspace

    def mix(self, possible: Spread, leads: Ints, times: Floats | None, sums: Sums, wanted: Bools) -> Mixed:
        """`possible` is for pieces of the steps at these `leads`. Only restrictions need their start `times`."""
        causes, farm_limit = Causes.none(len(leads), sums.shares.shape[1]), None
        if times is not None and self.restrictions:
            farm_limit = self._add_restrictions(causes, leads, times, sums.units[: sums.shares.shape[1]])
        add_episodes(causes, leads, self.history, self.thaw)
        if self.storm_losses is not None:
            add_storms(causes, leads, self.storm_losses, self.storm_depths)
        shape = possible.mean.shape
        mixed = Mixed(np.empty(shape), np.empty(possible.quantiles.shape), np.empty(shape), np.empty(shape))
        mix(possible, causes, sums.shares, wanted, self.grid, self.work, mixed)
        if self.is_connected or farm_limit is not None:
            limits = self.export_limits[None].repeat(len(leads), 0)
            if farm_limit is not None:
                limits[:, 0] = np.minimum(limits[:, 0], farm_limit)
            connect(possible, sums, limits, self.grid, self.work, mixed)
        return mixed

    def storm_warning(self) -> Floats | None:
        """(2, site): the largest share that a storm is expected to take at any lead, and the first lead near that."""
        if self.storm_losses is None:
            return None
        worst = self.storm_losses.max(0)
        return np.stack([worst, 1 + (self.storm_losses >= worst / 2).argmax(0)])

    def _add_restrictions(self, causes: Causes, leads: Ints, times: Floats, capacities: Floats) -> Floats | None:
        """Returns the farm's planned limits, if it has any."""
        limit, available, farm_limit = planned_caps(self.restrictions, capacities, times)
        add_dense(causes, np.stack([np.ones(limit.shape), available, limit, np.full(limit.shape, math.inf)]))
        for one in self.restrictions:
            covered = (one.start <= times) & (times < one.end)
            if not (one.is_conditional and covered.any()):
                continue
            table, sites = np.zeros((COLUMNS, *limit.shape)), list(one.sites or ())
            chance, kept, top, below = table
            chance[:, sites] = (covered * self._chance_of_warmth(one.temperature_above, leads))[:, None]
            kept[:], top[:] = one.available, np.minimum(one.power_limit / capacities, 1.0)
            below[:] = self.power_in(one.wind_below)
            add_dense(causes, table)
        return farm_limit if np.isfinite(farm_limit).any() else None

    def _chance_of_warmth(self, above: float, leads: Ints) -> Floats | float:
        if above == -math.inf:
            return 1.0
        mean, deviation = self.temperature()
        chance: Floats = np.nan_to_num(ndtr((mean[leads] - above) / deviation[leads]), nan=_UNKNOWN_CHANCE)
        return chance
