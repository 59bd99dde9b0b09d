"""Keeps what was forecast until its time comes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.arrays import Bools, Ints
from windcast_online.state import Stateful


class Calendar(Stateful):
    """Gives horizon `h` a ring of `h` slots: the slot that matures at a step is the one that the step refills."""

    _learned = ("_origins",)

    def __init__(self, horizons: Ints) -> None:
        self._horizons, self._starts = horizons, np.cumsum(horizons) - horizons
        self._origins = np.full(horizons.sum(), -(2**62))

    def shelf(self, *shape: int, dtype: type = np.float64) -> NDArray[Any]:
        """An array with a row for each slot."""
        return np.zeros((len(self._origins), *shape), dtype)

    def turn(self, index: int) -> tuple[Ints, Bools]:
        """Each horizon's slot at this step, and whether it holds a forecast of this step."""
        slots = self._starts + index % self._horizons
        due = self._origins[slots] + self._horizons == index
        self._origins[slots] = index
        return slots, due
