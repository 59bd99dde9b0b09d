"""What users saved with a released library still loads."""

import inspect

import numpy as np
import pytest

import windcast_online as online
from tests.released.states import (
    CONTINUED,
    FARM_STEPS,
    FOLDER,
    LEARNERS,
    farm_forecaster,
    farm_steps,
    smallest_forecaster,
)
from windcast_online.core.state import section

SAVED = [path for name in LEARNERS for path in sorted(FOLDER.glob(f"{name}-*.npz"))]


def test_every_public_learner_has_a_saved_state():
    exported = {name: getattr(online, name) for name in online.__all__}
    stateful = {name for name, thing in exported.items() if inspect.isclass(thing) and hasattr(thing, "set_state")}
    assert {path.name.partition("-")[0] for path in SAVED} == stateful - {"Forecaster"}


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_a_saved_learner_loads_whole_and_continues_as_it_did(path):
    make, step = LEARNERS[path.name.partition("-")[0]]
    model, saved = make(), dict(np.load(path))
    state = section(saved, "state")
    model.set_state(state)
    restored = model.get_state()
    assert all(np.array_equal(restored[key], array) for key, array in state.items())
    assert np.array([step(model, row) for row in saved["rows"]]) == pytest.approx(saved["outputs"], abs=1e-6)


def test_a_forecasters_state_of_its_first_step_loads():
    model = smallest_forecaster()
    model.set_state(dict(np.load(FOLDER / "Forecaster-0.2.0.npz")))
    assert model.step(600, [np.nan]).point[0, 0] == pytest.approx(7.0, abs=0.5)


def test_a_trained_forecasters_state_loads_and_continues_as_it_did():
    model, saved = farm_forecaster(), dict(np.load(FOLDER / "FarmForecaster-0.2.0.npz"))
    model.set_state(section(saved, "state"))
    outputs = np.array(farm_steps(model, range(FARM_STEPS, FARM_STEPS + CONTINUED)))
    # It was saved under a limit, which version 2 took to last for ever.
    changes = np.abs(outputs - saved["outputs"])
    assert changes[:, 1:3].max() < 0.02
    assert changes[-10:].mean() < 0.003
    assert outputs[0, 0, 0] == pytest.approx(saved["outputs"][0, 0, 0])
