"""Forecasts from steps that are not complete, and what `remember` learns from them."""

import copy
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support.winds import CAPACITY, LIMIT, POWER, STEP, VALUES, WARM, field, forecaster, run
from windcast_online import STATUSES, SUMMARIES, Forecaster, OpenStep, Settings
from windcast_online.core.presets import PRESETS, TORCH_EXPERTS
from windcast_online.experts.ridge import RidgeExpert

NOTHING = np.full(VALUES[0].shape, np.nan)
TRUTH = np.column_stack([VALUES[..., POWER], VALUES[..., POWER].sum(1)])


def bits(model):
    return {key: array.tobytes() for key, array in model.get_state().items()}


def without(step, *sites):
    values = VALUES[step].copy()
    values[list(sites)] = np.nan
    return OpenStep(step * STEP, values)


def rmse(errors):
    return np.sqrt(np.mean(np.square(errors)))


def coverage(forecasts, outcomes, rows, column=0):
    """Of the 80% interval, with a tie on a bound counting half."""
    low, _, high = field(forecasts, "quantiles")[:, rows, column].transpose(2, 0, 1)
    outcomes = outcomes[:, rows]
    return (np.mean((low <= outcomes) & (outcomes <= high)) + np.mean((low < outcomes) & (outcomes < high))) / 2


@pytest.mark.parametrize(
    "settings",
    [
        pytest.param(Settings(experts=("ridge", "lasso", "dictionary", "regimes", "svr")), id="experts"),
        *(
            pytest.param(Settings.preset(name), id=name, marks=pytest.mark.system)
            for name in PRESETS
            if name != "default"
        ),
    ],
)
def test_predicting_changes_nothing(settings):
    if set(settings.experts) & set(TORCH_EXPERTS):
        pytest.importorskip("torch")
    model = Forecaster("abc", step_seconds=STEP, capacities=[CAPACITY] * 3, horizons=(1, 3), settings=settings)
    weather = np.full((3, 3, len(model.weather_leads)), 8.0)
    values = np.where(np.isnan(VALUES[:260]), 30.0, VALUES[:260])
    values[..., -2:] = np.nan
    for step in range(250):
        model.step(step * STEP, values[step], weather)
    before, limited = bits(model), values[253].copy()
    limited[0, LIMIT], limited[1] = 100, np.nan
    steps = [
        OpenStep(250 * STEP, values[250], weather, summaries=np.full((3, len(SUMMARIES)), 5.0)),
        OpenStep(252 * STEP, NOTHING, weather),
        OpenStep(253 * STEP, limited, weather, day=True),
    ]
    first, second = (model.predict(steps, counted=[True, True, False]) for _ in range(2))
    model.close()
    assert bits(model) == before
    assert np.array_equal(first.quantiles, second.quantiles)
    assert np.median(first.quantiles[0, 0]) <= 100


def test_a_complete_step_is_predicted_much_as_it_is_learned(model):
    predicted, learned = model.predict([without(WARM)]), model.step(*without(WARM)[:2])
    assert predicted.quantiles == pytest.approx(learned.quantiles, abs=0.01 * CAPACITY)
    assert predicted.record.size == learned.record.size == 0


def test_open_steps_must_ascend_from_after_the_learned_ones(model):
    for steps in ([], [without(WARM - 1)], [without(WARM + 1), without(WARM)]):
        with pytest.raises(ValueError, match="step"):
            model.predict(steps)


@pytest.mark.parametrize("gap", [False, True], ids=["empty steps", "steps left out"])
def test_two_blind_steps_cost_what_two_more_steps_of_horizon_do(model, gap):
    blind, direct, steps = [], [], np.arange(WARM, WARM + 500)
    for step in steps:
        direct.append(model.step(step * STEP, VALUES[step]))
        blind.append(model.predict([OpenStep((step + k) * STEP, NOTHING) for k in (1, 2)[gap:]]))
    errors = [field(blind, "point")[:, :, 0] - TRUTH[steps + 3], field(direct, "point")[:, :, 1] - TRUTH[steps + 3]]
    assert rmse(errors[0]) < 1.03 * rmse(errors[1])
    assert blind[-1].ages.tolist() == [2, 2, 2, 2]
    for rows in (slice(0, 3), slice(3, 4)):
        expected = coverage(direct, TRUTH[steps + 3], rows, column=1)
        assert coverage(blind, TRUTH[steps + 3], rows) == pytest.approx(expected, abs=0.04)


def test_the_sites_that_have_arrived_improve_the_forecast_of_one_that_has_not(model):
    helped, blind, steps = [], [], np.arange(WARM, WARM + 400)
    for step in steps:
        helped.append(model.predict([without(step, 0)]))
        blind.append(model.predict([without(step, 0, 1, 2)]))
        model.step(step * STEP, VALUES[step])
    errors = [rmse(field(forecasts, "point")[:, 0, 0] - TRUTH[steps + 1, 0]) for forecasts in (helped, blind)]
    assert errors[0] < 0.93 * errors[1]
    assert [STATUSES[status] for status in helped[-1].status] == ["imputed", "ok", "ok", "imputed"]


@pytest.mark.system
def test_remembered_forecasts_mend_intervals_that_are_too_narrow(model, warm_state):
    # The link fails just before the large moves, which no rule about the data's age could know.
    steps = np.arange(WARM, 2 * WARM - 1)
    failed = np.abs(TRUTH[steps + 1, 3] - TRUTH[steps - 1, 3]) > 0.1 * 3 * CAPACITY

    def covered(remember):
        model.set_state(warm_state)
        forecasts = []
        for step, blind in zip(steps, failed, strict=True):
            if blind:
                forecasts.append(model.predict([OpenStep(step * STEP, NOTHING)]))
                if remember:
                    model.remember(forecasts[-1])
            model.step(step * STEP, VALUES[step])
        return np.array([coverage(forecasts[200:], TRUTH[steps[failed][200:] + 1], [row]) for row in (0, 3)])

    assert (covered(remember=True) > covered(remember=False) + 0.08).all()


def test_remembered_forecasts_leave_those_from_measured_origins_alone(model, warm_state):
    expected = run(model, VALUES[WARM : WARM + 60], WARM)[-1]
    model.set_state(warm_state)
    for step in range(WARM, WARM + 60):
        model.remember(model.predict([without(step, 0, 1)]))
        forecast = model.step(step * STEP, VALUES[step])
    assert np.array_equal(forecast.quantiles, expected.quantiles)


def test_a_record_may_be_remembered_before_or_after_its_step_and_across_a_restart(model, warm_state):
    record = model.predict([without(WARM, 0, 1)]).record
    model.remember(record)
    restored = forecaster()
    restored.set_state(model.get_state())
    run(restored, VALUES[WARM : WARM + 5], WARM)

    model.set_state(warm_state)
    run(model, VALUES[WARM : WARM + 1], WARM)
    model.remember(record)
    run(model, VALUES[WARM + 1 : WARM + 5], WARM + 1)
    assert bits(model) == bits(restored)

    model.set_state(warm_state)
    run(model, VALUES[WARM : WARM + 5], WARM)
    assert bits(model) != bits(restored)
    with pytest.raises(ValueError, match="record has shape"):
        model.remember(record[:-1])


@pytest.mark.parametrize("fault", [MemoryError, OSError])
@pytest.mark.parametrize("method", ["learn", "predict"])
def test_a_fault_of_the_machine_is_passed_on_and_wipes_no_expert(model, monkeypatch, fault, method):
    def fail(*_):
        raise fault

    monkeypatch.setattr(RidgeExpert, method, fail)
    with pytest.raises(fault):
        model.step(WARM * STEP, VALUES[WARM])
    assert not any(model.diagnostics().resets.values())


def test_an_expert_that_fails_in_a_prediction_is_left_out_and_kept(model, monkeypatch, caplog):
    before = bits(model)
    monkeypatch.setattr(RidgeExpert, "predict", lambda *_: 1 / 0)
    assert np.isfinite(model.predict([without(WARM, 0)]).quantiles).all()
    assert bits(model) == before
    assert "left out of a prediction" in caplog.text


def test_a_prediction_that_is_refused_halfway_changes_nothing(model):
    before = bits(model)
    with pytest.raises(ValueError, match="not after the last step"):
        model.predict([without(WARM + 1, 0), without(WARM)])
    assert bits(model) == before
    model.step(WARM * STEP, VALUES[WARM])
    assert bits(model) != before


def test_a_forecast_keeps_its_values_when_the_model_goes_on(model):
    def values_of(forecast):
        return [array.tobytes() for array in (*forecast[:6], forecast.ages, forecast.outcome, forecast.record)]

    forecasts = [model.step(WARM * STEP, VALUES[WARM]), model.predict([without(WARM + 1, 0)])]
    before = list(map(values_of, forecasts))
    model.step((WARM + 1) * STEP, NOTHING)
    model.revise(WARM * STEP, VALUES[0])
    assert list(map(values_of, forecasts)) == before


def test_threads_that_predict_at_once_get_the_same_forecast_and_see_the_same_state(model):
    before, steps = bits(model), [without(WARM, 0)]
    expected, interval = model.predict(steps).point, sys.getswitchinterval()

    def is_undisturbed(_):
        return np.array_equal(model.predict(steps).point, expected) and bits(model) == before

    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            assert all(pool.map(is_undisturbed, range(30)))
    finally:
        sys.setswitchinterval(interval)


def test_a_copy_of_a_subclass_keeps_its_attributes():
    class Named(Forecaster):
        def __init__(self, name):
            self.name = name
            super().__init__([name], step_seconds=STEP)
            self.notes = ["new"]

    twin = copy.deepcopy(Named("mast"))
    assert (type(twin), twin.name, twin.notes) == (Named, "mast", ["new"])


def test_a_network_that_fails_is_left_out_of_the_step_and_starts_afresh(model):
    state = model.get_state()
    state["ranges.blind.ensemble.network.network.averaged"][:] = np.nan
    model.set_state(state)
    forecasts = run(model, VALUES[WARM : WARM + 20], WARM)
    assert np.isfinite(field(forecasts, "quantiles")).all()
    assert model.diagnostics().resets == {"ridge": 0, "lasso": 0, "network": 1}
    assert len(model.get_state()["ranges.blind.ensemble.network.replay.inputs"]) > 0
