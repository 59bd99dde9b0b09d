"""What a peer may know at each origin, and the form of its answer."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tests.benchmarks.cases import Case, read_rows, seconds_of, site_numbers

_NOT_SIGNALS = ("issued", "time", "site", "source")
_WHOLE_FARM = -1  # the site of a weather row that names none


class Forecasts(NamedTuple):
    """On the scale of `Case.truth`. An origin that was not forecast is NaN."""

    point: np.ndarray
    """(origin, site, horizon)."""
    quantiles: np.ndarray | None = None
    """(origin, site, horizon, quantile)."""


class _Run(NamedTuple):
    """One source's forecast of one signal."""

    column: int
    sites: slice
    first_origin: int
    steps: np.ndarray
    values: np.ndarray


@dataclass
class Inputs:
    case: Case
    origins: np.ndarray | None = None
    """Those that will be scored, if that is only a sample of the test period."""

    @property
    def levels(self):
        return np.array(self.case.config.farm.quantiles)

    @property
    def first_test(self):
        return int(np.searchsorted(self.case.times, datetime.fromisoformat(self.case.test_from).timestamp()))

    def blank(self, *more):
        return np.full((*self.case.truth.shape, len(self.case.horizons), *more), np.nan)

    def change(self, horizon):
        """(origin, site): what followed. It is known only `horizon` steps after its origin."""
        return lagged(self.case.truth, -horizon) - self.case.truth

    def within_bounds(self, values):
        return values.clip(0, 1 if self.case.signal == "power" else None)

    def most_correlated(self, count):
        """(site, count), by the time before the test period. Each site is its own first."""
        history = carried_forward(self.case.truth[: self.first_test])
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = np.nan_to_num(np.atleast_2d(np.corrcoef(history.T)))
        return np.argsort(-correlation - 2 * np.eye(len(correlation)), axis=1)[:, :count]

    @cached_property
    def measured(self):
        """The other signals by name, as (step, site): each step's last reading. `newest` is that of the target."""
        rows = read_rows(self.case.folder / "telemetry.csv.gz").sort_by("time")
        cells = self.case.step_of(rows["time"]), site_numbers(rows, self.case.config.site_names)
        found = {}
        for name, values in _signals(rows):
            found[name], known = np.full(self.case.truth.shape, np.nan), np.isfinite(values)
            found[name][cells[0][known], cells[1][known]] = values[known]
        newest = found.pop(self.case.signal) / self.case.scale
        is_finer = len(rows) > 1.5 * self.case.truth.size
        return found | ({"newest": self.within_bounds(newest)} if is_finer else {})

    def weather(self, lead):
        """(origin, site, column): the newest forecast for `lead` steps on that had been issued by the origin's end."""
        columns, runs = self._weather_runs
        known = np.full((*self.case.truth.shape, columns), np.nan)
        for column, sites, first_origin, steps, values in runs:
            origins = steps - lead
            usable = (origins >= max(first_origin, 0)) & (origins < len(known))
            known[origins[usable], sites, column] = values[usable, None]
        return known

    @cached_property
    def _weather_runs(self):
        """The number of columns, and the runs from the oldest on, interpolated to the steps."""
        if not (path := self.case.folder / "weather.csv.gz").exists():
            return 0, []
        case, rows = self.case, read_rows(path).sort_by("time")
        step, capacities = case.config.farm.step_seconds, np.append(case.scale, case.scale.sum())
        sites = np.nan_to_num(site_numbers(rows, case.config.site_names), nan=_WHOLE_FARM).astype(int)
        names = rows["source"].to_pylist() if "source" in rows.column_names else [""] * len(rows)
        sources, source = np.unique(names, return_inverse=True)
        signals = [values / capacities[sites] if name == "power" else values for name, values in _signals(rows)]
        issued, at = ((seconds_of(rows[name]) - case.times[0]) / step for name in ("issued", "time"))
        keys, run_of_row = np.unique(np.column_stack([issued, source, sites]), axis=0, return_inverse=True)
        rows_by_run = np.split(np.argsort(run_of_row, kind="stable"), np.cumsum(np.bincount(run_of_row))[:-1])
        runs = []
        for (when, number, site), own in zip(keys, rows_by_run, strict=True):
            steps = np.arange(np.ceil(at[own[0]]), np.floor(at[own[-1]]) + 1).astype(int)
            where = slice(None) if site == _WHOLE_FARM else slice(int(site), int(site) + 1)
            first_origin = int(np.ceil(when)) - 1
            for column, values in enumerate(signals, int(number) * len(signals)):
                runs.append(_Run(column, where, first_origin, steps, np.interp(steps, at[own], values[own])))
        return len(sources) * len(signals), runs


def lagged(values, lag):
    """By step: the values of `lag` steps before, or NaN. A negative lag looks ahead."""
    source = np.arange(len(values)) - lag
    shifted = values[source.clip(0, len(values) - 1)]
    shifted[(source < 0) | (source >= len(values))] = np.nan
    return shifted


def carried_forward(values):
    """By (step, site): the last known value, and 0 before the first."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.nan_to_num(np.take_along_axis(values, latest, axis=0))


def _signals(rows):
    """Each column of numbers with its name. A direction comes as its sine and cosine."""
    for name in rows.column_names:
        if name not in _NOT_SIGNALS:
            values = rows[name].cast(pa.float64()).to_numpy()
            if name == "wind_direction":
                yield from (("sine", np.sin(np.radians(values))), ("cosine", np.cos(np.radians(values))))
            else:
                yield name, values
