"""Saves each public model's state on simulated data, with the outputs to which it then continued.

At a release, run `python -m tests.released.states` on the released code. It adds files, and replaces none.
"""

from importlib.metadata import version
from pathlib import Path

import numpy as np

import windcast_online as online
from tests.online.protection.golden import simulate

FOLDER = Path(__file__).with_name("states")
LEARNED, CONTINUED = 100, 40  # rows
FARM_STEPS = 720  # The state is saved in the middle of a limit.


def _lasso(model, row):
    model.update(row[:2], row[2:])
    return [*model.predict(row[:2]), *model.coef.ravel(), *model.intercept]


def _ridge(model, row):
    model.update(row[:3], row[3])
    return [model.predict(row[:3]), *model.coef, model.intercept]


def _regressor(model, row):
    x = dict(zip("abc", row[:3], strict=True))
    model.learn_one(x, row[3])
    return [model.predict_one(x), *model.weights.values()]


def _linked_dictionary():
    model = online.OnlineDictionary(4, 2, smoothing=0.01, links=2, forgetting=0.99)
    model.set_graph(online.Graph.from_coordinates([(50, 8), (50.01, 8), (50.03, 8), (50, 8.1)], links=2))
    return model


def _dictionary(model, row):
    model.update(row)
    return [*model.reconstruct(row), *model.atoms.ravel()]


def _table(model, row):
    model.update([0, 1, 1], row[:3])
    return [*model.quantiles.ravel(), *model.sizes]


# How to make each, and one step of it. Blocks and windows are partly filled when the state is saved.
LEARNERS = {
    "RecursiveLasso": (lambda: online.RecursiveLasso(2, 2, forgetting=0.99, standardise=True, block=3), _lasso),
    "RecursiveRidge": (lambda: online.RecursiveRidge(3, forgetting=0.99), _ridge),
    "LassoRegressor": (lambda: online.LassoRegressor(penalty=0.001), _regressor),
    "RidgeRegressor": (lambda: online.RidgeRegressor(), _regressor),
    "OnlineDictionary": (_linked_dictionary, _dictionary),
    "ErrorTable": (lambda: online.ErrorTable(2, [0.1, 0.5, 0.9], window=70, refresh=0.2), _table),
}


def smallest_forecaster():
    settings = online.Settings(experts=("lasso",), network=False, error_window=1)
    return online.Forecaster(["mast"], step_seconds=600, horizons=[1], settings=settings)


def farm_forecaster():
    return online.Forecaster(
        ["T0", "T1", "T2"],
        step_seconds=600,
        capacities=np.ones(3),
        horizons=(1, 6),
        quantiles=(0.1, 0.5, 0.9),
        settings=online.Settings(error_window=100),
        reach=12,
    )


def farm_steps(model, steps):
    """Give the model these steps of the golden farm, with weather. Returns its quantiles from each."""
    readings, weather = simulate()
    return [model.step(600 * at, readings[at], weather[..., at + model.weather_leads]).quantiles for at in steps]


def save(name, arrays):
    path = FOLDER / f"{name}-{version('windcast')}.npz"
    with path.open("xb") as file:
        np.savez_compressed(file, **arrays)


def main():
    rng = np.random.default_rng(0)
    count = LEARNED + CONTINUED
    rows = rng.uniform(size=(count, 1)) * [1.0, 0.8, 0.5, 0.9] + rng.uniform(0, 0.2, (count, 4))
    rows[rng.random(rows.shape) < 0.03] = np.nan
    for name, (make, step) in LEARNERS.items():
        model = make()
        for row in rows[:LEARNED]:
            step(model, row)
        state = {f"state.{key}": array for key, array in model.get_state().items()}
        save(name, state | {"rows": rows[LEARNED:], "outputs": [step(model, row) for row in rows[LEARNED:]]})
    forecaster = smallest_forecaster()
    forecaster.step(0, [7.0])
    save("Forecaster", forecaster.get_state())
    forecaster = farm_forecaster()
    farm_steps(forecaster, range(FARM_STEPS))
    state = {f"state.{key}": array for key, array in forecaster.get_state().items()}
    save("FarmForecaster", state | {"outputs": farm_steps(forecaster, range(FARM_STEPS, FARM_STEPS + CONTINUED))})


if __name__ == "__main__":
    main()
