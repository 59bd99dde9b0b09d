"""What a forecaster is told of the plant. It needs only NumPy."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools

USUAL_CUT_OUT = 25.0  # m/s


class SiteGroup(NamedTuple):
    """A sum of sites, with a row of its own after the total's."""

    sites: Sequence[int]
    export_limit: float = math.inf


class Plant(NamedTuple):
    """Sites are given by their numbers, and limits in the readings' unit."""

    cut_outs: Sequence[float] | None = None
    """Each site's cut-out in m/s, as a starting belief. By default 25."""
    export_limit: float = math.inf
    meter: int | None = None
    """The site that measures the sum of the others."""
    groups: Sequence[SiteGroup] = ()
    possible: Sequence[int] = ()
    """The sites whose possible power is wanted even if they report no limit."""

    def meter_of_turbines(self, n_sites: int) -> int:
        """The meter's number if it has turbines to follow, and else -1."""
        return self.meter if self.meter is not None and n_sites > 1 else -1

    def members(self, n_sites: int) -> Bools:
        """(the total and then each group, site). A meter is part of the total only if it is the one site."""
        members = np.zeros((1 + len(self.groups), n_sites), np.bool_)
        members[0] = np.arange(n_sites) != self.meter_of_turbines(n_sites)
        for row, group in zip(members[1:], self.groups, strict=True):
            row[list(group.sites)] = True
        return members


class Restriction(NamedTuple):
    """An outage or a limit that is known in advance. Times are in seconds since the epoch, and `end` is exclusive."""

    start: float
    end: float
    sites: Sequence[int] | None = None
    """None is the farm: `available` then applies to every site, and `power_limit` to the total."""
    available: float = 1.0
    power_limit: float = math.inf
    wind_below: float = math.inf
    """In m/s. With this or the next, it holds only while the weather meets the condition, and it needs `sites`."""
    temperature_above: float = -math.inf
    """In °C."""
    group: int | None = None
    """The number of the group whose members `sites` are. `power_limit` then applies to their sum."""

    @property
    def limited_sum(self) -> int | None:
        """The sum that `power_limit` applies to, counting from the total. None if it applies to each site."""
        return 0 if self.sites is None else None if self.group is None else 1 + self.group

    @property
    def is_conditional(self) -> bool:
        return self.wind_below < math.inf or self.temperature_above > -math.inf
