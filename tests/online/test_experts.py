"""What every expert must do."""

import importlib.util

import numpy as np
import pytest

from tests.support import winds
from windcast_online.core.presets import TORCH_EXPERTS
from windcast_online.core.settings import EXPERT_NAMES
from windcast_online.experts.network import NetworkExpert
from windcast_online.farm.registry import EXPERTS, expert_class
from windcast_online.papers import zhang
from windcast_online.papers.batch import expert as batch
from windcast_online.papers.experts import PAPER_EXPERTS

STEPS = batch.FIRST_FIT + batch.DELAY_SECONDS // winds.STEP + 5
"""By then every expert has weights."""
NEEDS_TORCH = [pytest.mark.system, pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs PyTorch")]


def marks_of(name):
    """The papers' experts wait for a fit in a worker process, which takes long."""
    return NEEDS_TORCH if name in TORCH_EXPERTS else [pytest.mark.system] * (name in ("lv", "alhajj"))


def last_prediction(monkeypatch, kind, **settings):
    """Run a farm, and return its expert of that kind with the arguments of its last `predict`."""
    calls, predict = [], kind.predict

    def recording(*arguments):
        calls.append(arguments)
        return predict(*arguments)

    monkeypatch.setattr(kind, "predict", recording)
    monkeypatch.setattr(zhang, "START", 50)
    model = winds.forecaster(2, **settings)
    winds.run(model, winds.readings(STEPS, 2, lead=1))
    model.close()
    assert not any(model.diagnostics().resets.values())
    return calls[-1]


def test_the_settings_name_the_registered_experts():
    assert tuple(EXPERTS | PAPER_EXPERTS) == EXPERT_NAMES


@pytest.mark.parametrize("name", [pytest.param(name, marks=marks_of(name)) for name in EXPERT_NAMES])
def test_predicting_changes_nothing_even_ahead_of_the_last_step(name, monkeypatch):
    expert, present, frame = last_prediction(monkeypatch, expert_class(name), experts=(name,), network=False)
    state, first = expert.get_state(), expert.predict(present, frame)
    expected = first.copy()
    later = present._replace(step=present.step + 3, history=present.history / 2, readings=present.readings / 2)
    ahead = expert.predict(later, frame._replace(features=frame.features / 2, latest=frame.latest / 2))

    assert np.isfinite(ahead).all() and not np.array_equal(ahead, expected)
    assert np.array_equal(first, expected)
    assert np.array_equal(expert.predict(present, frame), expected)
    np.testing.assert_equal(expert.get_state(), state)


def test_the_networks_prediction_changes_nothing(monkeypatch):
    given, make = [], NetworkExpert.__init__
    monkeypatch.setattr(NetworkExpert, "__init__", lambda *arguments: given.append(arguments[2]) or make(*arguments))
    (expert,), (arrays,) = last_prediction(monkeypatch, NetworkExpert), given
    state = expert.get_state()

    def quantiles_after_scaling(factor):
        arrays.frame.features[:] *= factor
        expert.predict()
        return arrays.quantiles.copy()

    first = quantiles_after_scaling(1.0)
    assert not np.array_equal(quantiles_after_scaling(0.5), first)
    assert np.array_equal(quantiles_after_scaling(2.0), first)
    np.testing.assert_equal(expert.get_state(), state)


@pytest.mark.system
def test_a_batch_expert_forecasts_a_later_origin_as_if_it_had_learned_it(monkeypatch):
    expert, present, frame = last_prediction(monkeypatch, expert_class("alhajj"), experts=("alhajj",), network=False)
    later = present._replace(step=present.step + 1, history=present.history / 2, readings=present.readings / 2)
    ahead = expert.predict(later, frame)
    expert.learn(later, None)
    assert np.array_equal(expert.predict(later, frame), ahead)
