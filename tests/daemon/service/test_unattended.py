"""The daemon as a real process against Mosquitto, through what an unattended box meets."""

import json
import os
import random
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from tests.support.broker import Mosquitto, Peer, password_of, wait_until
from tests.support.daemon import (
    WINDCAST,
    Daemon,
    messages_of,
    rows_of_file,
    rows_of_payloads,
    sections,
    split_records,
    windcast,
)
from tests.support.farms import write_farm
from tests.support.rig import straight_through
from windcast.core.times import iso_time
from windcast.engine.forecasts import Issue
from windcast.mqtt.payloads import ForecastEncoder
from windcast.service.backtest import run_backtest
from windcast.simulation import simulate

pytestmark = pytest.mark.system

TOPICS = "windcast/+/forecast/#", "windcast/+/status"
# On a busy machine the model may take so long to load that persistence stands in.
WITHOUT_STAND_IN = """
import sys, windcast.cli, windcast.service.runner
windcast.service.runner.RESTORE_SECONDS, sys.argv = 240, sys.argv[3:]
windcast.cli.main()
"""


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def peer(broker):
    with Peer(broker.port, *TOPICS, session="consumer") as peer:
        yield peer


def daemon_of(farm, **options):
    return Daemon(farm.config_path, farm.config.http.port, **options)


def uninterrupted(config, readings, weather):
    encoder, forecasts = ForecastEncoder(config), straight_through(config, readings, weather).values()
    return rows_of_payloads(json.loads(payload) for one in forecasts for _, payload in encoder.encode(Issue(one, 0)))


def heard(peer, readings):
    """Whether every site's forecast has come from the last reading's step."""
    origin = f'"origin":"{iso_time(readings[-1].time)}"'.encode()
    return len({topic for topic, payload in list(peer.messages) if origin in payload}) >= 4


def assert_uninterrupted(daemon, peer, farm):
    daemon.wait(lambda: heard(peer, farm.readings))
    assert rows_of_payloads(peer.payloads("/forecast/")) == uninterrupted(farm.config, farm.readings, farm.weather)


def with_rubbish(messages, chance):
    topic = "windcast/simulated/telemetry/T1"
    rubbish = [
        *((topic, payload) for payload in (b"", b"\xff\x00", b"[1]", b'{"power": "high"}', b"[" * 9999, b" " * 2**21)),
        (topic, b'{"time": "yesterday", "power": 1}'),
        (topic, b'{"time": "2099-01-01T00:00:00Z", "power": 1}'),
        (topic, b'{"power": 1}'),
        ("windcast/simulated/telemetry/nobody", b'{"power": 1}'),
        ("windcast/simulated/weather/T1", b'{"points": 3}'),
    ]
    for index, message in enumerate(messages):
        yield message
        if chance.random() < 0.1:
            yield messages[max(0, index - chance.randrange(40))]
        if index % 50 == 20:
            yield rubbish[index // 50 % len(rubbish)]


@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_forecasts_through_mosquitto_equal_a_backtests(tmp_path, broker, peer, protocol):
    farm = write_farm(tmp_path, 600, extra=sections(broker.port, f'protocol = "{protocol}"'))
    run_backtest(farm.config, [farm.telemetry_path], [farm.weather_path], forecasts=tmp_path / "backtest.csv")
    expected, messages = rows_of_file(tmp_path / "backtest.csv"), messages_of(farm.config, farm.readings, farm.weather)
    with daemon_of(farm) as daemon:
        daemon.wait(lambda: peer.payloads("status"))
        daemon.kill()
        peer.send(messages)
        daemon.start()
        daemon.wait(lambda: heard(peer, farm.readings))
        second = windcast("run", farm.config_path)
        daemon.stop()
    published = rows_of_payloads(peer.payloads("/forecast/"))
    assert {key: published.get(key) for key in expected} == expected
    assert len({key[0] for key in expected}) == 600
    assert (second.returncode, "in use by another windcast" in second.stderr) == (1, True)
    wait_until(lambda: [one["state"] for one in peer.payloads("status")] == ["online", "offline"] * 2)


@pytest.mark.parametrize("rubbish", [False, True])
def test_twenty_kills_lose_and_change_nothing(tmp_path, broker, peer, rubbish):
    farm, chance = write_farm(tmp_path, 900, extra=sections(broker.port)), random.Random(rubbish)
    messages = messages_of(farm.config, farm.readings, farm.weather)
    messages = list(with_rubbish(messages, chance)) if rubbish else messages
    share = len(messages) // 20 + 1
    with daemon_of(farm) as daemon:
        daemon.wait_ready()
        for kill in range(20):
            if kill % 4:  # The others fall during start-up and recovery.
                daemon.wait_ready()
            killer = threading.Timer(chance.uniform(0, 0.15 if kill % 4 else 2), daemon.process.kill)
            killer.start()
            for start in range(kill * share, (kill + 1) * share, 30):
                peer.send(messages[start : min(start + 30, (kill + 1) * share)])
            killer.join()
            daemon.kill()
            daemon.start()
        assert_uninterrupted(daemon, peer, farm)
        exported = windcast("export", farm.config_path).stdout
    assert [line.rpartition(",")[0] for line in exported.splitlines()] == farm.telemetry_path.read_text().splitlines()


def test_a_backup_taken_under_load_restores_to_the_same_export(tmp_path, broker, peer):
    farm = write_farm(tmp_path, 3000, dropouts=False, extra=sections(broker.port))
    messages = messages_of(farm.config, farm.readings)
    with daemon_of(farm) as daemon:
        daemon.wait_ready()
        peer.send(messages[:30])
        daemon.wait(lambda: heard(peer, farm.readings[:30]))
        backup, sent = subprocess.Popen([*WINDCAST, "backup", farm.config_path, tmp_path / "copy"]), 30
        while backup.poll() is None and sent < len(messages):
            peer.send(messages[sent : sent + 3])
            sent += 3
            time.sleep(0.01)
        assert backup.wait() == 0 and sent > 60
        daemon.wait(lambda: heard(peer, farm.readings[:sent]))
        daemon.stop()
    copy = tmp_path / "copy.toml"
    copy.write_text(farm.config_path.read_text().replace("[state]", '[state]\ndir = "copy"'))
    whole, restored = (windcast("export", path, check=True).stdout.splitlines() for path in (farm.config_path, copy))
    assert len(restored) > 30 and restored == whole[: len(restored)]


def test_the_broker_may_be_absent_restart_and_forget(tmp_path, broker):
    farm = write_farm(tmp_path, 150, dropouts=False, extra=sections(broker.port))
    peer = Peer(broker.port, *TOPICS, session="consumer")

    def send(first, last):
        weather = farm.weather if first == 0 else ()
        peer.send(messages_of(farm.config, farm.readings[first:last], weather))

    broker.stop()
    with daemon_of(farm) as daemon:
        daemon.wait(lambda: "cannot reach the broker" in daemon.get("/readyz")[1])
        assert daemon.get("/healthz")[0] == 200
        broker.start()
        with peer:
            daemon.wait_ready()
            send(0, 300)
        broker.stop()
        broker.start()
        with peer:
            daemon.wait(lambda: heard(peer, farm.readings[:300]))
        broker.stop(forget=True)
        broker.start()
        daemon.wait(lambda: "lost the session" in daemon.log)
        daemon.wait_ready()
        with Peer(broker.port, *TOPICS) as newcomer:
            daemon.wait(lambda: heard(newcomer, farm.readings[:300]))
        with peer:
            send(300, None)
            assert_uninterrupted(daemon, peer, farm)


@pytest.mark.parametrize("held_by", ["broker", "gateway"])
def test_a_six_hour_backlog_is_learned_under_the_wall_clock(tmp_path, held_by):
    # Mosquitto's default window, so that the backlog comes in many rounds.
    with Mosquitto(tmp_path / "broker", max_inflight_messages=20) as broker, Peer(broker.port, *TOPICS) as peer:
        farm = write_farm(
            tmp_path, 1, step="1min", clock="wall", sampling="instant", grace=20, extra=sections(broker.port)
        )
        readings, weather = split_records(simulate(farm.config, 400, start=time.time() - 402 * 60))
        before = [one for one in readings if one.time < readings[0].time + 40 * 60]
        with daemon_of(farm, launcher=[sys.executable, "-c", WITHOUT_STAND_IN]) as daemon:
            daemon.wait_ready()
            peer.send(messages_of(farm.config, before, weather))
            daemon.wait(lambda: heard(peer, before))
            if held_by == "broker":
                daemon.kill()
            peer.send(messages_of(farm.config, readings[len(before) :]))
            if held_by == "broker":
                daemon.start()
            daemon.wait(lambda: heard(peer, readings))
            assert daemon.metric("windcast_readings_total", outcome="accepted") >= len(readings) - len(before)
            assert daemon.metric("windcast_readings_total", outcome="late") == 0
    learned = [one for one in peer.payloads("/forecast/") if one["origin"] <= iso_time(readings[-1].time)]
    assert rows_of_payloads(learned) == uninterrupted(farm.config, readings, weather)


def test_a_truncated_snapshot_changes_nothing(tmp_path, broker, peer):
    farm = write_farm(tmp_path, 400, dropouts=False, extra=sections(broker.port))
    with daemon_of(farm) as daemon:
        daemon.wait_ready()
        peer.send(messages_of(farm.config, farm.readings[:900], farm.weather))
        daemon.wait(lambda: heard(peer, farm.readings[:900]))
        daemon.stop()
        newest = max(farm.config.state.dir.glob("*.snapshot"))
        os.truncate(newest, newest.stat().st_size // 2)
        peer.send(messages_of(farm.config, farm.readings[900:]))
        daemon.start()
        assert_uninterrupted(daemon, peer, farm)
        assert daemon.metric("windcast_recoveries_total", kind="older_snapshot") == 1
    assert f"{newest.name} is damaged" in daemon.log


def test_a_full_disk_stops_acknowledgements_and_recovers(tmp_path, broker, peer):
    farm = write_farm(tmp_path, 600, dropouts=False, extra=sections(broker.port))
    folder = farm.config.state.dir
    folder.mkdir()
    # A small file system that only the daemon sees, and that goes with it.
    launcher = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=100m tmpfs "$0" && exec "$@"', folder]
    with daemon_of(farm, launcher=launcher) as daemon:
        daemon.wait_ready()
        peer.send(messages_of(farm.config, farm.readings[:30], farm.weather))
        daemon.wait(lambda: heard(peer, farm.readings[:30]))
        filler = Path(f"/proc/{daemon.process.pid}/root{folder}/filler")
        with pytest.raises(OSError, match="No space"):
            filler.write_bytes(bytes(101 << 20))
        peer.send(messages_of(farm.config, farm.readings[30:]))
        daemon.wait(lambda: "cannot write to the state folder" in daemon.get("/readyz")[1])
        assert (daemon.get("/readyz")[0], daemon.get("/healthz")[0]) == (503, 200)
        assert daemon.metric("windcast_readings_total") < len(farm.readings)
        filler.unlink()
        daemon.wait_ready()
        assert_uninterrupted(daemon, peer, farm)


def certificate(folder, name, signer=None):
    signing = [] if signer is None else ["-CA", folder / f"{signer}.pem", "-CAkey", folder / f"{signer}.key"]
    leaf = ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:false"]
    extensions = leaf if signer else ["-addext", "keyUsage=keyCertSign"]
    key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", folder / f"{name}.key"]
    command = ["openssl", "req", "-x509", *key, "-subj", f"/CN={name}", "-out", folder / f"{name}.pem"]
    subprocess.run([*command, *signing, *extensions], check=True, capture_output=True)


def test_tls_is_verified_and_the_password_stays_out_of_sight(tmp_path):
    for name, signer in (("ca", None), ("other", None), ("server", "ca"), ("client", "ca")):
        certificate(tmp_path, name, signer)
    (tmp_path / "password").write_text(password_of("windcast") + "\n")
    files = {"cafile": tmp_path / "ca.pem", "certfile": tmp_path / "server.pem", "keyfile": tmp_path / "server.key"}
    with Mosquitto(tmp_path / "broker", secured=True, require_certificate="true", **files) as broker:
        mqtt = 'username = "windcast"\npassword_file = "password"\ncert_file = "client.pem"\nkey_file = "client.key"'
        farm = write_farm(tmp_path, 1, extra=sections(broker.port, mqtt))
        seen = ""
        for authority in ("other.pem", None, "ca.pem"):
            environment = os.environ | ({"WINDCAST_MQTT__CA_FILE": authority} if authority else {})
            checked = windcast("check", farm.config_path, env=environment)
            with daemon_of(farm, env=environment) as daemon:
                if authority == "ca.pem":
                    daemon.wait_ready()
                    assert checked.returncode == 0, checked.stdout
                else:
                    daemon.wait(lambda: "is not trusted" in daemon.get("/readyz")[1])
                    assert (checked.returncode, "ca_file" in checked.stdout) == (1, True)
                seen += checked.stdout + checked.stderr + daemon.log + daemon.get("/")[1] + daemon.get("/metrics")[1]
    assert password_of("windcast") not in seen


@pytest.mark.parametrize(
    ("user", "password", "advice"),
    [
        ("windcast", password_of("windcast"), None),
        ("windcast", "wrong", "check [mqtt] username and password"),
        ("consumer", password_of("consumer"), "let this user write it"),
        ("gateway", password_of("gateway"), "let this user read it"),
    ],
)
def test_check_tests_credentials_and_rights(tmp_path, user, password, advice):
    with Mosquitto(tmp_path / "broker", secured=True) as broker:
        farm = write_farm(tmp_path, 1, extra=sections(broker.port, f'username = "{user}"'))
        result = windcast("check", farm.config_path, env=os.environ | {"WINDCAST_MQTT__PASSWORD": password})
    assert result.returncode == (advice is not None), result.stdout
    assert advice is None or advice in result.stdout
