"""numba's callable for a kernel, with a checked cache and one error for all that can go wrong in compiling."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import RLock
from typing import Any, ClassVar

import numba
import numpy as np
import scipy
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher

from windcast_online.core.dependencies import source_digest
from windcast_online.core.faults import KernelError
from windcast_online.core.kernel_cache import CachedFiles

# numba compiles in one thread at a time. So must the cache's locks be taken, or two threads could wait for each other.
_one_at_a_time = RLock()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """numba calls `compile` for each new combination of argument types, whether or not it is in the cache."""

    _depth: ClassVar[int] = 0  # A kernel compiles those that it calls.

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, **options})
        self._files: CachedFiles | None = None
        with suppress(RuntimeError):  # There is no folder to cache in, so each start compiles.
            self.enable_caching()
        if self.stats.cache_path is not None:
            source = Path(inspect.getfile(function))
            name = f"{source.stem}.{function.__qualname__}".replace("<", "").replace(">", "")
            tools = numba.__version__, np.__version__, scipy.__version__, numba.config.BOUNDSCHECK
            origin = source_digest(function.__module__, source) + repr(tools).encode()
            self._files = CachedFiles(Path(self.stats.cache_path), name, origin)

    def compile(self, sig: Any) -> Any:
        with _one_at_a_time:
            Kernel._depth += 1
            try:
                return self._load_or_compile(sig)
            except Exception as error:
                # Within a caller, numba tries other types after its own errors.
                if Kernel._depth > 1 or isinstance(error, MemoryError):
                    raise
                name = f"{self.py_func.__module__}.{self.py_func.__name__}"
                cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]}"
                raise KernelError(f"numba {numba.__version__} cannot compile {name} ({cause})") from error
            finally:
                Kernel._depth -= 1

    def _load_or_compile(self, sig: Any) -> Any:
        if self._files is None or (isinstance(sig, tuple) and sig in self.overloads):
            return super().compile(sig)
        with self._files.checked():
            hits = self.stats.cache_hits.total()
            try:
                machine_code = super().compile(sig)
            except NumbaError:
                raise
            except Exception:
                # If the files could not be loaded, this compiles. If they could not be written, that is already done.
                self._files.delete()
                return super().compile(sig)
            if self.stats.cache_hits.total() > hits and not self._files.paths():
                raise RuntimeError("its cache has files of unknown names, which cannot be checked")
            return machine_code
