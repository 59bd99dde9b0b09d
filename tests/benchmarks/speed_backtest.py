"""A whole `windcast backtest --forecasts` beside river's point-only linear models on the same case."""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import read_pairs
from tests.benchmarks.peers import river
from tests.benchmarks.peers.inputs import Inputs
from tests.benchmarks.timing import Stopwatch, cpu_in_turns, installs

OF_RIVER = {"sdwpf": 0.14, "kelmarsh": 2.0}


def compare(cases, judge, against=None):
    commands, rows = installs(against), []
    for case in cases:
        ((ours, *others), our_rmse), (theirs, their_rmse) = time_windcast(case, commands), time_river(case)
        ratio, target = ours / theirs.cpu, OF_RIVER[case.name]
        times = f"{ours:.0f} s", f"{theirs.cpu:.0f} s", judge(f"{ratio:.2f}", ratio <= target), f"{target:.2f}"
        rows.append([case.name, *times, f"{our_rmse:.5f}", f"{their_rmse:.5f}"])
        for other in others:
            rows[-1] += [f"{other:.0f} s", f"{ours / other:.2f}"]
    headings = ["case", "windcast", "river", "ratio", "at most", "RMSE, windcast", "RMSE, river"]
    print_table(
        "Backtest against river",
        "windcast: the whole process with compiled kernels, the default model, all quantiles, and the forecasts file. "
        "river: only its loop over data in memory, with a scaler and an SGD regression per site and horizon. "
        "Times are CPU time, and RMSE is at the first horizon.",
        [*headings, *([str(against), "ratio"] if against else [])],
        rows,
    )


def time_windcast(case, commands):
    """The CPU seconds of each, and the first one's RMSE."""
    files = [(case.folder / name).resolve() for name in ("farm.toml", "telemetry.csv.gz")]
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        folders = [Path(tempfile.mkdtemp(dir=scratch)) for _ in commands]
        seconds = cpu_in_turns([[*one, "backtest", *files, "--forecasts", "out.csv"] for one in commands], folders)
        return seconds, read_pairs(case, folders[0] / "out.csv")[0][case.horizons[0]].rmse


def time_river(case):
    inputs, watch, horizon = Inputs(case), Stopwatch(), case.horizons[0]
    errors = case.truth[horizon:] - river.forecast(inputs, watch.timing).point[:-horizon, :, 0]
    return watch, float(np.sqrt(np.nanmean(errors[inputs.first_test :] ** 2)))
