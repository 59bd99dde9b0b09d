"""Forecasts gathered into blocks, so that the work on them is vectorised and its memory bounded."""

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.engine.forecasts import Forecasts

BLOCK_BYTES = 1 << 19


class ForecastBlock:
    """The fields of `Forecasts`, each with one more axis in front: a row per origin."""

    def __init__(self, rows: Sequence[Forecasts]) -> None:
        self._rows = rows

    def __getattr__(self, name: str) -> NDArray[Any]:
        """Each is stacked when it is first read."""
        stacked = vars(self)[name] = np.array([*map(attrgetter(name), self._rows)])
        return stacked

    @property
    def observed(self) -> NDArray[np.bool_]:
        """Where a series was issued and had a trusted value at the origin."""
        observed: NDArray[np.bool_] = self.issued & np.isfinite(self.actual)
        return observed


class BlockBuffer:
    """Hands forecasts on a block at a time."""

    def __init__(self, consume: Callable[[ForecastBlock], None]) -> None:
        self._consume = consume
        self._rows: list[Forecasts] = []

    def add(self, forecasts: Forecasts) -> None:
        self._rows.append(forecasts)
        if len(self._rows) * forecasts.quantiles.nbytes >= BLOCK_BYTES:
            self.flush()

    def flush(self) -> None:
        if rows := self._rows:
            self._rows = []
            self._consume(ForecastBlock(rows))
