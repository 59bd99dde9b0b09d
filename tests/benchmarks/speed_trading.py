"""`backtest` and `train` as a trader sets a farm up: ten-minute steps, weather, and two schedules."""

import re
import tempfile
from pathlib import Path

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.timing import cpu_in_turns, installs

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
    commands, rows = installs(against), []
    for name in ("backtest", "train"):
        ours, *others = _time(commands, name, folder)
        rows.append([name, f"{ours:.0f} s"])
        for other in others:
            rows[-1] += [f"{other:.0f} s", f"{ours / other:.2f}"]
    print_table(
        "A farm with weather and schedules",
        f"{folder.name} at ten-minute steps, with a day-ahead and a four-hour rolling schedule. CPU time of the whole "
        "process with compiled kernels, and the backtest writes its forecasts and schedules.",
        ["command", "windcast", *([str(against), "ratio"] if against else [])],
        rows,
    )


def trading_config(folder):
    config = re.sub(r"(?m)^step = .*", 'step = "10min"', (folder / "farm.toml").read_text())
    return re.sub(r"(?m)^horizons = .*", "horizons = [1, 6, 12]", config) + SCHEDULES


def _time(commands, name, folder):
    files = [folder.resolve() / "telemetry.csv.gz", "--weather", folder.resolve() / "weather.csv.gz"]
    outputs = ["--forecasts", "forecasts.csv", "--schedules", "schedules.csv"] if name == "backtest" else []
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in commands]
        for own in folders:
            (own / "farm.toml").write_text(trading_config(folder))
        return cpu_in_turns([[*windcast, name, "farm.toml", *files, *outputs] for windcast in commands], folders)
