import os

# As the command does, and before numpy loads: spare BLAS threads only spin.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

from hypothesis.internal.conjecture import providers  # noqa: E402

# Hypothesis draws constants from whichever modules are loaded, so seeded examples would depend on the tests' order.
providers._get_local_constants = providers.Constants
