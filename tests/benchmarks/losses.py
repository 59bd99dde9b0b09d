"""Lost energy against the truth: unreported stops are laid over a real farm, and what they took away is known.

    python -m tests.benchmarks.losses CASES/kelmarsh

Prints the table of docs/losses.md. The stops are simulated. The farm's own losses, from a run on the untouched data,
are subtracted.
"""

import argparse
import csv
import gzip
import subprocess
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np

from windcast.config import load_config

STOPS_PER_SITE, SHORTEST_HOURS, LONGEST_HOURS, WARM_UP_DAYS = 30, 0.5, 72, 14


def lost_energy(folder, rows, columns):
    with tempfile.TemporaryDirectory() as scratch:
        telemetry, losses = Path(scratch, "telemetry.csv"), Path(scratch, "losses.csv")
        with telemetry.open("w", newline="") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore")
            writer.writeheader()
            writer.writerows(rows)
        command = [sys.executable, "-m", "windcast", "backtest", folder / "farm.toml", telemetry, "--losses", losses]
        subprocess.run(command, check=True, capture_output=True)
        with losses.open(newline="") as file:
            return sum(float(row["lost_energy"]) for row in csv.DictReader(file))


def with_stops(rows, config, together):
    """The rows, and the energy that was taken away. Lengths are uniform in their logarithm."""
    times = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
    sites, stopped = np.array([row["site"] for row in rows]), np.zeros(len(rows), bool)
    for number, site in enumerate(config.site_names):
        rng = np.random.default_rng(0 if together else number)
        starts = rng.uniform(times.min() + WARM_UP_DAYS * 86400, times.max(), STOPS_PER_SITE)
        hours = np.exp(rng.uniform(np.log(SHORTEST_HOURS), np.log(LONGEST_HOURS), STOPS_PER_SITE))
        for start, length in zip(starts, hours, strict=True):
            stopped |= (sites == site) & (start <= times) & (times < start + 3600 * length)
    stopped &= [bool(row["power"]) for row in rows]
    taken = sum(max(float(row["power"]), 0) for row, is_stopped in zip(rows, stopped, strict=True) if is_stopped)
    changed = [row | {"power": 0} if is_stopped else row for row, is_stopped in zip(rows, stopped, strict=True)]
    return changed, taken * config.farm.step / 3600


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    folder = parser.parse_args().case
    config = load_config(folder / "farm.toml")
    with gzip.open(folder / "telemetry.csv.gz", "rt") as file:
        rows = list(csv.DictReader(file))
    print(f"| feed | stops | taken away, {config.farm.unit}h | found |\n| --- | --- | --- | --- |")
    for feed, columns, kinds in (
        ("all signals", list(rows[0]), (False, True)),
        ("power alone", ["time", "site", "power"], (False,)),
    ):
        own = lost_energy(folder, rows, columns)
        for together in kinds:
            changed, taken = with_stops(rows, config, together)
            found = lost_energy(folder, changed, columns) - own
            stops = "of all turbines at once" if together else "of single turbines"
            print(f"| {feed} | {stops} | {taken:,.0f} | {found / taken:.1%} |", flush=True)


if __name__ == "__main__":
    main()
