"""Each fault of a feed raises its own problem and no other. Simulated data, under an injected wall clock."""

import random

import pytest

from tests.support.daemon import messages_of
from tests.support.market import DAY_AHEAD, with_schedules
from tests.support.rig import Rig, arriving, farm_config
from windcast.core.records import Reading, WeatherPoint
from windcast.engine.forecasts import WEATHER_STATES
from windcast.simulation import DEFAULT_START

SITES = ("T1", "T2", "T3")


def records(steps=14, every=600, first=0):
    chance = random.Random(0)
    return [
        Reading(DEFAULT_START + time, site, {"power": chance.uniform(900, 1500), "wind_speed": chance.uniform(7, 9)})
        for time in range(600 * first, 600 * steps, every)
        for site in SITES
    ]


def punctual(readings):
    return arriving(readings, lambda _: 2)


def restamped(seconds, sites=SITES):
    return [one._replace(time=one.time + seconds * (one.site in sites)) for one in punctual(records())]


def scaled(factor, sites=SITES):
    return [
        one._replace(values=one.values | {"power": one.values["power"] * factor}) if one.site in sites else one
        for one in punctual(records())
    ]


def streamed(readings):
    return [one._replace(arrived=one.time + 0.2) for one in readings]


def at_each(kind):
    return [(kind, site) for site in SITES]


STUCK = {"power": 1200, "wind_speed": 8}
CASES = {
    "healthy": ({}, punctual(records()), [], ""),
    "healthy stream": ({"sampling": "instant"}, streamed(records(every=60)), [], ""),
    "records as instants": ({"sampling": "instant"}, punctual(records()), [], ""),
    "end stamps": ({"stamp": "end"}, restamped(600), [], ""),
    "late": (
        {},
        arriving(records(), lambda one: random.Random(str(one)).uniform(120, 900)),
        [("late", None)],
        "grace =",
    ),
    "one slow": ({}, arriving(records(), lambda one: 2 + 298 * (one.site == "T2")), [("late", "T2")], '"300s"'),
    "batches": ({}, arriving(records(24), lambda one: 3120 - one.time % 3600), [("late", None)], "batches"),
    "dead site": ({}, [one for one in punctual(records()) if one.site != "T3"], [("silent", "T3")], "link"),
    "clock ahead": ({}, restamped(3600, ["T3"]), [("clock", "T3")], "1 h ahead"),
    "clocks behind": ({}, restamped(-3600), at_each("clock"), "1 h behind"),
    "stamp names the end": ({}, restamped(600), [("stamp", None)], 'stamp = "end"'),
    "stamp names the start": ({"stamp": "end"}, punctual(records()), [("stamp", None)], 'stamp = "start"'),
    "fast feed": ({}, streamed(records(4, every=60)), [("sampling", None)], 'sampling = "instant"'),
    "watts": ({}, scaled(1000), at_each("unit"), "thousand times too large"),
    "megawatts": ({}, scaled(0.001), at_each("unit"), "thousand times too small"),
    "one in megawatts": ({}, scaled(0.001, ["T1"]), [("unit", "T1")], "thousand times too small"),
    "wrong capacity": ({}, scaled(6, ["T2"]), [("unit", "T2")], "capacity"),
    "frozen": (
        {},
        [one._replace(values=STUCK) if one.site == "T1" else one for one in punctual(records())],
        [("frozen", "T1")],
        "stopped changing",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_a_fault_is_named_with_its_cure_logged_once_and_outlasts_a_restart(tmp_path, caplog, case):
    farm, readings, expected, advice = CASES[case]
    with Rig(farm_config(tmp_path, clock="wall", **farm), wall=DEFAULT_START) as rig:
        assert rig.problems == {}
        rig.play(readings)
        rig.wait(100)
        for _ in range(2):
            assert list(problems := rig.problems) == expected
        assert all(advice in message for message in problems.values())
        assert caplog.text.count("problem (") == len(expected)
        before = rig.status.problems
        rig.commit()
        rig.crash()
        rig.start()
        assert (rig.problems, rig.status.problems) == (problems, before)


@pytest.mark.parametrize("case", ["one slow", "dead site", "watts", "megawatts", "frozen"])
def test_a_problem_ends_with_its_fault(tmp_path, case):
    with Rig(farm_config(tmp_path, clock="wall"), wall=DEFAULT_START) as rig:
        assert rig.problems == {}
        rig.play(CASES[case][1])
        assert rig.problems
        rig.play(punctual(records(20, first=14)))
        assert rig.problems == {}


CALM = [one._replace(values={"power": 0}, held=True, arrived=one.time + 1) for one in records(1)]


@pytest.mark.parametrize(
    ("sampling", "readings", "allowed", "too_long"),
    [("interval", punctual(records(4)), 2, 4), ("interval", CASES["batches"][1], 7, 14), ("instant", CALM, 140, 146)],
    ids=["each step", "hourly uploads", "a calm, sent by exception"],
)
def test_a_feed_is_silent_only_past_its_own_rhythm(tmp_path, sampling, readings, allowed, too_long):
    with Rig(farm_config(tmp_path, clock="wall", sampling=sampling), wall=DEFAULT_START) as rig:
        rig.play(readings)
        rig.wait(600 * allowed)
        assert not any(kind == "silent" for kind, _ in rig.problems)
        rig.wait(600 * (too_long - allowed))
        assert "No telemetry has come since 2024-03-01T" in rig.problems["silent", None]


@pytest.mark.parametrize(
    "change", [{"time": DEFAULT_START + 1800}, {"values": {"power": None}}], ids=["repeat", "null"]
)
def test_a_gateway_that_sends_nothing_new_is_silent(tmp_path, change):
    readings = [one._replace(values={"power": 900}) for one in punctual(records(9))]
    with Rig(farm_config(tmp_path, clock="wall"), wall=DEFAULT_START) as rig:
        rig.play([*readings[:12], *(one._replace(**change) for one in readings[12:])])
        assert ("silent", None) in rig.problems


def test_the_end_of_the_weather_is_announced_before_it_comes(tmp_path):
    config = farm_config(tmp_path, clock="wall")
    run = [WeatherPoint(DEFAULT_START, DEFAULT_START + 3600 * hour, None, {"wind_speed": 8}) for hour in range(5)]
    said = []
    with Rig(config, wall=DEFAULT_START) as rig:
        rig.send(messages_of(config, [], run))
        for step in range(28):
            rig.play(punctual(records(28)[3 * step : 3 * step + 3]))
            said.append((("weather", None) in rig.problems, rig.issued[-1].weather))
    assert list(dict.fromkeys(said)) == [(False, 2), (True, 2), (True, 1), (True, 0)]


def test_a_source_that_is_set_aside_is_named_and_no_longer_counts_as_weather(tmp_path):
    config = farm_config(tmp_path, 1, step="1h", horizons=[1])
    hours = [(DEFAULT_START + 3600 * hour, hour % 2) for hour in range(60)]
    readings = [Reading(time, "T1", {"power": 100 + 1800 * odd}) for time, odd in hours[:30]]
    contrary = [WeatherPoint(DEFAULT_START, time, None, {"wind_speed": 15 - 12 * odd}) for time, odd in hours]
    with Rig(config) as rig:
        rig.send(messages_of(config, readings, contrary))
        assert "source has been no better than the farm's long mean" in rig.problems["weather", None]
        assert [WEATHER_STATES[rig.issued[step].weather] for step in (0, -1)] == ["ok", "none"]


def weather_problems(config, weather, hours):
    """The message after each hour."""
    with Rig(config) as rig:
        rig.send(weather)
        for hour in range(hours):
            readings = [Reading(DEFAULT_START + 3600 * hour, site, {"power": 900 + hour}) for site in config.site_names]
            rig.send(messages_of(config, readings))
            yield rig.problems.get(("weather", None), "")


def run_of(hours, site=None):
    return [WeatherPoint(DEFAULT_START, DEFAULT_START + 3600 * hour, site, {"wind_speed": 8}) for hour in range(hours)]


@pytest.mark.parametrize(("reach", "warned"), [(24, [7, 8]), (49, [])])
def test_weather_that_ends_before_tomorrow_does_is_a_problem_ahead_of_the_gate(tmp_path, reach, warned):
    config = with_schedules(farm_config(tmp_path, 1, step="1h"), DAY_AHEAD)
    said = weather_problems(config, messages_of(config, [], run_of(reach)), 11)
    assert [hour for hour, message in enumerate(said) if "before a schedule does" in message] == warned


def test_a_site_whose_weather_has_ended_is_named(tmp_path):
    config = farm_config(tmp_path, 2, step="1h", horizons=[1])
    said = list(weather_problems(config, messages_of(config, [], run_of(20, "T1") + run_of(3, "T2")), 4))
    assert ["no weather for T2." in message for message in said] == [False, False, True, True]


def test_weather_that_was_dropped_is_a_problem_for_a_day(tmp_path, monkeypatch):
    monkeypatch.setattr("windcast.engine.weather.MAX_VALUES", 50)
    config = farm_config(tmp_path, 1, step="1h")
    said = weather_problems(config, messages_of(config, [], run_of(60)), 26)
    assert ["want of room (10 values)" in message for message in said] == [True] * 24 + [False] * 2


def test_a_run_of_zeros_is_a_problem(tmp_path):
    config = farm_config(tmp_path, 1, step="1h")
    zeros = [point._replace(values={"wind_speed": 0.0}) for point in run_of(30)]
    said = weather_problems(config, messages_of(config, [], zeros), 3)
    assert ["sent zeros for its run" in message for message in said] == [True] * 3
