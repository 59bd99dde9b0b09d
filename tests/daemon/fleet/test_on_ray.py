"""The fleet's commands as real processes, on real Ray nodes and Mosquitto. `pytest -s` shows what they measure."""

import csv
import ipaddress
import json
import os
import signal
import subprocess
import threading
import time
from functools import partial
from itertools import chain, zip_longest

from tests.support.broker import Mosquitto, Peer, wait_until
from tests.support.daemon import messages_of, rows_of_payloads, windcast
from tests.support.fleet import Fleet, Node, confined, write_fleet
from tests.support.rig import straight_through
from windcast.core.times import iso_time
from windcast.engine.forecasts import Issue
from windcast.mqtt.payloads import ForecastEncoder
from windcast.service.backtest import run_backtest

TOPICS = "windcast/+/forecast/#", "windcast/+/status"


def interleaved(farms):
    streams = [messages_of(farm.config, farm.readings, farm.weather) for farm in farms]
    return [message for message in chain.from_iterable(zip_longest(*streams)) if message]


def uninterrupted(farm):
    encoder, forecasts = ForecastEncoder(farm.config), straight_through(farm.config, farm.readings, farm.weather)
    return rows_of_payloads(json.loads(body) for one in forecasts.values() for _, body in encoder.encode(Issue(one, 0)))


def assert_uninterrupted(fleet, peer, farms):
    """Returns how many forecasts were compared."""
    compared = 0
    for farm in farms:
        # Where a site is silent at the end, the last two steps stay open.
        name, last = farm.config.farm.name, iso_time(farm.readings[-1].time - 2 * farm.config.farm.step_seconds)
        marker = f'"origin":"{last}"'.encode()
        fleet.wait(partial(heard, peer, f"windcast/{name}/forecast/total/power", marker))
        found, expected = (
            {key: row for key, row in rows.items() if key[0] < last}
            for rows in (rows_of_payloads(peer.payloads(f"/{name}/forecast/")), uninterrupted(farm))
        )
        assert found == expected
        compared += len(expected)
    return compared


def assert_the_api_answers_for_each(fleet, peer, farms):
    """Each request and its answer cross from the command to a worker and back."""
    for name in (farm.config.farm.name for farm in farms):
        fleet.wait(partial(serves_what_was_published, fleet, peer, name))
        assert len(json.loads(fleet.get(f"/api/history?farm={name}&horizon=1")[1])) > 30
        assert fleet.get(f"/api/scores?farm={name}&format=csv")[1].lstrip("\ufeff").startswith("period,site,")
        assert fleet.get(f"/api/problems?farm={name}")[0] == 200
    for query in ("farm=f01&site=nowhere", "farm=nowhere"):  # The worker refuses the first, and the command the second.
        status, body = fleet.get(f"/api/forecasts?{query}")
        assert (status, "nowhere" in body) == (400, True), body
    assert fleet.get("/api/forecasts?farm=f02")[0] == 503


def serves_what_was_published(fleet, peer, name):
    status, body = fleet.get(f"/api/forecasts?farm={name}&site=total")
    assert status == 200, body
    return json.loads(body) == peer.payloads(f"/{name}/forecast/total/power")[-1:]


def heard(peer, topic, marker):
    return any(other == topic and marker in payload for other, payload in list(peer.messages))


def origins(peer, name):
    total = f"windcast/{name}/forecast/total/power"
    return sum(topic == total for topic, _ in list(peer.messages))


def states(peer, name):
    return [payload["state"] for payload in peer.payloads(f"/{name}/status")]


@confined
def test_twenty_farms_lose_a_node_and_no_forecast_changes(tmp_path):
    head = Node(tmp_path, 1)
    doomed = Node(tmp_path, 2, head)
    with Mosquitto(tmp_path / "broker") as broker, Peer(broker.port, *TOPICS) as peer, Peer(broker.port) as gateway:
        farms = write_fleet(tmp_path / "farms", 20, 200, broker.port)
        messages = interleaved(farms)
        with Fleet(tmp_path / "farms", "--address", head.address, "--farms-per-worker", 5) as fleet:
            fleet.wait_ready()
            lost = [name for name, farm in fleet.farms().items() if farm["host"] == doomed.host]
            assert 0 < len(lost) < 20, fleet.log

            # The node dies with the farms past their warm-up, with messages unread, and while more are on their way.
            first, second = len(messages) * 6 // 10, len(messages) * 8 // 10
            gateway.send(messages[:first])
            fleet.wait(lambda: origins(peer, lost[0]) > 105)
            sender = threading.Thread(target=gateway.send, args=(messages[first:second],))
            sender.start()
            fleet.wait(lambda: origins(peer, lost[0]) > 122)
            doomed.kill()
            killed = time.monotonic()
            sender.join()
            gateway.send(messages[second:])

            fleet.wait(lambda: 20 - len(lost) <= fleet.metric("windcast_fleet_farm_up"))
            fleet.wait(lambda: {farm["host"] for farm in fleet.farms().values()} == {head.host})
            fleet.wait_ready()
            moved_in = time.monotonic() - killed
            compared = assert_uninterrupted(fleet, peer, farms)
            fleet.wait(lambda: fleet.metric("windcast_ready") == 20)
            fleet.stop()
        for name in (farm.config.farm.name for farm in farms):
            expected = ["online", "offline"] * (2 if name in lost else 1)
            wait_until(lambda name=name, expected=expected: len(states(peer, name)) >= len(expected), what=name)
            assert states(peer, name) == expected, f"{name}: {fleet.log}"
    print(f"\n{len(lost)} farms were ready again {moved_in:.0f} s after their node died; {compared:,} forecasts equal")


@confined
def test_a_local_fleet_outlives_bad_farms_a_dead_worker_and_a_changed_folder(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker, Peer(broker.port, *TOPICS) as peer:
        folder = tmp_path / "farms"
        *farms, locked_out, added = write_fleet(folder, 4, 40, broker.port)
        added.config_path.rename(tmp_path / "later.toml")
        (folder / "typo.toml").write_text("[farm]\nnmae = 'typo'\n")
        (locked_out.config.state.dir / "lock").mkdir(parents=True)
        messages = interleaved(farms)
        with Fleet(folder, "--farms-per-worker", 4) as fleet:
            fleet.wait(lambda: fleet.ready() == {"f00", "f01"} and "state folder" in fleet.get("/readyz")[1])
            listening = subprocess.check_output(["ss", "-Hltun"], text=True).splitlines()
            hosts = {line.split()[4].rpartition(":")[0].strip("[]").removeprefix("::ffff:") for line in listening}
            assert all(host != "*" and ipaddress.ip_address(host).is_loopback for host in hosts), listening
            assert not any(":8265 " in line for line in listening)
            assert (fleet.get("/readyz")[0], fleet.get("/healthz")[0]) == (503, 200)
            assert "nmae" in fleet.get("/readyz")[1]

            peer.send(messages[:100])
            os.kill(fleet.farms()["f00"]["pid"], signal.SIGKILL)
            peer.send(messages[100:])
            assert_uninterrupted(fleet, peer, farms)
            assert fleet.metric("windcast_fleet_worker_restarts_total") == 1
            assert "Farm total" in fleet.get("/?farm=f01")[1]
            assert_the_api_answers_for_each(fleet, peer, farms)

            (tmp_path / "later.toml").rename(added.config_path)
            farms[0].config_path.unlink()
            fleet.process.send_signal(signal.SIGHUP)
            fleet.wait(lambda: fleet.ready() == {"f01", "f03"} and states(peer, "f00")[-1] == "offline")
            assert states(peer, "f01") == ["online", "offline", "online"]
            fleet.stop()
            assert "farm f02: cannot use the state folder" in fleet.log
            assert "Traceback" not in fleet.log, fleet.log
    assert list(farms[1].config.state.dir.glob("*.snapshot"))


@confined
def test_backtests_on_ray_equal_single_ones(tmp_path):
    *farms, bad = write_fleet(tmp_path / "farms", 3, 150)
    bad.telemetry_path.write_text("time,site,power\n")
    out = tmp_path / "out"
    result = windcast("fleet", "backtest", tmp_path / "farms", "--forecasts", out, "--scores", out, "--report", out)
    assert (result.returncode, "1 of 3 farms" in result.stderr) == (2, True), result.stderr
    assert {row["config"] for row in csv.DictReader(result.stdout.splitlines())} == {"f00", "f01"}
    assert len(list(out.iterdir())) == 6
    for farm in farms:
        run_backtest(farm.config, [farm.telemetry_path], [farm.weather_path], forecasts=tmp_path / "single.csv")
        assert (out / f"{farm.config.farm.name}.forecasts.csv").read_bytes() == (tmp_path / "single.csv").read_bytes()
