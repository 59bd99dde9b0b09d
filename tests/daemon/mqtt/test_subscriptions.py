import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from tests.support.links import configured
from windcast.inputs.messages import Decoder
from windcast.mqtt.dots import DottedNames
from windcast.mqtt.subscriptions import Filters, Subscriptions

GRANTED, REFUSED = (ReasonCode(PacketTypes.SUBACK, name) for name in ("Granted QoS 1", "Quota exceeded"))


class Broker:
    """Stands in for the client. `answer` gives the reasons for a packet's filters, or None for silence."""

    def __init__(self, filters, answer=lambda topics, now: [GRANTED] * len(topics)):
        self.subscriptions, self.answer = Subscriptions(self, filters), answer
        self.now, self.packets, self.standing, self.replies = 0, [], set(), []

    def subscribe(self, pairs):
        topics = [topic for topic, _ in pairs]
        self.packets.append((self.now, topics))
        if reasons := self.answer(topics, self.now):
            self.replies.append((len(self.packets), reasons))
            self.standing |= set(topics) if reasons[0] == GRANTED else set()
        return 0, len(self.packets)

    def unsubscribe(self, topics):
        self.packets.append((self.now, topics))
        self.standing -= set(topics)

    def run(self, seconds):
        for _ in range(int(seconds * 10)):
            self.subscriptions.send(self.now, 1)
            while self.replies:
                self.subscriptions.answer(*self.replies.pop(), self.now)
            self.now += 0.1


@pytest.mark.parametrize("count", [5, 6, 32, 100])
def test_filters_go_within_the_limits_and_most_at_once(count):
    required, retained = [f"r{n}" for n in range(count)], [f"plan/{n}" for n in range(50)]
    broker = Broker(Filters(required, ["optional"], retained))
    broker.run(0.2)
    assert broker.subscriptions.answered == (count <= 32)
    broker.run(10)
    times = [time for time, _ in broker.packets]
    assert min(sixth - first for first, sixth in zip(times, times[5:], strict=False)) > 1
    assert max(len(topics) for _, topics in broker.packets) <= 8
    assert broker.standing == {*required, "optional"}
    assert {topic for _, topics in broker.packets for topic in topics} > set(retained)


def test_a_refused_filter_is_asked_for_by_itself_ever_more_slowly_until_it_is_granted():
    filters = Filters(list("abcdefg"), ["optional"])
    broker = Broker(filters, lambda topics, now: [REFUSED if {"a", "optional"} & {*topics} and now < 300 else GRANTED])
    broker.run(300)
    assert (broker.subscriptions.answered, broker.subscriptions.refused) == (True, ["a"])
    assert 5 < sum("a" in topics for _, topics in broker.packets) < 13
    broker.run(61)
    assert (broker.subscriptions.refused, broker.standing) == ([], {*"abcdefg", "optional"})


def test_an_unanswered_filter_is_asked_for_again():
    broker = Broker(Filters(["a"]), lambda topics, now: [GRANTED] if now else None)
    broker.run(4)
    assert not broker.subscriptions.answered
    broker.run(10)
    assert broker.subscriptions.answered


@pytest.mark.parametrize(
    ("delivered", "published"),
    [
        ("a/b/f/telemetry/WEA/01", "a.b/f/telemetry/WEA.01"),
        ("a/b/f/plan/WEA/01/2", "a.b/f/plan/WEA.01.2"),
        ("a/b/f/telemetry/WEA", "a.b/f/telemetry/WEA"),
        ("spBv1/0/G/DDATA/E/WEA/01", "spBv1.0/G/DDATA/E/WEA.01"),
        ("one/WEA/01", "one/WEA.01"),
        ("one/WEA/011", "one/WEA/011"),
        ("two/WEA/01/power", "two/WEA/01/power"),
    ],
)
def test_dots_are_put_back_only_where_the_topic_makes_no_sense_without(delivered, published):
    inputs = [{"topic": topic, "format": "json"} for topic in ("one/{site}", "two/{site}/#")]
    inputs.append({"topic": "spBv1.0/G/#", "format": "sparkplug"})
    config = configured(1883, ["WEA", "WEA.01", "WEA.02", "WEA.01.2"], inputs, prefix="a.b")
    dots = DottedNames(config, Decoder(config).subscriptions)
    assert dots.restore(delivered) == dots.restore(published) == published
    assert [each for each in dots.filters if not each.startswith("a.b")] == ["one/WEA/+", "one/WEA/+/+"]
