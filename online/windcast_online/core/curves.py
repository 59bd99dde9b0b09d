"""Piecewise linear curves learned online: power curves, daily profiles and the like."""

import math

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel_part
from windcast_online.core.state import Stateful

Curve = tuple[Floats, float, float, bool]
"""What a kernel takes: values and visits by (site, knot, 2), the spacing, the memory, and whether it is periodic."""
_VALUE, _VISITS = range(2)


class Curves(Stateful):
    """A curve per site on evenly spaced knots from zero.

    Each knot forgets only as it is visited, so the storm end of a power curve outlives a calm summer.
    """

    _learned = ("_knots",)

    def __init__(
        self, n_sites: int, prior: Floats, spacing: float, *, memory: float, trust: float = 1.0, periodic: bool = False
    ) -> None:
        """The `prior` values count as `trust` visits, and a knot remembers about `memory` visits."""
        self._knots = np.tile(np.column_stack([prior, np.full(len(prior), trust)]), (n_sites, 1, 1))
        self.parts: Curve = self._knots, float(spacing), float(memory), periodic


@kernel_part
def _locate(curve: Curve, x: float) -> tuple[int, int, float]:
    """The knots on either side of `x`, and the upper one's share u. Past its ends, a curve is flat or repeats."""
    knots, spacing, _, periodic = curve
    count = knots.shape[1]
    position = x / spacing
    if periodic:
        position -= count * math.floor(position / count)
    last = count - 1e-9 if periodic else count - 1.0
    position = min(max(position, 0.0), last)
    low = int(position)
    high = low + 1 if low + 1 < count else 0
    return low, high, position - low


@kernel_part
def value_at(curve: Curve, site: int, x: float) -> float:
    """f(x) = (1 − u) f[low] + u f[high], for a site's curve. NaN stays NaN."""
    if not math.isfinite(x):
        return math.nan
    low, high, upper = _locate(curve, x)
    knots, _, _, _ = curve
    return float((1 - upper) * knots[site, low, _VALUE] + upper * knots[site, high, _VALUE])


@kernel_part
def nudge(curve: Curve, site: int, x: float, error: float, weight: float) -> None:
    """Move a site's curve at `x` by a share of its `error` there. NaN is skipped.

    Each of the two knots keeps a running mean. With w its share of the `weight`:

        visits ← min(visits + w, memory),    value ← value + w · error / visits
    """
    if math.isfinite(x + error) and weight > 0:
        knots, _, memory, _ = curve
        low, high, upper = _locate(curve, x)
        for knot, share in ((low, weight * (1 - upper)), (high, weight * upper)):
            knots[site, knot, _VISITS] = min(knots[site, knot, _VISITS] + share, memory)
            knots[site, knot, _VALUE] += share * error / knots[site, knot, _VISITS]


@kernel_part
def forget(curve: Curve, site: int, value: float) -> None:
    """Let a site's curve be learned anew, from this `value` everywhere, or from where it is if that is NaN."""
    knots, _, _, _ = curve
    for knot in range(knots.shape[1]):
        knots[site, knot, _VISITS] = 1.0
        if math.isfinite(value):
            knots[site, knot, _VALUE] = value
