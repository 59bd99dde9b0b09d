"""The schedule of the batch experts, and their worker process."""

import io
import os
import signal
import sys

import numpy as np
import pytest

from tests.support import winds
from tests.support.broker import wait_until
from tests.support.fits import workers_of
from windcast_online.core.presets import PRESETS
from windcast_online.core.waiting import while_waiting
from windcast_online.papers.batch import expert as batch
from windcast_online.papers.batch import worker
from windcast_online.papers.batch.tape import TARGET

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="finds the workers in /proc")

CUT = batch.FIRST_FIT - 1
DUE = CUT + batch.DELAY_SECONDS // winds.STEP
READINGS = winds.readings(DUE + 10, 2, lead=1)


@pytest.fixture
def model():
    model = winds.forecaster(2, **PRESETS["lv"])
    yield model
    model.close()
    model.close()
    assert not workers()


@pytest.fixture(scope="module")
def expected():
    model = winds.forecaster(2, **PRESETS["lv"])
    forecasts = points(model, 0)
    model.close()
    return forecasts


def workers():
    return workers_of(os.getpid())


def points(model, first, last=None):
    return winds.field(winds.run(model, READINGS[first:last], first), "point")[:, :2, 0]


def stand_in(monkeypatch, program):
    monkeypatch.setattr(worker, "_COMMAND", [sys.executable, "-c", program, "papers.fit_server"])


def test_weights_take_effect_at_a_fixed_step(expected):
    is_persistence = np.isclose(expected, READINGS[..., 0]).all(1)
    assert is_persistence.tolist() == [True] * DUE + [False] * 10


def test_a_restart_in_the_middle_of_a_fit_and_a_killed_worker_change_nothing(model, expected, caplog):
    first, file = winds.forecaster(2, **PRESETS["lv"]), io.BytesIO()
    points(first, 0, CUT + 5)
    np.savez(file, **first.get_state())
    first.close()
    file.seek(0)
    model.set_state(np.load(file, allow_pickle=False))
    points(model, CUT + 5, CUT + 6)
    os.kill(wait_until(workers)[0], signal.SIGKILL)
    np.testing.assert_array_equal(points(model, CUT + 6), expected[CUT + 6 :])
    assert "try 1 of 3" in caplog.text


def test_steps_that_are_tried_and_undone_neither_start_nor_cancel_work(model, expected, monkeypatch):
    submitted, submit = [], worker.FitWorker.submit
    monkeypatch.setattr(worker.FitWorker, "submit", lambda *arguments: (submitted.append(step), submit(*arguments)))
    points(model, 0, CUT - 2)
    for step in range(CUT - 2, len(READINGS)):
        state = model.get_state()
        for ahead in (0, 1000):
            model.step((step + ahead) * winds.STEP, [np.nan, 5.0])
            model.set_state(state)
        np.testing.assert_array_equal(points(model, step, step + 1)[0], expected[step])
    assert submitted == [CUT + 1]


def test_no_step_waits_before_the_fit_is_due_and_a_hung_worker_is_given_up(model, monkeypatch, caplog):
    stand_in(monkeypatch, "import time; time.sleep(600)")
    monkeypatch.setattr(worker, "_LONGEST_WAIT", 0.0)
    waits = []
    token = while_waiting.set(lambda: waits.append(True))
    points(model, 0, DUE)
    assert wait_until(workers) and not waits
    np.testing.assert_allclose(points(model, DUE), READINGS[DUE:, :, 0])
    while_waiting.reset(token)
    assert waits and not workers() and "could not be fitted" in caplog.text


def test_a_failing_worker_costs_no_forecast_and_no_history(model, monkeypatch, caplog):
    stand_in(monkeypatch, "raise SystemExit(3)")
    np.testing.assert_allclose(points(model, 0), READINGS[..., 0])
    assert "try 3 of 3" in caplog.text and "keeps its weights" in caplog.text
    assert model.diagnostics().resets == {"lv": 0}


def test_the_history_is_bounded_and_refitted_as_it_doubles(monkeypatch):
    windows = []
    monkeypatch.setattr(
        worker.FitWorker, "submit", lambda _, key, job: windows.append(job.window.steps[[0, -1]].tolist())
    )
    monkeypatch.setattr(worker.FitWorker, "result", lambda _: {})
    model = winds.forecaster(1, horizons=[1], **PRESETS["lv"] | {"retrain_days": 3, "training_days": 4})
    winds.run(model, winds.readings(1300, 1))
    assert np.unique(windows, axis=0).tolist() == [[0, 199], [0, 399], [224, 799], [656, 1231]]


def test_a_point_off_the_power_curve_is_no_target(monkeypatch):
    targets = []
    monkeypatch.setattr(worker.FitWorker, "submit", lambda _, key, job: targets.append(job.window.values[:, 0, TARGET]))
    readings = READINGS[: CUT + 2].copy()
    readings[190, 0, :2] = winds.CAPACITY, np.median(readings[:190, 0, 1]) - 1
    for cleaning in (True, False):
        winds.run(winds.forecaster(2, **PRESETS["lv"] | {"cleaning": cleaning}), readings)
    assert np.isnan(targets[0][190]) and targets[1][190] == 1
