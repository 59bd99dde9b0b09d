"""Records as arrays with named fields, and the joining of those that share a site and time."""

from collections.abc import Sequence
from functools import partial
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from windcast.core.signals import COMPONENTS, QUANTITY
from windcast.inputs.files.columns.layout import Frame
from windcast.inputs.files.notes import Notes

Records = NDArray[np.void]

ABSENT = np.inf
"""The value of a signal for which the record's table has no column. An empty cell is NaN."""
KEYS = ("arrived", "issued", "source", "time", "site")
"""Those of them that records have identify each, and give their order."""


def record_type(frames: Sequence[Frame]) -> np.dtype[np.void]:
    """A record also knows the table and line that it is from, and whether its arrival was stated there."""
    fields = {"arrived": "f8", "stated": "?"} if any(frame.arrived for frame in frames) else {}
    fields |= {"issued": "f8", "source": "i4"} if frames[0].is_weather else {}
    fields |= {"time": "f8", "site": "i2", "table": "i4", "line": "u4"}
    fields |= {signal: "f8" for frame in frames for signal, _ in frame.choices}
    fields |= {"wind_speed": "f8", "wind_direction": "f8"} if "wind_u" in fields else {}
    return np.dtype(list(fields.items()))


def fields_of(records: Records) -> tuple[str, ...]:
    return records.dtype.names or ()


def signals_of(records: Records) -> list[str]:
    return [name for name in fields_of(records) if name in QUANTITY]


def columns_of(records: Records) -> dict[str, NDArray[np.float64]]:
    return {signal: records[signal] for signal in signals_of(records) if signal not in COMPONENTS}


def values_of(records: Records) -> list[dict[str, float]]:
    columns = {signal: column.tolist() for signal, column in columns_of(records).items()}
    if len(columns) == 1:
        ((signal, column),) = columns.items()
        found = [{signal: value} for value in column]
    else:
        found = list(map(dict, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True))))
    for signal in columns:
        for row in np.flatnonzero(records[signal] == ABSENT).tolist():
            del found[row][signal]
    return found


def usual_interval(times: NDArray[np.float64], sites: NDArray[np.integer]) -> float | None:
    """The commonest time from one of a site's records to its next."""
    order = np.lexsort((times, sites))
    gaps = np.diff(times[order])[np.diff(sites[order]) == 0]
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return None
    # A logger may stamp each record a few seconds late.
    rounded = np.where(gaps >= 55, np.round(gaps / 60) * 60, np.maximum(np.round(gaps), 1))
    lengths, counts = np.unique(rounded, return_counts=True)
    return float(lengths[counts.argmax()])


class Repeats:
    """By table, the records that gave a signal of a site and time again, and of those the ones that differ."""

    def __init__(self, frames: Sequence[Frame]) -> None:
        self._frames, self._records = frames, np.zeros(len(frames), dtype=np.int64)
        self._counts, self._first_lines = np.zeros((2, len(frames)), dtype=np.int64), np.full((2, len(frames)), 1 << 32)

    def add(self, records: Records, repeated: NDArray[np.bool_], differing: NDArray[np.bool_]) -> None:
        self._records += np.bincount(records["table"], minlength=len(self._records))
        for counts, lines, which in zip(self._counts, self._first_lines, (repeated, differing), strict=True):
            np.add.at(counts, records["table"][which], 1)
            np.minimum.at(lines, records["table"][which], records["line"][which])

    def report(self, notes: Notes) -> list[tuple[Frame, int]]:
        """Gives the tables whose repeats are too many to be slips, each with the line of the first."""
        clashes, (repeated, differing) = [], self._counts
        for at, frame in enumerate(self._frames):
            fate = "with other values: " + ("none of them is used" if frame.is_weather else "the last is kept")
            telling = int(frame.is_weather)  # Equal forecasts do no harm.
            if 10 * self._counts[telling, at] > self._records[at]:
                clashes.append((frame, int(self._first_lines[telling, at])))
                fate += "; if they are of several sites, see files.columns.site"
            if repeated[at]:
                fate = f"of an earlier site and time, {fate if differing[at] else 'counted once'}"
                notes.tally(frame.label, "repeat", fate, self._first_lines[0, at], count=int(repeated[at]))
        return clashes


def merge(records: Records, repeats: Repeats | None = None) -> Records:
    """Sort, and join the signals of each key. A later reading corrects an earlier; forecasts that differ are void."""
    keys = [name for name in KEYS if name in fields_of(records)]
    records = records.take(np.lexsort([records[name] for name in reversed(keys)]))
    first = np.ones(len(records), dtype=bool)
    first[1:] = np.any([records[name][1:] != records[name][:-1] for name in keys], axis=0)
    repeated, differing = np.zeros((2, len(records)), dtype=bool)
    merged = records
    if not first.all():
        merged, places = records.compress(first), np.cumsum(first) - 1
        for signal in signals_of(records):
            values = records[signal]
            present, known = np.flatnonzero(values != ABSENT), np.flatnonzero(np.isfinite(values))
            repeated[present[1:]] |= np.diff(places[present]) == 0
            clashing = known[1:][(np.diff(places[known]) == 0) & (np.diff(values[known]) != 0)]
            differing[clashing] = True
            last = known[np.diff(places[known], append=-1) != 0]
            merged[signal][places[present]] = np.nan
            merged[signal][places[last]] = values[last]
            if "issued" in keys:
                merged[signal][places[clashing]] = np.nan
    if repeats:
        repeats.add(records, repeated, differing)
    if "wind_u" in fields_of(merged):
        _resolve_components(merged)
    if "arrived" in keys:
        # Rows that arrived together keep the order of their files.
        place = [np.where(merged["stated"], merged[name].astype(np.int64), -1) for name in ("line", "table")]
        merged = merged.take(np.lexsort([*place, merged["arrived"]]))
    return merged


def averaged(records: Records, sources: Sequence[int]) -> Records:
    """The mean of the forecasts whose sources become one. That of directions is the direction of their sum."""
    records["source"] = np.take(sources, records["source"])
    keys = np.column_stack([records[name] for name in KEYS if name in fields_of(records)])
    _, firsts, places = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    means: Records = records[firsts]
    for signal, values in columns_of(records).items():
        known = np.isfinite(values)
        sums = partial(np.bincount, places.ravel()[known], minlength=len(means))
        if signal == "wind_direction":
            angles = np.radians(values[known])
            mean = np.degrees(np.arctan2(sums(np.sin(angles)), sums(np.cos(angles)))) % 360
        else:
            mean = sums(values[known]) / np.maximum(sums(), 1)
        means[signal] = np.where(sums(), mean, means[signal])
    return means


def _resolve_components(records: Records) -> None:
    """U blows towards east and V towards north; a direction is where the wind comes from."""
    paired = (records["wind_u"] != ABSENT) | (records["wind_v"] != ABSENT)
    u, v = (np.where(records[name] == ABSENT, np.nan, records[name]) for name in COMPONENTS)
    for signal, derived in (("wind_speed", np.hypot(u, v)), ("wind_direction", np.degrees(np.arctan2(-u, -v)) % 360)):
        records[signal] = np.where(paired & ~np.isfinite(records[signal]), derived, records[signal])
