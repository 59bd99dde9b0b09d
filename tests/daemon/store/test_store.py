import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import messages_of, split_records
from tests.support.rig import Rig, assert_same, farm_config, straight_through
from windcast.core.errors import InputError, WindcastError
from windcast.core.records import Reading, WeatherPoint
from windcast.reports.export import Export
from windcast.simulation import DEFAULT_START, simulate
from windcast.store import database, folder, retention, snapshots
from windcast.store.journal import Journal

FORMATS = Path(__file__).with_name("formats")


def contents(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def count(rig, table):
    return rig.journal.database.value(f"SELECT count(*) FROM {table}")


def test_a_snapshot_reads_back_and_any_damage_shows(tmp_path):
    store, arrays = snapshots.Snapshots(tmp_path), {"a/b.c": np.arange(6.0).reshape(2, 3), "n": np.array(3)}
    for position in (1, 2, 3):
        store.write(position, "ø", arrays)
    assert store.positions() == [3, 2]
    with store.opened(3) as snapshot:
        assert snapshot.fingerprint == "ø"
        np.testing.assert_equal({name: snapshot.arrays[name] for name in arrays}, arrays)
    whole = store.path(3).read_bytes()
    for at in range(0, len(whole), 37):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            store.path(3).write_bytes(damaged)
            with pytest.raises(ValueError, match="checksum"), store.opened(3):
                pass


@pytest.mark.parametrize("part", ["journal", "snapshot"])
def test_state_from_a_newer_version_is_refused_untouched(tmp_path, part):
    config = farm_config(tmp_path)
    Journal(config).close()
    if part == "journal":
        with closing(sqlite3.connect(tmp_path / database.FILE_NAME)) as connection:
            connection.execute(f"PRAGMA user_version = {database.FORMAT + 1}")
    else:
        snapshots.Snapshots(tmp_path).path(1).write_text(f"windcast-snapshot {snapshots.FORMAT + 1} x\n")
    before = contents(tmp_path)
    with pytest.raises(WindcastError, match="newer version"), folder.locked(config.state):
        pass
    assert contents(tmp_path) == before


def test_a_folder_has_one_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "_HANDOVER_SECONDS", 0)
    state = farm_config(tmp_path / "new").state
    with folder.locked(state):
        assert folder.in_use(state)
        with pytest.raises(folder.FolderInUseError, match=r"process \d+"), folder.locked(state):
            pass
    assert not folder.in_use(state)


def test_history_is_not_read_in_another_step(tmp_path):
    change = {"step": "1h"}
    Journal(farm_config(tmp_path, **change)).close()
    config = farm_config(tmp_path)
    with Rig(config) as rig:
        rig.send(messages_of(config, [Reading(DEFAULT_START, "T1", {"power": 1})]))
    with pytest.raises(InputError, match="steps of 600 s"):
        Journal(farm_config(tmp_path, **change))


@pytest.mark.system
def test_retention_bounds_every_table_and_a_gap_empties_none(tmp_path, monkeypatch):
    monkeypatch.setattr("windcast.service.durable_model.SNAPSHOT_EVENTS", 10)
    monkeypatch.setattr("windcast.service.housekeeping.PRUNE_EVENTS", 5)
    monkeypatch.setattr(retention, "MAX_WAITING_WEATHER", 2)
    config = farm_config(
        tmp_path, 2, {"keep_readings": "1h", "keep_history": "1d", "keep_forecasts": "2h"}, step="30min"
    )
    with Rig(config) as rig:
        for start, steps in ((DEFAULT_START, 200), (DEFAULT_START + 300 * 86400, 12)):
            readings, weather = split_records(simulate(config, steps, start=start, dropouts=False))
            distant = [weather[0]._replace(issued=4e9 + start + index) for index in range(9)]
            for message in messages_of(config, [], distant) + messages_of(config, readings, weather):
                rig.send([message])
            rig.crash()
            rig.start()
            rig.commit()
            assert [count(rig, table) for table in ("readings", "history", "forecasts", "outcomes")] == [4, 48, 4, 4]
            assert count(rig, "weather_runs") <= 3 * 4 + 1 + 2 + 9
    assert len(list(tmp_path.glob("*.snapshot"))) == 2


def test_one_late_sample_does_not_replace_an_average_whose_readings_are_gone(tmp_path, monkeypatch):
    monkeypatch.setattr("windcast.service.durable_model.SNAPSHOT_EVENTS", 5)
    monkeypatch.setattr("windcast.service.housekeeping.PRUNE_EVENTS", 5)
    config = farm_config(tmp_path, 1, {"keep_readings": "1h"}, sampling="instant")
    with Rig(config) as rig:
        rig.send(messages_of(config, [Reading(DEFAULT_START + 600 * i, "T1", {"power": 10}) for i in range(20)]))
        rig.send(messages_of(config, [Reading(DEFAULT_START + 5, "T1", {"power": 99, "wind_speed": 3})]))
        rows = list(Export(config, rig.journal, 0, DEFAULT_START + 1).telemetry())
    assert rows[1:] == [["2024-03-01T00:00:00Z", "T1", "10.0", "3.0", "kW"]]


@pytest.mark.parametrize("version", range(1, database.FORMAT + 1))
def test_a_folder_of_each_format_carries_on(tmp_path, version):
    """Each holds the weather and first 25 readings of the simulated records.json, under an earlier model."""
    shutil.copytree(FORMATS / str(version), tmp_path, dirs_exist_ok=True)
    config = farm_config(tmp_path, 2)
    readings, weather = json.loads((FORMATS / "records.json").read_text())
    readings, weather = [Reading(*one) for one in readings], [WeatherPoint(*one) for one in weather]
    stored = snapshots.Snapshots(tmp_path)
    with stored.opened(stored.positions()[0]) as snapshot:
        assert len(snapshot.arrays) > 1
    with Rig(config) as rig:
        assert rig.journal.issued.after(0)[1].forecasts.actual[0] == readings[0].values["power"]
        assert [one.reason for one in rig.status.latest_rejected] == ["malformed"]
        rig.send(messages_of(config, readings[25:]))
    assert_same(rig.forecasts, dict(list(straight_through(config, readings, weather).items())[12:]))
