"""Daily schedules as files for a gateway. The stand-in makes the bids, as the model is not what is tested."""

import csv
import os
import threading

import pytest

from tests.support.daemon import split_records
from tests.support.market import DAY_AHEAD, INTRADAY, Drive, at, market_config, plan, with_schedules
from tests.support.rig import Rig, arriving, farm_config
from windcast.mqtt.schedule_payloads import encode_plan
from windcast.reports import schedule_folder
from windcast.service.checks import check_folders
from windcast.simulation import DEFAULT_START, simulate

HOUR = 3600
GATE = DEFAULT_START + 11 * HOUR


def read(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def labels(folder):
    """Of each file there, hidden ones too."""
    return [(rows[0]["revision"], rows[0]["late"]) for rows in map(read, sorted(folder.iterdir()))]


@pytest.fixture
def outbox(tmp_path):
    return tmp_path / "outbox"


@pytest.fixture
def rig(tmp_path, outbox):
    """Nine minutes before the gate, with a bid that is not written yet. There is no broker."""
    config = with_schedules(farm_config(tmp_path / "state", 2, clock="wall"), DAY_AHEAD | {"folder": outbox}, INTRADAY)
    with Rig(config, GATE - 1200, recover=False) as rig:
        rig.play(arriving(split_records(simulate(config, 1, start=GATE - 1200, dropouts=False))[0], lambda _: 2))
        rig.wait(GATE - 540 - rig.wall)
        yield rig


def settle(rig, seconds=3):
    rig.wait(seconds)
    rig.turn(1)
    rig.loop.flush_folders(10)
    rig.commit()


def revise(rig):
    outage = plan(GATE + 13 * HOUR, GATE + 14 * HOUR, site=None, available=0)
    rig.send([("windcast/simulated/plan", encode_plan(outage))])


def test_a_revision_replaces_the_file_and_nothing_else_brings_back_one_that_was_collected(rig, outbox):
    settle(rig)
    (path,) = outbox.iterdir()
    assert path.name.startswith("simulated.day_ahead.total.")
    assert labels(outbox) == [("0", "false")]
    revise(rig)
    settle(rig)
    assert labels(outbox) == [("1", "false")]
    assert [float(row["point"]) for row in read(path)] == rig.journal.schedules.latest()[0].point.tolist()
    path.unlink()
    rig.crash()
    rig.start(recover=False)
    settle(rig)
    settle(rig, 600)
    assert rig.journal.schedules.latest()[0].late  # For want of a broker.
    assert labels(outbox) == []
    assert "folder" not in rig.problems["schedule", None]


@pytest.mark.parametrize(("seconds", "late"), [(30, "false"), (900, "true")])
def test_a_folder_that_cannot_be_written_is_a_problem_and_is_made_up_for_after_a_crash_too(rig, outbox, seconds, late):
    outbox.write_text("in the way")
    settle(rig)
    assert f"cannot be written to {outbox}: Not a directory" in rig.problems["schedule", None]
    assert "folder" in rig.status.schedules["day_ahead", "total"].faults
    assert [finding.verdict for finding in check_folders(rig.config)] == ["FAIL"]
    rig.crash()
    rig.start(recover=False)
    settle(rig, seconds)
    outbox.unlink()
    settle(rig, 10)
    assert labels(outbox) == [("0", late)]
    assert "cannot be written" not in rig.problems["schedule", None]


def test_a_write_that_hangs_delays_nothing_and_changes_no_file_after_the_gate(rig, outbox, monkeypatch):
    settle(rig)
    released = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: released.wait(60))
    revise(rig)
    rig.wait(3)
    rig.turn(15)
    assert "it does not answer" in rig.problems["schedule", None]
    issues = len(rig.issues)
    rig.wait(700)
    assert len(rig.issues) > issues
    released.set()
    settle(rig)
    settle(rig, 10)
    assert labels(outbox) == [("0", "false")]
    assert "had another revision of simulated.day_ahead.total." in rig.problems["schedule", None]


def test_a_folder_that_is_new_in_the_config_gets_the_standing_bid(rig, tmp_path):
    settle(rig)
    rig.crash()
    rig.config = with_schedules(rig.config, DAY_AHEAD | {"folder": tmp_path / "other"}, INTRADAY)
    rig.start(recover=False)
    settle(rig)
    assert labels(tmp_path / "other") == [("0", "false")]


def test_a_day_with_a_repeated_hour_has_local_times_that_their_offsets_tell_apart(tmp_path):
    config = market_config(DAY_AHEAD, timezone="Europe/Brussels", step="1h")
    (schedule,) = Drive(config).step(at("2024-10-26T07:00")).schedules
    schedule_folder.write(tmp_path, config.farm, schedule)
    rows = read(tmp_path / "f.day_ahead.total.2024-10-27.csv")
    assert [rows[n]["start"][11:] for n in (0, 8, 12)] == ["00:00:00+02:00", "02:00:00+02:00", "02:00:00+01:00"]
    assert (len(rows), rows[-1]["end"], rows[0]["unit"]) == (100, "2024-10-28T00:00:00+01:00", "kW")


def test_any_names_give_files_of_their_own_inside_the_folder(tmp_path):
    config = market_config(DAY_AHEAD, step="1h", name="../" + "风" * 90)
    (schedule,) = Drive(config).step(at("2024-10-26T09:00")).schedules
    pairs = [("a.b", "c"), ("a", "b.c"), ("a%2Eb", "c"), ("..", "/x\\:*"), ("风" * 100, "风" * 99), ("风" * 100,) * 2]
    for name, site in pairs:
        schedule_folder.write(tmp_path, config.farm, schedule._replace(name=name, site=site))
    assert sorted((rows[0]["schedule"], rows[0]["site"]) for rows in map(read, tmp_path.iterdir())) == sorted(pairs)
