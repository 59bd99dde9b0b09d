"""Plans as the planner and the stand-in apply them, on a wind that is known. test_plant.py has the real model."""

import numpy as np
import pytest

from tests.support.market import INTRADAY, Drive, at, market_config, plan
from windcast.market.compliance import Breach

NOON = at("2024-06-01T12:00")
A, B, TOTAL = 0, 1, 2
BOTH = INTRADAY | {"sites": ["A", "total"]}


def minutes(count):
    return NOON + 60 * count


def test_an_outage_caps_just_the_time_that_it_covers():
    config = market_config(BOTH)
    drive = Drive(config, [plan(minutes(25), minutes(90), available=0)]).step(NOON)
    free, capped = Drive(config).step(NOON).forecasts, drive.forecasts
    assert capped.point[: TOTAL + 1].tolist() == [[500, 250, 0, 500], [500] * 4, [1000, 750, 500, 1000]]
    assert not capped.quantiles[A, 2].any()
    assert capped.ramps[A, 2].tolist() == [0, 1]
    np.testing.assert_allclose(capped.quantiles[TOTAL, 2], free.quantiles[B, 2], atol=1e-2)
    np.testing.assert_allclose(capped.quantiles[:, [0, 3]], free.quantiles[:, [0, 3]], atol=1e-3)
    assert np.array_equal(capped.quantiles[TOTAL + 1 :], free.quantiles[TOTAL + 1 :])
    site, total = drive.schedules
    assert site.point[:7].tolist() == [333.333, 0, 0, 0, 0, 500, 500]
    assert not site.quantiles[1:5].any()
    assert (total.energy, total.plans) == (pytest.approx(4000 - 500 * 65 / 60, abs=0.01), ["work"])


def test_a_limit_takes_from_the_mean_what_lies_above_it():
    drive = Drive(market_config(BOTH), [plan(NOON + 600, power_limit=500)]).step(NOON)
    expected = np.minimum(np.random.default_rng(0).normal(500, 100, 100_000), 500).mean()
    point, quantiles = drive.forecasts.point[:, 0], drive.forecasts.quantiles[:, 0]
    assert point[A] == pytest.approx(expected, abs=15)
    assert point[TOTAL] == pytest.approx(point[A] + point[B], abs=0.01)
    assert quantiles[A].max() == drive.schedules[0].quantiles.max() == 500
    assert point[TOTAL] < quantiles[TOTAL, -1] < 2 * quantiles[B, -1]


@pytest.mark.parametrize("limit", [0, 300])
def test_a_limit_on_the_farm_is_shared_by_its_turbines(limit):
    drive = Drive(market_config(BOTH), [plan(NOON + 600, site=None, power_limit=limit)]).step(NOON)
    assert drive.forecasts.point[: TOTAL + 1, 0].tolist() == [limit / 2, limit / 2, limit]
    assert set(drive.forecasts.quantiles[TOTAL].ravel()) == {limit}
    assert set(drive.schedules[1].energy_quantiles) == {4 * limit}


def test_a_turbines_outage_takes_its_share_of_the_meter():
    drive = Drive(market_config(INTRADAY, meter=1900), [plan(minutes(60), available=0)]).step(NOON)
    assert drive.forecasts.point[2:4].tolist() == [[950, 950, 475, 475]] * 2
    assert drive.schedules[0].point[[0, -1]].tolist() == [950, 475]
    drive.step(minutes(10)).step(minutes(60), [0, 500, 475])
    assert drive.model.contradicted == []


def test_telemetry_that_contradicts_a_plan_wins_for_an_hour():
    outage = plan(NOON, available=0)
    drive = Drive(market_config(), [outage]).step(NOON)
    assert drive.forecasts.point[A].tolist() == [500, 500, 500, 0]
    assert drive.model.contradicted == [Breach("work", False, "A")]
    assert drive.step(minutes(10), [np.nan, 500]).model.contradicted == [Breach("work", False, "A")]
    assert drive.step(minutes(20), [-5, 500]).model.contradicted == []
    assert not drive.forecasts.point[A].any()


def test_an_origin_knows_the_entries_that_were_issued_by_its_end():
    entries = [
        plan(minutes(100), available=0, issued=minutes(11)),
        plan(minutes(100), site="B", available=0.5, issued=minutes(30)),
        plan(0, issued=minutes(35)),
    ]
    drive = Drive(market_config(), entries)
    found = [drive.step(minutes(start)).forecasts.point[:2, -1].tolist() for start in range(0, 40, 10)]
    assert found == [[500, 500], [0, 500], [500, 250], [500, 500]]


def test_a_turbine_that_is_silent_in_its_outage_counts_again_after_it():
    drive = Drive(market_config(INTRADAY, out_after="20min"), [plan(minutes(10), minutes(120), available=0)]).step(NOON)
    for start in range(10, 70, 10):
        drive.step(minutes(start), [np.nan, 500])
    assert drive.schedules[-1].point[[0, -1]].tolist() == [500, 1000]
    for start in range(70, 140, 10):
        drive.step(minutes(start), [np.nan, 500])
    assert set(drive.schedules[-1].point) == {500}
