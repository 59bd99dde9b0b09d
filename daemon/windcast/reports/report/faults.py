"""What went wrong with each site's readings during a backtest: which signal, when, and what that did to the scores."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from windcast.config import Config
from windcast.core.plurals import counted
from windcast.core.signals import COLUMN, TABLE
from windcast.core.times import DAY
from windcast.engine.blocks import ForecastBlock
from windcast.engine.forecasts import FLAGS, farm_series
from windcast.reports.report.spells import SiteSpells, SpellTracker
from windcast_online.host import Bools, Floats

STANDSTILL_SECONDS = 2 * DAY
"""Longer than a calm."""

_FROZEN = 1 << FLAGS.index("frozen")
_NO_POWER, _RATED = 0.005, 0.95  # of capacity
_SIGNALS = ("power", "wind_speed")
_FINDINGS = {
    "standstill": "no power",
    "out": "left out of the total",
    "stuck": "stuck at one value",
    "impossible": "impossible values",
    "missing": "no readings",
}


class Fault(NamedTuple):
    kind: str
    signal: str
    sites: list[str]
    """All that had it at the same times."""
    spells: SiteSpells
    effect: str
    """On the scores."""

    @property
    def finding(self) -> str:
        return _FINDINGS[self.kind]


class FaultLog:
    """The model's flags are by series, so the readings themselves must tell an anemometer's fault from the power's."""

    def __init__(self, config: Config, score_from: float | None) -> None:
        self._sites, self._step = config.sites, config.farm.step_seconds
        self._score_from = -math.inf if score_from is None else score_from
        rows = {one[:2]: row for row, one in enumerate(farm_series(config))}
        self._is_target = np.array([[(site.name, name) in rows for site in config.sites] for name in _SIGNALS])
        self._rows = [
            [rows.get((site.name, first), rows.get((site.name, second), 0)) for site in config.sites]
            for first, second in (_SIGNALS, _SIGNALS[::-1])
        ]
        """By signal, each site's series that a fault of that signal shows in."""
        self._capacities = np.array([site.capacity or np.nan for site in config.sites])
        self._meters = [number for number, site in enumerate(config.sites) if site.meter]
        self._first = self._end = 0
        self._previous = np.full((len(_SIGNALS), len(config.sites)), np.nan)
        self._was_out, self._has_produced = np.zeros((2, len(config.sites)), np.bool_)

        def spells(shortest: int = 0, least_evidence: int = 1) -> SpellTracker:
            return SpellTracker(len(config.sites), self._score_from, shortest, least_evidence)

        notable = max(3600, 3 * self._step)
        self._spells = {("standstill", "power"): spells(0, STANDSTILL_SECONDS), ("out", "power"): spells()}
        for kind, shortest in (("stuck", notable), ("impossible", 0), ("missing", notable)):
            self._spells |= {(kind, signal): spells(shortest) for signal in _SIGNALS}

    def add(self, block: ForecastBlock, values: Floats) -> None:
        """`values` holds the block's steps: (origin, site, signal)."""
        if not self._end:
            self._first = self._end = int(block.origin[0])
        # Steps that are not there at all become one row without readings.
        edges = np.unique([self._end, *block.origin, *(block.origin + self._step)])
        places = np.searchsorted(block.origin, edges[:-1], "right") - 1
        is_step = (block.origin[places] == edges[:-1])[:, None]
        self._end = int(edges[-1])
        out = block.out[:, self._rows[0]] & self._is_target[0]
        if self._meters:
            out &= out[:, self._meters]  # While the meter counts, only a group leaves a site out.
        out, self._was_out = np.vstack([out, self._was_out])[places], out[-1]

        for number, signal in enumerate(_SIGNALS):
            rows = np.ix_(places, np.array(self._rows[number]))
            value = np.where(is_step, values[places, :, COLUMN[signal]], np.nan)
            value = value / self._capacities if signal == "power" else value
            there, (low, high) = np.isfinite(value), TABLE[signal].range
            untrusted = block.reported[rows] & np.isnan(block.actual[rows]) & is_step
            carried = _carried_forward(np.vstack([self._previous[number], value]))
            self._previous[number] = carried[-1]
            repeats, impossible = carried[1:] == carried[:-1], (value < low) | (value > high)
            frozen = (block.flags[rows] & _FROZEN > 0) & there & self._is_target.any(axis=0)
            missing = ~there & self._is_target[number]
            conditions: dict[str, tuple[Bools, Bools]] = {
                "impossible": (impossible, impossible),
                "missing": (missing, missing),
                "stuck": (repeats, frozen),
            }
            if signal == "power":
                # Power that rests at either end repeats honestly, whatever the anemometer does.
                conditions["stuck"] = repeats, frozen & (untrusted | ((value > _NO_POWER) & (value < _RATED)))
                conditions["out"] = out, out
                conditions["standstill"] = (carried[1:] <= _NO_POWER) & ~out, there
                self._has_produced |= (value > _NO_POWER).any(axis=0)
            for kind, (holds, evidence) in conditions.items():
                self._spells[kind, signal].add(edges, holds, evidence, untrusted)

    def finish(self) -> list[Fault]:
        """The gravest kinds first, and in each the longest."""
        faults: list[Fault] = []
        for (kind, signal), spells in self._spells.items():
            spells.finish(self._end)
            alike: dict[str, Fault] = {}
            for number, own in enumerate(spells.sites):
                if own.count:
                    fault = Fault(kind, signal, [], own, self._effect(kind, signal, number, own))
                    alike.setdefault(repr(fault), fault).sites.append(self._sites[number].name)
            faults += sorted(alike.values(), key=lambda fault: -fault.spells.seconds)
        return faults

    def idle_sites(self) -> list[str]:
        """Those that reported power, and never any above zero."""
        idle = np.isfinite(self._previous[0]) & ~self._has_produced & self._is_target[0]
        return [self._sites[number].name for number in np.flatnonzero(idle)]

    def share_in_service(self) -> float:
        """Of the turbines' capacity, over the scored period: neither left out nor at a long standstill."""
        seconds = self._end - max(self._first, self._score_from)
        lost = list(self._lost_shares(seconds)) if seconds > 0 else []
        capacity = sum(capacity for capacity, _ in lost)
        return 1 - sum(capacity * share for capacity, share in lost) / capacity if capacity else 1.0

    def _lost_shares(self, seconds: float) -> Iterator[tuple[float, float]]:
        idle = self.idle_sites()
        for number, site in enumerate(self._sites):
            if self._is_target[0, number] and not site.meter:
                away = sum(self._spells[kind, "power"].sites[number].scored_seconds for kind in ("standstill", "out"))
                yield float(self._capacities[number]), 1.0 if site.name in idle else away / seconds

    def _effect(self, kind: str, signal: str, site: int, spells: SiteSpells) -> str:
        if kind == "standstill":
            return "Scored, though zeros are easy to forecast."
        if kind == "out":
            return "The total is that of the other sites."
        if kind == "missing":
            return "Not scored."
        scored = signal if self._is_target[_SIGNALS.index(signal), site] else "power"
        if not spells.unscored:
            return f"Its {scored.replace('_', ' ')} was scored as usual."
        return f"{counted(spells.unscored, 'reading')} of {scored.replace('_', ' ')} not scored."


def _carried_forward(values: Floats) -> Floats:
    """Each NaN takes the last value above it."""
    rows = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(len(values))[:, None], 0))
    return np.take_along_axis(values, rows, axis=0)
