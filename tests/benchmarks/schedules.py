"""Schedules and plans on real farms: a day-ahead bid, planned outages, and the cost of a long rolling schedule.

    python -m tests.benchmarks.schedules CASES [day_ahead] [outages] [cost]

Prints the figures of docs/benchmarks.md. The outages are simulated, and laid over kelmarsh's readings.
"""

import argparse
import csv
import gzip
import sys
import tempfile
import time
from collections import Counter
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path

import numpy as np

from tests.support.market import with_schedules
from windcast.config import Config, load_config
from windcast.core.records import Delivery
from windcast.core.times import DAY, iso_time
from windcast.model.farm_model import FarmModel
from windcast.service.backtest import run_backtest
from windcast.service.history import History

HOUR = 3600


def seconds(text):
    return int(datetime.fromisoformat(text).timestamp())


def read_rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", newline="") as file:
        yield from csv.DictReader(file)


def day_ahead(cases, scratch):
    folder, out = cases / "elia_belgium", scratch / "schedules.csv"
    tables = load_config(folder / "farm.toml").model_dump(exclude_unset=True)
    tables["farm"]["timezone"] = "Europe/Brussels"
    config = Config.model_validate(tables | {"schedules": [{"name": "day_ahead", "gate": "12:00"}]})
    files, july = ([folder / "telemetry.csv.gz"], [folder / "weather.csv.gz"]), seconds("2024-07-01T00:00+02:00")
    scores = run_backtest(config, *files, score_from=july, schedules=out).schedule_scores[0]
    lengths = Counter(Counter(row["issued"] for row in read_rows(out)).values())
    yield f"days by their number of periods: {dict(sorted(lengths.items()))}", set(lengths) == {92, 96, 100}
    yield f"RMSE {scores.rmse:.5f}, Elia's own {scores.provider_rmse:.5f}", scores.rmse <= scores.provider_rmse
    for name, share in (("periods", scores.coverage["80"]), ("days' energy", scores.energy_coverage["80"])):
        yield f"the 80% interval covers {share:.1%} of the {name}", 0.75 <= share <= 0.85


def outages(cases, scratch, days=150, site="K2"):
    """One every 53 hours after the first month, announced a day ahead. Only the power shows it, as 0."""
    folder = cases / "kelmarsh"
    config, rows = load_config(folder / "farm.toml"), list(read_rows(folder / "telemetry.csv.gz"))
    first = seconds(rows[0]["time"])
    starts = range(first + 30 * DAY, first + days * DAY - 8 * HOUR, 53 * HOUR)
    stopped = {iso_time(start + offset) for start in starts for offset in range(0, 6 * HOUR, 600)}
    after = {iso_time(start + offset) for start in starts for offset in range(6 * HOUR, 7 * HOUR, 600)}
    rows = [row for row in rows if row["time"] < iso_time(first + days * DAY)]
    outcomes = {row["time"]: max(float(row["power"]), 0) for row in rows if row["site"] == site and row["power"]}
    telemetry, plans, out = (scratch / name for name in ("telemetry.csv", "plans.csv", "forecasts.csv"))
    with telemetry.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | {"power": 0} if row["site"] == site and row["time"] in stopped else row for row in rows)
    lines = [f"{iso_time(one - DAY)},{one},{site},{iso_time(one)},{iso_time(one + 6 * HOUR)},0" for one in starts]
    plans.write_text("\n".join(["issued,id,site,from,to,available", *lines]))
    run_backtest(config, [telemetry], plans=[plans], forecasts=out)
    own = [row for row in read_rows(out) if (row["site"], row["signal"]) == (site, "power")]
    highest = max(float(row[column]) for row in own if row["time"] in stopped for column in ("point", "q95"))
    yield f"the highest forecast within {len(starts)} outages is {highest:g}", highest == 0
    for horizon in config.farm.horizons:
        chosen = (row for row in own if row["horizon"] == str(horizon) and row["time"] in after)
        pairs = [(float(row["point"]), outcomes[row["time"]]) for row in chosen if row["time"] in outcomes]
        ratio = np.divide(*np.mean(pairs, axis=0))
        yield f"in the hour after, horizon {horizon}: {ratio:.3f} of the outcome's mean", abs(ratio - 1) <= 0.15


def cost(cases, scratch, warm=300, timed=400):
    """The two farms take turns, so that other work on the machine slows both alike."""
    folder = cases / "sdwpf"
    plain = load_config(folder / "farm.toml")
    configs = plain, with_schedules(plain, {"name": "rolling", "period": "15min", "ahead": "48h"})
    history = (item for item in History(plain, [folder / "telemetry.csv.gz"]) if isinstance(item, Delivery))
    deliveries, spent = list(islice(history, warm + timed)), np.zeros(2)
    with closing(FarmModel(configs[0])) as one, closing(FarmModel(configs[1])) as other:
        models = one, other
        for first in range(0, len(deliveries), 20):
            for index, model in enumerate(models):
                started = time.process_time()
                for delivery in deliveries[first : first + 20]:
                    model.apply(delivery, {})
                spent[index] += (time.process_time() - started) * (first >= warm)
    without, with_it = 1000 * spent / timed
    added = with_it / without - 1
    yield f"a step takes {without:.2f} ms of CPU, and {with_it:.2f} ms with the schedule: {added:+.0%}", added <= 0.5


def main():
    parts = {part.__name__: part for part in (day_ahead, outages, cost)}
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
