"""Which values are fit to be scored, and which sites make up the total."""

import copy

import numpy as np
import pytest

from tests.support.winds import AVAILABLE, CAPACITY, LIMIT, POWER, SPEED, STEP, VALUES, WARM, field, forecaster, run
from windcast_online import FLAGS, STATUSES

CURTAILED, FROZEN = (1 << FLAGS.index(name) for name in ("curtailed", "frozen"))


def test_a_forecast_unpacks_to_seven_and_keeps_its_attributes(model):
    forecast = model.step(WARM * STEP, VALUES[WARM])
    point, *_, possible = forecast
    assert (len(forecast), point is forecast.point, possible) == (7, True, None)
    for other in (forecast._replace(point=None), copy.deepcopy(forecast)):
        assert other.outcome.tolist() == forecast.actual.tolist()


def test_rubbish_is_no_outcome_but_a_wrong_wind_speed_spares_the_power(model):
    values = VALUES[WARM].copy()
    values[0, POWER] = values[1, SPEED] = 65535
    forecast = model.step(WARM * STEP, values)
    assert np.isnan([forecast.actual[0], forecast.outcome[0], forecast.actual[3]]).all()
    assert forecast.outcome[1:3] == pytest.approx(values[1:, POWER])
    assert forecast.outcome[3] == pytest.approx(VALUES[WARM, :, POWER].sum(), abs=0.05 * CAPACITY)
    assert (forecast.estimated_share, forecast.ages.tolist()) == (pytest.approx(1 / 3), [1, 0, 0, 1])


def test_the_total_has_no_outcome_when_less_than_half_was_measured(model):
    assert np.isnan(model.step(WARM * STEP, [500, np.nan, np.nan]).outcome[3])
    assert np.isfinite(model.step((WARM + 1) * STEP, [500, np.nan, np.nan], counted=[1, 1, 0]).outcome[3])


def test_a_site_that_never_reported_has_no_age():
    assert np.array_equal(forecaster().step(0, [np.nan, 500, 500]).ages, [np.nan, 0, 0, 0], equal_nan=True)


@pytest.mark.parametrize(
    ("stuck", "after"),
    [
        ({POWER: 700, SPEED: 7.5}, 6),
        ({POWER: CAPACITY, SPEED: 14}, 6),
        ({POWER: 700}, 18),
        ({POWER: 700, SPEED: np.nan}, 18),
        ({POWER: 0, SPEED: 0}, None),
        ({POWER: 0}, None),
        ({SPEED: 7.5}, None),
        ({POWER: 700, LIMIT: 700}, None),
    ],
    ids=["logger", "logger at rated", "power", "power only", "outage or logger", "stop", "anemometer", "set point"],
)
def test_a_stuck_sensor_is_no_outcome(model, stuck, after):
    values = VALUES[WARM : WARM + 100].copy()
    values[0, 0, POWER] += 1
    for signal, value in stuck.items():
        values[1:, 0, signal] = value
    forecasts = run(model, values, WARM)[1:]
    lost = np.isnan(field(forecasts, "outcome")[:, 0])
    assert lost.tolist() == [after is not None and step >= after for step in range(99)]
    assert (field(forecasts, "flags")[lost, 0] & FROZEN).all()


def test_a_calm_over_the_whole_farm_is_an_outcome_however_long(model):
    values = VALUES[:200].copy()
    values[..., [POWER, SPEED]] = 0
    forecasts = run(model, values, WARM)
    assert (field(forecasts, "outcome") == 0).all()
    assert not (field(forecasts, "flags") & FROZEN).any()


@pytest.mark.parametrize(("speed", "after"), [(4.2, 6), (0.0, 72)])
def test_a_stuck_mast_is_no_outcome(speed, after):
    outcomes = field(run(forecaster(1, power=False), np.full((80, 1), speed)), "outcome")[:, 0]
    assert np.isnan(outcomes).tolist() == [step >= after for step in range(80)]


@pytest.mark.parametrize(("signal", "full"), [(LIMIT, CAPACITY), (AVAILABLE, 1)])
def test_a_step_in_which_a_limit_changed_is_curtailed_and_the_last_limit_holds(model, signal, full):
    values = VALUES[WARM : WARM + 6].copy()
    values[..., SPEED], values[..., POWER] = 11 + 0.01 * np.arange(6)[:, None], 1660 + np.arange(6)[:, None]
    values[:, 0, signal] = full * np.array([1, 1, 0, 0, 1, 1])
    values[:, 0, POWER] *= [1, 1, 0.5, 0, 0.2, 1]
    forecasts = run(model, values, WARM)
    assert (field(forecasts, "flags")[:, 0] & CURTAILED > 0).tolist() == [False, False, True, True, True, False]
    assert not forecasts[2].quantiles[0, 0].any()
    assert forecasts[4].point[0, 0] == pytest.approx(1660, abs=0.15 * CAPACITY)
    assert forecasts[4].outcome[0] == pytest.approx(values[4, 0, POWER])
    assert np.isnan(forecasts[4].possible.outcome[0])


def test_a_limit_that_moves_far_above_the_power_curtails_nothing(model):
    values = VALUES[WARM : WARM + 4].copy()
    values[:, 0, POWER], values[:, 0, LIMIT] = [300, 310, 320, 330], [1500, 1900, 1200, 2000]
    assert not (field(run(model, values, WARM), "flags") & CURTAILED).any()


@pytest.mark.parametrize("counted", [[False, True, True], [False, False, True]])
def test_the_total_is_right_at_once_when_sites_leave_it(model, counted):
    values = VALUES[WARM : WARM + 600].copy()
    values[:, 0] = np.nan
    forecasts = [model.step((WARM + step) * STEP, row, counted=counted) for step, row in enumerate(values)]
    truth, point = values[:, counted, POWER].sum(1), field(forecasts, "point")
    assert point[:, 3] == pytest.approx(point[:, :3][:, counted].sum(1))
    assert field(forecasts, "actual")[:, 3] == pytest.approx(truth)
    assert {STATUSES[status] for status in field(forecasts, "status")[:, 3]} == {"ok"}
    assert point[:-1, 3, 0].mean() == pytest.approx(truth[1:].mean(), rel=0.03)
    low, _, high = field(forecasts, "quantiles")[:-1, 3, 0].T
    assert np.mean((low <= truth[1:]) & (truth[1:] <= high)) > 0.76
    assert np.mean((low < truth[1:]) & (truth[1:] < high)) < 0.84
