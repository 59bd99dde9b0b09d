"""What was lost, where and why, for the live page and the backtest report. Both draw it with `loss_parts.html`."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from windcast.core.spelling import spell_amount
from windcast.engine.forecasts import STATES, Series
from windcast.reports.axes import time_axis
from windcast.scoring.losses import (
    CAUSES,
    ENERGY,
    HOURS,
    LOST,
    MONTH_PATTERN,
    RUNNING,
    SLOT_SECONDS,
    LossDay,
    LossPeriod,
)
from windcast_online.host import Floats

STRIP_COLUMNS = 240
_STRIP_LEVELS = 4


class Loss(NamedTuple):
    """Of a site, a month, or everything."""

    name: str
    sums: Floats
    """(state, sum)."""

    @property
    def lost(self) -> float:
        return float(self.sums[:, LOST].sum())

    @property
    def share(self) -> float:
        """Of the energy that was possible."""
        possible = self.lost + float(self.sums[:, ENERGY].sum())
        return self.lost / possible if possible else math.nan

    def causes(self) -> list[tuple[str, float, float]]:
        """Each state that occurred, with its lost energy and its hours. The costliest comes first."""
        found = [(state, float(self.sums[code, LOST]), float(self.sums[code, HOURS])) for code, state in CAUSES.items()]
        return sorted((one for one in found if one[2]), key=lambda one: -one[1])

    def lost_to(self, state: str) -> float:
        return float(self.sums[STATES.index(state), LOST])

    def bar(self, full: float) -> Iterator[tuple[str, float, float]]:
        """The state, start and length of each part, in percent of `full`."""
        start = 0.0
        for code, state in CAUSES.items():
            if (length := 100 * float(self.sums[code, LOST]) / (full or 1)) > 0:
                yield state, round(start, 2), round(length, 2)
                start += length


class StateShares:
    """For how much of each column of a time axis each site was in each state."""

    def __init__(self, sites: Sequence[int], first: int, last: int, columns: int = STRIP_COLUMNS) -> None:
        """`sites` are places among those of the days."""
        self._sites, self._first, self._last = list(sites), first, last
        count = max(1, min(columns, (last - first) // SLOT_SECONDS))
        self.edges = np.linspace(first, last, count + 1)
        self._slots = np.zeros((len(sites), len(STATES), count))

    def add(self, day: LossDay) -> None:
        times = day.start + SLOT_SECONDS * (np.arange(day.states.shape[1]) + 0.5)
        if (inside := (self._first <= times) & (times < self._last)).any():
            columns, starts = np.unique(np.searchsorted(self.edges, times[inside], "right") - 1, return_index=True)
            states = day.states[self._sites][:, inside]
            for code in range(len(STATES)):
                self._slots[:, code, columns] += np.add.reduceat(states == code, starts, axis=1, dtype=np.int32)

    @property
    def shares(self) -> Floats:
        """(site, state, column), of the time that was measured."""
        shares: Floats = self._slots / self._slots.sum(axis=1, keepdims=True).clip(1)
        return shares


class LossSummary:
    """Of some sites, from the start of a local day until `last`."""

    def __init__(
        self, series: Sequence[Series], sites: Sequence[int], days: Iterable[LossDay], span: tuple[int, int]
    ) -> None:
        """`series` are those of the days, and `sites` the places among them to sum."""
        self._sites, self.first, self.last = list(sites), *span
        self.unit, self._capacity = f"{series[0].unit}h", sum(series[site].capacity or 0 for site in sites)
        sums, strips = np.zeros((len(sites), len(STATES), 3)), StateShares(sites, *span)
        for day in days:
            sums += day.sums[self._sites]
            strips.add(day)
        names = [series[site].site for site in sites]
        self._shares = dict(zip(names, strips.shares, strict=True))
        self.total = Loss("", sums.sum(axis=0))
        self.ranking = sorted(map(Loss, names, sums), key=lambda site: -site.lost)

    @property
    def is_empty(self) -> bool:
        return not self.total.sums.any()

    def amount(self, energy: float) -> str:
        return spell_amount(energy, self._capacity)

    def months(self, months: Iterable[LossPeriod]) -> list[Loss]:
        """The same sites' part of these."""
        return [
            Loss(f"{datetime.strptime(name, MONTH_PATTERN):%b %Y}", sums[self._sites].sum(axis=0))
            for name, sums in months
            if sums[self._sites].any()
        ]

    def ticks(self, timezone: str) -> list[tuple[float, str]]:
        """Of the strips: how far across in percent, and the label."""
        axis = time_axis(self.first, self.last, 5, timezone)
        return [(round(100 * (time - axis.low) / (axis.high - axis.low), 2), label) for time, label in axis.ticks]

    def strip(self, site: Loss) -> Markup:
        """Where a column spans several states, each has its share of the height. However short, it shows."""
        shares = self._shares[site.name]
        paths = [_bars(STATES[RUNNING], _STRIP_LEVELS * shares.any(axis=0))]
        tops = np.ceil(_STRIP_LEVELS * shares[list(CAUSES)].cumsum(axis=0) - 1e-9) * (shares[list(CAUSES)] > 0)
        # The higher stack is drawn first, and the lower covers its foot.
        paths += [_bars(state, top) for state, top in zip(CAUSES.values(), tops, strict=True) if top.any()][::-1]
        words = ", ".join(f"{state} for {hours:.1f} h" for state, _, hours in site.causes()) or "no stop or limit"
        return Markup(
            '<svg class="strip" viewBox="0 0 {} {}" preserveAspectRatio="none" role="img" aria-label="{}">{}</svg>'
        ).format(shares.shape[1], _STRIP_LEVELS, f"{site.name}: {words}", Markup().join(paths))


def _bars(state: str, heights: Floats) -> Markup:
    """An outline that changes only where the height does."""
    changes = np.flatnonzero(np.diff(heights, prepend=0, append=0)).tolist()
    tops = _STRIP_LEVELS - np.append(heights, 0).astype(int)
    outline = "".join(f"H{column}V{tops[column]}" for column in changes)
    start = f"M{changes[0] if changes else 0},{_STRIP_LEVELS}"
    return Markup('<path class="state-{}" d="{}{}Z"/>').format(state, start, outline)
