"""One step of the recursive Lasso at the size of Lv et al., beside a BLAS rank-one update and ondil."""

import sys

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg.blas import dsyr
from sklearn.linear_model import lasso_path

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import read_rows, site_numbers
from tests.benchmarks.timing import Stopwatch, judged_ratio
from windcast_online import RecursiveLasso

LAGS, PENALTY = 72, 0.00385
BLOCKS = (1, 8)
WARM_ROWS, WARM_BLOCK = 6000, 500
# The timed rows are whole blocks, and end one row short of a fold: the objective is judged at its stalest.
SETTLING_ROWS, TIMED_ROWS, ROUND_ROWS = 39, 240, 40
ONDIL_ROWS = 3
OF_RANK_ONE, FASTER_THAN_ONDIL, OBJECTIVE_GAP = 5, 500, 0.001


def compare(case, ondil_targets, judge):
    x, y = (part[: WARM_ROWS + SETTLING_ROWS + TIMED_ROWS] for part in design(case))
    models = _warm_models(x, y)
    watches, floor = {block: Stopwatch() for block in BLOCKS}, Stopwatch()
    gram = np.asfortranarray(x[:WARM_ROWS].T @ x[:WARM_ROWS])
    # The sides take turns, so that a change in the machine's load meets them all.
    for start in range(len(x) - TIMED_ROWS, len(x), ROUND_ROWS):
        rows = range(start, start + ROUND_ROWS)
        with floor.timing(len(rows)):
            for row in rows:
                dsyr(1.0, x[row], a=gram, overwrite_a=True)
        for block, model in models.items():
            with watches[block].timing(len(rows)):
                for row in rows:
                    model.update(x[row], y[row])
    best = objectives(x, y, *converged(x, y))
    ondil = time_ondil(x, y, ondil_targets) if ondil_targets else None

    table = [["rank-one update (dsyr)", floor.spelled("ms"), "", "", "", ""]]
    if ondil:
        scaled = "" if ondil_targets == y.shape[1] else f", scaled up from {ondil_targets} of the targets"
        table.append([f"ondil{scaled}", ondil.spelled("ms"), "", "", "", ""])
    for block, model in models.items():
        watch, gap = watches[block], (objectives(x, y, model.coef, model.intercept) / best - 1).max()
        table.append(
            [
                f"RecursiveLasso, block={block}",
                watch.spelled("ms"),
                judged_ratio(judge, watch, floor, at_most=OF_RANK_ONE),
                judged_ratio(judge, ondil, watch, at_least=FASTER_THAN_ONDIL) if ondil else "not measured",
                judge(f"{gap:.5%}", gap <= OBJECTIVE_GAP),
                f"{np.count_nonzero(model.coef) / len(model.coef):.0f}",
            ]
        )
    print_table(
        "One Lasso step",
        f"{y.shape[1]} targets on {x.shape[1]:,} standardised features of {case.name}, penalty {PENALTY}, after "
        f"{WARM_ROWS:,} rows. Targets: at most {OF_RANK_ONE} rank-one updates, {FASTER_THAN_ONDIL} times faster than "
        f"ondil, and every target's objective within {OBJECTIVE_GAP:.1%} of scikit-learn's converged one. ondil runs "
        "as it comes, so it keeps a Gram matrix for each target and updates a path of 100 penalties.",
        ["method", "time per row", "rank-one updates", "times faster than ondil", "objective gap", "features in use"],
        table,
    )


def design(case):
    """Each generator's last 72 values and 73 forecasts, and the errors of the next forecasts, as in Lv et al."""
    rows, forecast = read_rows(case.folder / "weather.csv.gz"), np.full(case.truth.shape, np.nan)
    forecast[case.step_of(rows["time"]), site_numbers(rows, case.config.site_names)] = rows["power"].to_numpy()
    forecast /= case.scale
    windows = sliding_window_view(case.truth[:-1], LAGS, axis=0), sliding_window_view(forecast, LAGS + 1, axis=0)
    x = np.concatenate(windows, axis=2).reshape(len(forecast) - LAGS, -1)
    return (x - x[:WARM_ROWS].mean(axis=0)) / x[:WARM_ROWS].std(axis=0), (case.truth - forecast)[LAGS:]


def objectives(x, y, coef, intercept):
    return ((y - x @ coef.T - intercept) ** 2).mean(axis=0) / 2 + PENALTY * np.abs(coef).sum(axis=1)


def converged(x, y):
    centred = np.asfortranarray(x - x.mean(axis=0))
    options = {"alphas": [PENALTY], "precompute": centred.T @ centred, "tol": 1e-9, "max_iter": 100_000}
    coef = np.array([lasso_path(centred, target - target.mean(), **options)[1][:, 0] for target in y.T])
    return coef, y.mean(axis=0) - coef @ x.mean(axis=0)


def time_ondil(x, y, targets):
    """The time per row for all of `y`'s targets. The first fit, and the first update, which compiles, are not timed."""
    from ondil.estimators import OnlineLasso

    watch = Stopwatch()
    for target in range(targets):
        model = OnlineLasso()
        model.fit(x[:WARM_ROWS], y[:WARM_ROWS, target])
        model.update(x[[WARM_ROWS]], y[[WARM_ROWS], target])
        with watch.timing(ONDIL_ROWS / y.shape[1]):
            for row in range(WARM_ROWS + 1, WARM_ROWS + 1 + ONDIL_ROWS):
                model.update(x[[row]], y[[row], target])
        print(f"ondil: target {target + 1} of {targets}", file=sys.stderr)
    return watch


def _warm_models(x, y):
    """One model reads the history in large blocks, to save minutes; the others carry on from its state."""

    def new(block):
        return RecursiveLasso(x.shape[1], y.shape[1], penalty=PENALTY, block=block)

    reader, models = new(WARM_BLOCK), {block: new(block) for block in BLOCKS}
    for row in range(WARM_ROWS):
        reader.update(x[row], y[row])
    learned = reader.get_state()
    for model in models.values():
        # Only the buffers for a block's rows differ in shape, and they are empty.
        fresh = model.get_state()
        model.set_state({key: learned[key] if learned[key].shape == own.shape else own for key, own in fresh.items()})
        for row in range(WARM_ROWS, WARM_ROWS + SETTLING_ROWS):
            model.update(x[row], y[row])
    return models
