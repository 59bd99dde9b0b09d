import numpy as np
import pytest

from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.elementwise import subtract


@kernel
def scale(values: np.ndarray, factor: float) -> float:
    for i in range(len(values)):
        values[i] *= factor
    return values[-1]


def test_a_bound_kernel_reads_its_arrays_anew_and_keeps_its_numbers_declared_types():
    values = np.ones(4)[::2]
    bound = bind(scale, values)
    assert [bound(factor) for factor in (2, 3, 4, 0.5)] == [2, 6, 24, 12]
    values[:] = 1.0
    assert bound(0.25) == 0.25
    assert bound.func is not scale, "it still goes through numba's type checks"
    with pytest.raises((TypeError, ValueError)):
        bound("no number")


def test_an_array_cannot_be_left_unbound_as_its_type_would_go_unchecked():
    ones = np.ones((1, 1))
    with pytest.raises(TypeError, match="only numbers may be left unbound in subtract"):
        bind(subtract, ones, ones)(ones)
