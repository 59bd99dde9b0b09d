"""What one connection publishes, on the broker's terms, until the broker has it."""

import heapq
import logging
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from windcast.mqtt.explain import DROPPED
from windcast.mqtt.flight import Flight, Patience
from windcast.mqtt.pace import MessagePace
from windcast.mqtt.terms import MAX_IN_FLIGHT, BrokerTerms, packet_bytes, too_large

log = logging.getLogger(__name__)

MAX_REFUSED = 1000
RETRY_SECONDS = 5.0
_MIN_RATE = 10.0


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    token: Hashable = None
    """Anything but None asks for a receipt."""


class Receipt(NamedTuple):
    token: Hashable
    confirmed: bool
    """False if the link gave up: the message is too large, or a newer one on its topic has taken its place."""


@dataclass(slots=True, order=True)
class _Letter:
    """They sort in the order of sending."""

    is_forecast: bool
    id: int
    message: Outgoing = field(compare=False)
    at_most_once: bool = field(default=False, compare=False)
    sent_at_rate: float = field(default=0.0, compare=False)
    losses: int = field(default=0, compare=False)


class Outbox:
    """A refused or lost message is sent again until it is accepted. Later ones on a refused topic wait behind it.

    Every forecast counts. On any other topic only the newest message does, and it goes ahead of the forecasts.
    """

    def __init__(
        self,
        client: Client,
        terms: BrokerTerms,
        forecast_topics: str,
        *,
        max_rate: float | None = None,
        patience: Patience | None = None,
        on_receipt: Callable[[Receipt], None] = lambda _: None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.terms = terms
        self._unconfirmed: set[int] = set()
        self._client, self._forecast_topics, self._on_receipt, self._clock = client, forecast_topics, on_receipt, clock
        self.lost = 0
        """Messages that the broker dropped without an answer."""
        self._pace = MessagePace(max_rate)
        self._max_rate = self._pace.rate
        self._ids = count(1)
        self._owed: dict[int, None] = {}
        """The unconfirmed forecasts, oldest first."""
        self._ready: list[_Letter] = []
        """A heap."""
        self._flight: Flight[_Letter] = Flight(patience or Patience())
        self._newest_retained: dict[str, int] = {}
        self._refused: dict[str, list[_Letter]] = {}
        """By topic, oldest first. The list is empty while its only message is being tried again."""
        self._refusal = ""
        self._newest_accepted = 0
        self._retry_at = 0.0
        self._oversized: dict[str, str] = {}
        """By topic, why its latest message could not be sent."""
        self._ignored: dict[int, str] = {}
        """The topics of the messages that were lost more than once, by id."""

    @property
    def room(self) -> int:
        """How many more forecasts are welcome just now."""
        if self._refused and sum(map(len, list(self._refused.values()))) >= MAX_REFUSED:
            return 0
        return max(0, self.terms.in_flight - len(self._flight) - len(self._ready))

    @property
    def largest_in_flight(self) -> int:
        messages = (letter.message for letter in self._flight.items())
        return max((packet_bytes(each.topic, len(each.payload)) for each in messages), default=0)

    @property
    def is_stalled(self) -> bool:
        """The broker has stopped answering, and only a new connection can help."""
        return self.terms.qos > 0 and self._flight.is_dead(self._clock())

    def troubles(self, *, forecasts_only: bool = False) -> list[str]:
        prefix = self._forecast_topics if forecasts_only else ""
        troubles = [text for topic, text in self._oversized.items() if topic.startswith(prefix)][:1]
        if refused := [topic for topic in self._refused if topic.startswith(prefix)]:
            troubles.append(
                f"the broker refuses what the daemon publishes on {min(refused)}: {self._refusal}; "
                "check its access rules and quotas"
            )
        if any(topic.startswith(prefix) for topic in self._ignored.values()):
            troubles.append(DROPPED)
        return troubles

    def post(self, message: Outgoing, *, at_most_once: bool = False) -> None:
        topic = message.topic
        letter = _Letter(topic.startswith(self._forecast_topics), next(self._ids), message, at_most_once)
        self._unconfirmed.add(letter.id)
        if (size := packet_bytes(topic, len(message.payload))) > self.terms.packet_bytes:
            self._oversized.setdefault(topic, too_large(f"a message on {topic} has", size, self.terms.packet_bytes))
            self._finish(letter, confirmed=False)
            return
        self._oversized.pop(topic, None)
        if letter.is_forecast:
            self._owed[letter.id] = None
        if topic in self._refused:
            self._hold(letter)
        else:
            heapq.heappush(self._ready, letter)

    def send(self) -> None:
        """Hand to the client what the broker's window and rate have room for."""
        now = self._clock()
        if self._refused and now >= self._retry_at:
            self._retry_at = now + RETRY_SECONDS
            self._give_up_on_denied_topics()
            for letters in self._refused.values():
                if letters:
                    heapq.heappush(self._ready, letters.pop(0))
        if lost := [letter for letter in self._flight.take_lost(now) if letter.id in self._unconfirmed]:
            self._send_again(lost)
        if self._flight.wants_probe(now) and self._may_probe(now):
            self._publish(self._flight.items()[-1], now)
        while self._ready and len(self._flight) < self.terms.in_flight and self._pace.take(now):
            letter = heapq.heappop(self._ready)
            if not letter.is_forecast and self._is_outdated(letter):
                self._finish(letter, confirmed=False)
            elif letter.id in self._unconfirmed:
                self._publish(letter, now)

    def answer(self, packet_id: int, reason: ReasonCode) -> None:
        letter = self._flight.answer(packet_id, self._clock())
        if letter is None or letter.id not in self._unconfirmed:
            return
        if not reason.is_failure:
            self._accept(letter)
            return
        if not self._refused:
            self._retry_at = self._clock() + RETRY_SECONDS
        self._refusal = str(reason)
        self._hold(letter)

    def _may_probe(self, now: float) -> bool:
        return self.terms.qos > 0 and len(self._flight) < self.terms.in_flight and self._pace.take(now)

    def _is_outdated(self, letter: _Letter) -> bool:
        return self._newest_retained.get(letter.message.topic, 0) > letter.id

    def _publish(self, letter: _Letter, now: float) -> None:
        topic, payload, retain, _ = letter.message
        # An older message must not replace the retained one.
        if retain := retain and not self._is_outdated(letter):
            self._newest_retained[topic] = letter.id
        qos = 0 if letter.at_most_once else self.terms.qos
        sent = self._client.publish(topic, payload, qos, retain and self.terms.retain)
        if sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:  # The packet id is still that of a lost message.
            heapq.heappush(self._ready, letter)
        elif letter.at_most_once or (not qos and not sent.rc and sent.is_published()):
            self._accept(letter)  # At QoS 0 a message is done once it is written, which may be by now.
        else:
            letter.sent_at_rate = self._pace.rate
            self._flight.add(sent.mid, letter, now)

    def _send_again(self, lost: list[_Letter]) -> None:
        # Slow down until all is through. What went out at a higher rate says nothing against the present one.
        if self._pace.rate > _MIN_RATE and any(letter.sent_at_rate == self._pace.rate for letter in lost):
            self._pace.rate = max(_MIN_RATE, min(self._pace.rate, MAX_IN_FLIGHT) / 2)
        self.lost += len(lost)
        for letter in lost:
            letter.losses += 1
            if letter.losses > 1:
                self._ignored[letter.id] = letter.message.topic
            heapq.heappush(self._ready, letter)

    def _accept(self, letter: _Letter) -> None:
        if letter.is_forecast:
            self._newest_accepted = max(self._newest_accepted, letter.id)
        self._finish(letter, confirmed=True)
        for other in self._refused.pop(letter.message.topic, ()):
            heapq.heappush(self._ready, other)

    def _hold(self, letter: _Letter) -> None:
        letters = self._refused.setdefault(letter.message.topic, [])
        if letter not in letters:
            letters.append(letter)
        letters.sort()
        if not letter.is_forecast:
            self._keep_newest(letters)

    def _give_up_on_denied_topics(self) -> None:
        """Where the broker denies some forecast topics only, they must not hold up the others for ever."""
        waiting = sum(map(len, self._refused.values()))
        is_passed_over = next(iter(self._owed), self._newest_accepted) < self._newest_accepted
        if waiting >= MAX_REFUSED and is_passed_over:
            log.error("gave up on %d forecasts that the broker refuses; export has them", waiting - len(self._refused))
            for letters in self._refused.values():
                self._keep_newest(letters)

    def _keep_newest(self, letters: list[_Letter]) -> None:
        for letter in letters[:-1]:
            self._finish(letter, confirmed=False)
        del letters[:-1]

    def _finish(self, letter: _Letter, *, confirmed: bool) -> None:
        if letter.id not in self._unconfirmed:
            return
        self._unconfirmed.remove(letter.id)
        if not self._unconfirmed:
            self._pace.rate = self._max_rate
        self._owed.pop(letter.id, None)
        self._ignored.pop(letter.id, None)
        if letter.message.token is not None:
            self._on_receipt(Receipt(letter.message.token, confirmed))
