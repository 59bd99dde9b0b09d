"""Turns a forecast of possible power into one of power."""

import numpy as np

from windcast_online.core.arrays import Bools, Floats, Ints
from windcast_online.core.binding import bind
from windcast_online.plant.causes import Causes, add_episodes, add_storms
from windcast_online.plant.connection import Sums, connect
from windcast_online.plant.mixture import Mixed, Spread, mix
from windcast_online.plant.outlook import PlantOutlook


class Mixer:
    """It reads the arrays that it was made with at each `run`, so one serves the horizons of every step."""

    def __init__(self, outlook: PlantOutlook, possible: Spread, leads: Ints, wanted: Bools) -> None:
        """`possible` is for pieces of the steps at these `leads`. Only the `wanted` rows get mixed quantiles."""
        shape, sites = possible.mean.shape, len(outlook.record.stops)
        self._possible, self._leads = possible, leads
        self._causes, self._shares = Causes.none(len(leads), sites), np.empty((shape[1] - sites, sites))
        self._mixed = Mixed(np.empty(shape), np.empty(possible.quantiles.shape), np.empty(shape), np.empty(shape))
        self._add_episodes = bind(add_episodes, self._causes, leads, outlook.record)
        self._mix = bind(mix, possible, self._causes, self._shares, wanted, outlook.grid, outlook.work, self._mixed)

    def run(self, outlook: PlantOutlook, sums: Sums, times: Floats | None) -> Mixed:
        """Only restrictions need the pieces' start `times`. The next run overwrites the result."""
        self._add_episodes(outlook.time)
        limits, planned = outlook.export_limits, None
        if times is not None and outlook.restrictions:
            capacities = sums.units[: self._shares.shape[1]]
            planned = outlook.add_restrictions(self._causes, self._leads, times, capacities, len(self._shares))
        if outlook.storm_losses is not None:
            add_storms(self._causes, self._leads, outlook.storm_losses, outlook.storm_depths)
        self._shares[...] = sums.shares
        self._mix()
        if limits is not None or planned is not None:
            by_time = np.full((len(self._leads), len(self._shares)), np.inf if limits is None else limits)
            if planned is not None:
                by_time = np.minimum(by_time, planned)
            connect(self._possible, sums, by_time, outlook.grid, outlook.work, self._mixed)
        return self._mixed
