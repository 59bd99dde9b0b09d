"""Keeps what was forecast until its target step comes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast_online.core.arrays import Bools, Ints
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.state import Stateful

_EMPTY = -(2**62)  # the origin of a slot that was never filled


class RingBuffer(Stateful):
    """Gives horizon `h` a ring of `h` slots: the slot that matures at a step is the one that the step refills."""

    _learned = ("_origins",)

    def __init__(self, horizons: Ints) -> None:
        self._origins = np.full(horizons.sum(), _EMPTY)
        self.slots = np.zeros(len(horizons), np.int64)
        """Each horizon's slot at this step."""
        self.due = np.zeros(len(horizons), np.bool_)
        """Whether that slot holds a forecast of this step."""
        self.advance = bind(_advance, horizons, self._origins, self.slots, self.due)
        """Takes the step's index."""

    def allocate(self, *shape: int, dtype: type = np.float64) -> NDArray[Any]:
        """An array with a row for each slot."""
        return np.zeros((len(self._origins), *shape), dtype)


@kernel
def _advance(horizons: Ints, origins: Ints, slots: Ints, due: Bools, index: int) -> None:
    start = 0
    for h in range(len(horizons)):
        slots[h] = start + index % horizons[h]
        due[h] = origins[slots[h]] + horizons[h] == index
        origins[slots[h]] = index
        start += horizons[h]
