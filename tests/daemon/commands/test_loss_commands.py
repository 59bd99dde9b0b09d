"""Lost energy from the real model, through `backtest`, `train` and `export`."""

import csv
from itertools import product

import numpy as np
import pytest

from tests.support.commands import run
from windcast.core.times import iso_time
from windcast.simulation import DEFAULT_START

CONFIG = '[farm]\nname = "f"\nstep = "1h"\nhorizons = [1]\nclock = "event"\n[state]\nkeep_forecasts = "1d"\n'


def test_an_unreported_stop_costs_what_it_took_away_in_a_backtest_and_in_a_trained_state(tmp_path):
    config, telemetry, rng = tmp_path / "farm.toml", tmp_path / "farm.csv", np.random.default_rng(0)
    config.write_text(CONFIG + "".join(f'[[sites]]\nname = "{name}"\ncapacity = 1000\n' for name in "AB"))
    lines, taken = ["time,site,power,wind_speed"], 0
    for hour, site in product(range(14 * 24), "AB"):
        wind = 8 + 2.5 * np.sin(hour / 7) + rng.normal(0, 0.2)
        power, is_stopped = 0.7 * wind**3, site == "B" and 240 <= hour < 280
        taken += power * is_stopped
        lines.append(f"{iso_time(DEFAULT_START + 3600 * hour)},{site},{power * (not is_stopped):.1f},{wind:.2f}")
    telemetry.write_text("\n".join(lines))

    run("backtest", config, telemetry, "--losses", tmp_path / "backtest.csv", "--report", tmp_path / "report.html")
    with (tmp_path / "backtest.csv").open() as file:
        stops = [row for row in csv.DictReader(file) if row["state"] == "stopped"]
    assert [(row["day"], row["site"], row["hours"]) for row in stops] == [
        ("2024-03-11", "B", "24.0"),
        ("2024-03-12", "B", "16.0"),
    ]
    assert sum(float(row["lost_energy"]) for row in stops) == pytest.approx(taken, rel=0.05)
    assert 'aria-label="B: stopped for 40.0 h' in (tmp_path / "report.html").read_text()

    for _ in range(2):
        run("train", config, telemetry)
    run("export", config, "--losses", tmp_path / "export.csv")
    assert (tmp_path / "export.csv").read_text() == (tmp_path / "backtest.csv").read_text()
