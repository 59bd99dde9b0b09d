"""Quartile fences per shift (Al-Hajj et al.), on errors: on the wind itself they would delete real storms."""

import numpy as np

from windcast_online.arrays import Bytes, Floats, Ints
from windcast_online.compiled import kernel
from windcast_online.kde import ErrorTable
from windcast_online.signals import FENCED
from windcast_online.state import Stateful

_ENOUGH = 200
_REACH = 6.0  # interquartile ranges: with tails as heavy as the wind's, the usual 1.5 would flag one error in ten


class Fences(Stateful):
    """An error far beyond the quartiles is flagged, and teaches the linear experts no more than one on the fence."""

    _learned = ("_table",)

    def __init__(self, n_horizons: int, window: int) -> None:
        self._table = ErrorTable(2 * n_horizons, [0.25, 0.75], window=window, refresh=0.1)

    def update(self, error: Floats, scale: Floats, weight: Floats, day: Ints, flags: Bytes) -> Floats:
        """Return the errors, by (horizon, site), drawn in to the fences. The first horizon sets `flags`."""
        cells, scaled, fenced = np.empty(error.size, np.int64), np.empty(error.size), error.copy()
        _draw_in(fenced, scale, weight, day, self._table.quantiles, self._table.sizes, cells, scaled, flags)
        self._table.update(cells, scaled)
        return fenced


@kernel
def _draw_in(
    error: Floats, scale: Floats, weight: Floats, day: Ints, quartiles: Floats, sizes: Ints, cells: Ints,
    scaled: Floats, flags: Bytes,
) -> None:  # fmt: skip
    for h in range(error.shape[0]):
        cell = 2 * h + day[h]
        # A calm month leaves no range between the quartiles, and must not fence in the wind's return.
        reach = _REACH * max(quartiles[cell, 1] - quartiles[cell, 0], 1.0)
        for site in range(error.shape[1]):
            row = h * error.shape[1] + site
            cells[row], scaled[row] = cell, error[h, site] / scale[h, site] if weight[h, site] > 0 else np.nan
            low, high = quartiles[cell, 0] - reach, quartiles[cell, 1] + reach
            if sizes[cell] >= _ENOUGH and (scaled[row] < low or scaled[row] > high):
                error[h, site] = scale[h, site] * min(max(scaled[row], low), high)
                if h == 0:
                    flags[site] |= FENCED
