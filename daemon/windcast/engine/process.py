"""What the engine asks of the process that it runs in."""

import sys
from functools import cache
from importlib.util import LazyLoader, find_spec, module_from_spec
from threading import Lock

import scipy
from threadpoolctl import threadpool_limits

_one_at_a_time = Lock()  # A fleet's farms start together, each in a thread.


@cache
def prepare_process() -> None:
    """Call it before the first model is made."""
    # The matrices are small: more threads only spin, and they make the sums depend on the number of cores.
    threadpool_limits(1, "blas")
    load_statistics_on_first_use()


def load_statistics_on_first_use() -> None:
    """river imports `scipy.stats` for a detector that is not used here, which would cost every start a second.

    No other thread may be importing that module meanwhile.
    """
    with _one_at_a_time:
        if "scipy.stats" not in sys.modules and (spec := find_spec("scipy.stats")) and spec.loader:
            loader = spec.loader = LazyLoader(spec.loader)
            loader.exec_module(module := module_from_spec(spec))
            sys.modules[spec.name] = vars(scipy)["stats"] = module
