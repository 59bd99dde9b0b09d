"""A short connection to the broker under an id of its own, which leaves the daemon's session alone."""

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from windcast.config.mqtt import MqttConfig
from windcast.core.errors import WindcastError
from windcast.mqtt.client import expiring, make_client
from windcast.mqtt.explain import explain_failure
from windcast.mqtt.pace import CONNECT_SECONDS, REQUEST_SECONDS, MessagePace, RequestPace
from windcast.mqtt.terms import NEVER_EXPIRES, BrokerTerms

ANSWER_SECONDS = 10.0
# Server unavailable, server busy, quota exceeded and connection rate exceeded (MQTT 5.0, 2.4).
_BUSY = (0x88, 0x89, 0x97, 0x9F)

_last_connected: dict[tuple[str, int, str], float] = {}
"""By broker and `client_id`. Without one, each visit has an id of its own and need not wait."""


class RefusedVisitError(WindcastError):
    """`reason` is the broker's, or None if it gave none."""

    def __init__(self, mqtt: MqttConfig, reason: ReasonCode | None) -> None:
        super().__init__(explain_failure(mqtt, reason))
        self.reason = reason


def connect_as_visitor(client: Client, mqtt: MqttConfig) -> None:
    """Raises WindcastError, worded for the user, if the broker cannot be reached."""
    name = mqtt.host, mqtt.port, mqtt.client_id or ""
    if mqtt.client_id:
        time.sleep(max(0.0, _last_connected.get(name, -math.inf) + CONNECT_SECONDS - time.monotonic()))
    try:
        client.reconnect()
    except (OSError, ValueError) as error:
        raise WindcastError(explain_failure(mqtt, error)) from None
    _last_connected[name] = time.monotonic()


class Visit:
    """A context manager. Raises WindcastError, worded for the user, if the broker does not accept it.

    With a `will` topic it connects as the daemon does on those `terms`: with a last will and a lasting session.
    """

    def __init__(self, mqtt: MqttConfig, terms: BrokerTerms | None = None, will: str | None = None) -> None:
        self.messages: deque[MQTTMessage] = deque(maxlen=10_000)
        self.terms = terms or BrokerTerms.wanted(mqtt)
        """Once connected, within what the broker has announced."""
        self._mqtt = mqtt
        self._answers: dict[int, Any] = {}
        self._farewell = None
        self._requests, self._pace = RequestPace(), MessagePace(mqtt.max_rate)
        self._client = client = make_client(mqtt, role="check")
        client.on_connect = self._on_connect
        client.on_subscribe = client.on_publish = lambda _, __, sent, reason, ___: self._answers.update({sent: reason})
        client.on_message = lambda _, __, message: self.messages.append(message)
        if will and self.terms.will:
            client.will_set(will, b"", self.terms.qos, self.terms.retain)
        if will and mqtt.protocol == "5":
            lasting = expiring(PacketTypes.CONNECT, NEVER_EXPIRES)
            client.connect_async(mqtt.host, mqtt.port, int(mqtt.keepalive), clean_start=True, properties=lasting)
            self._farewell = expiring(PacketTypes.DISCONNECT, 0)

    def __enter__(self) -> Self:
        reason = self._connect()
        # The command before this one may have used the same id less than a second ago.
        if self._mqtt.client_id and (reason.value in _BUSY if reason else not self.connected):
            reason = self._connect()
        if reason is None or reason.is_failure:
            self.__exit__()
            raise RefusedVisitError(self._mqtt, reason)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect(properties=self._farewell)

    @property
    def connected(self) -> bool:
        return self._client.socket() is not None

    def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Return the topics that were refused."""
        return [topic for topic in topics if self.granted_qos(topic) is None]

    def granted_qos(self, topic: str) -> int | None:
        """Subscribe to one filter. None if that was refused."""
        reason = self._subscribe(topic)
        if reason and reason.value in _BUSY:
            self.wait(lambda: False, REQUEST_SECONDS)
            reason = self._subscribe(topic)
        return None if reason is None or reason.is_failure else int(reason.value)

    def publish(self, topic: str, payload: bytes, qos: int = 1, *, retain: bool = False) -> ReasonCode | None:
        """Return the broker's answer, if there is one. Before MQTT 5 it cannot be a refusal."""
        self.wait(lambda: self._pace.take(time.monotonic()), math.inf)
        sent = self._client.publish(topic, payload, min(qos, self.terms.qos), retain and self.terms.retain)
        reason: ReasonCode | None = self._answer(sent.mid)
        return reason

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not (met := condition()) and self.connected and time.monotonic() < deadline:
            self._client.loop(0.05)
        return bool(met)

    def _connect(self) -> ReasonCode | None:
        connect_as_visitor(self._client, self._mqtt)
        reason: ReasonCode | None = self._answer(0)
        return reason

    def _subscribe(self, topic: str) -> ReasonCode | None:
        self.wait(lambda: self._mqtt.embedded or self._requests.take(time.monotonic()), math.inf)
        reasons = self._answer(self._client.subscribe(topic, self.terms.qos)[1]) if self.connected else None
        return reasons[0] if reasons else None

    def _on_connect(self, _: Client, __: object, ___: object, reason: ReasonCode, properties: object) -> None:
        self._answers[0] = reason
        self.terms = self.terms.within(properties)

    def _answer(self, sent: int | None) -> Any:
        self.wait(lambda: sent in self._answers, ANSWER_SECONDS)
        return None if sent is None else self._answers.pop(sent, None)
