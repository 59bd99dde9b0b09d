"""Each paper's preset on public data, beside the paper's own comparisons. Prints Markdown.

python -m tests.benchmarks.papers CASES [lv] [zhang] [alhajj] [zhou] [qin] [default]
"""

import argparse
import json
import re
import shutil
import sys
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import load_case, read_rows, run_case, site_numbers
from windcast_online import Graph, Settings
from windcast_online.core.settings import Layout
from windcast_online.core.signals import POWER, SIGNALS
from windcast_online.farm.history import FilledHistory
from windcast_online.farm.screen import Screen
from windcast_online.papers.batch.tape import Window
from windcast_online.papers.lv import LvExpert
from windcast_online.papers.zhang import ATOMS, BatchDictionary

LV_TABLE_4 = {"lasso": (0.08346, 0.04633), "ridge": (0.09770, 0.06670), "no weather": (0.08919, 0.05147)}
LV_WEATHER_ONLY = 0.17832, 0.11486
LV_MARGIN = 0.03
HIDDEN_HOURS = 96
ALHAJJ_LEVELS, ZHOU_LEVELS = (0.85, 0.9, 0.95), (0.7, 0.8, 0.9)
CWC_PENALTY = 50
"""The paper does not give its η."""


class Cases:
    """The cases as each paper would set them: its horizons and its intervals."""

    def __init__(self, folder, scratch):
        self._folder, self._scratch = folder, scratch

    def hourly(self, horizons=(1,)):
        return self._variant("nrel118", horizons, [0.5])

    def mast(self):
        return self._variant("jena_2020", [1], ALHAJJ_LEVELS)

    def turbines(self):
        """Three months of the year, as each run trains its networks many times."""
        return self._variant("haute_borne_2014", [1, 12], ZHOU_LEVELS, ("2014-05-01T00:00Z", "2014-08-01T00:00Z"))

    def _variant(self, name, horizons, intervals, span=None):
        folder = Path(tempfile.mkdtemp(dir=self._scratch), name)
        shutil.copytree(self._folder / name, folder, copy_function=shutil.copyfile)
        folder.chmod(0o700)
        quantiles = sorted({round((1 + sign * level) / 2, 4) for level in intervals for sign in (-1, 0, 1)})
        keys = f"horizons = {json.dumps(horizons)}\nquantiles = {quantiles}"
        (folder / "farm.toml").write_text(re.sub(r"horizons = .*", keys, (folder / "farm.toml").read_text()))
        if span:
            rows, (start, end) = read_rows(folder / "telemetry.csv.gz"), map(datetime.fromisoformat, span)
            rows = rows.filter((pc.field("time") >= start) & (pc.field("time") < end))
            rows = rows.set_column(0, "time", pc.strftime(rows["time"], "%Y-%m-%dT%H:%M:%SZ"))
            with pa.CompressedOutputStream(str(folder / "telemetry.csv.gz"), "gzip") as file:
                pyarrow.csv.write_csv(rows, file)
        return load_case(folder)


def run_preset(case, preset, *, weather=True, **keys):
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"preset": preset, **keys}.items()]
    run = run_case(case, "\n".join(lines), weather=weather)
    print(f"{case.name}: {', '.join(lines)}: {run.cpu_seconds:.0f} CPU seconds", file=sys.stderr, flush=True)
    return run


def layout_of(case, settings):
    names, farm = case.config.site_names, case.config.farm
    levels, horizons = np.array(farm.quantiles), np.array(farm.horizons)
    return Layout(names, case.scale, True, farm.step_seconds, horizons, levels, None, settings)


def first_test_step(case):
    return int(np.searchsorted(case.times, datetime.fromisoformat(case.test_from).timestamp()))


def rms(errors, axis=None):
    return np.sqrt(np.mean(np.square(errors), axis))


def persistence(pairs):
    return pairs._replace(point=pairs.last)


def point_mae(pairs):
    return np.abs(pairs.outcome - pairs.point).mean()


def coverage_and_width(pairs, level):
    return pairs.coverage(level)[1], (pairs.quantile((1 + level) / 2) - pairs.quantile((1 - level) / 2)).mean()


def provider_forecast(case):
    rows, shares = read_rows(case.folder / "weather.csv.gz"), np.full(case.truth.shape, np.nan)
    shares[case.step_of(rows["time"]), site_numbers(rows, case.config.site_names)] = rows["power"].to_numpy()
    return shares / case.scale


def lv_fitted_once(case, outlook, penalty="lasso"):
    """The paper's split: one fit to the hours before the test. RMSE by (horizon, site), and the coefficients."""
    expert, cut = LvExpert(layout_of(case, Settings.preset("lv", lv_penalty=penalty))), first_test_step(case)
    leads = [np.roll(outlook, -lead, 0) for lead in (0, *case.horizons)]
    values = np.dstack([case.truth, case.truth, *leads]).astype(np.float32)
    weights = expert.fit(Window(np.arange(cut), values[:cut]), {}, np.random.default_rng(0))
    errors = []
    for origin in range(cut, len(values) - max(case.horizons)):
        change = expert.forecast(values[origin - 71 : origin + 1].swapaxes(0, 1), weights)[..., 0]
        errors.append((case.truth[origin] + change).clip(0, 1) - case.truth[origin + np.array(case.horizons)])
    return rms(errors, 0), weights["0.coef"]


def lv_row(name, pairs, paper=("", "")):
    return [name, f"{pairs.site_mean('rmse'):.5f}", paper[0], f"{point_mae(pairs):.5f}", paper[1]]


def lv(cases):
    case, rows = cases.hourly(), []
    outlook, header = provider_forecast(case), ["model", "RMSE", "paper's", "MAE", "paper's"]
    for name, penalty, weather in (("lasso", "lasso", True), ("ridge", "ridge", True), ("no weather", "lasso", False)):
        run = run_preset(case, "lv", weather=weather, lv_penalty=penalty)
        once, coef = lv_fitted_once(case, outlook if weather else outlook * np.nan, penalty)
        pairs, counts = run.sites[1], (coef != 0).sum(1)
        selected = f"{counts[0]}, {counts[1]}, {counts.mean():.0f}"
        rows.append([*lv_row(name, pairs, LV_TABLE_4[name]), f"{once.mean():.5f}", selected, f"{run.cpu_seconds:.0f}"])
        if name == "lasso":
            excess, covered = pairs.site_mean("rmse") / LV_TABLE_4[name][0] - 1, pairs.coverage(0.5)
    provider = pairs._replace(point=outlook[pairs.step + 1, pairs.site])
    rows += [[*lv_row("weather only", provider, LV_WEATHER_ONLY), "", "", ""]]
    rows += [[*lv_row("persistence", persistence(pairs)), "", "", ""]]
    print_table(
        "Lv et al.: nrel118, one hour ahead",
        f"The Lasso is {excess:+.1%} from Table 4: {'pass' if abs(excess) <= LV_MARGIN else '**miss**'}. Its 50% "
        f"interval covers {covered[0]:.1%}, or {covered[1]:.1%} with the outcomes on a bound.",
        [*header, "RMSE, fitted once", "features: W1, W2, mean", "CPU seconds"],
        rows,
    )
    once, _ = lv_fitted_once(cases.hourly([2, 3, 4]), outlook)
    rows = [["measured", *(f"{error:.5f}" for error in once.mean(1))], ["paper's", 0.10171, 0.12975, 0.15445]]
    print_table("Lv et al.: Table 6", "RMSE, fitted once.", ["hours ahead", 2, 3, 4], rows)


def hidden_in_turn(case):
    """Two sites at a time for 96 hours, as in the paper, through all sites and the whole test period."""
    steps, sites = case.truth.shape
    hidden, test = np.zeros((steps, sites), bool), np.arange(first_test_step(case), steps)
    for offset in (0, sites // 2):
        hidden[test, ((test - test[0]) // HIDDEN_HOURS + offset) % sites] = True
    return hidden, np.where(hidden, np.nan, case.truth)


def zhang(cases):
    case = cases.hourly()
    (hidden, seen), cut = hidden_in_turn(case), first_test_step(case)
    graph = Graph.from_correlation(np.corrcoef(case.truth[:cut].T), 4)
    last = seen.copy()
    for step in range(cut, len(last)):
        last[step, hidden[step]] = last[step - 1, hidden[step]]
    estimates = {
        "persistence": last,
        "mean of the other sites": np.nanmean(seen, 1, keepdims=True).repeat(seen.shape[1], 1),
        "mean of 4 neighbours": np.nanmean(seen[:, graph.neighbours], 2),
    }
    for smoothing in (2.5e-4, 0.0, 2.5e-2):
        model = BatchDictionary(seen.shape[1], ATOMS, l1=0.25 / 30, l2=0.002, smoothing=smoothing, links=4)
        model.set_graph(graph)
        model.fit(seen[:cut])
        filled = np.vstack([seen[:cut], *map(model.reconstruct, seen[cut:])])
        estimates[f"dictionary, Laplacian {smoothing:g}"] = filled.clip(0, 1)
    rows = [[name, f"{rms((filled - case.truth)[hidden]):.5f}"] for name, filled in estimates.items()]
    print_table(
        "Zhang et al.: nrel118, hidden sites", "Neighbours are the most correlated.", ["estimate", "RMSE"], rows
    )

    runs = {name: run_preset(case, "zhang", laplacian=name == "zhang") for name in ("zhang", "without the Laplacian")}
    scored = {name: run.sites[1] for name, run in runs.items()}
    pairs = scored["zhang"]
    scored["persistence"] = persistence(pairs)
    scored["mean of 4 neighbours"] = pairs._replace(
        point=case.truth[:, graph.neighbours].mean(2)[pairs.step, pairs.site]
    )
    spells = (pairs.step - cut) // 48

    def by_spell(one):
        return np.bincount(spells, (one.outcome - one.point) ** 2)

    rows = [
        [name, f"{one.rmse:.5f}", f"{point_mae(one):.5f}", (by_spell(one) < by_spell(scored["persistence"])).sum()]
        for name, one in scored.items()
    ]
    header = ["forecast", "RMSE", "MAE", f"48-hour spells of {spells.max() + 1} that beat persistence"]
    print_table("Zhang et al.: nrel118, one hour ahead", "Pooled over sites.", header, rows)


def alhajj_row(name, pairs):
    row = [name, *(f"{part.rmse:.4f}" for part in (pairs, pairs.where(pairs.day), pairs.where(~pairs.day)))]
    for level in ALHAJJ_LEVELS:
        picp, width = coverage_and_width(pairs, level)
        pinaw = width / np.ptp(pairs.outcome)
        cwc = pinaw * (1 + (picp < level) * np.exp(-CWC_PENALTY * (picp - level)))
        row.append(f"{picp:.1%} / {pinaw:.4f} / {cwc:.4f}")
    shifts = (pairs.where(part).coverage(0.9)[1] for part in (pairs.day, ~pairs.day))
    return [*row, " / ".join(f"{share:.1%}" for share in shifts)]


def print_alhajj(title, rows, pairs):
    header = ["model", "RMSE", "by day", "by night", *(f"{level:.0%}" for level in ALHAJJ_LEVELS), "90% day / night"]
    remark = f"Intervals are PICP / PINAW / CWC. Persistence has an RMSE of {persistence(pairs).rmse:.4f} m/s."
    print_table(f"{title}: jena_2020, ten minutes ahead", remark, header, rows)


def alhajj(cases):
    case, rows = cases.mast(), []
    for selection in ("univariate", "recursive", "none"):
        for name, shifts in (("day and night", True), ("global", False)):
            pairs = run_preset(case, "alhajj", svr_selection=selection, shifts=shifts).sites[1]
            rows.append(alhajj_row(f"{name}, {selection}", pairs))
    print_alhajj("Al-Hajj et al.", rows, pairs)


def print_turbines(title, runs):
    def scores(by_horizon):
        return [f"{score:.5f}" for pairs in by_horizon.values() for score in (pairs.rmse, point_mae(pairs))]

    rows = [[name, *scores(run.sites), f"{run.cpu_seconds:.0f}"] for name, run in runs.items()]
    last = {horizon: persistence(pairs) for horizon, pairs in next(iter(runs.values())).sites.items()}
    header = ["model", "RMSE, 10 min", "MAE", "RMSE, 2 h", "MAE", "CPU seconds"]
    remark = "May to July, scored on July."
    print_table(f"{title}: haute_borne_2014", remark, header, [*rows, ["persistence", *scores(last), ""]])


def print_intervals(title, runs):
    rows = [
        [name, *("{:.1%} / {:.4f}".format(*coverage_and_width(run.sites[1], level)) for level in ZHOU_LEVELS)]
        for name, run in runs.items()
    ]
    header = ["intervals", *(f"{level:.0%}" for level in ZHOU_LEVELS)]
    print_table(f"{title}: intervals ten minutes ahead", "Coverage / mean width.", header, rows)


def zhou(cases):
    case = cases.turbines()
    variants = {"K-Means-LSTM": {}, "without cleaning": {"cleaning": False}, "one LSTM": {"zhou_clusters": 1}}
    runs = {name: run_preset(case, "zhou", **keys) for name, keys in variants.items()}
    print_turbines("Zhou et al.", runs)
    normal = run_preset(case, "zhou", error_density="normal")
    print_intervals("Zhou et al.", {"kernel density": runs["K-Means-LSTM"], "normal distribution": normal})


def qin(cases):
    case = cases.turbines()
    runs = {
        name.upper(): run_preset(case, "qin", qin_networks=[name], combine="mean")
        for name in ("siso", "simo", "miso", "mimo")
    }
    print_turbines("Qin et al.", runs | {"ridge stack": run_preset(case, "qin")})


def default(cases):
    """The default model, set as each paper's."""
    case = cases.hourly()
    hidden, seen = hidden_in_turn(case)
    layout, filled = layout_of(case, Settings()), np.empty_like(seen)
    screen, readings = Screen(layout), np.full((layout.n_sites, len(SIGNALS)), np.nan)
    history = FilledHistory(layout, screen.screened, screen.curve)
    for step, shares in enumerate(seen):
        readings[:, POWER] = shares * case.scale
        screen.take(readings)
        screen.check_sensors(None)
        screen.curve.update(True)
        history.update(step, 1)
        filled[step] = history.normalised[:, 0]
    run = run_preset(case, "default")
    pairs, imputed = run.sites[1], rms((filled - case.truth)[hidden])
    scores = pairs.site_mean("rmse"), pairs.rmse, point_mae(pairs), imputed
    header = ["RMSE, mean of sites", "RMSE, pooled", "MAE", "RMSE of hidden sites", "CPU seconds"]
    row = [*(f"{score:.5f}" for score in scores), f"{run.cpu_seconds:.0f}"]
    print_table("Default: nrel118, one hour ahead", "Sites are hidden as for Zhang et al.", header, [row])
    pairs = run_preset(cases.mast(), "default").sites[1]
    print_alhajj("Default", [alhajj_row("default", pairs)], pairs)
    runs = {"default": run_preset(cases.turbines(), "default")}
    print_turbines("Default", runs)
    print_intervals("Default", runs)


def main():
    parts = {part.__name__: part for part in (lv, zhang, alhajj, zhou, qin, default)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, help="a folder with a folder per case")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all if none is named")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    with tempfile.TemporaryDirectory(prefix="windcast-") as scratch:
        for name in options.parts or parts:
            parts[name](Cases(options.cases, scratch))


if __name__ == "__main__":
    main()
