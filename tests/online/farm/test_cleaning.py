import numpy as np
import pytest
from sklearn.cluster import DBSCAN

from tests.support.winds import AVAILABLE, CAPACITY, LIMIT, POWER, SPEED, STEP, VALUES, WARM, field, readings, run
from windcast_online import FLAGS, STATUSES
from windcast_online.learners.power_curve import _is_noise


def flags(forecast, site=0):
    return {name for bit, name in enumerate(FLAGS) if forecast.flags[site] >> bit & 1}


def steady(steps, speed, power):
    values = readings(steps)
    jitter = np.random.default_rng(0).normal(0, 1, (steps, 3))
    values[..., SPEED], values[..., POWER] = speed + 0.1 * jitter, power * (1 + 0.01 * jitter)
    return values


def test_healthy_readings_are_rarely_flagged(model):
    assert np.mean(field(run(model, VALUES[WARM:], WARM), "flags")[:, :3] > 0) < 0.02


def test_an_impossible_value_is_flagged_and_estimated_instead(model):
    values = VALUES[WARM].copy()
    values[0, POWER] = 1000 * CAPACITY
    forecast = model.step(WARM * STEP, values)
    assert (flags(forecast), STATUSES[forecast.status[0]]) == ({"range"}, "imputed")
    assert forecast.point[0, 0] == pytest.approx(forecast.point[1, 0], abs=0.15 * CAPACITY)


def test_a_frozen_logger_is_set_aside_but_a_calm_is_not(model):
    values = VALUES[WARM : WARM + 8].copy()
    values[:, 0, [POWER, SPEED]], values[:, 1, [POWER, SPEED]] = (700, 7.5), (0, 0)
    forecasts = run(model, values, WARM)
    assert ["frozen" in flags(forecast) for forecast in forecasts] == [False] * 6 + [True] * 2
    assert [STATUSES[status] for status in forecasts[-1].status[:2]] == ["imputed", "ok"]


def test_a_stop_in_good_wind_trips_the_curve_and_density_checks(model):
    values = steady(30, 11, 1660)
    values[-1, 0, POWER] = 0
    forecast = run(model, values, WARM)[-1]
    assert flags(forecast) == {"power_curve", "sparse"}
    assert flags(forecast, 1) == set()


def test_a_leap_that_the_wind_bears_out_trips_only_the_fence(model):
    values = steady(30, 5, 237)
    values[-1, 0, [POWER, SPEED]] = 1660, 11
    assert flags(run(model, values, WARM)[-1]) == {"fence"}


def test_the_density_check_is_dbscan_on_the_grid():
    points = np.round(np.random.default_rng(0).normal(15, 4, (300, 2)).clip(2, 27)).astype(int)
    cells = np.zeros((30, 30))
    np.add.at(cells, tuple(points.T), 1)
    noise = DBSCAN(1, min_samples=6, metric="chebyshev").fit_predict(points) < 0
    assert 10 < noise.sum() < 200
    assert [_is_noise(cells, i, j, 6.0) for i, j in points] == noise.tolist()


@pytest.mark.parametrize(("speed", "power"), [(28, 0), (11, 800)], ids=["storm cut-out", "lasting derating"])
def test_a_real_change_is_followed_at_once_and_for_good(model, speed, power):
    forecasts = run(model, steady(400, speed, power), WARM)
    assert "power_curve" in flags(forecasts[0])
    assert forecasts[5].point[0, 0] == pytest.approx(power, abs=0.25 * CAPACITY)
    assert forecasts[-1].point[0, 0] == pytest.approx(power, abs=0.02 * CAPACITY)


@pytest.mark.parametrize("anemometer", [True, False])
def test_curtailment_caps_power_and_does_not_teach_that_the_wind_fell(model, warm_state, anemometer):
    free = VALUES[WARM:].copy()
    if not anemometer:
        free[..., SPEED] = np.nan
    values, cut = free.copy(), np.arange(len(free)) % 100 < 50
    values[:, 0, LIMIT] = np.where(cut, 300, CAPACITY)
    values[:, 0, POWER] = np.minimum(values[:, 0, POWER], values[:, 0, LIMIT])
    forecasts = run(model, values, WARM)
    held = np.flatnonzero(cut[:-1] & (free[:-1, 0, POWER] > 600))
    assert np.quantile(field(forecasts, "quantiles")[cut, 0, 0, 1], 0.9) == pytest.approx(300)
    assert field(forecasts, "point")[held, 0, 0].mean() == pytest.approx(300, abs=40)
    assert field(forecasts, "ramps")[held, 0, 0, 0].mean() < 0.05
    assert all(flags(forecasts[step]) == {"curtailed"} and STATUSES[forecasts[step].status[0]] == "ok" for step in held)

    model.set_state(warm_state)
    uncurtailed = field(run(model, free, WARM), "point")[:-1, 0, 0] - free[1:, 0, POWER]
    errors = field([forecast.possible for forecast in forecasts], "point")[:-1, 0, 0] - free[1:, 0, POWER]
    assert abs(errors[held].mean()) < 0.03 * CAPACITY
    assert errors.std() < 1.2 * uncurtailed.std()


def test_an_outage_forecasts_nothing_and_a_part_outage_its_share(model):
    values = steady(20, 9, 1070)
    values[:, :2, AVAILABLE], values[:, :2, POWER] = [0, 0.5], values[:, :2, POWER] * [0, 0.5]
    assert model.step(WARM * STEP, VALUES[WARM]).possible is None
    forecast = run(model, values, WARM + 1)[-1]
    assert not forecast.quantiles[0].any()
    assert forecast.point[:3, 0] == pytest.approx(forecast.possible.point[:3, 0] * [0, 0.5, 1], abs=1)
    assert forecast.possible.point[:3, 0] == pytest.approx(1070, abs=120)
    assert model.limited.tolist() == [True, True, False]


def test_a_limit_stands_until_power_passes_it(model):
    values = steady(10, 9, 1070)
    values[:5, 0, POWER], values[0, 0, LIMIT] = 500, 500
    highest = field(run(model, values, WARM), "quantiles")[:, 0, 0, -1]
    assert highest[:5] == pytest.approx(500)
    assert (highest[5:] > 1000).all()
