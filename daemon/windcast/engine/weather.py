"""Weather forecasts as they stood at each origin, on the farm's own steps."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.core.records import WeatherPoint
from windcast.engine.weather_runs import (
    COLUMNS,
    ISSUED,
    LONGEST_GAP,
    SOURCE,
    TIME,
    USABLE,
    failed,
    interpolate,
    standing,
)
from windcast_online import SOURCE_SIGNALS
from windcast_online.host import MAX_WEATHER_SOURCES, Floats, Ints, State, entry

MAX_VALUES = 1_000_000
"""Beyond this many, the values that were added first are dropped."""

_POWER, _DIRECTION = SOURCE_SIGNALS.index("power"), SOURCE_SIGNALS.index("wind_direction")
_FARM = -1
_KNOWN = len(COLUMNS)  # One more column: when the value had been issued and had arrived.
_WIDTH = _KNOWN + 1
_GRID_SPARE = 64  # steps, so that a grid is rarely rebuilt
_GRIDS = 2  # one for the origin being issued, one for the origin being learned


class _Grid(NamedTuple):
    """The usable runs, interpolated to the steps of some origins."""

    origin: int
    until: float
    """It serves from that origin until before this one."""
    sources: dict[str, Floats]
    """(signal, site, step)."""
    covered: dict[str, list[int]]
    """For each of those, how many of the steps before each have any value."""
    provider_power: Floats
    gives_power: bool
    reach: dict[str, float]
    failed: dict[str, float]


class WeatherBook:
    """Keeps each source's runs. A newer run replaces the older over its span, and a site's own beats the farm's.

    A run is usable at an origin if it was issued by then, and had arrived by that origin's deadline.
    """

    def __init__(self, config: Config, leads: Ints) -> None:
        """`leads` are the consecutive steps, counted from the origin, for which weather is given."""
        self._step, self._leads = config.farm.step_seconds, leads
        self._shift = self._step if config.farm.stamp == "end" else 0
        self._deadline = self._step + config.farm.grace
        self._horizons = np.array(config.farm.horizons)
        self._sites: dict[str | None, int] = {name: row for row, name in enumerate(config.site_names)} | {None: _FARM}
        capacities = np.array([site.capacity if "power" in site.targets else np.nan for site in config.sites], float)
        self._is_meter = np.array([site.meter for site in config.sites])
        self._is_turbine = np.isfinite(capacities) & ~self._is_meter
        # Each site's part in a power forecast for the whole farm.
        self._shares = np.where(self._is_meter, 1.0, capacities / (capacities[self._is_turbine].sum() or 1.0))
        self.dropped = {"values": 0, "sources": 0}
        """Values that were dropped because there were too many values, and because there were too many sources."""
        self.dropped_at = -math.inf
        """When the latest of those came."""
        self._sources: list[str] = []
        self._past_reach = np.full(MAX_WEATHER_SOURCES, -np.inf)  # of the runs that are no longer kept
        self._released, self._tidy_at = -math.inf, math.inf
        self._known_by: float | None = None
        self._grids: list[_Grid]
        self._keep(np.empty((0, _WIDTH)))

    def add(self, points: Iterable[WeatherPoint]) -> None:
        """Take points in any order."""
        rows: list[tuple[float, ...]] = []
        for point in points:
            values = [(signal, point.values.get(name, math.nan)) for signal, name in enumerate(SOURCE_SIGNALS)]
            values = [(signal, value) for signal, value in values if math.isfinite(value)]
            if not values or point.site not in self._sites:
                continue
            if point.source not in self._sources:
                self._append(rows)
                rows = []
                if not self._admit(point.source):
                    self.dropped["sources"] += len(values)
                    self.dropped_at = max(self._released, point.issued)
                    continue
            usable = point.issued if point.arrived is None else max(point.issued, point.arrived - self._deadline)
            known = max(point.issued, point.arrived or point.issued)
            source, site, time = self._sources.index(point.source), self._sites[point.site], point.time - self._shift
            rows += [(source, signal, site, time, point.issued, usable, value, known) for signal, value in values]
        self._append(rows)

    @contextmanager
    def known_by(self, time: float) -> Iterator[None]:
        """Meanwhile every origin uses the runs that had been issued and had arrived by this time, and no others."""
        grids, self._grids, self._known_by = self._grids, [], time
        try:
            yield
        finally:
            self._grids, self._known_by = grids, None

    def arrivals(self, since: float, until: float) -> Floats:
        """For each value that became known after `since` and by `until`, when that was."""
        known = self._rows[:, _KNOWN]
        return known[(known > since) & (known <= until)]

    def has_newer(self, origin: int, time: float) -> bool:
        """Whether a run is known by this time that the origin does not use."""
        return bool(((self._rows[:, _KNOWN] <= time) & (self._rows[:, USABLE] > origin)).any())

    def release(self, origin: int) -> None:
        """No earlier origin will be asked for, so forget the runs that only such origins could use."""
        self._released = max(self._released, origin)
        if origin < self._tidy_at:
            return
        is_usable = self._rows[:, USABLE] <= origin
        rows, waiting = self._rows[is_usable], self._rows[~is_usable]
        rows, zeros = rows[~(is_failed := failed(rows))], rows[is_failed]
        # A failed run is kept whole until it is over: so it is known when more of it comes, and can be reported.
        is_over = ~np.isin(zeros[:, ISSUED], zeros[zeros[:, TIME] >= origin, ISSUED])
        np.maximum.at(self._past_reach, rows[:, SOURCE].astype(np.int64), rows[:, TIME])
        stand, runs = standing(rows)
        needed = stand[rows[stand, TIME] >= origin + self._leads[0] * self._step - LONGEST_GAP]
        self._tidy_at = waiting[:, USABLE].min(initial=math.inf)
        if not (is_kept := np.isin(runs, runs[needed])).all() or is_over.any():
            self._keep(np.concatenate([rows[is_kept], zeros[~is_over], waiting]))

    def at(self, origin: int) -> dict[str, Floats]:
        """(entry of `SOURCE_SIGNALS`, site, lead) for each source that has anything for those leads, by name."""
        if not len(self._rows):
            return {}
        grid, first = self._grid(origin)
        end = first + len(self._leads)
        return {
            name: values[..., first:end]
            for name, values in grid.sources.items()
            if grid.covered[name][end] > grid.covered[name][first]
        }

    def reach(self, origin: int) -> dict[str, float]:
        """The start of the last step that each source covers, which is in the past for a source that has run out."""
        return dict(self._grid(origin)[0].reach) if self._sources else {}

    def failed_runs(self, origin: int) -> dict[str, float]:
        """The issue of each source's newest run, where that is set aside for being all zeros."""
        return dict(self._grid(origin)[0].failed) if self._sources else {}

    def sites_without(self, origin: int) -> list[str]:
        """The sites for which no source has anything at the last horizon, if others have weather there."""
        lead = self._horizons[-1] - self._leads[0]
        covered = np.zeros(len(self._sites) - 1, np.bool_)
        for values in self.at(origin).values():
            covered |= np.isfinite(values[..., lead]).any(0)
        return [name for name, row in self._sites.items() if name and not covered[row]] if covered.any() else []

    def gives_power(self, origin: int) -> bool:
        """If not, `provider_power` is all NaN."""
        return bool(self._sources) and self._grid(origin)[0].gives_power

    def provider_power(self, origin: int, leads: Ints | None = None) -> Floats:
        """(each site and then the total; horizon or lead), from the first source by name that gives power, or NaN.

        The total's is the forecast for the whole farm, or else the meter's, or else the sum of the turbines'.
        """
        grid, first = self._grid(origin)
        return grid.provider_power[:, first + (self._horizons if leads is None else leads) - self._leads[0]]

    def get_state(self) -> State:
        return {
            "rows": self._rows.copy(),
            "sources": np.frombuffer(json.dumps(self._sources).encode(), np.uint8).copy(),
            "past_reach": self._past_reach.copy(),
            "times": np.array([self._released, self._tidy_at, self.dropped_at], np.float64),
            "dropped": np.array(list(self.dropped.values())),
        }

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self._sources = json.loads(entry(state, "sources", (None,)).tobytes())
        self._past_reach = entry(state, "past_reach", (MAX_WEATHER_SOURCES,)).copy()
        self._released, self._tidy_at, self.dropped_at = entry(state, "times", (3,)).tolist()
        self.dropped = dict(zip(self.dropped, entry(state, "dropped", (2,)).tolist(), strict=True))
        self._keep(entry(state, "rows", (None, _WIDTH)).copy())

    def _admit(self, name: str) -> bool:
        """Give a new source a number: an unused one, or that of the source that ran out longest ago."""
        if len(self._sources) < MAX_WEATHER_SOURCES:
            self._sources.append(name)
            return True
        ends = self._reach_of(self._rows)
        if ends[source := int(ends.argmin())] >= self._released:
            return False
        self._sources[source], self._past_reach[source] = name, -np.inf
        self._keep(self._rows[self._rows[:, SOURCE] != source])
        return True

    def _append(self, rows: list[tuple[float, ...]]) -> None:
        if rows:
            added = np.array(rows, np.float64)
            self._tidy_at = min(self._tidy_at, added[:, USABLE].min())
            if (excess := len(self._rows) + len(added) - MAX_VALUES) > 0:
                self.dropped["values"] += excess
                self.dropped_at = max(self._released, added[:, USABLE].min())
            self._keep(np.concatenate([self._rows, added])[-MAX_VALUES:])

    def _keep(self, rows: Floats) -> None:
        self._rows, self._grids = rows, []

    def _reach_of(self, rows: Floats) -> Floats:
        reach = self._past_reach.copy()
        np.maximum.at(reach, rows[:, SOURCE].astype(np.int64), rows[:, TIME])
        return reach

    def _grid(self, origin: int) -> tuple[_Grid, int]:
        """A grid that serves the origin, and the position of the origin's first lead in it."""
        for grid in self._grids:
            if grid.origin <= origin < grid.until:
                return grid, (origin - grid.origin) // self._step
        self._grids = [self._interpolate(origin), *self._grids[: _GRIDS - 1]]
        return self._grids[0], 0

    def _interpolate(self, origin: int) -> _Grid:
        column, bound = (USABLE, origin) if self._known_by is None else (_KNOWN, self._known_by)
        rows = self._rows[self._rows[:, column] <= bound]
        until = origin + self._step * (_GRID_SPARE + 1.0)
        if self._known_by is None:
            until = float(self._rows[self._rows[:, USABLE] > origin, USABLE].min(initial=until))
        is_failed, zeros = failed(rows), {}
        for source in np.unique(rows[is_failed, SOURCE]):
            is_own = rows[:, SOURCE] == source
            if (issued := rows[is_own & is_failed, ISSUED].max()) == rows[is_own, ISSUED].max():
                zeros[self._sources[int(source)]] = float(issued)
        rows = rows[~is_failed]
        times = origin + self._step * (self._leads[0] + np.arange(len(self._leads) + _GRID_SPARE, dtype=np.float64))
        series, values = interpolate(rows[standing(rows)[0]], times, _DIRECTION)
        ends = self._reach_of(rows).tolist()
        reach = {name: end for name, end in sorted(zip(self._sources, ends, strict=False)) if end > -math.inf}
        sources, provider = {}, np.full((len(self._sites), len(times)), np.nan)
        for name in reach:
            if not (is_own := series[:, SOURCE] == self._sources.index(name)).any():
                continue
            given = np.full((len(SOURCE_SIGNALS), len(self._sites), len(times)), np.nan)  # The farm's row is the last.
            given[series[is_own, 1], series[is_own, 2]] = values[is_own]
            sites, farm = given[:, :_FARM], given[:, _FARM:]
            provider = np.where(np.isnan(provider), self._with_total(given[_POWER]), provider)
            np.copyto(sites[_POWER], farm[_POWER] * self._shares[:, None], where=np.isnan(sites[_POWER]))
            farm[_POWER] = np.nan
            sources[name] = np.where(np.isnan(sites), farm, sites)
        covered = {name: [0, *np.isfinite(one).any((0, 1)).cumsum().tolist()] for name, one in sources.items()}
        return _Grid(origin, until, sources, covered, provider, bool(np.isfinite(provider).any()), reach, zeros)

    def _with_total(self, power: Floats) -> Floats:
        """Fill in the farm's row from the meter's, or else from the turbines'."""
        sites, total = power[:_FARM], power[_FARM]
        for rows in (self._is_meter, self._is_turbine):
            if rows.any():
                total = np.where(np.isnan(total), sites[rows].sum(0), total)
        return np.vstack([sites, total])
