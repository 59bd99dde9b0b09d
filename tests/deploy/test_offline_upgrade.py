"""The manual's commands for a box without a network, as they are written there."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from zipfile import ZipFile

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.system


def documented(words):
    (line,) = re.findall(rf"^.*{words}.*$", (ROOT / "docs/operating.md").read_text(), re.MULTILINE)
    return line


def shell(command, cwd, **variables):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    result = subprocess.run(
        command, shell=True, cwd=cwd, env=os.environ | {"PATH": path, **variables}, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def write_old_release(folder):
    """A stand-in that needs nothing else, with a module that is gone since."""
    path, info = folder / "windcast-0.1.0-py3-none-any.whl", "windcast-0.1.0.dist-info"
    files = {
        "windcast/gone.py": "",
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: windcast\nVersion: 0.1.0\nProvides-Extra: broker\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    with ZipFile(path, "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text)
        wheel.writestr(f"{info}/RECORD", "".join(f"{name},,\n" for name in [*files, f"{info}/RECORD"]))


def test_the_offline_install_replaces_an_older_release_and_a_build_of_the_same_one(tmp_path):
    wheels, box = tmp_path / "wheels", tmp_path / "box"
    install = documented("--no-index").replace("/opt/windcast", str(box))
    wheels.mkdir()
    write_old_release(wheels)
    shell(f"python3 -m venv {box} && {install}", tmp_path)
    (package,) = box.glob("lib/*/site-packages/windcast")
    assert (package / "gone.py").exists()

    # The old wheel stays in the folder, as when the new ones are copied over it.
    shell(documented("pip wheel").replace("--wheel-dir wheels", f"--wheel-dir {wheels}"), ROOT)
    shell(install, tmp_path)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert shell(f"{box}/bin/windcast --version", tmp_path) == f"windcast {version}\n"
    assert not (package / "gone.py").exists()
    shell(f"{box}/bin/pip check", tmp_path)

    (package / "cli.py").write_text("# of another build")
    shell(install, tmp_path, PIP_NO_DEPS="1")
    assert "windcast status" in shell(f"{box}/bin/windcast schema status", tmp_path)
