"""Tells a failed download of weather, which is filled with zeros, from a calm."""

import numpy as np
from numpy.typing import NDArray

from windcast.core.times import DAY

_WHOLE_RUN, _PART_OF_A_RUN = 3 * 3600, 12 * 3600


def failed_points(
    runs: NDArray[np.integer], times: NDArray[np.float64], wind: NDArray[np.float64], power: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Which points are of a failed download. `runs` numbers their runs, and a value that they lack is not finite.

    No weather model gives a wind of exactly zero for long. Power is zero in any calm, so it counts only where there
    is no wind to go by, and only in a run of a day or more that has nothing else.
    """
    failed = np.zeros(len(runs), dtype=bool)
    windy = np.isin(runs, runs[np.isfinite(wind)])
    values = np.where(windy, wind, power)
    if not (values == 0).any():
        return failed
    order = np.lexsort((times, runs))
    order = order[np.isfinite(values[order])]
    zero, begins_run = values[order] == 0, np.diff(runs[order], prepend=-1) != 0
    firsts = np.flatnonzero(begins_run | (zero != np.roll(zero, 1)))
    lasts = np.append(firsts[1:], len(order)) - 1
    whole = begins_run[firsts] & np.roll(begins_run, -1)[lasts]
    longest = np.where(windy[order[firsts]], np.where(whole, _WHOLE_RUN, _PART_OF_A_RUN), np.where(whole, DAY, np.inf))
    too_long = zero[firsts] & (times[order[lasts]] - times[order[firsts]] >= longest)
    failed[order] = np.repeat(too_long, lasts - firsts + 1)
    return failed
