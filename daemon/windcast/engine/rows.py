"""Where each site's series stand among a farm's, and what the total is made of."""

import math
from collections.abc import Sequence

import numpy as np

from windcast.config import Config
from windcast.core.records import TOTAL, Step
from windcast.core.signals import COLUMN, TABLE
from windcast.engine.forecasts import STATES, Forecasts, farm_series
from windcast_online.host import Bools, Floats

_STANDS = np.isin(STATES, ("stopped", "storm"))


class SeriesRows:
    """Power comes first: the sites, the total and the groups. Then possible power, likewise, and then wind speed."""

    def __init__(self, config: Config) -> None:
        self.series = series = farm_series(config)
        places = {name: row for row, name in enumerate(config.site_names)}
        self.sites = np.array([places.get(one.site, 0) for one in series])
        """Each series' row in a step. It means nothing for the sums."""
        self.total = next((row for row, one in enumerate(series) if one.site == TOTAL), 0)
        """Also the number of sites that forecast power."""
        self.n_power = sum(one.signal == "power" for one in series)
        self.places_of = {one.site: row for row, one in enumerate(series[: self.n_power])}
        """The power series of each site and each sum."""
        self.is_sum = np.array([one.site in config.sum_names for one in series])
        self._meter = next((row for row in range(self.total) if config.sites[self.sites[row]].meter), None)
        self.turbines = [row for row in range(self.total) if row != self._meter or self.total == 1]
        """The sites that add up to the total."""
        groups = [[self.places_of[name] for name in group.sites] for group in config.groups]
        self._members = np.array([np.isin(np.arange(self.total), sites) for sites in (self.turbines, *groups)])
        columns = [COLUMN[one.signal.removeprefix("possible_")] for one in series]
        self.places = len(COLUMN) * self.sites + columns
        """Of each series in a step's flattened values."""
        self._measured = np.array([one.signal in TABLE for one in series]) & ~self.is_sum
        self.always_issued = np.array([one.signal != "possible_power" for one in series])
        self.ceilings = np.array([one.capacity or np.inf for one in series])
        self.powers_of_ten = np.array([10.0**one.decimals for one in series])
        ranges = [TABLE[one.signal.removeprefix("possible_")].range for one in series]
        self.low, self.high = np.array(ranges).T * [one.capacity or 1.0 for one in series]
        """What is possible."""
        self._none_out = np.zeros(len(series), np.bool_)
        self._measured_places = self.places[self._measured].tolist()
        self._reported: tuple[list[bool], Bools] = [], self._none_out

    def members(self, counted: Bools | None) -> Bools:
        """(the total and then each group, power site). A sum with no site that counts has all of its own."""
        if counted is None:
            return self._members
        members = self._members & counted[self.sites[: self.total]]
        return np.where(members.any(1, keepdims=True), members, self._members)

    def sites_behind(self, row: int) -> list[int]:
        """The power sites that a power series is made of."""
        if row < self.total and row != self._meter:
            return [row]
        return [*np.flatnonzero(self._members[max(row - self.total, 0)]).tolist()]

    def meter(self, counted: Bools | None) -> int | None:
        """The series that the total follows. While the meter is out, the total is the turbines' sum."""
        if self._meter is None or counted is None or counted[self.sites[self._meter]]:
            return self._meter
        return None if counted[self.sites[: self.total]].any() else self._meter

    def out(self, counted: Bools | None) -> Bools:
        """The power series of the sites that some sum leaves out. A total that follows its meter leaves out none."""
        if counted is None or not counted[self.sites[: self.total]].any():
            return self._none_out
        out: Bools = ~counted[self.sites] & (np.arange(len(self.series)) < self.total)
        if self.meter(counted) is not None:
            out[: self.total] &= self._members[1:].any(0)
        return out

    def estimated_share(self, forecasts: Forecasts, row: int) -> float:
        """Of the capacity that a sum counts. 0 for a site."""
        if not self.is_sum[row]:
            return 0.0
        if row % self.n_power == self.total:
            return forecasts.estimated_share
        return float(np.nan_to_num(forecasts.group_estimated[row % self.n_power]))

    def sites_out(self, forecasts: Forecasts, row: int) -> list[str]:
        """Those that are left out of a sum."""
        return (
            self._names(self._left_out(forecasts, row)) if self.is_sum[row] and np.count_nonzero(forecasts.out) else []
        )

    def sites_stopped(self, forecasts: Forecasts, row: int) -> list[str]:
        """Those that count in a sum, and are stopped or in a storm."""
        if not self.is_sum[row]:
            return []
        counted = self._members[row % self.n_power - self.total] & ~self._left_out(forecasts, row)
        return self._names(counted & _STANDS[forecasts.state[: self.total]])

    def _left_out(self, forecasts: Forecasts, row: int) -> Bools:
        """By power site. A group whose sites are all silent keeps them all, as in `members`."""
        out, number = forecasts.out[: self.total], row % self.n_power - self.total
        if not number:
            return out & (self._meter is None or out[self._meter])
        left_out: Bools = out & self._members[number] & (self._members[number] & ~out).any()
        return left_out

    def _names(self, sites: Bools) -> list[str]:
        return [self.series[site].site for site in np.flatnonzero(sites).tolist()]

    def reported(self, step: Step) -> Bools:
        """Mostly the same array as for the step before."""
        finite = [*map(math.isfinite, map(step.values.item, self._measured_places))]
        if finite != self._reported[0]:
            reported = np.isfinite(step.values.take(self.places))
            if total := self.total:
                of_sums = np.append(reported[:total].any(), (self._members[1:] & reported[:total]).any(1))
                reported[self.is_sum] = np.tile(of_sums, 2)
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
            known = self.members(counted) & np.isfinite(newest[:total])
            newest[total : self.n_power] = np.where(known.any(1), known @ np.nan_to_num(newest[:total]), np.nan)
            if (meter := self.meter(counted)) is not None:
                newest[total] = newest[meter]
        return newest
