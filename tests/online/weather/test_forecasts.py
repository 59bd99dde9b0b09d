import numpy as np
import pytest

from tests.support.forecast_winds import (
    HOUR,
    MARGIN,
    POWERS,
    SITES,
    SPEEDS,
    WIND,
    follow,
    forecast_wind,
    hourly_forecaster,
    rmse,
    sources_at,
)
from tests.support.winds import CAPACITY, SPEED, power_at
from windcast_online import OpenStep
from windcast_online.weather.mapping import WeatherMapping

WARM, REACH = 500, 48
GOOD = {"good": forecast_wind(2)}
LATER = range(WARM, WARM + 200)


@pytest.fixture(scope="module")
def states():
    """Of a model that has had weather, and of one that has not."""
    models = hourly_forecaster(reach=REACH), hourly_forecaster(reach=REACH)
    for model, winds in zip(models, (GOOD, {}), strict=True):
        follow(model, range(WARM), winds)
    return [model.get_state() for model in models]


def restored(state):
    model = hourly_forecaster(reach=REACH)
    model.set_state(state)
    return model


def same(first, second):
    return all(np.array_equal(one.quantiles, other.quantiles) for one, other in zip(first, second, strict=True))


def test_losing_the_weather_leaves_the_model_that_never_had_any(states):
    steps = range(WARM, WARM + 30)
    assert same(*(follow(restored(state), steps, {}) for state in states))


def test_a_farm_without_weather_keeps_no_state_for_it():
    model = hourly_forecaster()
    follow(model, range(3), {})
    assert not [key for key in model.get_state() if "guidance" in key or ".weather.sources" in key or "climate" in key]


def test_weather_helps_from_the_first_day(states):
    warm, new, blind = (
        rmse(follow(restored(state), LATER[:72], winds), LATER[:72], 12)
        for state, winds in ((states[0], GOOD), (states[1], GOOD), (states[1], {}))
    )
    assert warm < 0.6 * blind and blind - new > 0.75 * (blind - warm)


def test_a_sole_source_that_sticks_is_set_aside(states):
    model = restored(states[0])
    follow(model, LATER, {"good": 0 * WIND + 15})
    assert model.diagnostics().sources == {"good": 0}
    (forecast,) = follow(model, [LATER.stop], {"good": 0 * WIND + 15})
    assert not model.trajectory(forecast).weather.any()


def test_disagreement_widens_the_intervals():
    widths = []
    for low, high in ((8, 8), (5, 10.1)):  # the same mean power
        (forecast,) = follow(hourly_forecaster(), [0], {"a": 0 * WIND + low, "b": 0 * WIND + high})
        widths.append(np.ptp(forecast.quantiles[0, -1]))
    assert widths[1] > 1.15 * widths[0]


def test_a_trajectory_passes_through_the_horizons_and_is_calibrated(states):
    model, errors, margins = restored(states[0]), [], []
    for step in LATER:
        (forecast,) = follow(model, [step], GOOD)
        point, quantiles, weather = model.trajectory(forecast, [1])
        assert weather.all() and (np.diff(quantiles) >= 0).all()
        # The horizons also allow for a fault that may begin.
        assert point[:, [0, 11]] * (1 - forecast.stop_chance) == pytest.approx(forecast.point, abs=1)
        assert quantiles[:, [0, 11], 1:] == pytest.approx(forecast.quantiles[1:, :, 1:], abs=10)
        outcome = POWERS[step + 1 : step + 1 + REACH]
        outcome = np.array([outcome[:, 1], outcome.sum(1)])
        errors.append(point[-1] - outcome[1])
        margins.append(np.minimum(outcome - quantiles[..., 0], quantiles[..., -1] - outcome))
    by_lead = np.sqrt(np.mean(np.square(errors), 0))
    assert by_lead.max() < 1.1 * by_lead[11]
    # An outcome on a bound may count either way.
    assert (np.greater(margins, 0).mean((0, 2)) < 0.94).all() and (np.greater(margins, -1e-6).mean((0, 2)) > 0.86).all()


def test_the_forecast_relaxes_to_the_climate_where_the_weather_ends(states):
    model, gale = restored(states[0]), np.where(np.arange(WIND.shape[1]) <= MARGIN + WARM + 20, 14.0, np.nan)
    point, _, weather = model.trajectory(follow(model, [WARM], {"good": np.array([gale, gale])})[0])
    assert weather.tolist() == [True] * 21 + [False] * 27
    assert point[0, 19] > 0.85 * CAPACITY and point[0, -1] == pytest.approx(POWERS[:WARM].mean(), abs=0.2 * CAPACITY)
    assert np.abs(np.diff(point[0, 12:])).max() < 0.15 * CAPACITY


@pytest.mark.parametrize("step", [60, 600, 2400])
def test_there_is_no_jump_up_to_three_days_at_any_step(step):
    farthest = 72 * HOUR // step
    model = hourly_forecaster([1, 2, farthest], step=step, reach=farthest)
    weather = np.full((5, SITES, len(model.source_leads)), np.nan)
    weather[SPEED] = 11
    forecast = model.step(step, [200, 200], {"a": weather})
    point = model.trajectory(forecast).point[0]
    assert point[-1] == pytest.approx(power_at(11), rel=0.15) and point[0] < 0.5 * point[-1]
    assert np.abs(np.diff(point)).max() < 0.3 * CAPACITY * (step / HOUR) ** 0.5


@pytest.mark.parametrize("which", [0, 1])
def test_predicting_and_restoring_change_no_bit(states, which):
    plain, disturbed, steps, forecasts = restored(states[which]), restored(states[which]), LATER[:12], []
    for step in steps:
        ahead = [
            OpenStep(at * HOUR, [np.nan, 5], sources_at(disturbed, at, GOOD | {"new": WIND})) for at in (step, step + 1)
        ]
        assert disturbed.trajectory(disturbed.predict(ahead)).weather.all()
        forecasts += follow(disturbed, [step], GOOD)
        disturbed = restored(disturbed.get_state())
    assert same(follow(plain, steps, GOOD), forecasts)


def test_wind_speed_is_forecast_from_a_source_at_another_height():
    steps, low = range(200), {"10m": 0.7 * GOOD["good"]}
    forecasts = follow(hourly_forecaster(power=False), steps, low, SPEEDS)
    assert rmse(forecasts[100:], steps[100:], 12, readings=SPEEDS) < 1.3


def test_a_failure_in_the_weather_is_counted_and_the_forecast_goes_on(states, monkeypatch):
    model = restored(states[0])
    with monkeypatch.context() as patch:
        patch.setattr(WeatherMapping, "learn", lambda *_: 1 / 0)
        assert same(follow(model, [WARM], GOOD), follow(restored(states[1]), [WARM], {}))
    assert model.trajectory(follow(model, [WARM + 1], GOOD)[0]).weather.all()
    assert model.diagnostics().resets["weather"] == 1


def test_bad_arguments_are_named():
    model = hourly_forecaster()
    with pytest.raises(ValueError, match="the weather of 'a' has shape"):
        model.step(0, [1, 1], {"a": np.zeros((3, 2, 4))})
    with pytest.raises(ValueError, match="9 weather sources"):
        follow(model, [0], dict.fromkeys("abcdefghi", WIND))
    with pytest.raises(ValueError, match="given a reach"):
        model.trajectory(model.step(0, [1, 1]))
