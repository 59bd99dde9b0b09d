"""Forecasts while the model compiles, relearns or fails. It needs nothing but NumPy.

It continues the model's last forecast, corrected by the newest values. Where that does not reach, it uses persistence.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from windcast.config import Config
from windcast.core.records import Step, WeatherPoint
from windcast.engine.forecasts import STATUSES, Forecasts, blank_forecasts
from windcast.engine.outlook import Curve, FarOutlook, curve_of
from windcast.engine.rows import SeriesRows
from windcast.engine.shift import Shifts
from windcast.engine.stand_in_caps import StandInCaps
from windcast_online import Periods, Restriction
from windcast_online.host import Bools, Floats, Ints

# The change over ten minutes is taken as logistic, with a scale that grows as this power of the time.
_GROWTH = 0.33
_POWER_SCALE = 0.008, 0.1  # of capacity: at rest or rated power, and what is added times sqrt(p (1 - p))
_WIND_SCALE = 0.15, 0.04  # m/s: in a calm, and what is added for each m/s
_TYPICAL_POWER, _TYPICAL_WIND = 0.3, 6.0  # for a site that has never reported
_FORGETS_IN = 12 * 3600  # seconds, in which the far forecast has gone 1 - 1/e of the way to the typical power
_WARMING_UP = STATUSES.index("warming_up")


class StandIn:
    """Has the `Engine`'s calls for steps and weather, and labels every forecast `warming_up`."""

    def __init__(self, config: Config, last: Forecasts | None = None, outlook: FarOutlook | None = None) -> None:
        """`last` is the model's last forecast that went out, and `outlook` its last far one."""
        farm = self._farm = config.farm
        self._rows, self._shifts = SeriesRows(config), Shifts(config)
        self._caps = StandInCaps(config, self._rows)
        self._newest = np.full(len(self._rows.series), np.nan)
        self._seen_at = self._newest.copy()
        self._reach = config.reach_steps
        self._latest: tuple[Floats, Floats, Bools | None] | None = None
        """Of the latest forecast: each series' level, the seconds since it was measured, and the sites that count."""
        self._odds = np.log(np.divide(farm.quantiles, np.subtract(1, farm.quantiles)))
        self._origin, self._outlook = 0, outlook
        units = np.nan_to_num(self._rows.ceilings, nan=1.0, posinf=1.0).tolist()
        self._near = [last and curve_of(config, last, row, unit) for row, unit in enumerate(units)]
        self._far = [
            outlook.curve(config, one.site) if outlook and one.signal == "power" else None for one in self._rows.series
        ]

    def add_weather(self, points: Iterable[WeatherPoint]) -> None:
        """Persistence has no use for it."""

    def revise(self, step: Step) -> None:
        """Only the newest value matters."""

    def advance(self, step: Step, counted: Bools | None = None, restrictions: Sequence[Restriction] = ()) -> Forecasts:
        forecasts = self.issue([step], counted, False, restrictions)
        self._newest, self._seen_at = forecasts.persistence, step.start - forecasts.age * self._farm.step_seconds
        return forecasts

    def issue(
        self, steps: Sequence[Step], counted: Bools | None, calibrate: bool, restrictions: Sequence[Restriction] = ()
    ) -> Forecasts:
        rows, farm, origin = self._rows, self._farm, steps[-1].start
        nothing, seen_at = np.full(len(rows.series), np.nan), self._seen_at.copy()
        for step in steps:
            seen_at[np.isfinite(rows.newest_values([step], nothing, counted))] = step.start
        newest, age = rows.newest_values(steps, self._newest, counted), (origin - seen_at) / farm.step_seconds
        estimated = self._estimated_shares(age, counted)
        is_power = np.isfinite(rows.ceilings)
        unit = np.where(is_power, rows.ceilings, 1.0)
        level = np.where(np.isnan(newest), np.where(is_power, _TYPICAL_POWER, _TYPICAL_WIND), newest / unit)
        scale = np.where(is_power, _power_scale(level), _WIND_SCALE[0] + _WIND_SCALE[1] * level)
        silence = np.where(np.isnan(age), np.inf, age) * farm.step_seconds
        scales = scale[:, None] * _growth(silence[:, None] + np.multiply(farm.horizons, farm.step_seconds))
        self._latest, self._origin = (level, silence, counted), origin
        point, offsets = np.outer(level, np.ones(len(farm.horizons))), scales[..., None] * self._odds
        times = origin + farm.step * np.array(farm.horizons, np.float64)
        for row, (near, far) in enumerate(zip(self._near, self._far, strict=True)):
            point[row], offsets[row] = self._continued([far, near], row, times, (point[row], offsets[row]))
        chance = 1 / (1 + np.exp(farm.ramp / scales))
        room = np.stack([level + farm.ramp < 1, level - farm.ramp > 0], axis=-1)[:, None]
        forecasts = blank_forecasts(origin, len(level), len(farm.horizons), len(farm.quantiles))._replace(
            day=self._shifts.is_day(steps[-1]),
            issued=rows.always_issued,
            actual=np.where(age == 0, newest, np.nan),
            status=np.full(len(level), _WARMING_UP, np.uint8),
            point=rows.rounded(point * unit[:, None]),
            quantiles=rows.rounded(np.sort(point[..., None] + offsets) * unit[:, None, None]),
            ramps=np.where(is_power[:, None, None], (chance[..., None] * room).round(4), np.nan),
            reported=rows.reported(steps[-1]),
            age=age,
            persistence=newest,
            out=rows.out(counted),
            estimated_share=float(estimated[rows.total]) if rows.total else 0.0,
            group_estimated=np.where(np.arange(len(level)) > rows.total, estimated, np.nan),
        )
        return self._caps.on_horizons(forecasts, restrictions, counted)

    def periods(self, edges: Ints, rows: Sequence[int], levels: Sequence[float], *, possible: bool = False) -> Periods:
        """Beyond the last forecast: from persistence to a power with the typical mean, and the quantiles p^a."""
        assert self._latest is not None
        series, (level, silence, counted) = self._rows, self._latest
        capacities, weights = (
            series.ceilings[: series.n_power].copy(),
            series.members(counted) * series.ceilings[: series.total],
        )
        capacities[series.total :] = weights.sum(1)
        level = np.append(level[: series.total], weights @ level[: series.total] / weights.sum(1))[:, None]
        seconds = silence[: series.n_power, None] + self._farm.step_seconds * np.arange(1, self._reach + 1)
        memory = np.exp(-seconds / _FORGETS_IN)
        point = memory * level + (1 - memory) * _TYPICAL_POWER
        near = (level[..., None] + (_power_scale(level) * _growth(seconds))[..., None] * self._odds).clip(0, 1)
        far = np.power(self._farm.quantiles, 1 / _TYPICAL_POWER - 1)
        offsets = far + memory[..., None] * (near - far) - point[..., None]
        times = self._origin + self._farm.step * np.arange(1.0, self._reach + 1)
        for row in range(series.n_power):
            # The far forecast comes out on top, as no plan has capped it yet.
            curves = [self._near[row], self._far[row]]
            point[row], offsets[row] = self._continued(curves, row, times, (point[row], offsets[row]))
        quantiles = np.sort(point[..., None] + offsets).clip(0, 1) * capacities[:, None, None]
        guided = np.zeros(self._reach, np.bool_)
        if outlook := self._outlook:
            guided = np.isin(times, outlook.origin + self._farm.step * (1 + np.flatnonzero(outlook.weather)))
        by_lead = point.clip(0, 1) * capacities[:, None], quantiles, guided
        return self._caps.on_periods(by_lead, edges, rows, levels, possible=possible)

    def provider_power(self, edges: Ints, rows: Sequence[int]) -> Floats:
        return np.full((len(rows), len(edges) - 1), np.nan)

    def _continued(
        self, curves: Sequence[Curve | None], row: int, times: Floats, own: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """A series' point and offsets, with each of these curves laid over the last for as far as it reaches."""
        assert self._latest is not None
        level, silence, _ = self._latest
        for curve in filter(None, curves):
            own = curve.continued(times, (self._origin - silence[row], level[row]), own)
        return own

    def _estimated_shares(self, age: Floats, counted: Bools | None) -> Floats:
        """By series, for the sums of power. Also gives each of those the age of its oldest part."""
        rows, shares = self._rows, np.full(len(age), np.nan)
        for row, members in enumerate(rows.members(counted) if rows.total else (), rows.total):
            meter = rows.meter(counted) if row == rows.total else None
            parts = np.flatnonzero(members) if meter is None else [meter]
            age[row] = np.fmax.reduce(age[parts])
            shares[row] = round(float(np.average(age[parts] != 0, weights=rows.ceilings[parts])), 4)
        return shares


def _power_scale(level: Floats) -> Floats:
    share = level.clip(0, 1)
    scale: Floats = _POWER_SCALE[0] + _POWER_SCALE[1] * np.sqrt(share * (1 - share))
    return scale


def _growth(seconds: Floats) -> Floats:
    growth: Floats = (seconds.clip(max=86400) / 600) ** _GROWTH
    return growth
