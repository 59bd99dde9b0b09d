"""Bids on real farms: groups and costs, possible power under stops, a cold start, and what groups add to a step.

    python -m tests.benchmarks.bids CASES [portfolio] [possible] [history] [groups]

Prints the figures of docs/benchmarks.md. The stops are simulated, and laid over kelmarsh_plant's readings.
"""

import argparse
import csv
import json
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from tests.benchmarks.schedules import read_rows, seconds
from windcast.config import Config, load_config
from windcast.core.records import Delivery
from windcast.core.times import DAY
from windcast.model.farm_model import FarmModel
from windcast.service.backtest import run_backtest
from windcast.service.history import History

DAY_AHEAD = {"name": "day_ahead", "period": "1h", "gate": "11:00"}


def extended(folder, **tables):
    return Config.model_validate(load_config(folder / "farm.toml").model_dump(exclude_unset=True) | tables)


def scored_from(folder):
    return json.loads((folder / "case.json").read_text())["test_from"]


def portfolio(cases, scratch):
    folder, out = cases / "gefcom2014_day_ahead", scratch / "schedules.csv"
    halves = {"north": range(1, 6), "south": range(6, 11)}
    groups = [{"name": name, "sites": [f"Z{zone}" for zone in zones]} for name, zones in halves.items()]
    entry = DAY_AHEAD | {"sites": ["total", *halves], "costs": {"short": 30, "long": 10}}
    config = extended(folder, groups=groups, schedules=[entry])
    files = [folder / "telemetry.csv.gz"], [folder / "weather.csv.gz"]
    result = run_backtest(config, *files, score_from=seconds(scored_from(folder)), schedules=out)
    for row in result.scores.rows(["horizon"]):
        if row.site in halves:
            share = next(one.picp for one in row.scores.intervals if round(one.nominal, 2) == 0.8)
            yield f"{row.site}, {row.horizon} hours ahead: the 80% interval covers {share:.1%}", 0.76 <= share <= 0.84
    for one in result.schedule_scores[:3]:
        share, saved = one.coverage["80"], 1 - one.cost / one.point_cost
        yield f"{one.site}: the schedule's 80% interval covers {share:.1%}", 0.76 <= share <= 0.84
        yield (
            f"{one.site}: the bid costs {one.cost:.2f}, the mean {one.point_cost:.2f}: {saved:.1%} less",
            saved >= 0.15,
        )
    apart = defaultdict(float)
    for row in read_rows(out):
        apart[row["start"]] += float(row["point"]) * (-1 if row["site"] == "total" else 1)
    largest = max(map(abs, apart.values()))
    yield f"the groups' means are at most {largest:.1g} MW from the total's", largest < 1e-4


def possible(cases, scratch, windiest=0.1):
    """Every turbine reports a stop from 06:00 to noon, which spans the gate, on the windiest tenth of the days."""
    folder, stopped = cases / "kelmarsh_plant", scratch / "telemetry.csv"
    rolling = {"name": "intraday", "period": "1h", "ahead": "6h"}
    config = extended(folder, schedules=[one | {"signal": "possible_power"} for one in (DAY_AHEAD, rolling)])
    rows, energies = list(read_rows(folder / "telemetry.csv.gz")), defaultdict(float)
    for row in rows:
        energies[row["time"][:10]] += float(row["power"] or 0)
    days = set(sorted(energies, key=energies.get)[-round(windiest * len(energies)) :])
    with stopped.open("w", newline="") as file:
        writer = csv.DictWriter(file, [*rows[0], "available"])
        writer.writeheader()
        for row in rows:
            stands = row["time"][:10] in days and 6 <= int(row["time"][11:13]) < 12
            writer.writerow(row | ({"power": 0, "available": 0} if stands else {"available": 1}))
    runs, first = [], scored_from(folder)
    for telemetry in (folder / "telemetry.csv.gz", stopped):
        run_backtest(config, [telemetry], [folder / "weather.csv.gz"], schedules=(out := scratch / "schedules.csv"))
        runs.append({(row["schedule"], row["issued"], row["start"]): row for row in read_rows(out)})
    for name in ("day_ahead", "intraday"):
        keys = [key for key, row in runs[0].items() if key[0] == name and key[2] >= first and row["actual"]]
        for title, chosen in (("all days", keys), ("days with a stop", [key for key in keys if key[2][:10] in days])):
            actual = np.array([float(runs[0][key]["actual"]) for key in chosen])
            errors = np.array([[float(run[key]["point"]) for key in chosen] for run in runs]) - actual
            plain, with_stops = np.sqrt((errors**2).mean(1))
            added = with_stops / plain - 1
            text = f"{name}, {title}: RMSE {plain:.0f} kW untouched, and {with_stops:.0f} with stops: {added:+.1%}"
            yield text, title != "all days" or abs(added) <= 0.05


def history(cases, scratch, spans=((0, 14), (14, 30), (30, 60), (60, 90), (90, 120))):
    """A cold start in July, beside a model that has learned since January."""
    folder, runs = cases / "kelmarsh_plant", []
    config, first = extended(folder, schedules=[DAY_AHEAD]), seconds("2020-07-01T00:00Z")
    rows = list(read_rows(folder / "telemetry.csv.gz"))
    for start in (0, first):
        with (telemetry := scratch / "telemetry.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(row for row in rows if start <= seconds(row["time"]) < first + spans[-1][1] * DAY)
        run_backtest(config, [telemetry], [folder / "weather.csv.gz"], schedules=(out := scratch / "schedules.csv"))
        scored = (row for row in read_rows(out) if row["actual"])
        runs.append({seconds(row["start"]): float(row["point"]) - float(row["actual"]) for row in scored})
    for low, high in spans:
        times = [one for one in runs[0].keys() & runs[1].keys() if low <= (one - first) / DAY < high]
        warm, cold = (np.sqrt(np.mean([run[one] ** 2 for one in times])) for run in runs)
        yield f"days {low} to {high}: the RMSE is {cold / warm - 1:+.0%} beside the trained model's", True


def groups(cases, scratch, warm=300, timed=400):
    """The two farms take turns, so that other work on the machine slows both alike."""
    folder = cases / "sdwpf"
    plain = load_config(folder / "farm.toml")
    parts = np.array_split(plain.site_names, 10)
    grouped = extended(folder, groups=[{"name": f"G{n}", "sites": part.tolist()} for n, part in enumerate(parts)])
    items = (item for item in History(plain, [folder / "telemetry.csv.gz"]) if isinstance(item, Delivery))
    deliveries, spent = list(islice(items, warm + timed)), np.zeros(2)
    with closing(FarmModel(plain)) as one, closing(FarmModel(grouped)) as other:
        for first in range(0, len(deliveries), 20):
            for index, model in enumerate((one, other)):
                started = time.process_time()
                for delivery in deliveries[first : first + 20]:
                    model.apply(delivery, {})
                spent[index] += (time.process_time() - started) * (first >= warm)
    without, with_them = 1000 * spent / timed
    added = with_them / without - 1
    yield f"a step takes {without:.2f} ms of CPU, and {with_them:.2f} ms with ten groups: {added:+.0%}", added <= 0.25


def main():
    parts = {part.__name__: part for part in (portfolio, possible, history, groups)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    arguments, missed = parser.parse_args(), 0
    for name in arguments.parts:
        with tempfile.TemporaryDirectory() as scratch:
            for text, met in parts[name](arguments.cases, Path(scratch)):
                print(f"{name}: {text}{'' if met else ' (MISSED)'}", flush=True)
                missed += not met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
