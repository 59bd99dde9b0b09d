"""The caps that restrictions set at given times. It needs only NumPy."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.plant.description import Restriction


class PlannedCaps(NamedTuple):
    limit: Floats
    """(time, site), as a share of capacity. 1 is none."""
    available: Floats
    """(time, site)."""
    sum_limits: Floats
    """(time, the total and then each group), in the readings' unit. Infinity is none."""


def planned_caps(restrictions: Iterable[Restriction], capacities: Floats, times: Floats, n_sums: int) -> PlannedCaps:
    """Of the restrictions that have no condition, at ascending `times`. Where they overlap, the tighter holds."""
    limit, available = np.ones((2, len(times), len(capacities)))
    sum_limits, sum_available = np.full((len(times), n_sums), np.inf), available.copy()
    for one in restrictions:
        covered = slice(*times.searchsorted([one.start, one.end]))
        if one.is_conditional or covered.start == covered.stop:
            continue
        sites = slice(None) if one.sites is None else list(one.sites)
        if (number := one.limited_sum) is not None:
            sum_limits[covered, number] = np.minimum(sum_limits[covered, number], one.power_limit)
            sum_available[covered, sites] = np.minimum(sum_available[covered, sites], one.available)
        else:
            limit[covered, sites] = np.minimum(limit[covered, sites], one.power_limit / capacities[sites])
            available[covered, sites] = np.minimum(available[covered, sites], one.available)
    return PlannedCaps(limit, available * sum_available, sum_limits)
