"""One site's readings within one step, combined into a record as the signal table says."""

import math
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter, mul, sub
from typing import TypeAlias

import numpy as np

from windcast.config.farm import SiteConfig
from windcast.core.signals import COLUMN, TABLE
from windcast.steps.packing import CARRIED, Cell, header_of, layout_of
from windcast_online.host import RECENT_PARTS, SUMMARIES, SUMMARISED, Floats

Span = tuple[float, float]
Record: TypeAlias = "array[float]"
"""A value per column of a step, or NaN."""

_COMBINE = [signal.combine for signal in TABLE.values()]
_SUMMARY_COLUMNS = {
    COLUMN[signal]: [COLUMN[name] for name in SUMMARIES if name.startswith(signal)] for signal in SUMMARISED
}
_PARTIAL = COLUMN["partial"]
_EMPTY_RECORD = array("d", [0.0 if column == _PARTIAL else math.nan for column in range(len(TABLE))])
# Beyond this a value is rubbish, and a sum of such values could overflow.
_HUGE = 1e100


class CellCombiner:
    """Sums are exact and readings are sorted, so the order of arrival cannot show in any bit."""

    def __init__(self, site: SiteConfig) -> None:
        self.outvoted = 0
        """Impossible values that were left out of a mean."""
        scales = [site.capacity or math.inf if signal.quantity == "power" else 1.0 for signal in TABLE.values()]
        self._ranges = [
            (signal.range[0] and signal.range[0] * scale, signal.range[1] * scale)
            for signal, scale in zip(TABLE.values(), scales, strict=True)
        ]

    def record(self, cell: Cell, span: Span | None) -> Record:
        """Held values are weighted by how long they stood in `span`. Without one they only stand in for absent ones."""
        row = _EMPTY_RECORD[:]
        if len(cell) == 1:
            (entry,) = cell.values()
            layout, columns, _ = layout_of(header_of(entry))
            for column, value in zip(columns, layout.unpack(entry)):  # noqa: B905 (runs for every reading)
                if -_HUGE < value < _HUGE:
                    row[column] = value
            return row
        # Summaries that came with the readings go first, as those worked out here replace them.
        for column, (samples, held) in sorted(_by_column(cell).items(), key=lambda item: item[0] in _SUMMARY_COLUMNS):
            self._combine(column, sorted(samples, key=itemgetter(0)), span if held else None, row)
        return row

    def _combine(self, column: int, samples: list[tuple[float, float]], span: Span | None, row: Record) -> None:
        if span:
            edges = [*(min(max(time, span[0]), span[1]) for time, _ in samples), span[1]]
            # Each value gets the seconds for which it stood in place of its time.
            samples = [
                (until - since, value)
                for (_, value), since, until in zip(samples, edges, edges[1:], strict=False)
                if until > since or _COMBINE[column] == "last"
            ]
        elif samples[0][0] == CARRIED and len(samples) > 1:
            del samples[0]
        if not (samples := self._believable(column, samples)):
            return
        keys, values = zip(*samples, strict=True)
        if _COMBINE[column] == "last":
            row[column] = values[-1]
            return
        row[column] = _mean(values, keys if span else None, _COMBINE[column] == "circular")
        if column in _SUMMARY_COLUMNS and len(values) > 1:
            summaries = _summaries(values, keys if span else _gaps_before(keys))
            for place, summary in zip(_SUMMARY_COLUMNS[column], summaries, strict=True):
                row[place] = summary

    def _believable(self, column: int, samples: list[tuple[float, float]]) -> list[tuple[float, float]]:
        """A few impossible values would shift the mean unseen. Where they are many, the mean shows the fault."""
        low, high = self._ranges[column]
        low, high = max(low, -_HUGE), min(high, _HUGE)
        possible = [sample for sample in samples if low <= sample[1] <= high]
        if len(possible) == len(samples):
            return samples
        impossible = [sample for sample in samples if -_HUGE < sample[1] < low or high < sample[1] < _HUGE]
        if len(impossible) > len(possible):
            return impossible
        self.outvoted += len(impossible)
        return possible


def lone_records(signals: Mapping[str, Floats], count: int) -> Floats:
    """What `CellCombiner.record` gives for each of many readings that are alone in their cells."""
    records = np.tile(_EMPTY_RECORD, (count, 1))
    for signal, values in signals.items():
        np.copyto(records[:, COLUMN[signal]], values, where=np.abs(values) < _HUGE)
    return records


def _by_column(cell: Cell) -> dict[int, tuple[list[tuple[float, float]], bool]]:
    """Each signal's times and values, and whether any of them is held."""
    alike: dict[bytes, list[float]] = defaultdict(list)
    for time, entry in cell.items():
        alike[entry[: len(entry) & 7]].append(time)
    series: dict[int, tuple[list[tuple[float, float]], bool]] = {}
    for header, times in alike.items():
        layout, columns, held = layout_of(header)
        rows = layout.iter_unpack(b"".join(map(cell.__getitem__, times)))
        for column, values in zip(columns, zip(*rows, strict=True), strict=True):
            others, other_held = series.get(column, ([], False))
            series[column] = [*others, *zip(times, values, strict=True)], held or other_held
    return series


def _mean(values: Sequence[float], weights: Sequence[float] | None, circular: bool = False) -> float:
    if values.count(values[0]) == len(values):
        return values[0] + 0.0  # Exactly the value; adding zero settles the sign of a zero.

    def total(terms: Sequence[float]) -> float:
        return math.fsum(map(mul, terms, weights) if weights else terms)

    if not circular:
        return total(values) / (math.fsum(weights) if weights else len(values))
    angles = list(map(math.radians, values))
    return math.degrees(math.atan2(total(list(map(math.sin, angles))), total(list(map(math.cos, angles))))) % 360


def _gaps_before(times: Sequence[float]) -> list[float]:
    """A reading stands for the time since the one before it, and the first for the mean gap."""
    return [(times[-1] - times[0]) / (len(times) - 1), *map(sub, times[1:], times)]


def _summaries(values: Sequence[float], weights: Sequence[float]) -> list[float]:
    """The weighted mean of the newest half of the weight, the newest quarter and so on, then the standard deviation."""
    whole = math.fsum(weights)
    if not whole:
        return [math.nan] * (len(RECENT_PARTS) + 1)
    means, index, weight, total = [], len(values) - 1, 0.0, 0.0
    for part in reversed(RECENT_PARTS):
        wanted = whole / part
        while index and weight + weights[index] < wanted:
            weight, total, index = weight + weights[index], total + weights[index] * values[index], index - 1
        means.append((total + (wanted - weight) * values[index]) / wanted)
    mean = _mean(values, weights)
    deviations = [value - mean for value in values]
    variance = math.fsum(map(mul, map(mul, deviations, deviations), weights)) / whole
    # Seven digits are more than any sensor has, and keep exports short.
    return [float(f"{summary:.7g}") for summary in (*reversed(means), math.sqrt(variance))]
