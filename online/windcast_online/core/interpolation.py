"""Linear interpolation between the rows of a table."""

import math

import numpy as np

from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel, kernel_part

Place = tuple[int, int, float]
"""The rows below and above, and the share of the way from the first to the second."""


@kernel_part
def place_at(position: float, rows: int) -> Place:
    """Of a fractional index. Past the last row, that one stands."""
    lower = min(int(position), rows - 1)
    return lower, min(lower + 1, rows - 1), position - lower


@kernel_part
def place_among(known: Ints, lead: int) -> Place:
    """Linear in the root of the lead, as errors grow about so. Outside the `known` leads, the nearest stands."""
    lower = 0
    while lower < len(known) - 1 and known[lower + 1] <= lead:
        lower += 1
    if lower == len(known) - 1 or lead <= known[lower]:
        return lower, lower, 0.0
    root = math.sqrt(known[lower])
    return lower, lower + 1, (math.sqrt(lead) - root) / (math.sqrt(known[lower + 1]) - root)


@kernel_part
def value_in(column: Floats, place: Place) -> float:
    lower, upper, share = place
    return float(column[lower] + share * (column[upper] - column[lower]))


@kernel_part
def fill_row(table: Floats, place: Place, row: Floats) -> None:
    """For a table of three axes."""
    lower, upper, share = place
    for i in range(row.shape[0]):
        for j in range(row.shape[1]):
            row[i, j] = table[lower, i, j] + share * (table[upper, i, j] - table[lower, i, j])


def resample(table: Floats, positions: Floats) -> Floats:
    """The rows of any table at fractional indices."""
    out = np.empty((len(positions), *table.shape[1:]))
    _resample(np.ascontiguousarray(table).reshape(len(table), 1, -1), positions, out.reshape(len(out), 1, -1))
    return out


@kernel
def _resample(table: Floats, positions: Floats, out: Floats) -> None:
    for row in range(len(positions)):
        fill_row(table, place_at(positions[row], len(table)), out[row])
