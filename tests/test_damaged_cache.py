"""The whole model with a damaged kernel cache. online/test_kernel_cache.py tries each kind of damage on one kernel."""

import os
import shutil
from pathlib import Path

import pytest

from tests.support.daemon import windcast
from tests.support.farms import write_farm

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.system

# A stage's, two experts', the network's, the engine's and the scores', each with the file to damage and what is kept.
DAMAGE = {
    "lags": ("nbi", 0),
    "ridge": ("nbc", 0),
    "lasso": ("nbi", 0.5),
    "network": ("nbc", 0.5),
    "open_steps": ("seal", 0),
    "sums": ("nbi", 0),
}


def test_forecasts_and_state_are_those_of_an_undamaged_run(tmp_path):
    source = tmp_path / "source"
    for package in ("online", "daemon"):
        shutil.copytree(ROOT / package, source, dirs_exist_ok=True)
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def forecasts_and_state(name):
        farm = write_farm(tmp_path / name, 300, extra='[state]\ndir = "state"\n')
        files = farm.config_path, farm.telemetry_path, "--weather", farm.weather_path
        for command in (("train", *files), ("backtest", *files, "--forecasts", "forecasts.csv")):
            result = windcast(*command, cwd=tmp_path / name, env=environment | {"PYTHONPATH": str(source)})
            assert result.returncode == 0, result.stderr
        (snapshot,) = farm.config.state.dir.glob("*.snapshot")
        return (tmp_path / name / "forecasts.csv").read_bytes(), snapshot.read_bytes()

    whole, damaged = forecasts_and_state("whole"), []
    for module, (suffix, share) in DAMAGE.items():
        paths = list(source.rglob(f"{module}.*.{suffix}"))
        assert paths, module
        for path in paths:
            os.truncate(path, int(share * path.stat().st_size))
        damaged += [(path, path.stat().st_size) for path in paths]
    assert forecasts_and_state("damaged") == whole
    assert any(path.stat().st_size > size for path, size in damaged if path.exists()), (
        "this cache was not the one in use"
    )
