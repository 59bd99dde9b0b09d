"""Farms with schedules and plans, and a predictor whose forecasts are known beforehand."""

import math
from datetime import datetime
from statistics import NormalDist

import numpy as np

from windcast.config import Config
from windcast.core.records import Delivery, Plan, Step
from windcast.core.signals import COLUMN
from windcast.engine.forecasts import Issue, blank_forecasts
from windcast.engine.rows import SeriesRows
from windcast.engine.stand_in_caps import StandInCaps
from windcast.market.schedule import Schedule, pack
from windcast.model.farm_model import FarmModel

DAY_AHEAD = {"name": "day_ahead", "period": "15min", "gate": "11:00"}
INTRADAY = {"name": "intraday", "period": "15min", "ahead": "4h"}


def at(text):
    return int(datetime.fromisoformat(text if "+" in text else f"{text}Z").timestamp())


def with_schedules(config, *schedules):
    return Config.model_validate(config.model_dump(exclude_unset=True) | {"schedules": schedules})


def market_config(*schedules, meter=None, groups=(), **farm):
    """Turbines A and B of 1,000 kW each, and with `meter` a meter M of that capacity."""
    sites = [{"name": name, "capacity": 1000} for name in "AB"]
    sites += [{"name": "M", "capacity": meter, "meter": True}] if meter else []
    farm = {"name": "f", "step": "10min", "sampling": "interval", "clock": "event", "horizons": [1, 2, 6, 12], **farm}
    return Config.model_validate({"farm": farm, "sites": sites, "schedules": schedules, "groups": groups})


def plan(start, end=math.inf, site="A", available=None, power_limit=None, issued=0.0, name="work"):
    return Plan(issued, name, site, start, end, available, power_limit)


def same_schedules(found, expected):
    return [pack(one) for one in found] == [pack(one) for one in expected]


class KnownWind:
    """Forecasts `share(time)` of each capacity, with normal errors of `spread`."""

    def __init__(self, config, share=lambda time: 0.5 + 0 * time, spread=0.1):
        self._config, self._rows, self._share = config, SeriesRows(config), share
        self._offsets = spread * np.array([NormalDist().inv_cdf(level) for level in config.farm.quantiles])
        self._caps = StandInCaps(config, self._rows)

    def revise(self, step):
        pass

    def advance(self, step, counted, restrictions):
        return self.issue([step], counted, False, restrictions)

    def issue(self, steps, counted, calibrate, restrictions):
        farm, rows = self._config.farm, self._rows
        self._origin, self.counted = steps[-1].start, counted
        point, quantiles = self._at(np.array(farm.horizons), rows.ceilings)
        actual = rows.newest_values(steps[-1:], np.full(len(point), np.nan), counted)
        blank = blank_forecasts(self._origin, *quantiles.shape)
        forecasts = blank._replace(
            issued=rows.always_issued,
            point=point,
            quantiles=quantiles,
            actual=actual,
            persistence=actual,
            possible=actual,
        )
        return self._caps.on_horizons(forecasts, restrictions, counted)

    def periods(self, edges, rows, levels, *, possible):
        capacities, leads = self._rows.ceilings[: self._rows.total], np.arange(1, self._config.reach_steps + 1)
        point, quantiles = self._at(leads, np.append(capacities, self._rows.members(self.counted) @ capacities))
        return self._caps.on_periods((point, quantiles, leads < 0), edges, rows, levels, possible=possible)

    def provider_power(self, edges, rows):
        return np.full((len(rows), len(edges) - 1), np.nan)

    def _at(self, leads, capacities):
        shares = self._share(self._origin + self._config.farm.step * leads)
        return np.outer(capacities, shares), capacities[:, None, None] * (shares[:, None] + self._offsets).clip(0, 1)


class Drive:
    """Gives a model punctual steps, and keeps what comes out."""

    def __init__(self, config, plans=(), **wind):
        self.config, self.wind = config, KnownWind(config, **wind)
        self.model, self.frozen, self.schedules, self.forecasts = FarmModel(config, self.wind), {}, [], None
        for one in plans:
            self.model.apply(one)

    def step(self, start, power=500.0, **signals):
        values = np.full((len(self.config.sites), len(COLUMN)), np.nan)
        for name, value in {"power": power, "partial": 0.0, **signals}.items():
            values[:, COLUMN[name]] = value
        for event in self.model.apply(Delivery(start + self.config.farm.step, [Step(start, values)]), self.frozen):
            if isinstance(event, Issue):
                self.forecasts = event.forecasts
            elif isinstance(event, Schedule):
                self.schedules.append(event)
                self.frozen[event.key[:2]] = event
        return self
