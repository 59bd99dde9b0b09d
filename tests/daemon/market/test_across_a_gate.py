import csv

import pytest

from tests.support.broker import Mosquitto, Peer
from tests.support.daemon import Daemon, sections, windcast
from tests.support.farms import write_farm
from windcast.core.times import iso_time
from windcast.replay.messages import replay_messages
from windcast.simulation import DEFAULT_START

pytestmark = pytest.mark.system

SCHEDULES = """
[[groups]]
name = "north"
sites = ["T1", "T2"]

[[schedules]]
name = "day_ahead"
gate = "11:00"
sites = ["total", "north", "T1"]
costs = { short = 4, long = 1 }
folder = "outbox"

[[schedules]]
name = "intraday"
ahead = "2h"
"""
HOUR = 3600
GATE = DEFAULT_START + 34 * HOUR  # the second, in Berlin


def numbers_of(payloads):
    """By schedule, issue, site and period. A message that comes again must be the same."""
    found = {}
    for payload in payloads:
        for period in payload["periods"]:
            key = payload["name"], payload["issued"], payload["site"], period["start"]
            row = (
                period["point"],
                period["energy"],
                *period["quantiles"].values(),
                *payload["energy"]["quantiles"].values(),
            )
            assert found.setdefault(key, row) == row
    return found


def files_in(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_with_a_kill_on_each_side_of_a_gate_the_published_schedules_are_the_backtests(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        extra = sections(broker.port) + SCHEDULES
        farm = write_farm(tmp_path, 230, 3, dropouts=False, extra=extra, timezone="Europe/Berlin")
        start, end = iso_time(GATE + 20 * HOUR), iso_time(GATE + 26 * HOUR)
        plans, out = tmp_path / "plans.csv", tmp_path / "schedules.csv"
        plans.write_text(f"issued,id,site,from,to,available\n{iso_time(GATE - 5 * HOUR)},gearbox,T1,{start},{end},0\n")
        files = farm.config_path, farm.telemetry_path, "--weather", farm.weather_path, "--plan", plans
        backtest = windcast("backtest", *files, "--schedules", out, "--schedule-folder", tmp_path / "days")
        assert backtest.returncode == 0, backtest.stderr
        rows = list(csv.DictReader(out.read_text().splitlines()))
        numbers = ["point", "energy", *(name for name in rows[0] if name.startswith(("q", "span_q")))]
        expected = {
            (row["schedule"], row["issued"], row["site"], row["start"]): tuple(float(row[name]) for name in numbers)
            for row in rows
        }
        messages = list(replay_messages(farm.config, farm.readings, farm.weather))

        def send(first, last):
            peer.send(message[2:] for message in messages if first <= message.step < last)

        def wait_for(origin):
            daemon.wait(lambda: any(f'"origin":"{iso_time(origin)}"'.encode() in one for _, one in peer.messages[-9:]))

        with (
            Peer(broker.port, "windcast/+/schedule/#") as peer,
            Daemon(farm.config_path, farm.config.http.port) as daemon,
        ):
            daemon.wait_ready()
            send(0, GATE - 3 * HOUR)
            options = "--site", "T1", "--from", start, "--to", end, "--available", 0, "--id", "gearbox"
            published = windcast("plan", farm.config_path, *options)
            assert published.returncode == 0, published.stderr
            send(GATE - 3 * HOUR, GATE - 1200)
            wait_for(GATE - 1800)
            daemon.kill()
            send(GATE - 1200, GATE + 600)
            daemon.start()
            wait_for(GATE - 1200)
            daemon.kill()
            daemon.start()
            send(GATE + 600, GATE + 99 * HOUR)
            wait_for(messages[-1].step)
            assert numbers_of(peer.payloads()) == expected
            assert not any(payload["late"] for payload in peer.payloads())
            assert "gearbox,T1" in windcast("plan", farm.config_path, "--list").stdout
            daemon.wait(lambda: files_in(tmp_path / "outbox") == files_in(tmp_path / "days") != {})

            frozen = peer.payloads("day_ahead/T1")[-1]
            assert frozen["plans"] == ["gearbox"]
            broker.stop(forget=True)
            broker.start()
            with Peer(broker.port, "windcast/+/schedule/day_ahead/T1") as newcomer:
                daemon.wait(lambda: newcomer.messages)
                assert newcomer.payloads()[0] == frozen
