"""Publishes in order, and no faster than the broker and the daemon take it."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import datetime
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.topics import Topics
from windcast.mqtt.client import make_client
from windcast.mqtt.explain import DROPPED, explain_failure
from windcast.mqtt.flight import MAX_PATIENCE, Patience
from windcast.mqtt.outbox import Outbox, Outgoing, Receipt
from windcast.mqtt.pace import CONNECT_SECONDS
from windcast.mqtt.terms import BrokerTerms
from windcast.mqtt.visit import connect_as_visitor
from windcast.replay.messages import ReplayMessage

IN_FLIGHT = 200
LEAD = 900
"""Messages that may wait for the daemon. An unconfigured Mosquitto drops those past 1,000."""
PATIENCE = 60.0
_GREETING_SECONDS = 10.0
_QUOTA_EXCEEDED = 0x97
_ORIGIN = re.compile(rb'"origin": ?"([^"]+)"')


class Sender:
    """A context manager. It runs paho's loop itself, so that nothing overtakes what is resent after a reconnect."""

    def __init__(self, config: Config, tell: Callable[[str], None]) -> None:
        self.sent = 0
        self.daemon_online = False
        """At any time since the start: a daemon that is restarting is waited for too."""
        self._config = config
        self._tell = tell
        self._topics = Topics(config.mqtt.prefix, config.farm.name)
        self._unconfirmed: dict[Hashable, Outgoing] = {}
        self._patience = Patience(MAX_PATIENCE) if config.mqtt.embedded else Patience()
        self._has_dropped = False
        self._may_subscribe = True
        self._answer: ReasonCode | None = None
        self._ready = False
        self._failure: str | None = None
        self._follow = config.farm.clock == "event"
        self._origin = -math.inf
        self._given_up_at: float | None = None
        self._steps: deque[tuple[int, int]] = deque()
        """For each step not yet forecast, its start and how many messages came before it."""
        self._steps_to_close = 2 + math.ceil(config.farm.grace / config.farm.step)
        self._make_client()

    def __enter__(self) -> Self:
        problem = self._connect()
        # The command before this one may have used the same id less than a second ago.
        if problem and self._config.mqtt.client_id:
            problem = self._connect()
        if problem:
            raise WindcastError(problem)
        self.wait(0.3, lambda: self.daemon_online)
        return self

    def __exit__(self, *_: object) -> None:
        self._client.disconnect()

    def send(self, message: ReplayMessage) -> None:
        if self._follow and (not self._steps or self._steps[-1][0] != message.step):
            self._steps.append((message.step, self.sent))
        if self._far_ahead() and not self.wait(PATIENCE, lambda: not self._far_ahead()):
            self._tell(f"no new forecast for {PATIENCE:.0f} s; going on without waiting for the daemon")
            self._given_up_at = self._origin
        self._await_confirmations(IN_FLIGHT - 1)
        self._unconfirmed[self.sent] = Outgoing(message.topic, message.payload, retain=False, token=self.sent)
        self._outbox.post(self._unconfirmed[self.sent])
        self._outbox.send()
        self.sent += 1

    def finish(self) -> None:
        self._await_confirmations(0)
        if self._failure:
            raise WindcastError(self._failure)

    def wait(self, seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        deadline = time.monotonic() + seconds
        while not until():
            if (left := deadline - time.monotonic()) <= 0:
                return False
            if self._client.loop(min(left, 0.05)):
                self._reconnect()
            elif self._outbox.is_stalled:
                self._patience.note_silence()
                self._reconnect()
            self._outbox.send()
            if self._outbox.lost and not self._has_dropped:
                self._has_dropped = True
                self._tell(f"{DROPPED}, or they arrive out of order")
            if self._failure:
                raise WindcastError(self._failure)
        return True

    @property
    def _confirmed(self) -> int:
        return self.sent - len(self._unconfirmed)

    def _far_ahead(self) -> bool:
        while self._steps and self._steps[0][0] <= self._origin:
            self._steps.popleft()
        if not self.daemon_online or self._given_up_at == self._origin:
            return False
        return len(self._steps) > self._steps_to_close and self.sent - self._steps[0][1] > LEAD

    def _await_confirmations(self, outstanding: int) -> None:
        def enough() -> bool:
            return len(self._unconfirmed) <= outstanding

        while not enough():
            before = self._confirmed
            if not self.wait(PATIENCE, enough) and self._confirmed == before:
                raise WindcastError(f"the broker stopped confirming after {before:,} messages")

    def _make_client(self) -> None:
        """Each connection has its own. Its id is that of `check`, which a broker that lists ids admits already."""
        mqtt = self._config.mqtt
        self._client = make_client(mqtt, role="check")
        self._client.on_connect, self._client.on_subscribe = self._on_connect, self._on_subscribe
        self._client.on_publish, self._client.on_message = self._on_publish, self._on_message
        terms = BrokerTerms.wanted(mqtt)
        self._outbox = Outbox(
            self._client, terms, "", max_rate=mqtt.max_rate, patience=self._patience, on_receipt=self._on_receipt
        )

    def _connect(self) -> str | None:
        """Return what went wrong, if anything."""
        if sock := self._client.socket():
            sock.close()
        self._make_client()
        self._answer, self._ready = None, False
        try:
            connect_as_visitor(self._client, self._config.mqtt)
        except WindcastError as error:
            return str(error)
        deadline = time.monotonic() + _GREETING_SECONDS
        while not self._ready and time.monotonic() < deadline and not self._client.loop(0.2):
            pass
        if self._client.socket() and self._client.is_connected():
            for message in list(self._unconfirmed.values()):
                self._outbox.post(message)
            return None
        if self._answer and not self._answer.is_failure and self._may_subscribe and not self.sent:
            self._may_subscribe = False  # Some brokers hang up on a subscription that they deny.
            self._stop_following()
            return self._connect()
        return explain_failure(self._config.mqtt, self._answer if self._answer and self._answer.is_failure else None)

    def _reconnect(self) -> None:
        self._tell("lost the broker; reconnecting")
        deadline = time.monotonic() + PATIENCE
        while True:
            time.sleep(CONNECT_SECONDS)
            if not (problem := self._connect()):
                return
            if time.monotonic() > deadline:
                raise WindcastError(f"{problem} (after {self._confirmed:,} messages)")

    def _stop_following(self) -> None:
        if self._follow:
            self._tell("the broker does not let this user read the forecasts; going on without waiting for the daemon")
        self._follow = False
        self._steps.clear()

    def _on_connect(self, client: Client, userdata: object, flags: object, reason: ReasonCode, properties: Any) -> None:
        self._answer = reason
        if reason.is_failure:
            return
        self._outbox.terms = self._outbox.terms.within(properties)
        self._ready = not self._may_subscribe
        if self._may_subscribe:
            forecasts = [(f"{self._topics.root}/forecast/#", 0)] if self._follow else []
            client.subscribe([(self._topics.status, 0), *forecasts])

    def _on_subscribe(self, client: Client, userdata: object, mid: int, reasons: list[ReasonCode], _: object) -> None:
        self._ready = True
        if any(reason.is_failure for reason in reasons):
            self._stop_following()

    def _on_publish(self, client: Client, userdata: object, mid: int, reason: ReasonCode, _: object) -> None:
        self._outbox.answer(mid, reason)
        if reason.is_failure:
            advice = "; set [mqtt] max_rate" if reason.value == _QUOTA_EXCEEDED else ""
            self._failure = f"the broker refused a message under {self._topics.root}/: {reason}{advice}"

    def _on_receipt(self, receipt: Receipt) -> None:
        del self._unconfirmed[receipt.token]
        if not receipt.confirmed:
            self._failure = f"a message is over the broker's limit of {self._outbox.terms.packet_bytes:,} bytes"

    def _on_message(self, client: Client, userdata: object, message: MQTTMessage) -> None:
        if message.topic in (self._topics.status, self._topics.status.replace(".", "/")):
            self.daemon_online |= b'"online"' in message.payload
        elif found := _ORIGIN.search(message.payload):
            with suppress(ValueError):
                self._origin = max(self._origin, datetime.fromisoformat(found[1].decode()).timestamp())
