"""Periods cut wherever a step or a restriction begins or ends, so that each piece has one forecast and one cap."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.plant.description import Restriction


class Pieces:
    """The periods ascend and do not overlap. There may be gaps between them, as between horizons."""

    def __init__(self, starts: Ints, ends: Ints, step_seconds: int, cut_by: Sequence[Restriction] = ()) -> None:
        first, last = int(starts[0]), int(ends[-1])
        step, zero = first // step_seconds, first - first % step_seconds
        changes = tuple(time - zero for one in cut_by for time in (one.start, one.end) if first < time < last)
        cuts, self.periods, steps, self.shares, self._firsts = _cut(
            (starts - zero).tobytes(), (ends - zero).tobytes(), step_seconds, changes
        )
        self.starts: Floats = cuts + zero
        self.steps: Ints = steps + step
        """The number of each piece's step. Likewise, `periods` has its period, and `shares` its share of that."""

    def mean(self, values: Floats) -> Floats:
        """From a value for each piece, along the first axis, to the mean over each period."""
        if len(self._firsts) == len(values):
            return values
        return np.add.reduceat(values * self.shares.reshape(-1, *[1] * (values.ndim - 1)), self._firsts)


@lru_cache(maxsize=64)
def _cut(
    start_bytes: bytes, end_bytes: bytes, step_seconds: int, changes: tuple[float, ...]
) -> tuple[Floats, Ints, Ints, Floats, Ints]:
    """Each piece's start, period, step and share of its period, and each period's first piece.

    Times count from the start of the first step, so a rolling schedule soon repeats its cuts.
    """
    starts, ends = np.frombuffer(start_bytes, np.int64), np.frombuffer(end_bytes, np.int64)
    cuts = np.unique(np.concatenate([starts, ends, np.arange(step_seconds, ends[-1], step_seconds), changes]))
    periods = starts.searchsorted(cuts[:-1], "right") - 1
    inside = cuts[:-1] < ends[periods]
    firsts, periods = cuts[:-1][inside], periods[inside]
    shares = np.diff(cuts)[inside] / (ends - starts)[periods]
    return firsts, periods, (firsts // step_seconds).astype(np.int64), shares, firsts.searchsorted(starts)
