"""Piecewise linear curves learned online: power curves, daily profiles and the like."""

import math

import numpy as np

from windcast_online.arrays import Floats
from windcast_online.compiled import kernel
from windcast_online.state import Stateful


class Curves(Stateful):
    """A curve per site on evenly spaced knots from zero.

    Each knot forgets only as it is visited, so the storm end of a power curve outlives a calm summer.
    """

    _learned = ("_values", "_counts")

    def __init__(
        self, n_sites: int, prior: Floats, spacing: float, *, memory: float, trust: float = 1.0, periodic: bool = False
    ) -> None:
        """The `prior` values count as `trust` visits, and a knot remembers about `memory` visits."""
        self._values = np.tile(prior, (n_sites, 1))
        self._counts = np.full(self._values.shape, float(trust))
        self._spacing, self._memory, self._periodic = float(spacing), float(memory), periodic

    def at(self, x: Floats) -> Floats:
        """Evaluate at (site,) or (site, point). NaN stays NaN."""
        out = np.empty(x.shape)
        rows = len(x)
        _evaluate(self._values, x.reshape(rows, -1), self._spacing, self._periodic, out.reshape(rows, -1))
        return out

    def update(self, x: Floats, error: Floats, weight: Floats) -> None:
        """Move each site's curve at `x` by a share of its `error` there. NaN is skipped."""
        _nudge(self._values, self._counts, x, error, weight, self._spacing, self._periodic, self._memory)


@kernel
def _locate(x: float, knots: int, spacing: float, periodic: bool) -> tuple[int, int, float]:
    position = (x / spacing) % knots if periodic else min(max(x / spacing, 0.0), knots - 1.0)
    low = int(position)
    return low % knots, (low + 1) % knots, position - low


@kernel
def _evaluate(values: Floats, x: Floats, spacing: float, periodic: bool, out: Floats) -> None:
    for site in range(x.shape[0]):
        for point in range(x.shape[1]):
            out[site, point] = np.nan
            if math.isfinite(x[site, point]):
                low, high, upper = _locate(x[site, point], values.shape[1], spacing, periodic)
                out[site, point] = (1 - upper) * values[site, low] + upper * values[site, high]


@kernel
def _nudge(
    values: Floats, counts: Floats, x: Floats, error: Floats, weight: Floats, spacing: float, periodic: bool,
    memory: float,
) -> None:  # fmt: skip
    for site in range(len(x)):
        if math.isfinite(x[site] + error[site]) and weight[site] > 0:
            low, high, upper = _locate(x[site], values.shape[1], spacing, periodic)
            for knot, share in ((low, weight[site] * (1 - upper)), (high, weight[site] * upper)):
                counts[site, knot] = min(counts[site, knot] + share, memory)
                values[site, knot] += share * error[site] / counts[site, knot]
