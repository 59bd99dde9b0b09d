import subprocess
import sys

LEFT_OUT = """
from windcast.service.kernel_warmup import warm_up
from windcast_online.host import compiling
warm_up(far_ahead=True)
print(*(f"{one.__module__}.{one.__name__}" for one in compiling.kernels if not one.overloads))
"""


def test_the_warmup_leaves_no_kernel_of_the_default_model_to_compile_while_serving():
    left_out = subprocess.check_output([sys.executable, "-c", LEFT_OUT], text=True).split()
    # The last two are compiled into their callers, which may come from the cache.
    spared = ".papers.", ".svr.", "._fold", "._learn_at"
    assert not [name for name in left_out if not any(part in name for part in spared)]
