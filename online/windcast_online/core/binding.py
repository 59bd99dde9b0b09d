"""Kernels that are given their arrays once.

numba works out the type of every argument at every call, which for a small farm takes longer than the arithmetic. An
array's type cannot change, so a stage that always works on the same arrays need not pay for that again.
"""

from functools import partial
from importlib import import_module
from inspect import get_annotations, unwrap
from typing import TYPE_CHECKING, Any

import numpy as np

_NUMBERS = (bool, int, float, np.float32)


class _Bound(partial[Any]):
    """Calls the machine code directly. That converts the numbers to their declared types by itself."""

    kernel: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return _bind_by_name, (self.kernel.__module__, self.kernel.__name__, self.args)


class _Checked(_Bound):
    """The first calls go through numba, which compiles the kernel. A binding that is used once stays cheap."""

    was_called = False

    def __call__(self, /, *numbers: Any) -> Any:
        kernel = self.kernel
        kinds = [*get_annotations(unwrap(kernel)).values()][len(self.args) : -1]
        if not all(kind in _NUMBERS for kind in kinds):
            raise TypeError(f"only numbers may be left unbound in {kernel.__name__}")
        arguments = *self.args, *(kind(number) for kind, number in zip(kinds, numbers, strict=True))
        result = kernel(*arguments)
        if self.was_called and hasattr(kernel, "overloads"):  # It has none while numba is disabled.
            compiled = kernel.overloads.get(tuple(map(kernel.typeof_pyval, arguments)))
            if compiled is not None:
                self.__setstate__((compiled.entry_point, self.args, {}, {"kernel": kernel}))  # type: ignore[attr-defined]
                self.__class__ = _Bound  # type: ignore[assignment]
        self.was_called = True
        return result


def _bind_by_name(module: str, name: str, arguments: tuple[Any, ...]) -> Any:
    return bind(getattr(import_module(module), name), *arguments)


if TYPE_CHECKING:
    bind = partial  # So mypy checks the arguments.
else:

    def bind(kernel, *arguments):
        """Like `functools.partial`. The rest of the kernel's parameters must be numbers, given by position."""
        bound = _Checked(kernel, *arguments)
        bound.kernel = kernel
        return bound
