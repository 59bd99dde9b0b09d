"""What one connection asks the broker for, at a pace that hosted brokers allow, until it is granted."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from windcast.mqtt.pace import FILTERS_AT_ONCE, REQUEST_SECONDS, REQUESTS_AT_ONCE, RequestPace

ANSWER_SECONDS = 5.0
MAX_RETRY_SECONDS = 60.0


class Filters(NamedTuple):
    required: Sequence[str]
    optional: Sequence[str] = ()
    """Their refusal is no problem."""
    retained: Sequence[str] = ()
    """Topics that are subscribed to for an instant. RabbitMQ and AWS give no retained message to a wildcard."""


class _Request(NamedTuple):
    topics: Sequence[str]
    subscribe: bool = True
    unsubscribe: bool = False


class Subscriptions:
    """Times are monotonic seconds."""

    def __init__(self, client: Client, filters: Filters, *, paced: bool = True) -> None:
        self.granted: dict[str, ReasonCode] = {}
        """The broker's latest answer for each required filter."""
        self._client, self._filters = client, filters
        self._pace = RequestPace() if paced else None
        self._unanswered = {*filters.required, *filters.optional}
        first_packets = REQUESTS_AT_ONCE - bool(filters.optional) if paced else len(filters.required)
        size = min(FILTERS_AT_ONCE, math.ceil(len(filters.required) / max(1, first_packets)))
        self._queue = deque(_Request(each) for each in _batches(filters.required, max(1, size)))
        self._extras = [_Request(each) for each in _batches(filters.optional)]
        """They wait until the required filters are answered."""
        self._extras += [_Request(each, unsubscribe=True) for each in _batches(filters.retained)]
        self._asked: dict[int, tuple[_Request, float]] = {}
        """By packet id, with the time."""
        self._refused: list[str] = []
        self._retry_at, self._retry_seconds = 0.0, REQUEST_SECONDS
        self._retained_topics = set(filters.retained)
        self._seen: set[tuple[str, int]] = set()

    @property
    def answered(self) -> bool:
        return not self._unanswered

    @property
    def refused(self) -> list[str]:
        return [topic for topic, reason in self.granted.items() if reason.is_failure]

    @property
    def awaits_only_extras(self) -> bool:
        """Some brokers hang up in place of a refusal. If this one did so now, it was not for a required filter."""
        asked = {topic for request, _ in self._asked.values() for topic in request.topics}
        return bool(asked) and asked.isdisjoint(self._filters.required)

    def remove(self, topics: Sequence[str]) -> None:
        self._queue.extendleft(_Request(each, subscribe=False, unsubscribe=True) for each in _batches(topics))

    def send(self, now: float, qos: int) -> None:
        for packet_id, (request, asked_at) in list(self._asked.items()):
            if now - asked_at > ANSWER_SECONDS:
                del self._asked[packet_id]
                self._ask_again([] if request.unsubscribe else request.topics, now)
        if self._refused and now >= self._retry_at:
            # Each by itself, as a broker may refuse a whole packet for one of its filters.
            self._queue.extendleft(_Request([topic]) for topic in reversed(self._refused))
            self._refused, self._retry_seconds = [], min(2 * self._retry_seconds, MAX_RETRY_SECONDS)
        if self._extras and self._unanswered.isdisjoint(self._filters.required):
            self._queue += self._extras
            self._extras = []
        while self._queue:
            request = self._queue[0]
            if self._pace and not self._pace.take(now, request.subscribe + request.unsubscribe):
                return
            self._queue.popleft()
            if request.subscribe:
                _, sent = self._client.subscribe([(topic, qos) for topic in request.topics])
                self._asked[sent or 0] = request, now
            if request.unsubscribe:
                self._client.unsubscribe(list(request.topics))

    def answer(self, packet_id: int, reasons: Sequence[ReasonCode], now: float) -> bool:
        """True if it was about filters that last."""
        request, _ = self._asked.pop(packet_id, (None, 0))
        if request is None or request.unsubscribe or not reasons:
            return False
        if len(reasons) != len(request.topics):
            reasons = [max(reasons, key=lambda reason: reason.value)] * len(request.topics)
        answers = dict(zip(request.topics, reasons, strict=True))
        self.granted |= {topic: reason for topic, reason in answers.items() if topic in self._filters.required}
        self._unanswered -= answers.keys()
        self._ask_again([topic for topic, reason in answers.items() if reason.is_failure], now)
        return True

    def is_repeat(self, topic: str, payload: bytes, *, retained: bool) -> bool:
        """Whether this is a retained message that was asked for by name, and that a wildcard has brought already."""
        if topic not in self._retained_topics or not (retained or self._extras or self._queue or self._asked):
            return False
        known = (topic, hash(payload)) in self._seen
        self._seen.add((topic, hash(payload)))
        return known and retained

    def _ask_again(self, topics: Sequence[str], now: float) -> None:
        if not self._refused:
            self._retry_at = now + self._retry_seconds
        self._refused += topics


def _batches(topics: Sequence[str], size: int = FILTERS_AT_ONCE) -> list[Sequence[str]]:
    return [topics[first : first + size] for first in range(0, len(topics), size)]
