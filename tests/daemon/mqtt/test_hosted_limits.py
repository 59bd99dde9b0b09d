"""The link, `check` and `replay` behind the limits of hosted brokers, and on a link that dies."""

import time

import pytest

from tests.support.broker import Mosquitto, Peer, wait_until
from tests.support.front import Front
from tests.support.links import FORECAST, TELEMETRY, configured, deliver, failures, linked, until
from windcast.inputs.messages import Decoder
from windcast.mqtt.outbox import Outgoing
from windcast.replay.messages import ReplayMessage
from windcast.replay.sender import Sender

pytestmark = pytest.mark.system
NUMBERS = [b"%d" % number for number in range(131)]


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.mark.parametrize("max_rate", [None, 50])
def test_a_burst_arrives_whole(broker, max_rate, caplog):
    with Front(broker.port) as front, Peer(broker.port, FORECAST) as peer:
        with linked(configured(front.port, client_id="farm", max_rate=max_rate)) as link:
            assert all(deliver(link, *((FORECAST, number) for number in NUMBERS)))
            assert (link.connects, link.troubles()) == (1, [])
        wait_until(lambda: {payload for _, payload in peer.messages} == set(NUMBERS))
    assert bool(front.excess) == ("max_rate" in caplog.text) == (max_rate is None)


def test_many_filters_and_check_keep_to_the_limits(broker):
    inputs = [{"topic": f"gateway{number}/{{site}}", "format": "json"} for number in range(4)]
    with Front(broker.port) as front, Peer(broker.port) as peer:
        config = configured(front.port, [f"K{number}" for number in range(9)], inputs, client_id="farm")
        peer.send([("windcast/f/plan/K1", b"once")], retain=True)
        with linked(config, ["old"], Decoder(config).subscriptions) as link:
            assert not failures(config)
            peer.send([("gateway3/K1", b"last")])
            taken = []
            while b"last" not in taken:
                taken.append(until(link, lambda: link.inbox).take().payload)
            assert (taken.count(b"once"), link.connects, front.excess) == (1, 1, [])


def test_a_broker_that_hangs_up_on_a_filter_that_is_not_needed_is_not_asked_for_ever(broker, caplog):
    with Front(broker.port, denied=b"plan/K1") as front, linked(configured(front.port, client_id="farm")) as link:
        until(link, lambda: "does without them" in caplog.text and link.online)
        assert deliver(link, (FORECAST, b"1")) == [True]
        assert front.excess == []


def test_a_connection_that_is_never_answered_is_replaced_long_before_the_keepalive(broker):
    with Front(broker.port) as front:
        front.dead_connections = 1
        with linked(configured(front.port, client_id="farm", keepalive=600)):
            assert front.connections == 2


def test_a_link_that_confirms_nothing_is_replaced_long_before_the_keepalive(broker, caplog):
    with Front(broker.port) as front, linked(configured(front.port, client_id="farm", keepalive=600)) as link:
        assert deliver(link, (FORECAST, b"1")) == [True]
        first, front.dead_connections = link.online, front.connections
        link.send(first, [Outgoing(FORECAST, b"2", True, "lost")])
        until(link, lambda: link.online not in (None, first))
        link.send(first, [Outgoing(FORECAST, b"3", True, "for the old connection")])
        assert deliver(link, (FORECAST, b"4")) == [True]
    assert "has stopped confirming" in caplog.text


@pytest.mark.parametrize("max_rate", [None, 50])
def test_replay_works_under_a_policy_that_lists_ids_and_denies_reading(broker, max_rate):
    notes = []
    with Front(broker.port, denied=b"status") as front, Peer(broker.port, TELEMETRY) as peer:
        with Sender(configured(front.port, client_id="farm", max_rate=max_rate), notes.append) as sender:
            for number in NUMBERS:
                sender.send(ReplayMessage(time.time(), 0, TELEMETRY, number))
            sender.finish()
        wait_until(lambda: {payload for _, payload in peer.messages} == set(NUMBERS))
    assert any("max_rate" in note for note in notes) == (max_rate is None)
    assert max_rate is None or ([payload for _, payload in peer.messages], front.excess) == (NUMBERS, [])
