"""Schedules and plans through the pipeline, the journal and the commands, with the real model."""

import csv
import json

import numpy as np
import pytest

from tests.support.commands import run
from tests.support.daemon import messages_of, split_records
from tests.support.farms import write_farm
from tests.support.market import DAY_AHEAD, INTRADAY, plan, same_schedules, with_schedules
from tests.support.rig import Rig, arriving, farm_config
from windcast.core.errors import InputError
from windcast.core.times import iso_time
from windcast.market import plan_book
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.replay.messages import replay_messages
from windcast.service.plan_files import read_plans
from windcast.simulation import DEFAULT_START, simulate
from windcast.store import plans as stored_plans

HOUR = 3600
GATE = DEFAULT_START + 11 * HOUR
PLANS = "windcast/simulated/plan"
TOML = """
[[schedules]]
name = "day_ahead"
gate = "11:00"
sites = ["total", "T1"]
bands = [0.1]

[[schedules]]
name = "intraday"
period = "30min"
ahead = "3h"
"""


def stored(rig):
    return list(rig.journal.schedules.between(0, np.inf))


def write_plans(path, *rows):
    path.write_text("\n".join(["issued,id,site,from,to,available,power_limit", *rows]))
    return path


def hours(count):
    return iso_time(DEFAULT_START + count * HOUR)


def test_a_daemon_that_crashes_and_relearns_stores_the_schedules_and_scores_of_a_backtest(tmp_path):
    farm = write_farm(tmp_path, 52, 2, step="1h", extra=TOML)
    plans = write_plans(
        tmp_path / "plans.csv",
        f"{hours(5)},gearbox,T1,{hours(30)},{hours(36)},0,",
        f"{hours(7.5)},grid,,{hours(12)},,,900",
        f"{hours(20)},grid,,,,,",
    )
    outputs = {name: tmp_path / f"{name}.csv" for name in ("schedules", "schedule-scores")}
    options = [part for name, path in outputs.items() for part in (f"--{name}", path)]
    files = farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, "--plan", plans
    assert "climatology RMSE" in run("backtest", *files, *options)
    expected = {name: list(csv.DictReader(path.read_text().splitlines())) for name, path in outputs.items()}
    messages = list(replay_messages(farm.config, farm.readings, farm.weather, read_plans(farm.config, [plans])))
    with Rig(farm.config) as rig:
        for index, message in enumerate(messages):
            rig.send([message[2:]])
            if index % 25 == 24:
                if index == 49:
                    rig.loop.save()
                if index == 99:
                    rig.journal.events.outdate_snapshots()
                    rig.commit()
                rig.crash()
                rig.start()
    run("export", farm.config_path, *options, "--plans", tmp_path / "again.csv")
    found = {name: list(csv.DictReader(path.read_text().splitlines())) for name, path in outputs.items()}
    assert len(found["schedules"]) == len(expected["schedules"]) == 2 * 2 * 96 + 52 * 6
    for ours, theirs in zip(found["schedules"], expected["schedules"], strict=True):
        is_running = ours["issued"] >= hours(34 if ours["schedule"] == "day_ahead" else 50)
        assert ours == theirs | ({"actual": ""} if is_running else {})
    assert [row["point"] for row in found["schedules"] if row["site"] == "T1"][24:48] == ["0.0"] * 24
    day = [row for row in found["schedules"] if (row["schedule"], row["site"]) == ("day_ahead", "total")][:96]
    errors, scores = [(float(row["point"]) - float(row["actual"])) / 6000 for row in day], found["schedule-scores"][0]
    assert (scores["periods"], float(scores["mae"])) == ("96", pytest.approx(np.abs(errors).mean()))
    assert expected["schedule-scores"][0]["periods"] == "112"  # The end of a file settles what there is of a day.
    assert read_plans(farm.config, [tmp_path / "again.csv"]) == read_plans(farm.config, [plans])


def test_train_keeps_the_plans_that_are_still_to_come_and_replaces_them_when_it_runs_again(tmp_path):
    farm = write_farm(tmp_path, 10, 2)
    for end in (60, 70):
        plans = write_plans(tmp_path / "plans.csv", f"{hours(40)},until {end},T2,{hours(50)},{hours(end)},0,")
        run("train", farm.config_path, farm.telemetry_path, "--plan", plans)
    assert run("plan", farm.config_path, "--list").splitlines()[1:] == [
        f"{hours(40)},until 70,T2,{hours(50)},{hours(70)},0.0,"
    ]


def test_old_plans_and_schedules_are_deleted_and_a_standing_plan_is_kept(tmp_path, monkeypatch):
    monkeypatch.setattr("windcast.service.durable_model.SNAPSHOT_EVENTS", 10)
    monkeypatch.setattr("windcast.service.housekeeping.PRUNE_EVENTS", 5)
    keep = {"keep_history": "1d", "keep_forecasts": "6h"}
    config = with_schedules(
        farm_config(tmp_path / "state", 1, keep, step="1h"), {"name": "next", "period": "1h", "ahead": "2h"}
    )
    rows = f"{hours(1)},over,T1,{hours(2)},{hours(3)},0,", f"{hours(1)},standing,T1,{hours(2)},,,1900"
    plans = read_plans(config, [write_plans(tmp_path / "plans.csv", *rows)])
    with Rig(config) as rig:
        for message in replay_messages(config, split_records(simulate(config, 60, dropouts=False))[0], [], plans):
            rig.send([message[2:]])
        assert rig.journal.database.value("SELECT group_concat(id) FROM plans") == "standing"
        assert 6 <= len(stored(rig)) <= 15


@pytest.fixture
def wall(tmp_path):
    """A farm under the wall clock, and its readings of the hour before the gate."""
    config = with_schedules(farm_config(tmp_path, 2, clock="wall"), DAY_AHEAD, INTRADAY)
    readings, _ = split_records(simulate(config, 6, start=GATE - HOUR, dropouts=False))
    return config, arriving(readings, lambda _: 2)


def test_the_stand_in_keeps_the_gate_and_the_model_does_not_replace_its_schedule_afterwards(wall):
    config, readings = wall
    with Rig(config, GATE - HOUR) as rig:
        rig.crash()
        rig.start(recover=False)
        rig.send([(f"{PLANS}/T1", encode_plan(plan(GATE + 13 * HOUR, GATE + 14 * HOUR, available=0)))])
        rig.play(readings[:-2])
        rig.play(readings[-2:])
        rig.recover()
        rig.wait(60)
        (daily,) = (one for one in stored(rig) if one.frozen)
        assert (daily.status, daily.weather, daily.late, daily.issued < GATE) == ("warming_up", "none", False, True)
        assert daily.ceiling[3:5].tolist() == [3000, 6000]
        assert daily.point[3] < 0.6 * daily.point[4]


def test_a_schedule_is_there_by_its_gate_without_telemetry_and_says_so(wall):
    config, readings = wall
    with Rig(config, GATE - HOUR) as rig:
        rig.play(readings[:2])
        rig.wait(GATE - rig.wall)
        daily, rolling = rig.journal.schedules.latest()
        assert (daily.data_age_seconds, daily.estimated_share, daily.weather, daily.late) == (2400, 1, "none", False)
        assert rolling.origin == daily.origin == GATE - 1200


def test_a_daemon_that_was_down_at_the_gate_issues_late_and_only_once(wall):
    config, readings = wall
    with Rig(config, GATE - HOUR) as rig:
        rig.play(readings[:4])
        before = stored(rig)
        for _ in range(2):
            rig.crash()
            rig.wall, rig.monotonic = rig.wall + 5 * HOUR, rig.monotonic + 5 * HOUR
            rig.start()
            rig.wait(300)
        (daily,) = (one for one in stored(rig) if one.frozen)
        assert (daily.late, daily.start) == (True, DEFAULT_START + 24 * HOUR)
        assert GATE + 4 * HOUR < daily.issued < GATE + 5 * HOUR
        assert same_schedules(stored(rig)[: len(before)], before)
        assert all(one.issued - one.origin < 1300 for one in stored(rig) if not one.frozen)


def test_after_an_outage_the_site_is_forecast_from_the_wind(tmp_path):
    config = farm_config(tmp_path, 2, horizons=[1, 6])
    first, last = DEFAULT_START + 60 * 600, DEFAULT_START + 96 * 600
    readings, _ = split_records(simulate(config, 96, dropouts=False))
    steady = [one._replace(values={"power": 2000 + one.values["power"] / 10}) for one in readings]
    stopped = [one._replace(values={"power": 0.0}) if one.site == "T1" and one.time >= first else one for one in steady]
    with Rig(config) as rig:
        rig.send([(f"{PLANS}/T1", encode_plan(plan(first, last, available=0)))])
        rig.send(messages_of(config, stopped))
        assert not any(rig.forecasts[origin].quantiles[0, 0].any() for origin in range(first - 600, last - 600, 600))
        during, after = rig.forecasts[last - 1200].point[0]
        assert (during, after) == (0, pytest.approx(steady[-1].values["power"], rel=0.15))
        assert ("plan", "T1") not in rig.problems


def test_a_contradicted_plan_is_a_problem_until_it_is_cancelled(tmp_path):
    config = farm_config(tmp_path, 2)
    readings = [one._replace(values={"power": 900.0}) for one in split_records(simulate(config, 4, dropouts=False))[0]]
    with Rig(config) as rig:
        rig.send([(f"{PLANS}/T2", encode_plan(plan(DEFAULT_START, available=0))), *messages_of(config, readings[:4])])
        rig.loop.save()
        rig.crash()
        rig.start()
        assert "'work'" in rig.problems["plan", "T2"]
        rig.send([(f"{PLANS}/T2", b'{"id": "work"}'), *messages_of(config, readings[4:])])
        assert ("plan", "T2") not in rig.problems


def test_a_bad_plan_changes_nothing_and_a_retained_one_does_not_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_plans, "MAX_PLANS", 1)
    good = {"id": "a", "from": hours(1), "available": 0}
    bad = [
        ("T9", good, "'T9' is not in"),
        ("T1", good | {"to": hours(0)}, "not after its start"),
        ("T1", good | {"available": 80}, "from 0 to 1"),
        ("T1", good | {"available": "n/a"}, "not a number"),
        ("T1", good | {"from": "soon"}, "'soon' is not"),
        ("T1", {"id": "a", "from": hours(1), "availability": 0}, "'availability' is not one of"),
        ("T1", good | {"until": hours(2)}, "'until' is not one of"),
        ("total", good | {"site": "T2"}, "the topic that gives the site"),
        ("T1", {"id": "a", "power_limit": 5}, "no start"),
        ("T1", good | {"id": None}, "needs an id"),
        ("T1", good | {"id": "b"}, "cancel some first"),
    ]
    with Rig(farm_config(tmp_path, 2)) as rig:
        plans, message = rig.journal.plans, (f"{PLANS}/T1", json.dumps(good).encode())
        rig.send([message], retained=True)
        before = plans.in_force(0)
        for site, body, cause in bad:
            rig.send([(f"{PLANS}/{site}", json.dumps(body).encode())])
            assert cause in rig.status.latest_rejected[-1].detail
        assert plans.in_force(0) == before != []
        rig.send([(PLANS, b'{"id": "a"}')])
        rig.send([message], retained=True)
        assert plans.in_force(0) == []
        rig.send([message])
        assert plans.in_force(0) == before


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"{hours(0)},b,T9,{hours(1)},,0,", "'T9' is not in"),
        (f"{hours(0)},b,T1,{hours(2)},{hours(1)},0,", "not after its start"),
        (f",b,T1,{hours(1)},,0,", "no `issued`"),
        (f"{hours(0)},b,T1,{hours(1)},,,lots", "not a number"),
        (f"{hours(0)},b,T1,{hours(1)},,0,", "cancel some first"),
    ],
)
def test_a_file_with_a_bad_plan_is_refused_by_its_line(tmp_path, monkeypatch, row, cause):
    monkeypatch.setattr(plan_book, "MAX_PLANS", 1)
    path = write_plans(tmp_path / "plans.csv", f"{hours(0)},a,T1,{hours(1)},,0,", row)
    with pytest.raises(InputError, match=f"plans.csv, line 3: .*{cause}"):
        read_plans(farm_config(tmp_path, 2), [path])
