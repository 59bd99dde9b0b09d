"""`backtest` and `train` as a trader sets a farm up: ten-minute steps, weather, and two schedules."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.timing import Stopwatch

CASE = "kelmarsh_plant"
SCHEDULES = """
[[schedules]]
name = "day_ahead"
gate = "11:00"

[[schedules]]
name = "intraday"
period = "15min"
ahead = "4h"
"""


def measure(folder, against=None):
    """`against` is the `windcast` command of another install, which is timed on the same files."""
    commands = [[sys.executable, "-m", "windcast"], *([[against.absolute()]] if against else [])]
    for windcast in commands:
        subprocess.run([*windcast, "compile"], check=True)
    rows = []
    for name in ("backtest", "train"):
        ours, *others = (_time(windcast, name, folder) for windcast in commands)
        rows.append([name, ours.spelled("s")])
        for other in others:
            rows[-1] += [other.spelled("s"), f"{ours.wall / other.wall:.2f} ({ours.cpu / other.cpu:.2f})"]
    print_table(
        "A farm with weather and schedules",
        f"{folder.name} at ten-minute steps, with a day-ahead and a four-hour rolling schedule. Each is the whole "
        "process with compiled kernels, and the backtest writes its forecasts and schedules.",
        ["command", "windcast", *([str(against), "ratio"] if against else [])],
        rows,
    )


def trading_config(folder):
    config = re.sub(r"(?m)^step = .*", 'step = "10min"', (folder / "farm.toml").read_text())
    return re.sub(r"(?m)^horizons = .*", "horizons = [1, 6, 12]", config) + SCHEDULES


def _time(windcast, name, folder):
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        Path(scratch, "farm.toml").write_text(trading_config(folder))
        files = [folder.resolve() / "telemetry.csv.gz", "--weather", folder.resolve() / "weather.csv.gz"]
        outputs = ["--forecasts", "forecasts.csv", "--schedules", "schedules.csv"] if name == "backtest" else []
        with Stopwatch().timing() as watch:
            subprocess.run(
                [*windcast, name, "farm.toml", *files, *outputs], cwd=scratch, stdout=subprocess.DEVNULL, check=True
            )
        return watch
