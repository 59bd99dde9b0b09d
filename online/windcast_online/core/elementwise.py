"""In a small farm's step, one of NumPy's operators takes as long as several kernels."""

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import kernel


@kernel
def subtract(left: Floats, right: Floats, out: Floats) -> None:
    """By (row, column). One row of `right` may serve all."""
    for row in range(out.shape[0]):
        subtracted = right[row % len(right)]
        for column in range(out.shape[1]):
            out[row, column] = left[row, column] - subtracted[column]
