"""What is kept of the model's last forecast, so that a stand-in can continue it under any config."""

from typing import NamedTuple

import numpy as np

from windcast.config import Config
from windcast.engine.forecasts import Forecasts
from windcast.engine.rows import SeriesRows
from windcast_online import Periods
from windcast_online.host import Bools, Floats

_MEMORY = 4 * 3600  # seconds, in which the error of a forecast's newest step is taken to fall to 1/e
_FADE = 3 * 3600  # likewise, for the weight of a forecast beyond its end


class Curve(NamedTuple):
    """One series' forecast, in shares of capacity or in m/s."""

    origin: float
    times: Floats
    point: Floats
    offsets: Floats
    """(time, level): each quantile less the point. NaN for a level that was not forecast."""

    def continued(
        self, times: Floats, newest: tuple[float, float], own: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """The point and offsets at these times, moved toward the `newest` time and value if that is news.

        `own` is the stand-in's point and offsets without this curve, which take over beyond its end.
        """
        (seen, value), (own_point, own_offsets) = newest, own
        if not self.origin <= times[0] <= self.times[-1]:
            return own
        memory, error = np.zeros(len(times)), 0.0
        if seen > self.origin:
            memory, error = np.exp((seen - times) / _MEMORY), value - float(np.interp(seen, self.times, self.point))
        point = np.interp(times, self.times, self.point) + memory * error
        offsets = np.column_stack([np.interp(times, self.times, column) for column in self.offsets.T])
        offsets = np.where(np.isnan(offsets), own_offsets, offsets + memory[:, None] * (own_offsets - offsets))
        weight = np.exp(np.minimum(self.times[-1] - times, 0) / _FADE)
        return own_point + weight * (point - own_point), own_offsets + weight[:, None] * (offsets - own_offsets)


class FarOutlook(NamedTuple):
    """The power without plans at every step that a schedule can reach, in shares of capacity."""

    origin: int
    sites: list[str]
    """The power sites, the total and the groups."""
    point: Floats
    """(site, lead)."""
    spread_sites: list[str]
    """Those that have quantiles of their own, and then the total, whose offsets serve for the others."""
    levels: list[float]
    offsets: Floats
    """(entry of `spread_sites`, lead, level)."""
    weather: Bools
    """(lead,): whether weather guided it."""

    def curve(self, config: Config, site: str) -> Curve | None:
        """A group that is new since then is the sum of its sites."""
        members = next((group.sites for group in config.groups if group.name == site), (site,))
        if site in self.sites:
            point = self.point[self.sites.index(site)]
        elif set(members) <= set(self.sites):
            capacities = {one.name: one.capacity or 0.0 for one in config.sites}
            parts = self.point[[self.sites.index(name) for name in members]]
            point = np.average(parts, 0, [capacities[name] for name in members])
        else:
            return None
        offsets = self.offsets[self.spread_sites.index(site) if site in self.spread_sites else -1]
        if self.levels != list(config.farm.quantiles):
            offsets = np.array([np.interp(config.farm.quantiles, self.levels, row) for row in offsets])
        times = self.origin + config.farm.step * np.arange(1.0, len(offsets) + 1)
        return Curve(self.origin, times, point, offsets)


def outlook_of(config: Config, origin: int, prospect: Periods) -> FarOutlook:
    """`prospect` has every power series at every step."""
    rows = SeriesRows(config)
    sites, capacities = list(rows.places_of), rows.ceilings[: rows.n_power]
    scheduled = {site for schedule in config.schedules for site in schedule.sites}
    chosen = [*(row for row, site in enumerate(sites) if site in scheduled and row != rows.total), rows.total]
    point = prospect.point / capacities[:, None]
    offsets = prospect.quantiles[chosen] / capacities[chosen, None, None] - point[chosen, :, None]
    names, levels = [sites[row] for row in chosen], list(config.farm.quantiles)
    return FarOutlook(origin, sites, point, names, levels, offsets, prospect.weather == 1)


def curve_of(config: Config, forecasts: Forecasts, row: int, unit: float) -> Curve | None:
    """From a forecast that went out. Its own origin anchors it, where that had a value."""
    times = forecasts.origin + config.farm.step * np.array([0.0, *config.farm.horizons])
    point = np.append(forecasts.persistence[row], forecasts.point[row]) / unit
    offsets = np.vstack([np.zeros(len(config.farm.quantiles)), forecasts.quantiles[row] / unit - point[1:, None]])
    known = np.isfinite(point)
    if not (forecasts.issued[row] and known[1:].any()):
        return None
    return Curve(forecasts.origin, times[known], point[known], offsets[known])
