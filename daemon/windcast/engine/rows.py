"""Where each site's series stand among a farm's, and what the total is made of."""

import math
from collections.abc import Sequence

import numpy as np

from windcast.config import Config
from windcast.core.records import TOTAL, Step
from windcast.core.signals import COLUMN, TABLE
from windcast.engine.forecasts import farm_series
from windcast_online.host import Bools, Floats


class SeriesRows:
    """Power series come first, with the total last among them; then possible power, likewise; then wind speed."""

    def __init__(self, config: Config) -> None:
        self.series = series = farm_series(config)
        places = {name: row for row, name in enumerate(config.site_names)}
        self.sites = np.array([places.get(one.site, 0) for one in series])
        """Each series' row in a step. It means nothing for the totals."""
        self.total = next((row for row, one in enumerate(series) if one.site == TOTAL), 0)
        """Also the number of sites that forecast power."""
        self._meter = next((row for row in range(self.total) if config.sites[self.sites[row]].meter), None)
        columns = [COLUMN[one.signal.removeprefix("possible_")] for one in series]
        self.places = len(COLUMN) * self.sites + columns
        """Of each series in a step's flattened values."""
        self._measured = np.array([one.site != TOTAL and one.signal in TABLE for one in series])
        self.always_issued = np.array([one.signal != "possible_power" for one in series])
        self.ceilings = np.array([one.capacity or np.inf for one in series])
        self.powers_of_ten = np.array([10.0**one.decimals for one in series])
        ranges = [TABLE[one.signal.removeprefix("possible_")].range for one in series]
        self.low, self.high = np.array(ranges).T * [one.capacity or 1.0 for one in series]
        """What is possible."""
        self._none_out = np.zeros(len(series), np.bool_)
        self._listed_places = self.places.tolist()
        self._reported: tuple[list[bool], Bools] = [], self._none_out

    def summed(self, counted: Bools | None) -> Bools | None:
        """Which power sites add up to the farm, given the sites that count. None is all of them."""
        if counted is None and self._meter is None:
            return None
        summed: Bools = np.ones(self.total, np.bool_) if counted is None else counted[self.sites[: self.total]]
        if self._meter is not None:
            summed[self._meter] = False
            if not summed.any():
                summed[:] = np.arange(self.total) != self._meter
        return summed

    def meter(self, counted: Bools | None) -> int | None:
        """The series that the total follows. While the meter is out, the total is the turbines' sum."""
        if self._meter is None or counted is None or counted[self.sites[self._meter]]:
            return self._meter
        return None if counted[self.sites[: self.total]].any() else self._meter

    def out(self, counted: Bools | None) -> Bools:
        if counted is None or self.meter(counted) is not None or not counted[self.sites[: self.total]].any():
            return self._none_out
        out: Bools = ~counted[self.sites] & (np.arange(len(self.series)) < self.total)
        return out

    def reported(self, step: Step) -> Bools:
        """Mostly the same array as for the step before."""
        finite = [*map(math.isfinite, map(step.values.item, self._listed_places))]
        if finite != self._reported[0]:
            reported = np.array(finite)
            if total := self.total:
                reported[total] = reported[2 * total + 1] = reported[:total].any()
            self._reported = finite, reported
        return self._reported[1]

    def rounded(self, values: Floats) -> Floats:
        """Values of the first series, with those on the first axis, as they are published."""
        scale, ceilings = self.powers_of_ten[: len(values)], self.ceilings[: len(values)]
        rounded: Floats = (np.rint(values.T * scale) / scale).clip(0, ceilings).T + 0.0
        return np.ascontiguousarray(rounded)

    def newest_values(self, steps: Sequence[Step], earlier: Floats, counted: Bools | None) -> Floats:
        """Each series' newest possible value in these steps, or else its `earlier` one."""
        newest = earlier.copy()
        for step in steps:
            values = step.values.take(self.places)
            possible = self._measured & (self.low <= values) & (values <= self.high)
            np.copyto(newest, values.clip(0, self.ceilings), where=possible)
        if total := self.total:
            meter, summed = self.meter(counted), self.summed(counted)
            parts = newest[:total] if summed is None else newest[:total][summed]
            added = np.nansum(parts) if np.isfinite(parts).any() else np.nan
            newest[total] = added if meter is None else newest[meter]
        return newest
