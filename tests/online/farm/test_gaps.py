import numpy as np
import pytest

from tests.support.winds import CAPACITY, POWER, STEP, VALUES, WARM, field, forecaster, run
from windcast_online import STATUSES


def covered(forecasts, actual, row):
    low, _, high = field(forecasts, "quantiles")[:-1, row, 0].T
    return (low <= actual[1:]) & (actual[1:] <= high), (low < actual[1:]) & (actual[1:] < high)


def test_a_silent_site_is_imputed_then_stale_and_follows_its_neighbours(model):
    values = VALUES[WARM:].copy()
    values[:, 0] = np.nan
    forecasts, truth = run(model, values, WARM), VALUES[WARM:, :, POWER]
    labels = [[STATUSES[status] for status in forecast.status] for forecast in forecasts]
    assert labels[0] == labels[11] == ["imputed", "ok", "ok", "imputed"]
    assert labels[12] == labels[-1] == ["stale", "ok", "ok", "imputed"]
    assert np.isnan(field(forecasts, "actual")[:, [0, 3]]).all()

    errors = field(forecasts, "point")[:-1, :3, 0] - truth[1:]
    assert errors[:, 0].std() < 1.25 * errors[:, 1].std()
    assert covered(forecasts, truth[:, 0], 0)[0].mean() > 0.77
    loosely, strictly = covered(forecasts, truth.sum(1), 3)
    assert loosely.mean() > 0.75
    assert strictly.mean() < 0.88


def test_intervals_widen_honestly_while_the_whole_farm_is_silent(model):
    values = VALUES[WARM:].copy()
    silent = np.arange(len(values)) % 30 >= 10
    values[silent] = np.nan
    forecasts, truth = run(model, values, WARM), VALUES[WARM:, :, POWER]
    quantiles = field(forecasts, "quantiles")[:, :, 0]
    widths = (quantiles[..., 2] - quantiles[..., 0]).reshape(-1, 30, 4).mean(0)
    assert (np.diff(widths[[9, 12, 18, 29]], axis=0) > 0).all()
    assert STATUSES[forecasts[29].status[3]] == "stale"
    for row, actual in ((0, truth[:, 0]), (3, truth.sum(1))):
        assert 0.72 < covered(forecasts, actual, row)[0][silent[:-1]].mean() < 0.95


def test_a_site_that_was_never_seen_is_stale_with_a_wide_interval():
    forecast = forecaster().step(0, [np.nan, 500, 500])
    assert STATUSES[forecast.status[0]] == "stale"
    assert np.ptp(forecast.quantiles[0, 0]) > 0.2 * CAPACITY


def test_a_gap_of_years_teaches_nothing_and_the_forecast_resumes_from_the_new_level(model):
    before = model.diagnostics().weights
    forecast = model.step(10**9, [1000, 1000, 1000])
    assert forecast.point[:3, 0] == pytest.approx(1000, abs=150)
    assert model.diagnostics().weights["ridge"] == pytest.approx(before["ridge"], abs=0.02)


def test_a_late_reading_is_used_in_later_lags(model, warm_state):
    def next_forecast(reading, late):
        model.set_state(warm_state)
        model.step(WARM * STEP, [reading, 600, 600])
        if late:
            model.revise(WARM * STEP, [1500, 600, 600])
            model.revise(0, [0, 0, 0])
        return model.step((WARM + 1) * STEP, [700, 600, 600]).point[0, 0]

    on_time = next_forecast(1500, late=False)
    assert abs(next_forecast(np.nan, late=True) - on_time) < abs(next_forecast(np.nan, late=False) - on_time)
