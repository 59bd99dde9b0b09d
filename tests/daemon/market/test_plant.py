"""The plant from the config to what goes out, with the real model on a simulated farm."""

import json
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from astral import Observer, sun
from pydantic import ValidationError

from tests.support.daemon import split_records
from tests.support.market import Drive, at, market_config
from windcast.config import Config
from windcast.core.records import Delivery, Step
from windcast.core.signals import COLUMN
from windcast.engine.forecasts import Issue
from windcast.engine.rows import SeriesRows
from windcast.market.compliance import Breach
from windcast.market.rules import RuleCalendar
from windcast.market.schedule import Schedule
from windcast.model.farm_model import FarmModel
from windcast.mqtt.payloads import ForecastEncoder, ForecastPayload
from windcast.mqtt.schedule_payloads import SchedulePayload, encode_schedule
from windcast.service.plant_log import PlantLog
from windcast.simulation import DEFAULT_START, simulate, simulated_config
from windcast.simulation.incidents import Incident
from windcast.steps.builder import steps_from

HOUR, SEED = 3600, 10
LIVE = DEFAULT_START + 96 * HOUR
INCIDENTS = [
    Incident("stop", LIVE, 600, site=1),
    Incident("stop", LIVE + 2 * HOUR, 5 * HOUR, site=0),
    Incident("set_point", LIVE + 2 * HOUR, 6 * HOUR, site=2),
    Incident("ice", LIVE + 12 * HOUR, 6 * HOUR, site=1),
    Incident("storm", LIVE + 30 * HOUR, 14 * HOUR),
]


def with_entries(config, **entries):
    return Config.model_validate(config.model_dump(exclude_unset=True) | entries)


@pytest.fixture(scope="module")
def bad_days():
    schedules = [{"name": "next", "ahead": "1h"}]
    config = with_entries(simulated_config(3, horizons=[1, 72]), schedules=schedules)
    readings, weather, *_ = split_records(simulate(config, 6 * 150, SEED, dropouts=False, incidents=INCIDENTS))
    model, log, issues, schedules = FarmModel(config), PlantLog(config), {}, {}
    model.apply(weather)
    for step in steps_from(config, readings):
        for event in model.apply(Delivery(step.start + 600, [step]), {}):
            if isinstance(event, Issue):
                issues[step.start] = event
                log.see(event.forecasts)
            elif isinstance(event, Schedule):
                schedules[step.start] = event
    return config, log.raised, issues, schedules


def test_each_bad_day_raises_one_problem_in_time_and_a_trip_none(bad_days):
    raised = [(problem.kind, problem.site, (time - LIVE) / HOUR) for time, problem in bad_days[1] if time > LIVE]
    assert [one[:2] for one in raised] == [("stopped", "T1"), ("derated", "T3"), ("icing", "T2"), ("storm", None)]
    stop, derating, ice, storm = (one[2] for one in raised)
    assert 2.5 < stop <= 3 and derating < 6 and ice < 14 and storm < 26


def test_subscribers_get_the_state_and_the_chance_of_a_stop(bad_days):
    config, _, issues, schedules = bad_days
    messages = ForecastEncoder(config).encode(issues[LIVE + 5 * HOUR])
    by_site = {one.site: one for _, payload in messages for one in [ForecastPayload.model_validate_json(payload)]}
    assert (by_site["T1"].state, by_site["T1"].state_since.timestamp()) == ("stopped", LIVE + 2 * HOUR)
    assert (by_site["total"].state, by_site["total"].sites_stopped) == (None, ["T1"])
    assert by_site["T1"].horizons[0].stop_chance > 0.9
    assert by_site["total"].horizons[0].stop_chance == pytest.approx(1 / 3, abs=0.03)
    in_storm = json.loads(encode_schedule("f", schedules[LIVE + 36 * HOUR]))
    assert SchedulePayload.model_validate(in_storm).periods[0].stop_chance > 0.9


def last_forecasts(speed, power, temperature=15.0, *, farm=None, site=None, rules=()):
    """After two hours of this weather at two turbines of 1,000 kW."""
    sites = [{"name": name, "capacity": 1000, **(site or {})} for name in "AB"]
    config = with_entries(market_config(**(farm or {})), sites=sites, rules=rules)
    model = FarmModel(config)
    for number in range(12):
        values, start = np.full((2, len(COLUMN)), np.nan), LIVE + 600 * number
        readings = {"power": power, "wind_speed": speed + number / 100, "temperature": temperature, "partial": 0}
        for name, value in readings.items():
            values[:, COLUMN[name]] = value
        events = model.apply(Delivery(start + 600, [Step(start, values)]))
    return next(event.forecasts for event in events if isinstance(event, Issue))


def test_the_configs_export_limit_caps_the_total():
    assert last_forecasts(14, 600, farm={"export_limit": 1200}).quantiles[2].max() == 1200


def test_the_configs_cut_out_sets_the_chance_of_a_storm():
    usual, late = (last_forecasts(23, 1000, site={"cut_out": speed}).stop_chance[0, -1] for speed in (25, 40))
    assert usual > 0.03 and late < 0.01


def test_possible_power_is_published_for_a_site_that_asks():
    plain, asked = (last_forecasts(8, 400, site=site) for site in ({}, {"forecast": ["power", "possible_power"]}))
    assert not plain.issued[3:].any() and asked.issued[3:].all()


@pytest.mark.parametrize(("temperature", "stops"), [(15, True), (4, False)])
def test_a_bat_rule_in_the_config_applies_on_warm_calm_nights(temperature, stops):
    bats = {"name": "bats", "from": "02:00", "to": "06:00", "wind_below": 6, "temperature_above": 10, "available": 0}
    chance = last_forecasts(4.5, 80, temperature, rules=[bats]).stop_chance[0, 0]
    assert chance > 0.8 if stops else chance < 0.05


def spans(rule, start, hours=36):
    config = with_entries(simulated_config(2, timezone="Europe/Berlin", horizons=[6 * hours]), rules=[rule])
    found = [(one.start, one.end) for _, one in RuleCalendar(config, SeriesRows(config)).around(start, start)]
    edges = [edge for span in found for edge in span]
    return [edge for edge in edges if edges.count(edge) == 1]


def test_a_rule_keeps_to_the_local_clock_and_to_its_months():
    rule = {"name": "noise", "from": "22:00", "to": "06:00", "months": [3], "power_limit": 500}
    expected = ["2024-03-30T21:00", "2024-03-31T04:00", "2024-03-31T20:00", "2024-03-31T22:00"]
    assert spans(rule, at("2024-03-30T12:00"), 48) == [at(text) for text in expected]


def test_a_night_rule_runs_from_sunset_to_sunrise():
    start, end = spans({"name": "bats", "night": True, "available": 0}, at("2024-06-20T10:00"), 24)
    place, day = Observer(54.5, 8.9), datetime(2024, 6, 20, tzinfo=ZoneInfo("UTC"))
    assert start == pytest.approx(sun.sunset(place, day).timestamp(), abs=60)
    assert end == pytest.approx(sun.sunrise(place, day.replace(day=21)).timestamp(), abs=60)


def test_a_site_that_breaks_a_rule_is_spared_it_and_the_others_are_not():
    rule = {"name": "noise", "power_limit": 300}
    drive = Drive(with_entries(market_config(), rules=[rule])).step(at("2024-06-01T12:00"), np.array([500, 300]))
    assert drive.model.contradicted == [Breach("noise", True, "A")]
    assert drive.forecasts.quantiles[:2, [0, -1], 3].tolist() == [[500, 300], [300, 300]]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ({}, "needs available or power_limit"),
        ({"available": 0, "from": "22:00"}, "both from and to"),
        ({"available": 0, "from": "22:00", "to": "6pm"}, "time of day"),
        ({"available": 0, "sites": ["Z"]}, "'Z', which is not in"),
        ({"available": 0, "night": True}, "needs a latitude"),
    ],
)
def test_a_wrong_rule_is_refused_with_its_cause(rule, cause):
    with pytest.raises(ValidationError, match=cause):
        with_entries(market_config(), rules=[{"name": "r", **rule}])
