"""Compiles the inner loops.

A small farm's step costs more in calls than in arithmetic. So a kernel's caller allocates its results, which lets numba
do without reference counts, and what only kernels call gets no entry from Python. The option for that, `_nrt`, is
private to numba. It saves a tenth of a small farm's backtest, and the tests fail if numba drops or ignores it.

A kernel must also be sound Python, as which it runs under `NUMBA_DISABLE_JIT=1`. It must have no starred tuple, such as
`(a, *b)`, for which Python 3.14 allocates a list.
"""

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])

log = logging.getLogger(__name__)

_LOG_SECONDS = 10.0
_EXACT, _REORDERED = {"contract"}, {"contract", "arcp", "reassoc", "nsz"}
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}


class CompilingProgress:
    """Tells people why a first start takes long. Kernels that load from the cache never show here."""

    def __init__(self) -> None:
        self.kernels: list[Any] = []
        self._latest: float | None = None
        self._log_at = 0.0

    def describe(self) -> str | None:
        """None unless a kernel has been compiled in the last few seconds."""
        if self._latest is None or time.monotonic() - self._latest > 2 * _LOG_SECONDS:
            return None
        done = sum(bool(one.overloads) for one in self.kernels)
        return f"compiling the inner loops, once: {done} of at most {len(self.kernels)} are done"

    def watch(self, compiled: Any) -> None:
        if not self.kernels:
            from numba.core import event

            listener = type("Listener", (event.Listener,), {"on_start": self._notice, "on_end": self._notice})
            event.register("numba:compile", listener())
        self.kernels.append(compiled)

    def _notice(self, _: object) -> None:
        self._latest = time.monotonic()
        if self._latest >= self._log_at:
            self._log_at = self._latest + _LOG_SECONDS
            log.info("%s", self.describe())


compiling = CompilingProgress()


def kernel(function: _Function) -> _Function:
    """It makes and returns no arrays."""
    return _compile(function, fastmath=_EXACT, _nrt=False)


def summing_kernel(function: _Function) -> _Function:
    """May reorder its sums, so that they vectorise. That folds `isfinite` to true: give it finite numbers only."""
    return _compile(function, fastmath=_REORDERED, _nrt=False)


def allocating_kernel(function: _Function) -> _Function:
    """For long loops that need arrays of their own, and for `np.dot`."""
    return _compile(function, fastmath=_EXACT, _nrt=True)


def kernel_part(function: _Function) -> _Function:
    """Compiled into the kernels that call it. From Python it runs as Python."""
    from numba.extending import register_jitable

    return cast(_Function, register_jitable(**_OPTIONS, fastmath=_EXACT, _nrt=False)(function))


def _compile(function: _Function, **options: Any) -> _Function:
    import numba  # Here, so that importing this module stays quick.

    from windcast_online.core.dispatcher import Kernel

    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # Machine code overflows and divides by zero without a word.
    compiled = Kernel(function, _OPTIONS | options)
    compiling.watch(compiled)
    return cast(_Function, compiled)
