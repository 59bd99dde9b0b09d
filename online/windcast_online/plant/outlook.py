"""The plant as it stood at one origin: all that is needed to mix its states into a forecast from there."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windcast_online.core.arrays import Floats, Ints
from windcast_online.plant.causes import COLUMNS, Causes, PlantRecord, add_dense
from windcast_online.plant.description import Restriction
from windcast_online.plant.mixture import Grid, Workspace
from windcast_online.plant.planned import planned_caps
from windcast_online.plant.temperature import TemperatureAhead

_UNKNOWN_CHANCE = 0.5  # of a condition on the temperature, at a farm that has none


class PlantOutlook(NamedTuple):
    record: PlantRecord
    time: float
    """The origin's start."""
    storm_losses: Floats | None
    """(lead from 1, site)."""
    storm_depths: Floats
    temperature: Callable[[], TemperatureAhead]
    restrictions: Sequence[Restriction]
    power_in: Callable[[float], Floats]
    """Each site's possible power in a wind speed."""
    export_limits: Floats | None
    """By sum. None if the farm has neither one nor a meter."""
    grid: Grid
    work: Workspace

    def kept(self) -> "PlantOutlook":
        """A copy that later predictions leave as it is. It holds until the next step is learned."""
        record = self.record
        episodes, broken_habits, thaw = record.episodes.copy(), record.broken_habits.copy(), record.thaw.copy()
        return PlantOutlook(record._replace(episodes=episodes, broken_habits=broken_habits, thaw=thaw), *self[1:])

    def storm_warning(self) -> Floats | None:
        """(2, site): the largest share that a storm is expected to take at any lead, and the first lead near that."""
        if self.storm_losses is None:
            return None
        worst = self.storm_losses.max(0)
        return np.stack([worst, 1 + (self.storm_losses >= worst / 2).argmax(0)])

    def add_restrictions(
        self, causes: Causes, leads: Ints, times: Floats, capacities: Floats, n_sums: int
    ) -> Floats | None:
        """Returns the planned limits by (time, sum), if there are any."""
        limit, available, sum_limits = planned_caps(self.restrictions, capacities, times, n_sums)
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
        return sum_limits if np.isfinite(sum_limits).any() else None

    def _chance_of_warmth(self, above: float, leads: Ints) -> Floats | float:
        if above == -math.inf:
            return 1.0
        mean, deviation = self.temperature()
        chance: Floats = np.nan_to_num(ndtr((mean[leads] - above) / deviation[leads]), nan=_UNKNOWN_CHANCE)
        return chance
