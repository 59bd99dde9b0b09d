"""Kernels that are given their arrays once.

numba works out the type of every argument at every call, which for a small farm takes longer than the arithmetic. An
array's type cannot change, so a stage that always works on the same arrays need not pay for that again. Such a stage
fills its arrays in place, and never puts others in their stead.

The machine code's `entry_point` is not among numba's documented names. Calling it saves a quarter of a small farm's
backtest. The tests fail if numba moves it, or if a binding no longer reaches it.
"""

from functools import cache, partial
from inspect import get_annotations, unwrap
from operator import call
from typing import TYPE_CHECKING, Any

import numpy as np

_NUMBERS = (bool, int, float, np.float32)


class _Direct(partial[Any]):
    """Calls the machine code, which converts the numbers to their declared types by itself."""


class _Checked(partial[Any]):
    """The first two calls go through numba, which compiles the kernel. So a binding that is used once stays cheap."""

    was_called = False

    def __call__(self, /, *numbers: Any) -> Any:
        kernel: Any = self.func
        if len(kinds := _unbound_kinds(kernel, len(self.args))) != len(numbers):
            raise TypeError(f"{kernel.__name__} takes {len(kinds)} more arguments")
        arguments = *self.args, *map(call, kinds, numbers)
        result = kernel(*arguments)
        if self.was_called and hasattr(kernel, "overloads"):  # It has none while numba is disabled.
            compiled = kernel.overloads.get(tuple(map(kernel.typeof_pyval, arguments)))
            if compiled is not None:
                self.__setstate__((compiled.entry_point, self.args, {}, {}))  # type: ignore[attr-defined]
                self.__class__ = _Direct  # type: ignore[assignment]
        self.was_called = True
        return result


@cache
def _unbound_kinds(kernel: Any, bound: int) -> list[Any]:
    kinds = [*get_annotations(unwrap(kernel)).values()][bound:-1]
    if not all(kind in _NUMBERS for kind in kinds):
        raise TypeError(f"only numbers may be left unbound in {kernel.__name__}")
    return kinds


# It is used like `functools.partial`, whose arguments mypy checks. Those left unbound are numbers, given by position.
if TYPE_CHECKING:
    bind = partial
else:
    bind = _Checked
