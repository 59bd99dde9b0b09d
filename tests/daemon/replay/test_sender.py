import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.broker import Mosquitto, Peer, embedded, free_port, password_of, wait_until
from tests.support.farms import write_farm
from tests.support.gateways import NOW, config_with
from windcast.config.mqtt import MqttConfig
from windcast.core.errors import WindcastError
from windcast.core.times import iso_time
from windcast.replay import sender as sending
from windcast.replay.messages import ReplayMessage

TOPIC = "windcast/f/telemetry/K1"


def sender_to(port, tell=print, **mqtt):
    config = config_with(clock="event").model_copy(update={"mqtt": MqttConfig(port=port, **mqtt)})
    return sending.Sender(config, tell)


def send(sender, numbers):
    for number in numbers:
        sender.send(ReplayMessage(NOW, NOW + 600 * number, TOPIC, b"%d" % number))
    sender.finish()


def replay(farm, *options):
    command = [sys.executable, "-m", "windcast", "replay", farm.config_path, farm.telemetry_path, *options]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


@pytest.fixture(scope="module")
def port(tmp_path_factory):
    with embedded(tmp_path_factory.mktemp("broker")) as port:
        yield port


@pytest.mark.system
def test_the_command_paces_itself(tmp_path, port):
    farm = write_farm(tmp_path, 4, 1, dropouts=False, extra=f"[mqtt]\nport = {port}")
    with Peer(port, "windcast/+/telemetry/+") as peer:
        began = time.monotonic()
        result = replay(farm, "--speed", str(farm.config.farm.step))
        assert time.monotonic() - began >= 3
        assert result.returncode == 0, result.stderr
        assert "no daemon says that it is online" in result.stderr
        wait_until(lambda: len(peer.messages) >= 4)
        assert [payload["time"] for payload in peer.payloads()[:4]] == [iso_time(each.time) for each in farm.readings]


@pytest.mark.system
def test_the_command_explains_what_is_wrong(tmp_path):
    farm = write_farm(tmp_path, 4, 1, extra=f"[mqtt]\nport = {free_port()}")
    absent, backwards = replay(farm), replay(farm, "--speed", "-1")
    assert (absent.returncode, backwards.returncode) == (1, 2)
    assert "cannot reach the broker" in absent.stderr


def test_it_stays_close_behind_the_daemon_and_not_for_ever(port, monkeypatch):
    monkeypatch.setattr(sending, "LEAD", 10)
    notes = []
    with Peer(port, TOPIC) as daemon, ThreadPoolExecutor() as pool:
        daemon.send([("windcast/f/status", {"state": "online"})], retain=True)
        with sender_to(port, notes.append) as sender:
            assert sender.wait(60, lambda: sender.daemon_online)
            done = pool.submit(send, sender, range(22))
            for forecast in (0, 11):
                wait_until(lambda ahead=forecast + 11: len(daemon.messages) == ahead)
                daemon.send([("windcast/f/forecast/K1/power", {"origin": iso_time(NOW + 600 * 10)})])
            done.result()
            assert not notes
            monkeypatch.setattr(sending, "PATIENCE", 0.1)
            sender.send(ReplayMessage(NOW, NOW + 600 * 22, TOPIC, b"22"))
            assert "going on without waiting" in notes[0]


@pytest.mark.system
@pytest.mark.parametrize("protocol", ["3.1.1", "5"])
def test_nothing_is_lost_or_overtaken_when_the_broker_restarts(tmp_path, protocol):
    with Mosquitto(tmp_path) as broker:
        with Peer(broker.port, TOPIC, session="listener") as listener:
            pass
        with sender_to(broker.port, protocol=protocol) as sender:
            send(sender, range(500))
            broker.stop()
            broker.start()
            send(sender, range(500, 1500))
        with listener:
            wait_until(lambda: listener.messages and listener.messages[-1][1] == b"1499")
    assert list(dict.fromkeys(json.loads(payload) for _, payload in listener.messages)) == list(range(1500))


@pytest.mark.system
def test_refusals_are_reported(tmp_path):
    with Mosquitto(tmp_path, secured=True) as broker:
        with pytest.raises(WindcastError, match="username and password"), sender_to(broker.port):
            pass
        login = {"username": "consumer", "password": password_of("consumer"), "protocol": "5"}
        with pytest.raises(WindcastError, match="Not authorized"), sender_to(broker.port, **login) as sender:
            send(sender, range(3))
