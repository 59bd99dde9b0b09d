"""The plant on real farms: pinball loss by what the turbine was doing, and the problems that it raises.

python -m tests.benchmarks.plant CASES [--part scores|problems]

The conditions and the verdicts on the problems come from the rules here, not from operators' logs.
"""

import argparse
import json
from collections import Counter
from pathlib import Path

import numpy as np

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import Pairs, load_case, read_rows, run_case, seconds_of, site_numbers
from windcast.service.backtest import run_backtest

PLANT_CASES, WITH_ANEMOMETERS = ("kelmarsh_plant", "penmanshiel_winter"), ("kelmarsh", "haute_borne_2014")
HOUR, IDLE, STORM_WIND = 3600, 0.01, 20.0


def readings_of(case, site):
    """Times, power as a share of capacity, and wind speed."""
    rows = read_rows(case.folder / "telemetry.csv.gz")
    own = site_numbers(rows, case.config.site_names) == site
    power, speed = (rows[name].to_numpy()[own] for name in ("power", "wind_speed"))
    return seconds_of(rows["time"])[own], power / case.scale[site], speed


def stopped_for_an_hour(case):
    """(step, site): it has made nothing for an hour or more, since a reading with 6 to 20 m/s."""
    stopped = np.zeros(case.truth.shape, bool)
    for site in range(len(case.scale)):
        since = np.inf
        for time, power, speed in zip(*readings_of(case, site), strict=True):
            if power > IDLE or speed > STORM_WIND:
                since = np.inf
            elif power <= IDLE and 6 <= speed <= STORM_WIND:
                since = min(since, time)
            stopped[(time - case.times[0]) // case.config.farm.step_seconds, site] = time + 600 - since >= HOUR
    return stopped


def storm_forecast(case, horizon):
    """(origin, site): the newest weather forecast for the target is of a storm."""
    rows = read_rows(case.folder / "weather.csv.gz")
    issued, targets = seconds_of(rows["issued"]), case.step_of(rows["time"])
    origins, sites = targets - horizon, site_numbers(rows, case.config.site_names)
    known = np.flatnonzero((origins >= 0) & (origins < len(case.times)))
    known = known[issued[known] <= case.times[origins[known]]]
    known = known[np.argsort(issued[known], kind="stable")]
    storm = np.zeros(case.truth.shape, bool)
    storm[origins[known], sites[known]] = rows["wind_speed"].to_numpy()[known] >= STORM_WIND
    return storm


def score_rows(case):
    by_horizon, stopped = run_case(case).sites, stopped_for_an_hour(case)
    pairs = Pairs(
        by_horizon[case.horizons[0]].levels, *map(np.concatenate, [*zip(*by_horizon.values(), strict=True)][1:])
    )
    in_storm = np.concatenate(
        [storm_forecast(case, horizon)[one.step, one.site] for horizon, one in by_horizon.items()]
    )
    stands = stopped[pairs.step, pairs.site]
    before = json.loads((case.folder / "case.json").read_text())["released"]
    for name, mask in {
        "all": stands | True,
        "stopped": stands,
        "storm": in_storm,
        "ordinary": ~stands & ~in_storm,
    }.items():
        if mask.any():
            own = pairs.where(mask)
            covered = (own.quantile(0.05) - IDLE <= own.outcome) & (own.outcome <= own.quantile(0.95) + IDLE)
            ratio = own.pinball / before[name]["pinball"]
            yield [case.name, name, mask.sum(), f"{own.pinball:.4f}", f"{ratio:.3f}", f"{covered.mean():.1%}"]


def is_borne_out(problem, raised, readings, names):
    if problem.kind == "storm":
        return any(
            ((abs(times - raised - 11 * HOUR) <= 13 * HOUR) & (speed > 18) & (power < 0.5)).any()
            for times, power, speed in readings
        )
    times, power, speed = readings[names.index(problem.site)]
    during = (problem.since <= times) & (times < raised) & np.isfinite(power + speed)
    bins = np.rint(2 * speed)
    usual = sum(np.nanmedian(power[bins == one]) for one in bins[during])
    return usual > 0.02 * during.sum() and power[during].sum() < (0.2 if problem.kind == "stopped" else 0.8) * usual


def problem_row(case):
    weather = [path for path in [case.folder / "weather.csv.gz"] if path.exists()]
    raised = run_backtest(case.config, [case.folder / "telemetry.csv.gz"], weather).problems
    readings = [readings_of(case, site) for site in range(len(case.scale))]
    kinds = Counter(problem.kind for _, problem in raised)
    true = Counter(one.kind for time, one in raised if is_borne_out(one, time, readings, case.config.site_names))
    return [case.name, *(f"{true[kind]} of {kinds[kind]}" for kind in ("stopped", "derated", "icing", "storm"))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("--part", choices=("scores", "problems"))
    arguments = parser.parse_args()
    if arguments.part != "problems":
        rows = [row for name in PLANT_CASES for row in score_rows(load_case(arguments.cases / name))]
        header = ["case", "condition", "pairs", "pinball", "÷ release 0.2.0", "90% covers"]
        print_table("By condition", "Pooled over sites and horizons.", header, rows)
    if arguments.part != "scores":
        rows = [problem_row(load_case(arguments.cases / name)) for name in (*WITH_ANEMOMETERS, PLANT_CASES[1])]
        header = ["case", "stopped", "derated", "icing", "storm"]
        print_table("Problems", "Those that the readings bear out, of those raised.", header, rows)


if __name__ == "__main__":
    main()
