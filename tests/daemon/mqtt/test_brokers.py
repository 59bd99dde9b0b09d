"""The link and `check` against real brokers, set up with the limits that hosted ones have."""

import json
import ssl
import subprocess
import time

import pytest

from tests.support.broker import Mosquitto, Peer, free_port, password_of
from tests.support.links import FORECAST, STATUS, TELEMETRY, configured, deliver, failures, linked, troubles, until
from tests.support.peers import aedes
from windcast.core.errors import WindcastError
from windcast.mqtt import health, outbox
from windcast.mqtt import link as link_module
from windcast.mqtt.client import session_id
from windcast.mqtt.outbox import Outgoing
from windcast.service.broker_checks import check_broker

pytestmark = pytest.mark.system
both_protocols = pytest.mark.parametrize("protocol", ["3.1.1", "5"])


def exchanges_messages(link, peer):
    assert deliver(link, (FORECAST, b"1")) == [True]
    peer.send([(TELEMETRY, b"2" * 100_000)])
    until(link, lambda: (FORECAST, b"1") in peer.messages and link.inbox)
    return link.inbox.take().payload == b"2" * 100_000


@both_protocols
@pytest.mark.parametrize(
    ("setting", "named", "accepted"),
    [({"retain_available": "false"}, "retained", {"retain": False}), ({"max_qos": 0}, "QoS 0", {"qos": 0})],
)
def test_a_broker_that_lacks_a_feature_is_named_and_obeyed(tmp_path, protocol, setting, named, accepted):
    with Mosquitto(tmp_path, **setting) as broker, Peer(broker.port, FORECAST) as peer:
        config = configured(broker.port, protocol=protocol)
        assert named in failures(config)
        assert not failures(configured(broker.port, protocol=protocol, **accepted))
        with linked(config) as link:
            assert deliver(link, (FORECAST, b"1")) == [True]
            until(link, lambda: peer.messages)
            assert (named in troubles(link), link.problem, link.connects) == (True, None, 1)


@both_protocols
def test_a_forecast_over_the_packet_limit_is_told_with_both_sizes(tmp_path, protocol, caplog):
    with Mosquitto(tmp_path, max_packet_size=1000) as broker:
        config = configured(broker.port, protocol=protocol)
        assert "at most 1,000; cut [farm] horizons or quantiles" in failures(config)
        with linked(config) as link:
            if protocol != "5":  # The limit is learned from being hung up on.
                link.send(link.online, [Outgoing(FORECAST, bytes(1300), True)])
                until(link, lambda: link.online == 2)
            connects = link.connects
            assert deliver(link, (FORECAST, bytes(1300)), (f"{FORECAST}2", bytes(960))) == [False, True]
            assert "1,336 bytes, and the broker takes at most 1,000" in link.problem
            assert link.connects == connects
            assert troubles(link) == troubles(link) == link.problem
            assert caplog.text.count(link.problem) == 1


@both_protocols
def test_check_finds_a_limit_on_size_that_is_not_announced(tmp_path, protocol):
    with Mosquitto(tmp_path, message_size_limit=1000) as broker:
        assert "drops a message of a forecast's size" in failures(configured(broker.port, protocol=protocol))


def test_a_link_that_flaps_is_one_problem_until_a_connection_lasts(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(link_module, "MAX_RETRY_SECONDS", 0.25)
    monkeypatch.setattr(link_module, "CONNECT_SECONDS", 0)
    with Mosquitto(tmp_path) as broker, linked(config := configured(broker.port)) as link:
        for connects in range(2, 8):
            with Peer(broker.port, session=session_id(config)):
                pass
            until(link, lambda count=connects: (link.online or 0) >= count)
        assert "the same [mqtt] client_id" in link.problem
        assert caplog.text.count("lost the connection") <= 4
        monkeypatch.setattr(health, "BRIEF_SECONDS", 0)
        until(link, lambda: link.problem is None)


def test_a_refused_forecast_is_not_confirmed_until_the_rules_allow_it(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox, "RETRY_SECONDS", 0.1)
    rules = tmp_path / "acl"
    rules.write_text("topic readwrite windcast/+/status\n")
    with Mosquitto(tmp_path, acl_file=rules) as broker, linked(configured(broker.port, protocol="5")) as link:
        link.send(link.online, [Outgoing(FORECAST, b"1", True, "token")])
        until(link, lambda: "Not authorized" in troubles(link))
        assert not link.take_receipts()
        rules.write_text("topic readwrite #\n")
        subprocess.run(["kill", "-HUP", str(broker.process.pid)], check=True)
        assert (until(link, link.take_receipts), troubles(link)) == ([("token", True)], "")


def test_the_reason_for_a_disconnect_is_logged(tmp_path, caplog):
    with Mosquitto(tmp_path) as broker, linked(configured(broker.port, protocol="5")) as link:
        link.connection.client.socket().send(b"\x30\x04\x00\x01#\x00")  # A wildcard in a topic's name.
        until(link, lambda: "lost the connection" in caplog.text)
    assert "Malformed packet" in caplog.text or "Protocol error" in caplog.text


@both_protocols
def test_a_session_lost_while_stopped_is_logged_once(tmp_path, caplog, protocol):
    with Mosquitto(tmp_path) as broker:
        config, lost = configured(broker.port, protocol=protocol), []
        for earlier, forget in (((), False), (["old"], True), (["old"], False)):
            with linked(config, earlier) as link:
                lost.append(link.sessions_lost)
            broker.stop(forget)
            broker.start()
    assert (lost, caplog.text.count("lost the session")) == ([0, 0, 1], 1)


def test_a_retained_change_comes_after_the_queue_and_old_filters_are_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr("windcast.mqtt.retained.QUIET_SECONDS", 3)
    with Mosquitto(tmp_path, queue_qos0_messages="false", max_inflight_messages=5) as broker, Peer(broker.port) as peer:
        config, taken = configured(broker.port), []
        with linked(config, filters=["g/#", "old"]):
            pass
        peer.send([("g/K1", str(number)) for number in range(50)])
        subprocess.run(["mosquitto_pub", "-p", str(broker.port), "-r", "-t", "g/K1", "-m", "newest"], check=True)
        peer.send([("g/K2", "queued too")], retain=True)
        with linked(config, ["g/#", "old"], ["g/#"]) as link:
            peer.send([("old", "unwanted")])
            while b"newest" not in taken:
                message = until(link, lambda: link.inbox).take()
                link.acknowledge([message])
                taken.append(message.payload)
    assert taken == [*(b"%d" % number for number in range(50)), b"queued too", b"newest"]


@both_protocols
def test_check_connects_under_an_id_of_its_own(tmp_path, protocol):
    with Mosquitto(tmp_path, allow_zero_length_clientid="false") as broker:
        assert not failures(configured(broker.port, protocol=protocol))
        config = configured(broker.port, protocol=protocol, client_id="farm-f")
        with linked(config) as link:
            assert not failures(config)
            link.poll(0.1)
            assert (link.connects, link.problem) == (1, None)
    assert " as farm-f-check " in (tmp_path / "mosquitto.log").read_text()


@pytest.mark.parametrize("retain", ["true", "false"])
def test_check_never_says_that_a_running_daemon_is_offline(tmp_path, retain):
    login = {"username": "windcast", "password": password_of("windcast")}
    with Mosquitto(tmp_path, secured=True, retain_available=retain) as broker:
        config = configured(broker.port, retain=retain == "true", **login)
        with Peer(broker.port, STATUS, **login) as peer, linked(config) as link:
            until(link, lambda: peer.messages)
            findings = list(check_broker(config))
            time.sleep(0.2)
            assert {json.loads(payload)["state"] for _, payload in peer.messages} == {"online"}
    assert [text for verdict, text in findings if verdict != "ok" and "itself telemetry" not in text] == []


def test_check_names_the_topics_that_older_access_rules_lack(tmp_path):
    rules = tmp_path / "acl"
    rules.write_text("".join(f"topic readwrite windcast/+/{end}\n" for end in ("status", "forecast/#", "telemetry/#")))
    with Mosquitto(tmp_path, acl_file=rules) as broker:
        others = [finding for finding in check_broker(configured(broker.port)) if finding.verdict != "ok"]
    assert [verdict for verdict, _ in others] == ["note", "note"]
    assert "windcast/f/problems" in others[0].text
    assert "windcast/f/schedule/#" in others[1].text


@both_protocols
def test_websockets(tmp_path, protocol):
    broker = Mosquitto(tmp_path, socket_domain="ipv4", protocol="websockets")
    with (tmp_path / "mosquitto.conf").open("a") as settings:
        settings.write(f"listener {free_port()} 127.0.0.1\n")  # Mosquitto 2.0.11 does not start without a plain one.
    with broker:
        mqtt = {"websocket_path": "/mqtt", "protocol": protocol}
        assert not failures(configured(broker.port, **mqtt))
        with linked(configured(broker.port, **mqtt)) as link, Peer(broker.port, FORECAST, **mqtt) as peer:
            assert exchanges_messages(link, peer)
        with pytest.raises(WindcastError, match="websocket_path"):
            failures(configured(broker.port, protocol=protocol))


def test_alpn_on_a_broker_that_speaks_only_the_older_protocol(tmp_path):
    certificate, key = tmp_path / "broker.pem", tmp_path / "broker.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*request.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    with aedes(certificate, key, "x-test-mqtt") as port:
        mqtt = {"ca_file": certificate, "alpn": "x-test-mqtt"}
        assert not failures(configured(port, **mqtt))
        with linked(configured(port, **mqtt)) as link, Peer(port, FORECAST, **mqtt) as peer:
            assert exchanges_messages(link, peer)
        with pytest.raises(WindcastError, match="alpn"):
            failures(configured(port, ca_file=certificate))


def test_an_authority_that_only_strict_checking_rejects_is_told_with_a_cure_that_works(tmp_path, monkeypatch):
    def strict_context(usual=ssl.create_default_context, **options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13 on.
        return context

    def openssl(words):
        subprocess.run(["openssl", *words.split()], cwd=tmp_path, check=True, capture_output=True)

    monkeypatch.setattr(ssl, "create_default_context", strict_context)
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1\nauthorityKeyIdentifier=keyid\n")
    openssl("req -x509 -newkey rsa:2048 -nodes -subj /CN=authority -keyout ca.key -out ca.pem")
    openssl("req -newkey rsa:2048 -nodes -subj /CN=broker -keyout broker.key -out broker.csr")
    openssl("x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out broker.pem")
    with Mosquitto(tmp_path, certfile=tmp_path / "broker.pem", keyfile=tmp_path / "broker.key") as broker:
        config = configured(broker.port, ca_file=tmp_path / "ca.pem")
        with pytest.raises(WindcastError, match="key usage") as caught:
            failures(config)
        openssl(f"req -x509 -key ca.key -subj /CN=authority -out ca.pem {str(caught.value).split('`')[1]}")
        assert not failures(config)
