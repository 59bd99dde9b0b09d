"""The package as users get it, away from the checkout. Its dependencies are this environment's."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.broker import Peer, free_port
from tests.support.daemon import Daemon, messages_of, sections
from tests.support.farms import write_farm

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.system


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=600, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def lend_kernels(target):
    """Compiling takes minutes, and the image's test does it. A kernel's seal holds wherever its sources lie."""
    for package in (ROOT / "online/windcast_online", ROOT / "daemon/windcast"):
        for source in package.rglob("*.py"):
            installed = target / source.relative_to(package.parent)
            if installed.exists() and installed.read_bytes() == source.read_bytes():
                cache = source.parent / "__pycache__"
                for compiled in (*cache.glob(f"{source.stem}.*.nb?"), *cache.glob(f"{source.stem}.*.seal")):
                    (installed.parent / "__pycache__").mkdir(exist_ok=True)
                    shutil.copy(compiled, installed.parent / "__pycache__")


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_runs_a_backtest_and_the_daemon(source, tmp_path):
    requirement, target = f"git+{ROOT.as_uri()}", tmp_path / "installed"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"
    run(sys.executable, "-m", "pip", "install", *offline, "--target", target, requirement)
    lend_kernels(target)
    there = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(target)}}
    where = "import windcast, windcast_online; print(windcast.__file__, windcast_online.__file__)"
    assert run(sys.executable, "-c", where, **there).count(str(target)) == 2

    port = free_port()
    farm = write_farm(tmp_path / "farm", 40, dropouts=False, extra=sections(port, "embedded = true"))
    table = run(
        target / "bin/windcast", "backtest", farm.config_path, farm.telemetry_path, "--report", "r.html", **there
    )
    assert "40 steps" in table
    assert "<svg" in (tmp_path / "r.html").read_text(encoding="utf-8")

    with Daemon(farm.config_path, farm.config.http.port, **there) as daemon:
        daemon.wait_ready()
        with Peer(port, "windcast/+/forecast/T1/power") as peer:
            peer.send(messages_of(farm.config, farm.readings))
            daemon.wait(lambda: len({payload["origin"] for payload in peer.payloads()}) == 40)
        daemon.wait(lambda: "<svg" in daemon.get("/")[1])
        daemon.stop()
