"""The inner loops of ridge regression with varying coefficients (Hastie and Tibshirani, 1993).

A row x at gate position k + u, with 0 ≤ u ≤ 1, is expanded by hat functions to z: (1 − u) x in knot k's columns,
u x in knot k + 1's, and zero elsewhere. A coefficient's index is `knot × len(columns) + column`.
"""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import allocating_kernel, kernel, kernel_part, summing_kernel

BLOCK = 32
"""Rows wait until there are this many, to join the sums in one matrix product."""
_JITTER = 1e-13  # of the diagonal, against rounding in the Cholesky factorisation


class NormalEquations(NamedTuple):
    """The weighted sums of several models."""

    gram: Floats
    """(model, coefficient, coefficient): Σ w zz'. Only its lower triangle is kept up."""
    moment: Floats
    """(model, coefficient): Σ w zy."""
    weight: Floats
    """(model, knot): Σ w, shared out by the hat functions."""
    rows: Floats
    """(model, pair of neighbouring knots, row of the block, entry): √w z on that pair, and then √w y."""
    waiting: Ints
    """(model, pair): how many rows of the block are in use."""


Rows = tuple[Floats, Floats, Floats, Floats]
"""x by (model, row, feature), and then the gate positions, y and the weights by (model, row)."""


@kernel_part
def _picked(features: Floats, column: int) -> float:
    """Column −1 is a constant. An unsigned index spares the check for a negative one."""
    return features[np.uint64(column)] if column >= 0 else 1.0


@allocating_kernel
def _fold(gram: Floats, moment: Floats, rows: Floats, start: int) -> None:
    """gram += Z'Z and moment += Z'y, from coefficient `start` on, where `rows` is [Z y]. For one model."""
    products = np.dot(rows.T, rows)
    width = len(products) - 1
    for i in range(width):
        moment[start + i] += products[i, width]
        sums, new = gram[start + i, start:], products[i]
        for j in range(i + 1):
            sums[j] += new[j]


@kernel
def accumulate(sums: NormalEquations, new: Rows, columns: Ints, gain: float, flush: bool) -> None:
    """Add the rows of positive weight, with w = gain × weight. With `flush`, none is left waiting."""
    gram, moment, knot_weight, rows, waiting = sums
    x, gate, y, weight = new
    width, gated = len(columns), knot_weight.shape[1] > 1
    for model in range(x.shape[0]):
        for row in range(x.shape[1]):
            if not weight[model, row] > 0:
                continue
            pair = min(int(gate[model, row]), waiting.shape[1] - 1)
            u, w = gate[model, row] - pair, gain * weight[model, row]
            root_weight = math.sqrt(w)
            slot, features = rows[model, pair, waiting[model, pair]], x[model, row]
            for j in range(width):
                slot[j] = root_weight * _picked(features, columns[j])
            if gated:
                upper = slot[width:]
                for j in range(width):
                    slot[j], upper[j] = (1 - u) * slot[j], u * slot[j]
            slot[-1] = root_weight * y[model, row]
            knot_weight[model, pair] += w * (1 - u)
            knot_weight[model, pair + gated] += w * u
            waiting[model, pair] += 1
            if waiting[model, pair] == BLOCK:
                _fold(gram[model], moment[model], rows[model, pair], pair * width)
                waiting[model, pair] = 0
        for pair in range(waiting.shape[1]):
            if flush and waiting[model, pair]:
                _fold(gram[model], moment[model], rows[model, pair][: waiting[model, pair]], pair * width)
                waiting[model, pair] = 0


@summing_kernel
def predict_gated(coef: Floats, x: Floats, columns: Ints, gate: Floats, out: Floats) -> None:
    """out = x · ((1 − u) βₖ + u βₖ₊₁). `x` is (model, row, feature); `gate` and `out` are (model, row)."""
    width = len(columns)
    for model in range(x.shape[0]):
        for row in range(x.shape[1]):
            knot = int(gate[model, row])
            u = gate[model, row] - knot
            low, high, features = coef[model, knot * width :], coef[model, (knot + (u > 0)) * width :], x[model, row]
            total = 0.0
            for j in range(width):
                total += _picked(features, columns[j]) * (low[j] + u * (high[j] - low[j]))
            out[model, row] = total


@kernel
def penalised_system(gram: Floats, penalty: Floats, live: Ints, system: Floats) -> None:
    """Write the lower triangle of gram + diag(penalty), over the `live` coefficients, to `system`. For one model."""
    for i in range(len(live)):
        for j in range(i + 1):
            system[i, j] = gram[live[i], live[j]]
        system[i, i] += penalty[live[i]] + _JITTER * system[i, i]
