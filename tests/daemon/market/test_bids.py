"""A daily schedule around its gate: when it is made and revised, and what is said of it. All data is simulated."""

import csv
import json

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.daemon import messages_of, split_records
from tests.support.farms import write_farm
from tests.support.market import DAY_AHEAD, plan, with_schedules
from tests.support.rig import Rig, arriving, farm_config
from tests.support.wire import Wire
from windcast.config import Config
from windcast.core.records import WeatherPoint
from windcast.core.times import iso_time
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.replay.messages import replay_messages
from windcast.simulation import DEFAULT_START, simulate

HOUR = 3600
GATE = DEFAULT_START + 11 * HOUR
DAY = DEFAULT_START + 24 * HOUR
PLAN = "windcast/simulated/plan"


def weather(issued, speed=9.0):
    times = range(DEFAULT_START, DAY + 30 * HOUR, HOUR)
    return [WeatherPoint(issued, time, None, {"wind_speed": speed}) for time in times]


def outage(**terms):
    return f"{PLAN}/T1", encode_plan(plan(DAY, DAY + HOUR, **terms))


def faults(rig):
    rig.turn(2)
    return rig.status.schedules["day_ahead", "total"].faults


@pytest.fixture
def wire():
    return Wire()


@pytest.fixture
def rig(tmp_path, wire):
    """A farm with hourly steps, at 10:00:01. Its bid has just been made."""
    config = with_schedules(farm_config(tmp_path, 2, clock="wall", step="1h"), DAY_AHEAD | {"period": "1h"})
    readings, _ = split_records(simulate(config, 3, start=GATE - 4 * HOUR, dropouts=False))
    with Rig(config, GATE - 4 * HOUR, wire) as rig:
        rig.play(arriving(readings, lambda _: 1, HOUR))
        yield rig


def test_weather_and_plans_revise_it_until_shortly_before_the_gate(rig, wire):
    assert faults(rig) == ("no_weather",)
    rig.wait(1800)
    rig.send(messages_of(rig.config, [], weather(GATE - 1800)))
    rig.wait(GATE - 20 - rig.wall)
    assert faults(rig) == ()
    rig.send([outage(available=0), (PLAN, encode_plan(plan(GATE, GATE + HOUR, name="today", available=0)))])
    rig.turn(12)
    rig.send([outage()])
    assert faults(rig) == ("plan",)
    rig.wait(HOUR)
    assert "'work'" in rig.problems["schedule", None]
    labels = [(one["revision"], one["weather"], one["plans"], one["late"]) for one in wire.payloads("day_ahead")]
    assert labels == [(0, "none", [], False), (1, "ok", [], False), (2, "ok", ["work"], False)]
    assert {(one["origin"], one["data_age_seconds"]) for one in wire.payloads("day_ahead")} == {
        (iso_time(GATE - 2 * HOUR), 0)
    }
    assert [one.revision for one in rig.journal.schedules.between(0, np.inf)] == [2]


def test_a_restart_or_a_new_connection_sends_the_same_bytes(rig, wire):
    rig.send(messages_of(rig.config, [], weather(GATE - HOUR)))
    rig.turn(3)
    wire.sent.clear()
    for disturb in (wire.reconnect, lambda: (rig.crash(), rig.start())):
        disturb()
        rig.turn(10)
    first, second = (one.payload for one in wire.sent if "day_ahead" in one.topic)
    assert (first, json.loads(first)["revision"]) == (second, 1)


def test_one_that_is_not_confirmed_by_its_gate_is_late(rig, wire):
    wire.is_dead = True
    rig.wait(120)
    assert "unconfirmed" in faults(rig)
    rig.wait(HOUR)
    wire.reconnect()
    assert faults(rig) == ("late", "no_weather")
    assert [one["late"] for one in wire.payloads("day_ahead")] == [True]


def test_a_revision_that_is_not_confirmed_by_the_gate_is_taken_back(rig, wire):
    rig.turn(2)
    wire.is_dead = True
    rig.send([outage(available=0)])
    rig.turn(2)
    rig.wait(HOUR)
    wire.reconnect()
    assert faults(rig) == ("unconfirmed", "no_weather", "plan")
    first, again = wire.payloads("day_ahead")
    assert first == again
    assert [one.plans for one in rig.journal.schedules.between(0, np.inf)] == [[]]


def test_a_clock_that_was_fast_leaves_no_trace_but_a_revision(tmp_path, wire):
    config = with_schedules(farm_config(tmp_path, 2, clock="wall"), DAY_AHEAD)
    readings = arriving(split_records(simulate(config, 6, start=GATE - HOUR - 600, dropouts=False))[0], lambda _: 1)
    with Rig(config, GATE - HOUR - 600, wire) as rig:
        rig.play(readings[:4])
        for error in (55 * 60, -55 * 60):
            rig.turn(6)
            rig.wall += error
        rig.turn(6)
        rig.play(readings[4:])
        rig.turn(2)
    assert rig.status.recoveries == {"rewound": 1}
    assert [(one["late"], one["revision"]) for one in wire.payloads("day_ahead")] == [(True, 0), (False, 1)]
    assert [(one["late"], one["data_age_seconds"]) for one in wire.payloads("forecast/total")[-4:]] == [(False, 0)] * 4


def test_the_stand_in_continues_the_models_far_forecast_in_a_new_unit(tmp_path):
    config = with_schedules(farm_config(tmp_path, 2, clock="wall", step="1h"), DAY_AHEAD | {"period": "1h"})
    readings, _ = split_records(simulate(config, 30, start=GATE - 31 * HOUR, dropouts=False))
    windy = [one._replace(values={"power": 2700 + one.values["power"] / 20}) for one in readings]
    with Rig(config, GATE - 31 * HOUR) as rig:
        rig.play(arriving(windy[:-2], lambda _: 1, HOUR))
        rig.loop.recovery.keep_outlook()
        rig.commit()
        far = rig.journal.outlook.load()
    tables = config.model_dump(exclude_unset=True)
    tables["farm"]["unit"], tables["sites"] = "MW", [site | {"capacity": 3} for site in tables["sites"]]
    with Rig(Config.model_validate(tables), rig.wall, recover=False) as rig:
        rig.play(arriving([one._replace(values={"power": 2.8}) for one in windy[-2:]], lambda _: 1, HOUR))
        (bid,) = rig.journal.schedules.latest()
    first = (DAY - far.origin) // HOUR - 1
    assert (bid.stand_in, bid.unit) == (True, "MW")
    assert bid.point == pytest.approx(6 * far.point[-1, first : first + 24], abs=0.05)
    assert abs(bid.point[-1] - 6 * 0.3) > 0.3  # That is where it would be without.


@pytest.mark.system
def test_a_backtest_revises_as_the_daemon_does_and_knows_nothing_from_after_the_cutoff(tmp_path):
    farm = write_farm(tmp_path, 14, 2, step="1h", extra='[[schedules]]\nname = "day_ahead"\ngate = "11:00"\n')
    runs = {"early": [(GATE - 1800, GATE - 1700, 12)], "none": [(GATE - 1800, GATE - 5, 12)]}
    runs["both"] = [*runs["early"], (GATE - 900, GATE - 5, 3)]
    found, out = {}, tmp_path / "schedules.csv"
    for name, issues in runs.items():
        lines = [
            f"{iso_time(issued)},{iso_time(point.time)},{speed},{iso_time(arrived)}"
            for issued, arrived, speed in issues
            for point in weather(issued)
        ]
        farm.weather_path.write_text("\n".join(["issued,time,wind_speed,arrived", *lines]))
        run("backtest", farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, "--schedules", out)
        found[name] = list(csv.DictReader(out.read_text().splitlines()))
    assert {(row["issued"], row["weather"]) for row in found["early"]} == {(iso_time(GATE - 1700), "ok")}
    assert {(row["issued"], row["weather"]) for row in found["none"]} == {(iso_time(GATE - HOUR), "none")}
    assert found["both"] == found["early"]
    with Rig(farm.config) as rig:
        rig.send(message[2:] for message in replay_messages(farm.config, farm.readings, weather(GATE - 1800, 12.0)))
        (bid,) = rig.journal.schedules.latest()
    assert bid.point.tolist() == [float(row["point"]) for row in found["early"]]


def test_a_plan_keeps_its_meaning_across_a_change_of_unit(tmp_path):
    config, limit = farm_config(tmp_path, 2, unit="MW"), plan(DAY, site=None, power_limit=4.5)
    with Rig(config) as rig:
        rig.send([(PLAN, encode_plan(limit))])
    with Rig(farm_config(tmp_path, 2)) as rig:
        unseen = encode_plan(limit._replace(id="new"), "MW")
        rig.send([(PLAN, encode_plan(limit)), (PLAN, unseen)], retained=True)
        assert [one.power_limit for one in rig.journal.plans.in_force(0)] == [4500, 4500]


def test_a_retained_cancellation_does_not_undo_a_later_plan(tmp_path):
    with Rig(farm_config(tmp_path, 2)) as rig:
        rig.send([outage(), outage(available=0)])
        rig.send([outage()], retained=True)
        assert [one.id for one in rig.journal.plans.in_force(0)] == ["work"]


@pytest.mark.parametrize("ids", ["one", "many that have ended"])
def test_an_update_to_a_plan_costs_the_same_however_many_came_before(tmp_path, ids):
    with Rig(farm_config(tmp_path, 2, clock="wall")) as rig:
        rig.wait(60)
        work, instructions = [], []
        rig.journal.database._connection.set_progress_handler(lambda: instructions.append(1), 10)
        for first in range(0, 300, 100):
            instructions.clear()
            for number in range(first, first + 100):
                name, end = ("grid", np.inf) if ids == "one" else (str(number), DAY + 1)
                rig.send([(PLAN, encode_plan(plan(DAY, end, power_limit=number, name=name)))], commit=False)
            rig.journal.plans.in_force(rig.wall)
            work.append(len(instructions))
    assert work[-1] <= 1.05 * work[0]
