"""Sliding-window kernel density tables of forecast errors."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windcast_online.core.arrays import Bytes, Floats, Ints, as_floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel, kernel_part
from windcast_online.core.state import Stateful

_BINS = 255
_SINH_RANGE = 6.0  # Bins are even in asinh(error / unit) out to ± this, so the outermost is 200 times the middle one.
_NORMAL_IQR = 1.349  # the interquartile range of a standard normal distribution
# Silverman's (1986) rule of thumb: the Gaussian kernel's deviation, and the half-width of Epanechnikov's.
_SILVERMAN_GAUSSIAN, _SILVERMAN_EPANECHNIKOV = 1.06, 2.34
_GAUSSIAN_SUPPORT = 5  # bandwidths, beyond which the kernel is cut off
_NO_SUCH_CELL = -1


class SlidingHistograms(NamedTuple):
    counts: Ints
    """(cell, bin)."""
    ring: Bytes
    """(cell, window): a ring buffer of each error's bin."""
    heads: Ints
    """(cell,): the next place to write in the ring buffer."""
    sizes: Ints
    """(cell,): the errors held."""
    fresh: Ints
    """(cell,): the errors added since the cell's quantiles were computed."""


class ErrorTable(Stateful):
    """The quantiles of the latest `window` errors in each of many cells, smoothed by a kernel density estimate.

    Errors are counted in sinh-spaced bins out to `span`, beyond which they are clipped. A byte per error remembers
    which bin to evict, so an update costs the same whatever the window. The kernel is Epanechnikov's or the
    Gaussian, with Silverman's bandwidth for it. A cell's quantiles are recomputed once `refresh` of its errors are
    new, and are zero while it is empty.

    >>> table = ErrorTable(n_cells=2, levels=[0.1, 0.5, 0.9], window=5000)
    >>> table.update(np.ones(5000, int), np.random.default_rng(0).normal(3, 1, 5000))
    >>> table.quantiles[1].round(1).tolist()
    [1.7, 3.0, 4.3]
    """

    _learned = ("quantiles", "_histograms")

    def __init__(
        self,
        n_cells: int,
        levels: ArrayLike,
        *,
        window: int = 2000,
        span: float = 50.0,
        refresh: float = 0.0,
        gaussian: bool = False,
    ) -> None:
        self.levels = np.array(levels, np.float64)
        if not (np.diff(self.levels, prepend=0, append=1) > 0).all() or window < 1 or not span > 0:
            raise ValueError("levels must ascend between 0 and 1, and window and span be above 0")
        self._unit, self._refresh, self._gaussian = span / math.sinh(_SINH_RANGE), float(refresh), gaussian
        positions = self._unit * np.sinh(np.linspace(-_SINH_RANGE, _SINH_RANGE, 2 * _BINS + 1))
        self._edges, self._centres = positions[::2].copy(), positions[1::2].copy()
        self.quantiles = np.zeros((n_cells, len(self.levels)))
        self.sizes = np.zeros(n_cells, np.int64)
        self._histograms = SlidingHistograms(
            counts=np.zeros((n_cells, _BINS), np.int64),
            ring=np.zeros((n_cells, window), np.uint8),
            heads=np.zeros(n_cells, np.int64),
            sizes=self.sizes,
            fresh=np.zeros(n_cells, np.int64),
        )

    def update(self, cells: ArrayLike, errors: ArrayLike) -> None:
        """Add each error to its cell, evicting the cell's oldest once it is full. NaN is skipped."""
        cells = np.ascontiguousarray(cells, np.int64)
        if cells.ndim != 1:
            raise ValueError("cells must be a list")
        table_learner(self, cells, as_floats(errors, cells.shape, "errors"), once=True)()

    def _learn(self, add_errors: Callable[[], int], next_outdated: Callable[[int], int]) -> None:
        if not (outdated := add_errors()):
            return
        if outdated == _NO_SUCH_CELL:
            raise ValueError(f"cells must be from 0 to {len(self.sizes) - 1}")
        cell = -1
        while (cell := next_outdated(cell + 1)) != _NO_SUCH_CELL:
            self._estimate_quantiles(self._histograms.counts[cell], self.quantiles[cell])
            self._histograms.fresh[cell] = 0

    def _estimate_quantiles(self, counts: Ints, quantiles: Floats) -> None:
        _kde_quantiles(counts, self._edges, self._centres, self.levels, self._gaussian, np.empty(_BINS + 1), quantiles)


def table_learner(table: ErrorTable, cells: Ints, errors: Floats, *, once: bool = False) -> Callable[[], None]:
    """Each call updates the table with what these arrays then hold."""
    given = partial if once else bind
    add_errors = given(_add, table._histograms, cells, errors, table._unit, table._refresh)
    return partial(
        table._learn, add_errors, given(_next_outdated, table._histograms.fresh, table.sizes, table._refresh)
    )


@kernel
def _next_outdated(fresh: Ints, sizes: Ints, refresh: float, start: int) -> int:
    for cell in range(start, len(sizes)):
        if fresh[cell] > refresh * sizes[cell]:
            return cell
    return _NO_SUCH_CELL


@kernel
def _add(histograms: SlidingHistograms, cells: Ints, errors: Floats, unit: float, refresh: float) -> int:
    """Count each error in bin ⌊(asinh(error / unit) / range + 1) · bins / 2⌋ of its cell.

    Returns 1 if some cell's quantiles are out of date and 0 if none is, or `_NO_SUCH_CELL` having changed nothing.
    """
    counts, ring, heads, sizes, fresh = histograms
    for cell in cells:
        if not 0 <= cell < len(sizes):
            return _NO_SUCH_CELL
    outdated = 0
    for i in range(len(cells)):
        if math.isnan(errors[i]):
            continue
        cell = cells[i]
        if sizes[cell] == ring.shape[1]:
            counts[cell, ring[cell, heads[cell]]] -= 1
        else:
            sizes[cell] += 1
        position = (math.asinh(errors[i] / unit) / _SINH_RANGE + 1) * _BINS / 2
        place = int(min(max(position, 0.0), _BINS - 1.0))
        counts[cell, place] += 1
        ring[cell, heads[cell]] = place
        heads[cell] = (heads[cell] + 1) % ring.shape[1]
        fresh[cell] += 1
        outdated |= fresh[cell] > refresh * sizes[cell]
    return outdated


@kernel_part
def _invert(cdf: Floats, edges: Floats, level: float) -> float:
    """F⁻¹(level), where F is `cdf` at the `edges` and linear between them."""
    edge = 1
    while edge < _BINS and cdf[edge] < level:
        edge += 1
    share = (level - cdf[edge - 1]) / max(cdf[edge] - cdf[edge - 1], 1e-300)
    return float(edges[edge - 1] + min(max(share, 0.0), 1.0) * (edges[edge] - edges[edge - 1]))


@kernel
def _kde_quantiles(
    counts: Ints, edges: Floats, centres: Floats, levels: Floats, gaussian: bool, cdf: Floats, quantiles: Floats
) -> None:
    """The quantiles at `levels` of a binned kernel density estimate (Silverman, 1986), in the errors' unit.

        F(x) = Σ countᵢ K((x − centreᵢ) / h) / n,    h = c · min(σ, IQR / 1.349) · n^(−1/5)

    K is the kernel's distribution function. `counts` and `centres` are by bin. `edges`, and the room for F in `cdf`,
    have one more.
    """
    size, mean, mean_square, cdf[0] = 0, 0.0, 0.0, 0.0
    for place in range(_BINS):
        size += counts[place]
    for place in range(_BINS):
        share = counts[place] / size
        cdf[place + 1] = cdf[place] + share
        mean += share * centres[place]
        mean_square += share * centres[place] ** 2
    iqr = _invert(cdf, edges, 0.75) - _invert(cdf, edges, 0.25)
    spread = min(math.sqrt(max(mean_square - mean * mean, 0.0)), iqr / _NORMAL_IQR)
    bandwidth = (_SILVERMAN_GAUSSIAN if gaussian else _SILVERMAN_EPANECHNIKOV) * spread * size**-0.2
    support = _GAUSSIAN_SUPPORT * bandwidth if gaussian else bandwidth
    for place in range(_BINS):
        if counts[place] == 0:
            continue
        # Smoothing moves a bin's mass only across the edges within the kernel's support.
        for direction in (-1, 1):
            edge = place + (direction > 0)
            while 0 <= edge <= _BINS and abs(edges[edge] - centres[place]) < support:
                u = abs(edges[edge] - centres[place]) / bandwidth
                tail = 0.5 * math.erfc(u / math.sqrt(2.0)) if gaussian else 0.5 - 0.75 * u + 0.25 * u**3  # 1 − K(u)
                cdf[edge] -= direction * tail * counts[place] / size
                edge += direction
    for i in range(len(levels)):
        quantiles[i] = _invert(cdf, edges, levels[i])
