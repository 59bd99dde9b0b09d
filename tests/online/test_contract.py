"""What every model must do, whatever it is."""

import copy
import io
from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
import pytest

import windcast_online as online
from tests.support import winds
from windcast_online.farm.registry import EXPERTS


class Subject(NamedTuple):
    make: Callable
    learn: Callable
    """(model, step number, four numbers)"""
    predict: Callable
    """(model, four numbers); None where forecasting is part of learning."""


def as_dict(row):
    return dict(zip("abc", row[:3], strict=True))


def farm(**settings):
    def learn(model, number, row):
        forecast = model.step(number * winds.STEP, winds.CAPACITY * row[:3])
        if number % 500 == 499:  # A reset would hide a blow-up.
            assert not any(model.diagnostics().resets.values())
        return np.concatenate([forecast.point.ravel(), forecast.quantiles.ravel(), forecast.ramps.ravel()])

    return Subject(lambda: winds.forecaster(**settings), learn, None)


def regressor(kind):
    return Subject(
        lambda: kind(forgetting=0.99),
        lambda model, _, row: model.learn_one(as_dict(row), row[3]),
        lambda model, row: model.predict_one(as_dict(row)),
    )


SMALL = {
    "RecursiveLasso": Subject(
        lambda: online.RecursiveLasso(3, forgetting=0.99, standardise=True, block=3, max_sweeps=5),
        lambda model, _, row: model.update(row[:3], row[3:]),
        lambda model, row: model.predict(row[:3]),
    ),
    "RecursiveRidge": Subject(
        lambda: online.RecursiveRidge(3, forgetting=0.99),
        lambda model, _, row: model.update(row[:3], row[3]),
        lambda model, row: model.predict(row[:3]),
    ),
    "OnlineDictionary": Subject(
        lambda: online.OnlineDictionary(4, 2, forgetting=0.99),
        lambda model, _, row: model.update(row),
        lambda model, row: model.reconstruct(row),
    ),
    "ErrorTable": Subject(
        lambda: online.ErrorTable(2, [0.1, 0.9], window=100, refresh=0.2),
        lambda model, _, row: model.update([0, 1], row[:2]),
        lambda model, _: model.quantiles.copy(),
    ),
    "LassoRegressor": regressor(online.LassoRegressor),
    "RidgeRegressor": regressor(online.RidgeRegressor),
}
LIGHT_EXPERTS = ("ridge", "lasso", "dictionary", "regimes", "svr")
SUBJECTS = SMALL | {"Forecaster": farm(experts=LIGHT_EXPERTS, half_life=100)}
every_model = pytest.mark.parametrize("subject", SUBJECTS.values(), ids=SUBJECTS)


def rows(steps):
    return winds.readings(steps, 4)[..., winds.POWER] / winds.CAPACITY


def hard_times(steps):
    """Healthy spells between scattered NaNs and infinities, a long silence, a stuck sensor and a month of calm."""
    data, rng = rows(steps), np.random.default_rng(1)
    month = min(4320, steps // 6)
    data[rng.random(data.shape) < 0.02] = np.nan
    data[rng.random(data.shape) < 0.001] = np.inf
    data[month : 2 * month, 1] = 0.4321
    data[3 * month : 4 * month] = 0.0
    data[5 * month : 5 * month + month // 4] = np.nan
    return data


def outputs(subject, model, data, first=0):
    for number, row in enumerate(data, first):
        learned = subject.learn(model, number, row)
        yield subject.predict(model, row) if subject.predict else learned


def same_state(one, other):
    return one.keys() == other.keys() and all(one[key].tobytes() == other[key].tobytes() for key in one)


def test_every_public_model_and_expert_is_covered():
    assert set(SUBJECTS) == {name for name in online.__all__ if hasattr(getattr(online, name), "get_state")}
    assert set(LIGHT_EXPERTS) <= set(EXPERTS)


def through_joblib(model):
    """Unlike `deepcopy`, it makes two arrays of one that is held twice."""
    joblib.dump(model, file := io.BytesIO())
    file.seek(0)
    return joblib.load(file)


@pytest.mark.parametrize(
    ("name", "copy_of"), [*((name, copy.deepcopy) for name in SUBJECTS), ("RecursiveLasso", through_joblib)]
)
def test_a_copy_continues_bit_for_bit_and_leaves_the_original_alone(name, copy_of):
    subject = SUBJECTS[name]
    data, model = hard_times(200), subject.make()
    list(outputs(subject, model, data[:100]))
    state, twin = model.get_state(), copy_of(model)
    of_twin = list(outputs(subject, twin, data[100:], 100))
    assert same_state(model.get_state(), state)
    np.testing.assert_equal(list(outputs(subject, model, data[100:], 100)), of_twin)
    assert same_state(model.get_state(), twin.get_state())


@every_model
@pytest.mark.parametrize("cut", [pytest.param(0, marks=pytest.mark.system), 1, 317])
def test_continues_bit_for_bit_from_saved_arrays(subject, cut):
    data = hard_times(500)
    model, restored, file = subject.make(), subject.make(), io.BytesIO()
    list(outputs(subject, model, data[:cut]))
    np.savez(file, **model.get_state())
    file.seek(0)
    restored.set_state(np.load(file, allow_pickle=False))
    expected = list(outputs(subject, model, data[cut:], cut))
    assert np.array_equal(list(outputs(subject, restored, data[cut:], cut)), expected)
    assert same_state(restored.get_state(), model.get_state())


@every_model
def test_a_state_is_a_copy_and_can_be_returned_to(subject):
    data, model = rows(200), subject.make()
    list(outputs(subject, model, data[:100]))
    state = model.get_state()
    first = list(outputs(subject, model, data[100:], 100))
    model.set_state(state)
    assert np.array_equal(list(outputs(subject, model, data[100:], 100)), first)


@every_model
def test_refuses_a_state_that_does_not_fit(subject):
    state = subject.make().get_state()
    name = next(iter(state))
    with pytest.raises(ValueError, match="shape"):
        subject.make().set_state(state | {name: np.zeros((7, 7, 7, 7))})
    del state[name]
    with pytest.raises(ValueError, match="has no"):
        subject.make().set_state(state)


@pytest.mark.parametrize("subject", SMALL.values(), ids=SMALL)
def test_predicting_changes_nothing(subject):
    data, model = rows(50), subject.make()
    list(outputs(subject, model, data))
    before = model.get_state()
    subject.predict(model, data[0])
    assert same_state(model.get_state(), before)


@every_model
@pytest.mark.parametrize("steps", [3000, pytest.param(200_000, marks=pytest.mark.system)])
def test_stays_finite_through_hard_times(subject, steps):
    steps = steps if subject.predict else steps // 4  # The whole model is slower, and its half-life here is short.
    largest = np.array([np.abs(output).max() for output in outputs(subject, subject.make(), hard_times(steps))])
    assert largest.max() <= (50 if subject.predict else 3 * winds.CAPACITY)
