"""Which sites make up the total and each group at an origin."""

from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools
from windcast_online.core.settings import Layout
from windcast_online.plant.connection import Sums
from windcast_online.plant.description import Plant
from windcast_online.plant.mixture import Mixed, Spread


class Counted(NamedTuple):
    """Wind speed has no sums."""

    members: Bools
    """(sum, site)."""
    sums: Sums
    single: list[tuple[int, int]]
    """The rows of the sums that have one site, each with that site."""

    @classmethod
    def of(cls, layout: Layout, plant: Plant, present: Bools) -> "Counted":
        """A sum of no site would say nothing, so one that has none `present` counts all of its own."""
        sites, members = layout.n_sites, plant.members(layout.n_sites)[: layout.n_sums]
        members = np.where((members & present).any(1, keepdims=True), members & present, members)
        capacities, sizes = members * layout.units, members.sum(1)
        meter = plant.meter_of_turbines(sites)
        order = np.lexsort([np.arange(len(sizes)) == 0, sizes])
        sums = Sums(capacities / capacities.sum(1)[:, None], np.append(layout.units, capacities.sum(1)), order, meter)
        return cls(
            members, sums, [(sites + row, int(members[row].argmax())) for row in np.flatnonzero(sizes == 1).tolist()]
        )

    def copy_single_sites(self, table: Spread | Mixed) -> None:
        for row, site in self.single:
            for values in table:
                values[:, row] = values[:, site]


class Occasion(NamedTuple):
    """The origin that a forecast is assembled for."""

    step: int
    day: bool
    counted: Counted
