"""What the model makes of a simulated farm's bad days."""

import numpy as np
import pytest

from tests.support.winds import AVAILABLE, CAPACITY, LIMIT, POWER, SPEED, field, power_at, readings
from windcast_online import SIGNALS, STATES, Forecaster, Plant, Restriction, Settings, SiteGroup

HOUR, WARM, TEMPERATURE = 3600, 400, SIGNALS.index("temperature")
NAMES, HORIZONS, LOW, MEDIAN, HIGH = ["A", "B", "C"], (1, 6, 24), 0, 1, 2
PAST = readings(WARM)


def new_model(names=NAMES, capacities=(CAPACITY,) * 3, **plant):
    settings = Settings(network=False, experts=("ridge",))
    arguments = {"horizons": HORIZONS, "quantiles": (0.05, 0.5, 0.95), "settings": settings, "reach": 24}
    return Forecaster(names, capacities=capacities, step_seconds=HOUR, plant=Plant(**plant), **arguments)


@pytest.fixture(scope="module")
def warm_state():
    model = new_model()
    run(model, PAST, 0)
    return model.get_state()


@pytest.fixture
def model(warm_state):
    model = new_model()
    model.set_state(warm_state)
    return model


def run(model, values, first=WARM, **arguments):
    return [model.step((first + number) * HOUR, row, **arguments) for number, row in enumerate(values)]


def blowing(speeds, sites=3):
    speed = np.asarray(speeds, float)[:, None] + np.random.default_rng(1).normal(0, 0.2, (len(speeds), sites))
    values = np.full((*speed.shape, len(SIGNALS)), np.nan)
    values[..., SPEED], values[..., POWER] = np.abs(speed), power_at(speed)
    return values


def states(forecasts, site=0):
    return [STATES[forecast.states[site]] for forecast in forecasts]


@pytest.mark.parametrize("anemometer", [True, False])
def test_a_stop_is_found_scored_and_expected_to_last_the_longer_it_has(model, anemometer):
    values = blowing([10] * 50)
    values[2:48, 0, POWER] = 0
    if not anemometer:
        values[..., SPEED] = np.nan
    forecasts = run(model, values)
    assert states(forecasts) == ["running"] * 2 + ["stopped"] * 46 + ["running"] * 2
    young, old = forecasts[2], forecasts[47]
    assert old.states_since[0] == (WARM + 2) * HOUR
    assert (old.outcome[0], old.allowed[0]) == (0, pytest.approx(power_at(10), rel=0.15))
    assert 0.05 < young.stop_chance[0, -1] < 0.3 and old.stop_chance[0, -1] > 0.7
    assert old.quantiles[0, -1, MEDIAN] == 0 < old.quantiles[0, -1, HIGH]
    assert old.point[3] == pytest.approx(old.point[:3].sum(0))
    assert forecasts[48].point[0, 0] == pytest.approx(power_at(10), rel=0.15)


def test_a_calm_is_no_stop_and_does_not_end_one(model):
    values = blowing([10] * 20 + [2] * 4 + [10])
    values[:, 0, POWER] = 0
    forecasts = run(model, values)
    assert set(states(forecasts)) == {"stopped"}
    assert set(states(forecasts, 1)) == {"running"}


@pytest.mark.parametrize("frozen_at", [9.5, 0.0])
def test_a_dead_plant_with_a_frozen_anemometer_is_a_stop_that_may_be_the_loggers(model, frozen_at):
    values = blowing([10] * 30)
    values[3:, :, POWER], values[3:, :, SPEED] = 0, frozen_at
    last = run(model, values)[-1]
    assert states([last]) == ["stopped"] and last.outcome[3] == 0
    assert (last.quantiles[:, :2, MEDIAN] == 0).all() and (last.point[:, 0] < 0.15 * CAPACITY * 3).all()
    assert last.quantiles[3, -1, HIGH] > CAPACITY


@pytest.mark.parametrize("anemometer", [True, False])
def test_a_set_point_that_nobody_reports_is_a_derating(model, anemometer):
    values = blowing(10.5 + np.sin(np.arange(30)))
    values[4:, 0, POWER] = 500
    if not anemometer:
        values[..., SPEED] = np.nan
    last = run(model, values)[-1]
    assert states([last]) == ["derated"] and last.outcome[0] == 500
    assert last.quantiles[0, :2, MEDIAN] == pytest.approx(500)
    assert last.allowed[0] == pytest.approx(values[-1, 1, POWER], rel=0.2)


@pytest.mark.parametrize(("temperature", "state"), [(-4, "icing"), (12, "derated")])
def test_a_lasting_shortfall_is_ice_in_the_cold(model, temperature, state):
    values = blowing(9 + 1.5 * np.sin(np.arange(40) / 2))
    values[..., TEMPERATURE] = temperature
    values[2:36, 0, POWER] *= 0.3
    forecasts = run(model, values)
    assert set(states(forecasts)[4:36]) == {state} and states(forecasts)[-3:] == ["running"] * 3
    assert field(forecasts, "point")[12:35, 0, 0].sum() == pytest.approx(values[13:36, 0, POWER].sum(), rel=0.15)


def test_a_reported_limit_is_expected_to_end_unless_it_has_stood_for_months():
    model, values = new_model(), blowing(11 + np.sin(np.arange(1500) / 3))
    values[..., LIMIT] = CAPACITY
    values[20:, 0, LIMIT], values[1400:1403, 0, LIMIT] = 900, 0
    values[..., POWER] = np.minimum(values[..., POWER], values[..., LIMIT])
    forecasts = run(model, values, 0)
    young, passing, old = forecasts[21], forecasts[1401], forecasts[-1]
    assert states([young]) == ["limited"]
    assert young.quantiles[0, 0, MEDIAN] == pytest.approx(900) and young.quantiles[0, -1, MEDIAN] > 1200
    assert passing.quantiles[0, 0, MEDIAN] == 0 and passing.quantiles[0, -1, MEDIAN] == pytest.approx(900)
    assert old.quantiles[0].max() == pytest.approx(900)


@pytest.mark.parametrize("reported", [True, False])
def test_a_limit_that_comes_every_night_is_expected_again(model, reported):
    values = blowing(11 + np.sin(np.arange(24 * 9 + 2) / 2))
    limit = np.where((WARM + np.arange(len(values))) % 24 < 8, 600, CAPACITY)[:, None]
    values[..., POWER], values[..., LIMIT] = np.minimum(values[..., POWER], limit), limit if reported else np.nan
    last = run(model, values)[-1]
    edges = (WARM + len(values) + np.arange(25)) * HOUR
    point, is_night = model.periods(last, edges, [0]).point[0], edges[:-1] // HOUR % 24 < 8
    assert np.median(point[is_night]) < 750 and point[~is_night].min() > 1100


def test_a_report_that_repeats_a_plan_ends_with_it(model):
    values = blowing([10] * 3)
    values[:, 0, [POWER, AVAILABLE]] = 0
    plan = Restriction(WARM * HOUR, (WARM + 5) * HOUR + 900, [0], available=0)
    last = run(model, values, restrictions=[plan])[-1]
    periods = model.periods(last, (WARM + 4) * HOUR + 900 * np.arange(9), [0, 3])
    assert not periods.quantiles[0, :5].any() and periods.stop_chance[0, :5].min() == 1
    assert periods.point[0, 5:] == pytest.approx(periods.possible[0, 5:], rel=0.01)
    assert periods.ceiling[1, [0, -1]] == pytest.approx([2 * CAPACITY, 3 * CAPACITY])


@pytest.mark.parametrize(("speed", "temperature", "stops"), [(5, 16, True), (9, 16, False), (5, 4, False)])
def test_a_rule_applies_with_the_chance_of_its_weather(model, speed, temperature, stops):
    values, bats = blowing([speed] * 12), Restriction((WARM + 10) * HOUR, np.inf, [0], 0, np.inf, 6, 10)
    values[..., TEMPERATURE] = temperature
    values[10:, 0, POWER] *= not stops
    forecasts = run(model, values, restrictions=[bats])
    assert (forecasts[9].stop_chance[0, 0] > 0.7) == stops
    assert (forecasts[9].stop_chance[0, 0] < 0.1) != stops
    assert states(forecasts)[-1] == ("limited" if stops else "running")


def storm(peak):
    return np.r_[np.linspace(12, peak, 8), [peak] * 4, np.linspace(peak, 12, 12)]


@pytest.mark.parametrize(("stands", "share"), [(1.0, 0.0), (0.0, 1.0), (0.3, 0.7)], ids=["turbine", "rides", "region"])
def test_a_storm_is_feared_at_first_and_then_learned(model, stands, share):
    values = blowing(np.tile(storm(30), 3))
    values[..., POWER] *= 1 - stands * (values[..., SPEED] > 25)
    forecasts = run(model, values)
    first, third = forecasts[5], forecasts[48 + 9]
    assert first.quantiles[0, 0, LOW] == 0 == first.quantiles[3, 0, LOW]
    assert third.point[0, 0] == pytest.approx(share * CAPACITY, abs=0.17 * CAPACITY)
    assert (third.quantiles[0, 0, MEDIAN] == 0) == (stands == 1)
    assert states([third]) == ["storm" if stands else "running"]


def test_a_restart_waits_for_the_wind_to_drop_well(warm_state):
    chances = []
    for before, power in ((28, 0), (21, CAPACITY)):
        model, values = new_model(), blowing([before, before, 22.5])
        model.set_state(warm_state)
        values[..., POWER] = power
        chances.append(run(model, values)[-1].stop_chance[0, 0])
    assert chances[0] > 0.6 > 0.3 > chances[1]


def test_a_meter_follows_its_turbines_states():
    model = new_model([*NAMES, "meter"], [*[CAPACITY] * 3, 3 * CAPACITY], meter=3)
    values = blowing(10 + np.sin(np.arange(160) / 4), 4)
    values[100:, 0, POWER] = 0
    values[:, 3, POWER], values[:, 3, SPEED] = 0.98 * values[:, :3, POWER].sum(1), np.nan
    last = run(model, values, 0)[-1]
    assert last.point[3] == pytest.approx(0.98 * last.point[:3].sum(0), rel=0.04)
    assert last.stop_chance[3, 0] == pytest.approx(1 / 3, abs=0.01)


def test_sites_give_way_to_export_limits_and_sums_add_up():
    model = new_model(export_limit=4000, groups=[SiteGroup([0, 1], 2400), SiteGroup([2])], possible=[0])
    values = blowing(11 + np.sin(np.arange(80) / 4))
    values[:, :2, POWER] *= np.minimum(2400 / values[:, :2, POWER].sum(1, keepdims=True), 1)
    values[..., POWER] *= np.minimum(4000 / values[..., POWER].sum(1, keepdims=True), 1)
    forecasts = run(model, values, 0)
    point, quantiles = field(forecasts, "point"), field(forecasts, "quantiles")
    assert quantiles[:, 3].max() == pytest.approx(4000) and quantiles[:, 4].max() <= 2400 + 1e-6
    assert point[:, 3] == pytest.approx(point[:, :3].sum(1), rel=1e-3)
    assert point[:, 4] == pytest.approx(point[:, :2].sum(1), rel=1e-3)
    assert np.array_equal(quantiles[:, 5], quantiles[:, 2])
    assert set(states(forecasts)) == {"limited"}
    assert forecasts[-1].possible.point[0, 0] > 1400


def test_one_site_is_its_own_total():
    for forecast in run(new_model(["A"], [CAPACITY]), PAST[:60, :1], 0):
        assert np.array_equal(forecast.quantiles[0], forecast.quantiles[1])


@pytest.mark.parametrize(
    ("plant", "cause"),
    [({"meter": 3}, "from 0 to 2"), ({"groups": [SiteGroup([])]}, "must have a site"), ({"cut_outs": [25]}, "shape")],
)
def test_a_wrong_plant_is_refused(plant, cause):
    with pytest.raises(ValueError, match=cause):
        new_model(**plant)
