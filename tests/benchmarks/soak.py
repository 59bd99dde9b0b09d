"""Years of a simulated farm through the daemon's pipeline, from message bytes to stored forecasts.

    python -m tests.benchmarks.soak [--years 5] [--sites 4] [--step 10min]

A tenth of the records are late, the weather has outages, and a turbine dies and returns.
The settings are the defaults, so the history's window is full after two years.
Exits with 1 if memory or disk grows after that, or if accuracy decays.
"""

import argparse
import logging
import os
import random
import sys
import tempfile
import time
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from tests.support.daemon import messages_of, split_records
from tests.support.rig import Rig, farm_config
from windcast.core.records import Reading
from windcast.simulation import DEFAULT_START, simulate
from windcast.store.folder import folder_bytes

DAY = 86400
PERIOD_DAYS = 73
"""A fifth of a year."""
LATE_SHARE = 0.1
GROWTH, DECAY = 1.05, 1.02


class Period(NamedTuple):
    years: float
    memory: float
    disk: float
    step_ms: float
    error: float
    """RMSE one step ahead, as a ratio to persistence's."""
    coverage: float


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def scored(issued, sites, step):
    """Sums of squared errors of the model and of persistence, outcomes within the 90% interval, and outcomes."""
    sums = np.zeros(4)
    for before, after in pairwise(issued):
        rows = np.flatnonzero(
            np.isfinite(before.actual + after.actual)[:sites] & (after.origin - before.origin == step)
        )
        actual, (low, high) = after.actual[rows], before.quantiles[rows, 0][:, [0, -1]].T
        errors = before.point[rows, 0] - actual, before.actual[rows] - actual
        sums += *(error @ error for error in errors), ((low <= actual) & (actual <= high)).sum(), len(rows)
    return sums


def day_of(record):
    return int((record.time if isinstance(record, Reading) else record.issued) - DEFAULT_START) // DAY + 1


def troubled(records, day, config, chance):
    """A day's messages with their arrivals. In every period, the weather stops for a week and a turbine for a month."""
    readings, weather = split_records(records)
    step, dead = config.farm.step_seconds, config.site_names[-1] if day % PERIOD_DAYS > 42 else None
    for issued, points in groupby(() if 10 < day % PERIOD_DAYS <= 17 else weather, lambda point: point.issued):
        yield from ((issued, message) for message in messages_of(config, [], points))
    for reading in readings:
        if reading.site != dead:
            delay = chance.uniform(0.2, 1.5) * step if chance.random() < LATE_SHARE else 1
            yield reading.time + step + delay, *messages_of(config, [reading])
    midnight = DEFAULT_START + day * DAY
    yield midnight, (f"windcast/simulated/telemetry/stranger-{day}", b"{}")
    yield midnight, ("windcast/simulated/telemetry/T1", b"\xff")


def soak(folder, years, sites, step):
    config, chance = farm_config(folder, sites, step=step, clock="wall"), random.Random(0)
    daily = DAY // config.farm.step_seconds
    with Rig(config, wall=DEFAULT_START) as rig:
        sums, seconds = np.zeros(4), 0.0
        for day, records in groupby(simulate(config, years * 365 * daily), day_of):
            messages, started = sorted(troubled(records, day, config, chance)), time.process_time()
            for arrival, message in messages:
                rig.wait(arrival - rig.wall, commit=False)
                rig.send([message], commit=False)
            rig.loop.review(rig.now, True)
            rig.commit()
            seconds += time.process_time() - started
            sums += scored(rig.in_time.values(), sites, config.farm.step_seconds)
            rig.issues.clear()
            if day % PERIOD_DAYS == 0:
                usage = resident_megabytes(), folder_bytes(folder) / 1e6, 1000 * seconds / PERIOD_DAYS / daily
                yield Period(day / 365, *usage, np.sqrt(sums[0] / sums[1]), sums[2] / sums[3])
                sums, seconds = np.zeros(4), 0.0
        assert not rig.status.recoveries, rig.status.recoveries


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--years", type=int, default=5, choices=range(3, 51), metavar="N")
    parser.add_argument("--sites", type=int, default=4)
    parser.add_argument("--step", default="10min")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    periods = []
    print("years  memory MB  disk MB  CPU ms/step  RMSE/persistence  90% coverage")
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for period in soak(Path(folder), options.years, options.sites, options.step):
            print("{:5.1f}  {:9.1f}  {:7.1f}  {:11.2f}  {:16.3f}  {:12.3f}".format(*period), flush=True)
            periods.append(period)
    full = [period for period in periods if period.years > 2]
    memory, errors = [period.memory for period in periods], [period.error for period in periods]
    verdicts = {
        "memory, largest after the windows filled / before": (
            max(memory[-len(full) :]) / max(memory[: -len(full)]),
            GROWTH,
        ),
        "disk, largest after the windows filled / first": (max(one.disk for one in full) / full[0].disk, GROWTH),
        "error, last year / second year": (np.mean(errors[-5:]) / np.mean(errors[5:10]), DECAY),
    }
    for name, (ratio, limit) in verdicts.items():
        print(f"{name}: {ratio:.3f} (at most {limit})")
    sys.exit(0 if all(ratio <= limit for ratio, limit in verdicts.values()) else 1)


if __name__ == "__main__":
    main()
