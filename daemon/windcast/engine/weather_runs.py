"""Weather runs as a table with a row per value: which rows stand, and what they give between their times."""

import numpy as np

from windcast.core.failed_runs import failed_points
from windcast_online import SOURCE_SIGNALS
from windcast_online.host import Bools, Floats, Ints

LONGEST_GAP = 12 * 3600
"""Points further apart than this are not interpolated between."""

COLUMNS = SOURCE, SIGNAL, SITE, TIME, ISSUED, USABLE, VALUE = range(7)
"""A source, signal and site make a series. A series' rows of one `ISSUED` make a run."""


def failed(rows: Floats) -> Bools:
    """The rows of a download that failed and was filled with zeros, whatever their signal."""
    wind, power = (rows[:, SIGNAL] == SOURCE_SIGNALS.index(name) for name in ("wind_speed", "power"))
    if rows[wind | power, VALUE].all():
        return np.zeros(len(rows), np.bool_)
    points, point_of = np.unique(rows[:, [SOURCE, SITE, ISSUED, TIME]], axis=0, return_inverse=True)
    values, point_of = np.full((2, len(points)), np.nan), point_of.ravel()
    values[0, point_of[wind]], values[1, point_of[power]] = rows[wind, VALUE], rows[power, VALUE]
    return failed_points(np.cumsum(_differs_from_previous(points[:, :-1])), points[:, -1], *values)[point_of]


def standing(rows: Floats) -> tuple[Ints, Ints]:
    """The rows that no newer run spans, ordered by series and time; and the number of each row's run.

    Of two rows for the same time in one run, the later stands.
    """
    order = np.lexsort(rows[:, ISSUED::-1].T)
    ordered = rows[order]
    is_new_time = _differs_from_previous(ordered[:, :ISSUED])
    moment = np.cumsum(is_new_time) - 1
    by_run = np.lexsort(ordered[:, [SITE, SIGNAL, SOURCE, ISSUED]].T)
    is_new_run = _differs_from_previous(ordered[by_run][:, [SITE, SIGNAL, SOURCE, ISSUED]])
    firsts, lasts = by_run[is_new_run], by_run[np.roll(is_new_run, -1)]
    newest = np.empty(len(rows))
    for first, last, issued in zip(
        moment[firsts].tolist(), moment[lasts].tolist(), ordered[firsts, ISSUED], strict=True
    ):
        newest[first : last + 1] = issued
    runs = np.empty(len(rows), np.int64)
    runs[order[by_run]] = np.cumsum(is_new_run)
    return order[np.roll(is_new_time, -1) & (ordered[:, ISSUED] == newest[moment])], runs


def interpolate(rows: Floats, times: Floats, angle_signal: int) -> tuple[Ints, Floats]:
    """From standing rows: each series' (source, signal, site), and its values at `times`, NaN outside its points."""
    starts = np.flatnonzero(_differs_from_previous(rows[:, :TIME]))
    values = np.empty((len(starts), len(times)))
    for out, series in zip(values, np.split(rows, starts[1:]), strict=False):
        known, given = series[:, TIME], series[:, VALUE]
        before = np.maximum(np.searchsorted(known, times, "right") - 1, 0)
        after = np.minimum(np.searchsorted(known, times, "left"), len(known) - 1)
        gap, rise = known[after] - known[before], given[after] - given[before]
        if series[0, SIGNAL] == angle_signal:  # the short way round
            rise = (rise + 180) % 360 - 180
        out[:] = given[before] + rise * (times - known[before]) / np.maximum(gap, 1e-9)
        out[(times < known[0]) | (times > known[-1]) | (gap > LONGEST_GAP)] = np.nan
    return rows[starts, :TIME].astype(np.int64), values


def _differs_from_previous(keys: Floats) -> Bools:
    differs = np.ones(len(keys), np.bool_)
    differs[1:] = (keys[1:] != keys[:-1]).any(1)
    return differs
