import numpy as np
import pytest

from windcast_online import Forecaster
from windcast_online.farm import trajectory

CAPACITY, REACH = 2000, 288


@pytest.mark.parametrize("with_weather", [False, True])
def test_the_leads_that_a_large_farm_interpolates_are_near_those_worked_out(monkeypatch, with_weather):
    model = Forecaster(["a", "b"], capacities=[CAPACITY] * 2, step_seconds=600, horizons=[1, 6, 20], reach=REACH)
    for step in range(9):
        weather, leads = np.full((5, 2, len(model.source_leads)), np.nan), model.source_leads
        weather[1] = np.where(leads < 200, 8 + 3 * np.sin((step + leads) / 20), np.nan)
        forecast = model.step(600 * step, [1500, 1200], {"source": weather} if with_weather else None)
    exact = model.trajectory(forecast, [1])
    monkeypatch.setattr(trajectory, "_MOST_ROWS", 0)
    quick = model.trajectory(forecast, [1])
    assert 0 < np.abs(quick.point - exact.point)[:2].max() < 0.02 * CAPACITY
    assert np.abs(quick.quantiles - exact.quantiles).mean() < 0.002 * CAPACITY
    assert quick.point[:, [0, 5, 19]] == pytest.approx(forecast.point / (1 - forecast.stop_chance))
    assert quick.weather.tolist() == exact.weather.tolist()
    assert exact.weather.any() == with_weather
