"""A state folder of commit 6731d7f, whose daemon ended between a simulated farm's bid and its confirmation."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.market import DAY_AHEAD, with_schedules
from tests.support.rig import Rig, farm_config
from tests.support.wire import Wire
from windcast.simulation import DEFAULT_START
from windcast.store import damage

FOLDER = Path(__file__).with_name("unconfirmed-bid")
GATE = DEFAULT_START + 11 * 3600
TABLES = ("readings", "history", "weather_runs", "plans", "forecasts")


def rows(folder):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        return [journal.execute(f"SELECT * FROM {table}").fetchall() for table in TABLES]


@pytest.mark.parametrize(("wall", "taken_as_sent"), [(GATE - 300, False), (GATE - 300, True), (GATE + 5, False)])
def test_it_upgrades_whole_and_sends_that_bid(tmp_path, wall, taken_as_sent):
    shutil.copy(FOLDER / "journal.sqlite", tmp_path)
    before, bid, wire = rows(tmp_path), json.loads((FOLDER / "bid.json").read_text()), Wire()
    if taken_as_sent:  # That release counted a schedule as published once it was written to the socket.
        with closing(sqlite3.connect(tmp_path / "journal.sqlite")) as journal, journal:
            journal.execute("INSERT OR REPLACE INTO meta VALUES ('published_schedules', '1')")
    config = with_schedules(farm_config(tmp_path, 2, clock="wall"), DAY_AHEAD | {"period": "1h"})
    with Rig(config, wall, wire) as rig:
        rig.turn(2)
        assert not any(damage.scan(rig.journal.database))
    (sent,) = wire.payloads("day_ahead")
    assert {key: sent[key] for key in bid} == bid | {"late": wall > GATE}
    for old, new in zip(before, rows(tmp_path), strict=True):
        assert old and [row[: len(old[0])] for row in new[: len(old)]] == old
