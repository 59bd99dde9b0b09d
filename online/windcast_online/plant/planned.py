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
    farm_limit: Floats
    """(time,), in the readings' unit. Infinity is none."""


def planned_caps(restrictions: Iterable[Restriction], capacities: Floats, times: Floats) -> PlannedCaps:
    """Of the restrictions that have no condition, at ascending `times`. Where they overlap, the tighter holds."""
    limit, available = np.ones((2, len(times), len(capacities)))
    farm_limit, farm_available = np.full(len(times), np.inf), np.ones((len(times), 1))
    for one in restrictions:
        covered = slice(*times.searchsorted([one.start, one.end]))
        if one.is_conditional or covered.start == covered.stop:
            continue
        if one.sites is None:
            farm_limit[covered] = np.minimum(farm_limit[covered], one.power_limit)
            farm_available[covered] = np.minimum(farm_available[covered], one.available)
        else:
            sites = list(one.sites)
            limit[covered, sites] = np.minimum(limit[covered, sites], one.power_limit / capacities[sites])
            available[covered, sites] = np.minimum(available[covered, sites], one.available)
    return PlannedCaps(limit, available * farm_available, farm_limit)
