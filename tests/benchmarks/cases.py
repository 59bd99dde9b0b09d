"""Benchmark cases: load one, run `windcast backtest` on it, and score the forecasts file.

A case is a folder with farm.toml, telemetry.csv.gz, perhaps weather.csv.gz, and case.json, which holds `test_from`
and the peers' scores. The scoring here shares no code with the product's.
"""

import json
import os
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from windcast.config import Config
from windcast.reports.forecast_file import quantile_column

TIE = 1e-6
STANDARD_CASES = ("gefcom2014", "haute_borne_2014", "jena_2020", "kelmarsh", "nrel118", "sdwpf")
_TIME = pa.timestamp("s", "UTC")


@dataclass
class Case:
    folder: Path
    config: Config
    signal: str
    times: np.ndarray
    truth: np.ndarray
    """(step, site), in shares of capacity or m/s."""
    scale: np.ndarray
    test_from: str
    peers: dict

    @property
    def name(self):
        return self.folder.name

    @property
    def horizons(self):
        return self.config.farm.horizons

    def best_peer(self, horizon, metric):
        """The lowest score, and whose it is."""
        found = {name: scores.get(str(horizon), {}) for name, scores in self.peers.items()}
        return min((scores[metric], name) for name, scores in found.items() if metric in scores)

    def step_of(self, column):
        return (seconds_of(column) - self.times[0]) // self.config.farm.step_seconds


class Pairs(NamedTuple):
    """Forecasts beside their outcomes, a row per scored origin and site, on the scale of `Case.truth`."""

    levels: np.ndarray
    step: np.ndarray
    site: np.ndarray
    day: np.ndarray
    last: np.ndarray
    outcome: np.ndarray
    point: np.ndarray
    quantiles: np.ndarray
    ramps: np.ndarray

    def where(self, mask):
        return Pairs(self.levels, *(field[mask] for field in self[1:]))

    def quantile(self, level):
        return self.quantiles[:, np.flatnonzero(np.isclose(self.levels, level))[0]]

    @property
    def rmse(self):
        return float(np.sqrt(np.mean((self.outcome - self.point) ** 2)))

    @property
    def mae(self):
        return float(np.abs(self.outcome - self.quantile(0.5)).mean())

    @property
    def pinball(self):
        error = self.outcome[:, None] - self.quantiles
        return float(np.maximum(self.levels * error, (self.levels - 1) * error).mean())

    @property
    def miscalibration(self):
        error = self.outcome[:, None] - self.quantiles
        nearest = self.levels.clip((error < -TIE).mean(axis=0), (error <= TIE).mean(axis=0))
        return float(np.abs(nearest - self.levels).max())

    def coverage(self, nominal):
        """Of the central interval: without the outcomes that lie on a bound, and with them."""
        low, high = self.quantile((1 - nominal) / 2), self.quantile((1 + nominal) / 2)
        margin = np.minimum(self.outcome - low, high - self.outcome)
        return float((margin > TIE).mean()), float((margin >= -TIE).mean())

    def brier(self, ramp):
        """For ramps up and then down: the Brier score, and that of the base rate as it turned out."""
        change = self.outcome - self.last
        events = np.column_stack([change > ramp, change < -ramp])
        return list(zip(((self.ramps - events) ** 2).mean(axis=0).tolist(), events.var(axis=0).tolist(), strict=True))

    def site_mean(self, metric):
        return float(np.mean([getattr(self.where(self.site == site), metric) for site in np.unique(self.site)]))


class Run(NamedTuple):
    sites: dict[int, Pairs]
    """By horizon, as is `total`, which is empty for wind speed."""
    total: dict[int, Pairs]
    reported: list[dict]
    """The command's own scores."""
    cpu_seconds: float


def load_case(folder):
    config = Config.model_validate(tomllib.loads((folder / "farm.toml").read_text()))
    meta = json.loads((folder / "case.json").read_text())
    signal = config.sites[0].targets[0]
    scale = np.array([site.capacity if signal == "power" else 1.0 for site in config.sites])
    rows = read_rows(folder / "telemetry.csv.gz")
    seconds, step = seconds_of(rows["time"]), config.farm.step_seconds
    times = np.arange(seconds.min() // step * step, seconds.max() + 1, step)
    values, (sums, counts) = rows[signal].to_numpy(), np.zeros((2, len(times), len(scale)))
    cells = (seconds - times[0]) // step, site_numbers(rows, config.site_names)
    np.add.at(sums, cells, np.nan_to_num(values))
    np.add.at(counts, cells, np.isfinite(values))
    truth = sums / np.where(counts, counts, np.nan)
    truth = (truth / scale).clip(0, 1) if signal == "power" else np.where((truth >= 0) & (truth <= 75), truth, np.nan)
    return Case(folder, config, signal, times, truth, scale, meta["test_from"], meta.get("peers", {}))


def read_rows(path):
    types = {"issued": _TIME, "origin": _TIME, "time": _TIME, "site": pa.string()}
    return pyarrow.csv.read_csv(path, convert_options=pyarrow.csv.ConvertOptions(column_types=types))


def site_numbers(rows, names):
    return pc.index_in(rows["site"], pa.array(names)).to_numpy()


def run_case(case, model="", *, weather=True, hidden=None):
    """Run the real command. `model` is TOML for the `[model]` section; `hidden` masks readings to leave out."""
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        config, forecasts, scores = (Path(scratch, name) for name in ("farm.toml", "forecasts.csv", "scores.json"))
        config.write_text((case.folder / "farm.toml").read_text() + (f"\n[model]\n{model}\n" if model else ""))
        telemetry = case.folder / "telemetry.csv.gz"
        if hidden is not None:
            rows, telemetry = read_rows(telemetry), Path(scratch, "telemetry.csv")
            kept = ~hidden[case.step_of(rows["time"]), site_numbers(rows, case.config.site_names)]
            stamps = pc.strftime(rows["time"], "%Y-%m-%dT%H:%M:%SZ")
            pyarrow.csv.write_csv(rows.drop_columns("time").add_column(0, "time", stamps).filter(kept), telemetry)
        arguments = [config, telemetry, "--from", case.test_from, "--forecasts", forecasts, "--scores", scores]
        if weather and (case.folder / "weather.csv.gz").exists():
            arguments += ["--weather", case.folder / "weather.csv.gz"]
        cpu_seconds = _backtest(arguments)
        return Run(*read_pairs(case, forecasts, hidden), json.loads(scores.read_text()), cpu_seconds)


def read_pairs(case, path, hidden=None):
    """The scored pairs by horizon, for the sites and for the total. Raises where one is missing or quantiles cross."""
    rows = read_rows(path)
    rows = rows.filter(pc.equal(rows["signal"], case.signal))
    last = case.truth if hidden is None else np.where(hidden, np.nan, case.truth)
    sites = _pairs(case, rows, case.config.site_names, case.scale, last, case.truth)
    if case.signal != "power":
        return sites, {}
    capacity = case.scale.sum(keepdims=True)
    summed = ((shares * case.scale).sum(axis=1, keepdims=True) / capacity for shares in (last, case.truth))
    return sites, _pairs(case, rows, ["total"], capacity, *summed)


def _pairs(case, rows, names, scale, last, truth):
    levels = np.array(case.config.farm.quantiles)
    in_test = case.times >= datetime.fromisoformat(case.test_from).timestamp()
    rows = rows.filter(pc.is_in(rows["site"], pa.array(names)))
    by_horizon = {}
    for horizon in case.horizons:
        own = rows.filter(pc.equal(rows["horizon"], horizon))
        row_at = np.full(truth.shape, -1)
        row_at[case.step_of(own["origin"]), site_numbers(own, names)] = np.arange(len(own))
        steps, sites = (np.isfinite(last[:-horizon] + truth[horizon:]) & in_test[:-horizon, None]).nonzero()
        if missing := (row_at[steps, sites] < 0).sum():
            raise ValueError(f"{case.name}, horizon {horizon}: {missing} of {len(steps)} forecasts are missing")
        own = own.take(row_at[steps, sites])
        values = _numbers(own, ["point", *map(quantile_column, levels)]) / scale[sites, None]
        if not np.isfinite(values).all() or (np.diff(values[:, 1:]) < 0).any():
            raise ValueError(f"{case.name}, horizon {horizon}: a forecast is not finite, or its quantiles cross")
        by_horizon[horizon] = Pairs(
            levels,
            steps,
            sites,
            day=pc.equal(own["shift"], "day").to_numpy(),
            last=last[steps, sites],
            outcome=truth[steps + horizon, sites],
            point=values[:, 0],
            quantiles=values[:, 1:],
            ramps=_numbers(own, ["ramp_up", "ramp_down"]),
        )
    return by_horizon


def _backtest(arguments):
    """Return the process's CPU time, which a busy machine distorts less than the wall clock."""
    command = [sys.executable, "-m", "windcast", "backtest", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(command)} failed:\n{messages}")
    return usage.ru_utime + usage.ru_stime


def _numbers(rows, columns):
    return np.column_stack([rows[column].cast(pa.float64()).to_numpy() for column in columns])


def seconds_of(column):
    return column.cast(pa.int64()).to_numpy()
