"""The outbox against a simulated broker that throttles, dawdles or dies, on a simulated clock."""

import random
from collections import deque
from types import SimpleNamespace

import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from windcast.mqtt.flight import Patience
from windcast.mqtt.outbox import Outbox, Outgoing, Receipt
from windcast.mqtt.terms import BrokerTerms

ACCEPTED, DENIED = (ReasonCode(PacketTypes.PUBACK, name) for name in ("Success", "Not authorized"))


class Broker:
    """Takes `seconds_each` for a message. It drops those beyond `rate` a second, and those that `drops` picks."""

    def __init__(self, rate=10_000, seconds_each=0.0, drops=lambda payload: False, **options):
        self.rate, self.seconds_each, self.drops, self.reason = rate, seconds_each, drops, ACCEPTED
        self.now, self.sent, self.receipts, self.retained = 0.0, [], [], {}
        self._answers, self._recent, self._busy_until = deque(), deque(), 0.0
        terms = BrokerTerms(packet_bytes=1000)
        self.outbox = Outbox(self, terms, "f/", on_receipt=self.receipts.append, clock=lambda: self.now, **options)

    def publish(self, topic, payload, qos, retain):
        self.sent.append((self.now, topic, payload))
        while self._recent and self.now - self._recent[0] >= 1:
            self._recent.popleft()
        if len(self._recent) < self.rate and not self.drops(payload):
            self._recent.append(self.now)
            self._busy_until = max(self._busy_until, self.now) + self.seconds_each
            self._answers.append((self._busy_until, len(self.sent)))
            self.retained |= {topic: payload} if retain else {}
        return SimpleNamespace(mid=len(self.sent), rc=0)

    def post(self, topic, numbers):
        for number in numbers:
            self.outbox.post(Outgoing(topic, b"%d" % number, True, (topic, number)))

    def run(self, seconds):
        """Ends early if the outbox gives up on the connection."""
        end = self.now + seconds
        while self.now < end and not self.outbox.is_stalled:
            self.outbox.send()
            self.now += 0.05
            while self._answers and self._answers[0][0] <= self.now:
                self.outbox.answer(self._answers.popleft()[1], self.reason)


@pytest.mark.parametrize("rate", [1, 7, 100])
def test_max_rate_holds_in_every_second_and_a_schedule_goes_first(rate):
    broker = Broker(max_rate=rate)
    broker.post("f/a", range(6 * rate))
    broker.run(1)
    before = len(broker.sent)
    broker.post("schedule", [0])
    broker.run(9)
    times = [time for time, *_ in broker.sent]
    assert min(later - first for first, later in zip(times, times[rate:], strict=False)) > 1
    assert broker.sent[before][1] == "schedule"
    assert len(broker.receipts) == len(broker.sent) == 6 * rate + 1


@pytest.mark.parametrize(("count", "seconds"), [(131, 4), (1000, 30)])
def test_what_a_throttling_broker_drops_is_sent_again(count, seconds):
    broker = Broker(rate=100)
    broker.post("f/a", range(count))
    broker.run(seconds)
    assert sorted(broker.receipts) == [Receipt(("f/a", number), True) for number in range(count)]
    assert (broker.retained, broker.outbox.troubles()) == ({"f/a": b"%d" % (count - 1)}, [])


@pytest.mark.parametrize("seed", range(10))
def test_under_random_losses_each_message_has_one_receipt_and_the_newest_is_retained(seed):
    chance = random.Random(seed)
    broker = Broker(seconds_each=0.02, drops=lambda _: chance.random() < 0.3)
    for number in range(30):
        broker.post("f/a", [number])
        broker.post("schedule", [number])
        broker.run(chance.random() / 2)
    broker.drops = lambda _: False
    broker.run(20)
    confirmed = dict(broker.receipts)
    assert len(confirmed) == len(broker.receipts) == 60
    assert all(confirmed["f/a", number] for number in range(30))
    assert (confirmed["schedule", 29], broker.retained) == (True, {"f/a": b"29", "schedule": b"29"})


def test_a_message_that_is_dropped_again_and_again_is_a_problem():
    broker = Broker(drops=lambda payload: payload == b"0")
    for number in range(10):
        broker.post("f/a", [number])
        broker.run(1)
    assert "set [mqtt] max_rate" in broker.outbox.troubles(forecasts_only=True)[0]


def test_a_dead_link_is_given_up_within_seconds():
    broker = Broker(drops=lambda _: True)
    broker.post("schedule", [0])
    broker.run(60)
    assert (broker.now < 7, len(broker.sent), broker.receipts) == (True, 2, [])


@pytest.mark.parametrize("seconds_each", [1, 20])
def test_a_slow_link_is_not_taken_for_a_dead_one_for_long(seconds_each):
    patience, connections = Patience(), 0
    while connections := connections + 1:
        broker = Broker(seconds_each=seconds_each, patience=patience)
        broker.post("f/a", range(20))
        broker.run(22 * seconds_each)
        if not broker.outbox.is_stalled or connections > 5:
            break
        patience.note_silence()
    assert (connections, len(broker.receipts)) == (1 if seconds_each == 1 else 3, 20)
    assert len(broker.sent) <= 21


def test_neither_a_refusal_nor_a_message_that_is_too_large_is_confirmed():
    broker = Broker()
    broker.reason = DENIED
    broker.post("schedule", [0])
    broker.outbox.post(Outgoing("schedule/large", bytes(1000), True, "large"))
    broker.run(20)
    assert broker.receipts == [Receipt("large", False)]
    broker.reason = ACCEPTED
    broker.run(6)
    assert broker.receipts[1:] == [Receipt(("schedule", 0), True)]
