"""Holds each step's telemetry against the plans and the rules."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from windcast.core.records import Step
from windcast.core.signals import COLUMN, TABLE
from windcast.engine.rows import SeriesRows
from windcast_online import Restriction
from windcast_online.host import Floats

_MARGIN = 0.02  # of capacity: power this near to a cap keeps to it


class Declared(NamedTuple):
    """A restriction, and the plan or the rule that it comes from."""

    name: str
    is_rule: bool
    restriction: Restriction


class Breach(NamedTuple):
    """The newest measured power is above what a plan or a rule allows."""

    name: str
    is_rule: bool
    site: str | None
    """None is the whole farm."""


class PlanCompliance:
    def __init__(self, rows: SeriesRows, step_seconds: int) -> None:
        self._rows, self._seconds = rows, step_seconds
        self._capacities = rows.ceilings[: rows.n_power]

    def breaches(self, step: Step, declared: Sequence[Declared], before: Collection[Breach]) -> list[Breach]:
        """A breach stands while its site is silent. The model judges the rules that depend on the weather."""
        found, power = [], None
        for name, is_rule, one in declared:
            covered = (min(one.end, step.start + self._seconds) - max(one.start, step.start)) / self._seconds
            if covered <= 0 or one.is_conditional:
                continue
            power = self._power(step) if power is None else power
            for row in (one.sites or ()) if one.limited_sum is None else (self._rows.total + one.limited_sum,):
                breach = Breach(name, is_rule, None if one.sites is None else self._rows.series[row].site)
                allowed = 1 - covered * (1 - min(one.available, one.power_limit / self._capacities[row])) + _MARGIN
                if breach in before if np.isnan(power[row]) else allowed < min(power[row], 1.0):
                    found.append(breach)
        return list(dict.fromkeys(found))

    def _power(self, step: Step) -> Floats:
        """By power series, as shares. Unless a meter gives it, a sum's is that of the sites that reported."""
        rows, (low, high) = self._rows, TABLE["power"].range
        of_sites, of_sums = np.split(self._capacities, [rows.total])
        power = step.values[rows.sites[: rows.total], COLUMN["power"]] / of_sites
        power = np.where((low <= power) & (power <= high), power, np.nan)
        reported = rows.members(None) & np.isfinite(power)
        sums = np.where(reported.any(1), reported @ np.nan_to_num(power * of_sites) / of_sums, np.nan)
        if (meter := rows.meter(None)) is not None and np.isfinite(power[meter]):
            sums[0] = power[meter]
        return np.append(power, sums)
