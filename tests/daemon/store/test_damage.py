"""A bit that flips inside a row, which SQLite itself does not notice."""

import random
import shutil
import sqlite3
from collections import Counter
from contextlib import closing

import pytest

from tests.faults.disk import flip_in_a_row
from tests.support.daemon import messages_of, split_records
from tests.support.market import DAY_AHEAD, plan, with_schedules
from tests.support.rig import Rig, arriving, farm_config
from tests.support.wire import Wire
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.service.checks import check_state
from windcast.simulation import DEFAULT_START, simulate
from windcast.store import damage
from windcast.store.database import FILE_NAME, is_damage, set_aside
from windcast.store.journal import Journal

GATE = DEFAULT_START + 11 * 3600
OUTAGE = "windcast/simulated/plan/T1", encode_plan(plan(GATE + 20 * 3600, available=0))
TABLES = ["meta", "readings", "history", "weather_runs", "plans", "layouts", "forecasts", "outcomes", "schedules"]
TABLES += ["sent", "outlook", "blobs", "rejected"]


def config_in(folder):
    return with_schedules(farm_config(folder, 2, clock="wall"), DAY_AHEAD)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """A state folder from just after a gate, and the bid that the broker has."""
    config, wire = config_in(tmp_path_factory.mktemp("sound")), Wire()
    readings, weather = split_records(simulate(config, 4, start=GATE - 2400, dropouts=False))
    with Rig(config, GATE - 2400, wire) as rig:
        rig.send([OUTAGE, (OUTAGE[0], b"{"), *messages_of(config, [], weather)])
        for reading in arriving(readings, lambda _: 1):
            rig.play([reading])
            rig.turn(2 * (reading.site == "T2"))
        rig.loop.save()
    return config.state.dir, wire.payloads("day_ahead")[-1]


def damaged(sound, folder, table):
    shutil.copytree(sound[0], folder, dirs_exist_ok=True)
    with closing(sqlite3.connect(folder / FILE_NAME, isolation_level=None)) as journal:
        assert any(flip_in_a_row(journal, table, random.Random(seed)) for seed in range(9))
    return config_in(folder)


def failures(config):
    return [text for verdict, text in check_state(config) if verdict == "FAIL"]


@pytest.mark.parametrize("table", TABLES)
def test_check_finds_it_and_a_writer_removes_only_that_row(sound, tmp_path, table):
    config = damaged(sound, tmp_path, table)
    assert failures(config) == [f"the journal has 1 damaged row, in {table}; `run` removes them. Check the disk"]
    with closing(Journal(config)) as journal:
        assert damage.removed(journal.database) == Counter([table])
    assert not failures(config)


def test_a_damaged_site_costs_the_journal(sound, tmp_path):
    with pytest.raises(sqlite3.DatabaseError) as raised:
        Journal(damaged(sound, tmp_path, "sites"))
    assert is_damage(raised.value)


def test_the_daemon_says_so_and_keeps_the_bid_that_the_broker_confirmed(sound, tmp_path):
    with Rig(damaged(sound, tmp_path, "schedules"), GATE + 60, wire := Wire()) as rig:
        rig.turn(10)
        assert "1 damaged row, in schedules" in rig.problems["storage", None]
    assert wire.payloads("day_ahead") == [sound[1]]
    assert rig.status.recoveries == {"damaged_row": 1}


@pytest.mark.system
def test_damage_that_comes_while_the_daemon_runs_is_found(sound, tmp_path):
    shutil.copytree(sound[0], tmp_path, dirs_exist_ok=True)
    with Rig(config_in(tmp_path), GATE + 60, Wire()) as rig:
        with closing(sqlite3.connect(tmp_path / FILE_NAME, isolation_level=None)) as journal:
            journal.execute("UPDATE history SET unit = 'MW' WHERE rowid = 1")
        assert len(list(rig.journal.history)) == 3
        rig.turn(30)
        assert ("storage", None) in rig.problems


@pytest.mark.parametrize("lost", ["its row", "the journal"])
def test_a_plan_that_only_the_snapshot_has_is_listed_and_can_be_cancelled(sound, tmp_path, lost):
    config = damaged(sound, tmp_path, "plans")
    if lost == "the journal":
        (tmp_path / FILE_NAME).unlink()
    with Rig(config, GATE + 60) as rig:
        assert rig.journal.plans.in_force(GATE) == rig.loop.recovery.model.plans != []
        rig.send([(OUTAGE[0], b'{"id": "work"}')])
        assert rig.journal.plans.in_force(GATE) == rig.loop.recovery.model.plans == []


def test_a_new_journal_sends_no_late_bid_over_the_one_that_the_broker_may_have(sound, tmp_path):
    shutil.copytree(sound[0], tmp_path, dirs_exist_ok=True)
    set_aside(tmp_path)
    with Rig(config_in(tmp_path), GATE + 60, wire := Wire()) as rig:
        rig.turn(10)
        assert {("schedule", None), ("storage", None)} <= rig.problems.keys()
    assert not wire.payloads("day_ahead")
