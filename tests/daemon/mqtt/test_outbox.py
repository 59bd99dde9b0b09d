from types import SimpleNamespace

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from windcast.mqtt import outbox as outbox_module
from windcast.mqtt.connection import Message
from windcast.mqtt.outbox import Outbox, Outgoing
from windcast.mqtt.retained import MAX_SECONDS, RetainedCopies
from windcast.mqtt.terms import BrokerTerms, packet_bytes

ACCEPTED, DENIED = (ReasonCode(PacketTypes.PUBACK, name) for name in ("Success", "Not authorized"))


class ScriptedBroker:
    """Stands in for the client, and answers when told to."""

    def __init__(self, **terms):
        self.receipts = []
        self.outbox = Outbox(self, BrokerTerms(**terms), "forecast/", on_receipt=self.receipts.append)
        self.flying, self.accepted, self.count = {}, [], 0

    def publish(self, topic, payload, qos, retain):
        self.count += 1
        self.flying[self.count] = topic, payload, retain
        return SimpleNamespace(mid=self.count, rc=0)

    def answer(self, denies=lambda topic, payload: False):
        self.outbox.send()
        flying, self.flying = self.flying, {}
        for number, message in flying.items():
            denied = denies(*message[:2])
            self.accepted += [message] * (not denied)
            self.outbox.answer(number, DENIED if denied else ACCEPTED)


@pytest.fixture(autouse=True)
def prompt_retries(monkeypatch):
    monkeypatch.setattr(outbox_module, "RETRY_SECONDS", 0)
    monkeypatch.setattr(outbox_module, "MAX_REFUSED", 10)


def test_no_more_is_in_flight_than_the_broker_allows():
    broker = ScriptedBroker(in_flight=3)
    for number in range(7):
        broker.outbox.post(Outgoing("forecast/a", b"%d" % number, True))
    for count in (3, 6, 7):
        broker.answer()
        assert len(broker.accepted) == count


def test_refused_forecasts_stay_owed_and_go_out_in_order_once_allowed():
    broker, sent = ScriptedBroker(), []
    for number in range(30):
        if broker.outbox.room:
            sent.append(number)
            broker.outbox.post(Outgoing("forecast/a", b"%d" % number, True, number))
        broker.answer(lambda *_: True)
    assert len(sent) <= 11
    assert broker.receipts == []
    assert "forecast/a: Not authorized" in broker.outbox.troubles()[0]
    broker.answer()
    broker.answer()
    assert [payload for _, payload, _ in broker.accepted] == [b"%d" % number for number in range(len(sent))]
    assert (broker.receipts, broker.outbox.troubles()) == ([(number, True) for number in sent], [])


@pytest.mark.parametrize("denied", ["forecast/a", "problems"])
def test_one_denied_topic_does_not_stop_the_others(denied):
    broker = ScriptedBroker()
    for _ in range(60):
        if broker.outbox.room:
            broker.outbox.post(Outgoing(denied, b"", True, denied))
            broker.outbox.post(Outgoing("forecast/b", b"", True))
        broker.answer(lambda topic, _: topic == denied)
    assert len(broker.accepted) > 50
    assert set(broker.receipts) == {(denied, False)}
    assert len(broker.accepted) - len(broker.receipts) <= 11


def test_an_older_message_that_is_sent_again_does_not_replace_the_retained_one():
    broker = ScriptedBroker()
    for payload in (b"old", b"new"):
        broker.outbox.post(Outgoing("forecast/a", payload, True))
    broker.answer(lambda _, payload: payload == b"old")
    broker.answer()
    assert broker.accepted == [("forecast/a", b"new", True), ("forecast/a", b"old", False)]


@pytest.mark.parametrize("size", [0, 117, 118, 119, 20_000])
def test_a_packets_size_is_what_paho_sends(size):
    client, packets = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5), []
    client._sock = SimpleNamespace(send=lambda data: packets.append(data) or len(data), close=lambda: None)
    client.publish("a/é", bytes(size), 1)
    assert packet_bytes("a/é", size) == len(packets[0])


def test_retained_copies_wait_for_the_queue_but_not_for_ever():
    def message(topic, payload):
        return Message(topic, payload, 0, True, 0, 0, None)

    copies = RetainedCopies()
    for topic in "ab":
        copies.hold(message(topic, b"newest"), 0)
    copies.notice(message("a", b"newest"))
    copies.notice(message("b", b"older"))
    assert not copies.due(5, draining=True)
    assert not copies.due(5.1, draining=False)
    assert copies.due(6, draining=False) == [message("b", b"newest")]
    copies.hold(message("c", b""), 10)
    assert copies.due(10 + MAX_SECONDS, draining=True)
