import numpy as np
import pytest

from tests.support.winds import CAPACITY, POWER, SPEED, STEP, field, forecaster, readings, run
from windcast_online import STATUSES, WEATHER_SIGNALS, Forecaster
from windcast_online.experts.network import NetworkExpert
from windcast_online.experts.ridge import RidgeExpert
from windcast_online.farm.registry import EXPERTS
from windcast_online.host import KernelError, kernel
from windcast_online.weather.model import WeatherModel

LEVELS = (0.01, 0.1, 0.5, 0.9, 0.99)


def rmse(errors):
    return np.sqrt(np.nanmean(np.square(errors)))


@pytest.fixture(scope="module")
def long_run():
    values = readings(5000)
    forecasts = run(forecaster(quantiles=LEVELS), values)
    power = values[..., POWER]
    return np.column_stack([power, power.sum(1)]), forecasts


def test_beats_persistence(long_run):
    actual, forecasts = long_run
    errors = field(forecasts, "point")[1000:-1, :, 0] - actual[1001:]
    assert rmse(errors[:, :3]) < 0.93 * rmse(np.diff(actual[1000:, :3], axis=0))


@pytest.mark.parametrize("rows", [slice(0, 3), slice(3, 4)], ids=["sites", "total"])
def test_every_quantile_is_calibrated(long_run, rows):
    actual, forecasts = long_run
    errors = actual[1003:, rows, None] - field(forecasts, "quantiles")[1000:-3, rows, 1]
    slack = np.array([0.007, 0.025, 0.03, 0.025, 0.007])
    assert ((errors < -1e-6).mean((0, 1)) < LEVELS + slack).all()
    assert ((errors < 1e-6).mean((0, 1)) > LEVELS - slack).all()


def test_quantiles_are_ordered_bounded_and_sit_on_the_masses(long_run):
    actual, forecasts = long_run
    quantiles = field(forecasts, "quantiles")[:, :3]
    assert (np.diff(quantiles) >= 0).all()
    assert (quantiles.min(), quantiles.max()) == (0, CAPACITY)
    for bound, column in ((0, 1), (CAPACITY, 3)):
        settled = 1000 + np.flatnonzero(np.convolve(actual[1000:, 3] == 3 * bound, np.ones(4))[:-3] == 4)
        assert np.mean(quantiles[settled, :, 0, column] == bound) > 0.9


def test_the_total_adds_the_means_but_not_the_quantiles(long_run):
    point, quantiles = field(long_run[1], "point"), field(long_run[1], "quantiles")[1000:, :, 0]
    widths = (quantiles[..., 3] - quantiles[..., 1]).mean(0)
    assert point[:, 3] == pytest.approx(point[:, :3].sum(1))
    assert widths[3] < 0.95 * widths[:3].sum()


def test_ramp_chances_beat_the_base_rate(long_run):
    actual, forecasts = long_run
    change = (actual[1003:] - actual[1000:-3]) / (CAPACITY * np.array([1, 1, 1, 3]))
    happened = np.stack([change > 0.1, change < -0.1], -1)
    chances = field(forecasts, "ramps")[1000:-3, :, 1]
    assert chances.mean() == pytest.approx(happened.mean(), abs=0.02)
    assert np.mean((chances - happened) ** 2) < 0.95 * happened.var()


@pytest.mark.parametrize("seed", range(4))
def test_a_cold_start_is_never_much_worse_than_persistence(seed):
    # On a pure random walk nothing beats persistence, so all that the model learns is noise.
    power = CAPACITY * (0.5 + np.random.default_rng(seed).normal(0, 0.012, (400, 3)).cumsum(0)).clip(0, 1)
    point = field(run(forecaster(), power), "point")[:, :3]
    for steps in (50, 400):
        for column, horizon in enumerate((1, 3)):
            origin, outcome = slice(0, steps - horizon), power[horizon:steps]
            assert rmse(point[origin, :, column] - outcome) < 1.03 * rmse(power[origin] - outcome)


def test_the_lasso_finds_the_site_that_leads_and_names_it():
    values, model = readings(1500, 4, lead=1), forecaster(4)
    point = field(run(model, values), "point")
    assert rmse(point[500:-1, 1, 0] - values[501:, 1, POWER]) < 0.75 * rmse(np.diff(values[500:, 1, POWER]))
    assert model.diagnostics().strongest_inputs["T1"][0][0].startswith("T0: ")


def test_a_good_weather_forecast_is_learned_through_its_own_curve():
    values, model = readings(1500, 1), forecaster(1, horizons=(6,))
    speed, weather, point = values[:, 0, SPEED], np.full((3, 1, len(model.weather_leads)), np.nan), []
    for step in range(1, 1480):
        weather[SPEED] = 0.7 * speed[step + model.weather_leads]
        point.append(model.step(step * STEP, values[step, :, POWER], weather).point[0, 0])
    power = values[:, 0, POWER]
    assert rmse(point[499:] - power[506:1486]) < 0.3 * rmse(power[500:1480] - power[506:1486])


def test_wind_speed_takes_the_same_path():
    values = readings(1500, 2)
    forecasts, speed = run(forecaster(2, power=False), values), values[..., SPEED]
    low, _, high = field(forecasts, "quantiles")[500:-1, :, 0].transpose(2, 0, 1)
    assert rmse(field(forecasts, "point")[500:-1, :, 0] - speed[501:]) < 0.96 * rmse(np.diff(speed[500:], axis=0))
    assert np.mean((low <= speed[501:]) & (speed[501:] <= high)) == pytest.approx(0.8, abs=0.04)
    assert np.isnan(forecasts[-1].ramps).all()


def test_a_large_farm_is_split_and_every_site_still_learns():
    values = readings(500, 7)
    point = field(run(forecaster(7, neighbourhood=3), values), "point")[200:-1, :7, 0]
    errors, changes = point - values[201:, :, POWER], np.diff(values[200:, :, POWER], axis=0)
    assert (errors.std(0) < changes.std(0)).all()


def test_warms_up_and_then_is_ok():
    statuses = field(run(forecaster(), readings(120)), "status")
    assert {STATUSES[status] for status in statuses[0]} == {"warming_up"}
    assert {STATUSES[status] for status in statuses[-1]} == {"ok"}


@pytest.mark.parametrize("fault", ["raises", "says NaN"])
def test_a_failing_expert_is_reset_and_counted_while_the_others_carry_on(monkeypatch, caplog, fault):
    class Failing(RidgeExpert):
        def predict(self, present, frame):
            if present.step != 400:
                return super().predict(present, frame)
            return np.full((*frame.latest.shape, self.n_members), np.nan) if fault == "says NaN" else 1 / 0

    monkeypatch.setitem(EXPERTS, "ridge", Failing)
    model, values = forecaster(), readings(500)
    point = field(run(model, values), "point")
    assert model.diagnostics().resets == {"ridge": 1, "lasso": 0, "network": 0}
    assert "the ridge expert starts afresh" in caplog.text
    assert rmse(point[400:-1, :3, 0] - values[401:, :, POWER]) < rmse(np.diff(values[400:, :, POWER], axis=0))


@pytest.mark.parametrize(
    ("part", "method"),
    [
        (RidgeExpert, "learn"),
        (RidgeExpert, "predict"),
        (NetworkExpert, "learn"),
        (NetworkExpert, "predict"),
        (WeatherModel, "far"),
    ],
)
def test_a_fault_of_the_compiler_is_passed_on_and_resets_nothing(monkeypatch, part, method):
    @kernel
    def broken(n):
        return len([n, n])

    model = forecaster()
    weather = np.full((len(WEATHER_SIGNALS), 3, len(model.weather_leads)), 7.0)
    monkeypatch.setattr(part, method, lambda *_: broken(1))
    with pytest.raises(KernelError):
        for number, row in enumerate(readings(5)):
            model.step(number * STEP, row, weather)
    assert not any(model.diagnostics().resets.values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"horizons": [2, 1]}, "horizons must ascend"),
        ({"quantiles": [0.5, 1.0]}, "quantiles must ascend"),
        ({"capacities": [0]}, "above 0"),
        ({"capacities": [1, 2]}, "capacities has shape"),
    ],
)
def test_refuses_senseless_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        Forecaster(["a"], step_seconds=STEP, **arguments)


def test_refuses_a_step_that_is_not_later():
    model = forecaster()
    model.step(STEP, [1, 2, 3])
    with pytest.raises(ValueError, match="not after the last step"):
        model.step(STEP + 1, [1, 2, 3])
