"""A whole `windcast backtest --forecasts` beside river's point-only linear models on the same case."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import read_pairs
from tests.benchmarks.peers import river
from tests.benchmarks.peers.inputs import Inputs
from tests.benchmarks.timing import Stopwatch, judged_ratio

OF_RIVER = {"sdwpf": 0.14, "kelmarsh": 2.0}


def compare(cases, judge):
    subprocess.run([sys.executable, "-m", "windcast", "compile"], check=True)
    rows = []
    for case in cases:
        (ours, our_rmse), (theirs, their_rmse), target = time_windcast(case), time_river(case), OF_RIVER[case.name]
        ratio = judged_ratio(judge, ours, theirs, at_most=target)
        times = ours.spelled("s"), theirs.spelled("s")
        rows.append([case.name, *times, ratio, f"{target:.2f}", f"{our_rmse:.5f}", f"{their_rmse:.5f}"])
    print_table(
        "Backtest against river",
        "windcast: the whole process with compiled kernels, the default model, all quantiles, and the forecasts file. "
        "river: only its loop over data in memory, with a scaler and an SGD regression per site and horizon. "
        "RMSE is at the first horizon.",
        ["case", "windcast", "river", "ratio", "at most", "RMSE, windcast", "RMSE, river"],
        rows,
    )


def time_windcast(case):
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        forecasts = Path(scratch, "forecasts.csv")
        arguments = ["backtest", case.folder / "farm.toml", case.folder / "telemetry.csv.gz", "--forecasts", forecasts]
        with Stopwatch().timing() as watch:
            subprocess.run([sys.executable, "-m", "windcast", *arguments], stdout=subprocess.DEVNULL, check=True)
        return watch, read_pairs(case, forecasts)[0][case.horizons[0]].rmse


def time_river(case):
    inputs, watch, horizon = Inputs(case), Stopwatch(), case.horizons[0]
    errors = case.truth[horizon:] - river.forecast(inputs, watch.timing).point[:-horizon, :, 0]
    return watch, float(np.sqrt(np.nanmean(errors[inputs.first_test :] ** 2)))
