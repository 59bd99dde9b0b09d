"""The kernels give the same forecasts as plain Python, for debugging, and stay within their arrays."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.online.protection.golden import simulate
from tests.released.states import farm_forecaster

ROOT = Path(__file__).parents[2]


def forecasts(steps):
    """With weather, gaps, a limit, a calm and a silence of all sites, through each of the forecaster's calls."""
    model, (readings, weather), found = farm_forecaster(), simulate(), []
    readings[steps[5] : steps[8]] = np.nan
    readings[steps[10] : steps[14], :, :2] = 0.0
    for at in steps:
        forecast = model.step(600 * at, readings[at], weather[..., at + model.weather_leads])
        found.append(forecast.quantiles)
    model.trajectory(forecast, [0])
    model.revise(600 * at, readings[at])
    assert not any(model.diagnostics().resets.values())
    return np.array(found)


def run_python(program, **variables):
    result = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", *program],
        cwd=ROOT,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_the_model_runs_as_plain_python_and_forecasts_the_same(tmp_path):
    steps, path = range(685, 715), tmp_path / "plain.npy"
    program = f"import numpy, {__name__} as here; numpy.save({str(path)!r}, here.forecasts({steps}))"
    run_python(["-c", program], NUMBA_DISABLE_JIT="1")
    np.testing.assert_allclose(np.load(path), forecasts(steps), atol=1e-5)


_OUT_OF_BOUNDS = """
import numpy, pytest
from windcast_online.core.elementwise import subtract
with pytest.raises(IndexError):
    subtract(*(numpy.zeros((1, size)) for size in (1, 2, 3)))
"""

_EVERY_DEFAULT_KERNEL = f"""
from windcast.commands.compile import compile_kernels
import {__name__} as here
compile_kernels()
here.forecasts(range(690, 720))
"""


@pytest.mark.system
def test_the_daemons_kernels_run_as_plain_python():
    assert "expert" not in run_python(["-c", _EVERY_DEFAULT_KERNEL], NUMBA_DISABLE_JIT="1").stderr


@pytest.mark.system
def test_no_kernel_leaves_its_arrays(tmp_path):
    """An expert that raised would start afresh, which is logged, and changes the golden forecasts."""
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    run_python(["-c", _OUT_OF_BOUNDS], **checked)
    assert "expert" not in run_python(["-c", _EVERY_DEFAULT_KERNEL], **checked).stderr
    run_python(
        ["-m", "pytest", "-q", "-m", "", "-p", "no:cacheprovider", "tests/online/protection/test_golden.py"], **checked
    )
