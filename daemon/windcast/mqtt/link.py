"""The daemon's connection to the broker.

The service drives the socket itself, so that no message crosses threads. A keeper thread makes the connections, and
drives the socket while the service is busy for long, as when it compiles or relearns.
"""

import logging
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from paho.mqtt.client import Client, ConnectFlags, DisconnectFlags, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from windcast.config import Config
from windcast.core.errors import InputError
from windcast.core.topics import Topics
from windcast.mqtt.client import make_client, session_id
from windcast.mqtt.connection import Connection, Inbox, Message
from windcast.mqtt.dots import DottedNames
from windcast.mqtt.explain import explain_failure
from windcast.mqtt.flight import MAX_PATIENCE, Patience
from windcast.mqtt.health import LinkHealth
from windcast.mqtt.negotiation import Negotiator
from windcast.mqtt.outbox import Outbox, Outgoing, Receipt
from windcast.mqtt.pace import CONNECT_SECONDS
from windcast.mqtt.payloads import OFFLINE, ONLINE
from windcast.mqtt.retained import RetainedCopies
from windcast.mqtt.session import BrokerSession, filters_for
from windcast.mqtt.subscriptions import Subscriptions

log = logging.getLogger(__name__)

MAX_RETRY_SECONDS = 5.0
_IDLE = 0.05
_KEEPALIVE_TIMEOUT = 0x8D
_FAREWELL = object()


class Link:
    def __init__(self, config: Config, subscriptions: Sequence[str]) -> None:
        self.inbox = Inbox()
        self.connection: Connection | None = None
        self._mqtt, self._id = config.mqtt, session_id(config)
        self._topics = topics = Topics(config.mqtt.prefix, config.farm.name)
        self._dots = DottedNames(config, subscriptions)
        self._session = BrokerSession(filters_for(config, subscriptions, self._dots.filters))
        self.subscriptions = self._session.subscriptions
        self._negotiator = Negotiator(config.mqtt, topics)
        self._health = LinkHealth(config.mqtt)
        self._copies = RetainedCopies()
        # The embedded broker drops nothing, but shares a busy box and a slow disk with the daemon.
        self._patience = Patience(MAX_PATIENCE) if config.mqtt.embedded else Patience()
        self._receipts: list[Receipt] = []
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._keeper = threading.Thread(target=self._keep, name=f"farm {config.farm.name}", daemon=True)
        self._polled = self._next_connect = 0.0
        make_client(self._mqtt)  # A missing certificate or password file is for the user to hear of now.

    @property
    def connects(self) -> int:
        return self._session.connects

    @property
    def online(self) -> int | None:
        """The number of the connection on which messages can be sent now. Each has a higher one than the last."""
        with self._lock:
            return self.connects if self.connection and self.connection.subscribed else None

    @property
    def resumed(self) -> bool:
        """Whether the broker had kept the session when the present connection began."""
        return (connection := self.connection) is not None and connection.resumed

    @property
    def room(self) -> int:
        """How many more forecasts are welcome just now. Other messages always are."""
        return connection.outbox.room if (connection := self.connection) else 0

    @property
    def sessions_lost(self) -> int:
        return self._session.losses

    @property
    def problem(self) -> str | None:
        """Why telemetry cannot come in, or forecasts cannot go out."""
        with self._lock:
            blocked = self.connection.outbox.troubles(forecasts_only=True) if self.connection else []
            return self._health.problem or next(iter(blocked), None)

    def start(self) -> None:
        self._keeper.start()

    def close(self, patience: float) -> None:
        """Say offline, and leave."""
        self._closing.set()
        self._health.closing = True
        deadline = time.monotonic() + patience
        if (connection := self.connection) and connection.accepted:
            with self._lock:
                connection.outbox.post(Outgoing(self._topics.status, OFFLINE, retain=True, token=_FAREWELL))
                connection.outbox.send()
            while self.connection is connection and time.monotonic() < deadline:
                if any(receipt.token is _FAREWELL for receipt in self._receipts):
                    break
                self.poll(_IDLE)
        with self._lock:
            if connection := self.connection:
                connection.client.disconnect()
                self._drop(connection)

    def remember(self, subscriptions: Sequence[str]) -> None:
        """Say what the last run had subscribed to. With nothing, this is the first run and has no session to lose."""
        with self._lock:
            self._session.remember(subscriptions, self.connection)

    def troubles(self) -> list[tuple[str, str | None, str]]:
        """What is wrong with the broker right now: kind, site and what to do."""
        with self._lock:
            return [("broker", None, text) for text in self._health.troubles(self.connection)]

    def poll(self, timeout: float) -> None:
        """Wait up to `timeout` for the broker, and move what it sent to the inbox."""
        self._polled = time.monotonic()
        self._drive(timeout)

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """Messages of an earlier connection are left for the broker to send again."""
        with self._writing() as connection:
            for message in messages:
                if message.connection is connection:
                    message.connection.client.ack(message.id, message.qos)
                    message.connection.unacknowledged -= 1

    def send(self, online: int, messages: Iterable[Outgoing]) -> None:
        """Deliver on that connection, trying for as long as it lasts. What has no receipt when it ends is forgotten."""
        with self._writing() as connection:
            if connection and online == self.online:
                for message in messages:
                    connection.outbox.post(message)
                connection.outbox.send()

    def take_receipts(self) -> list[Receipt]:
        """One for each message with a token that the link has finished with since the last call, in any order."""
        with self._lock:
            receipts = self._receipts.copy()
            self._receipts.clear()
        return [receipt for receipt in receipts if receipt.token is not _FAREWELL]

    def reply(self, topic: str, payload: bytes) -> None:
        with self._writing() as connection:
            if connection and connection.accepted and "+" not in topic and "#" not in topic:
                connection.outbox.post(Outgoing(topic, payload, retain=False), at_most_once=True)
                connection.outbox.send()

    @contextmanager
    def _writing(self) -> Iterator[Connection | None]:
        with self._lock:
            connection = self.connection
            with connection.corked() if connection else nullcontext():
                yield connection

    def _drive(self, timeout: float) -> None:
        with self._lock:
            if connection := self.connection:
                try:
                    connection.exchange(self.inbox, timeout)
                except Exception:
                    log.exception("the MQTT client failed")
                    self._lose(connection)
                else:
                    if connection.client.socket() is None:
                        self._lose(connection)
                    elif connection.stalled:
                        self._lose(connection)
                        self._patience.note_silence()
                    else:
                        self._look_after(connection)
                return
        time.sleep(timeout)

    def _look_after(self, connection: Connection) -> None:
        if self._health.flapping and connection.subscribed:
            self._health.note_subscribed(connection)
        if not self._copies:
            return
        draining = not connection.subscribed or connection.unacknowledged > 0
        for message in self._copies.due(time.monotonic(), draining=draining):
            message.connection.unacknowledged += 1
            self.inbox.add(message._replace(received=time.time()))

    def _keep(self) -> None:
        delay = 0.0
        while not self._closing.is_set():
            if (connection := self.connection) is None:
                if not self._closing.wait(max(delay, self._next_connect - time.monotonic())) and not self.inbox.full:
                    self._connect()
                delay = min(2 * delay + 0.25, MAX_RETRY_SECONDS)
                continue
            if connection.subscribed and not self._health.flapping:
                delay = 0.25
            if time.monotonic() - self._polled > 1.0:
                self._drive(0.01)
            self._closing.wait(0.02 if time.monotonic() - self._polled > 1.0 else 0.25)

    def _connect(self) -> None:
        terms = self._negotiator.next_terms()
        try:
            client = make_client(self._mqtt, self._id)
            outbox = Outbox(
                client,
                terms,
                f"{self._topics.root}/forecast/",
                max_rate=self._mqtt.max_rate,
                patience=self._patience,
                on_receipt=self._receipts.append,
            )
            subscriptions = Subscriptions(client, self._session.filters, paced=not self._mqtt.embedded)
            connection = Connection(client, outbox, subscriptions, self._patience.seconds)
            client.user_data_set(connection)
            if terms.will:
                client.will_set(self._topics.status, OFFLINE, terms.qos, terms.retain)
            client.on_connect, client.on_disconnect = self._on_connect, _on_disconnect
            client.on_subscribe, client.on_message = self._on_subscribe, self._on_message
            client.on_publish = lambda _, __, sent, reason, ___: connection.outbox.answer(sent, reason)
            client.reconnect()
        except InputError as error:
            self._health.complain(str(error))
        except (OSError, ValueError) as error:
            self._health.complain(explain_failure(self._mqtt, error))
        else:
            self._next_connect = time.monotonic() + CONNECT_SECONDS
            with self._lock:
                self.connection = connection
                if self._closing.is_set():
                    self._drop(connection)

    def _lose(self, connection: Connection) -> None:
        self._drop(connection)
        gave_way = self._negotiator.learn(connection)
        if connection.accepted:
            self._session.leave(connection)
            self._health.note_lost(connection)
        elif not gave_way:
            self._health.complain(explain_failure(self._mqtt, connection.reason))

    def _drop(self, connection: Connection) -> None:
        self.connection = None
        if sock := connection.client.socket():
            sock.close()

    def _on_connect(
        self, client: Client, connection: Connection, flags: ConnectFlags, reason: ReasonCode, properties: Any
    ) -> None:
        if reason.is_failure:
            connection.reason = reason
            return
        connection.accepted, connection.resumed = True, flags.session_present
        connection.outbox.terms = connection.outbox.terms.within(properties)
        self._session.join(connection)

    def _on_subscribe(self, _: Client, connection: Connection, sent: int, reasons: list[ReasonCode], __: Any) -> None:
        subscriptions = connection.subscriptions
        if not subscriptions.answer(sent, reasons, time.monotonic()) or not subscriptions.answered:
            return
        connection.subscribed = True
        self._health.note_subscribed(connection)
        hears_something = len(subscriptions.refused) < len(subscriptions.granted)
        if hears_something and not connection.said_online and not self._closing.is_set():
            connection.said_online = True
            connection.outbox.post(Outgoing(self._topics.status, ONLINE, retain=True))

    def _on_message(self, client: Client, connection: Connection, packet: MQTTMessage) -> None:
        try:
            topic = self._dots.restore(packet.topic)
        except UnicodeDecodeError:
            topic = "\ufffd"
        message = Message(topic, bytes(packet.payload), time.time(), packet.retain, packet.mid, packet.qos, connection)
        is_repeat = connection.subscriptions.is_repeat(topic, message.payload, retained=packet.retain)
        if is_repeat or (self._mqtt.embedded and self._topics.is_output(topic)):
            client.ack(packet.mid, packet.qos)
        elif packet.retain and connection.resumed:
            # Unacknowledged it would stall the queue. After a crash, subscribing brings it again.
            client.ack(packet.mid, packet.qos)
            self._copies.hold(message._replace(qos=0), time.monotonic())
        else:
            self._copies.notice(message)
            connection.unacknowledged += 1
            self.inbox.add(message)


def _on_disconnect(_: Client, connection: Connection, flags: DisconnectFlags, reason: ReasonCode, details: Any) -> None:
    # paho makes up a reason for its own disconnects, which says something only of a keepalive that ran out.
    if connection.accepted and (flags.is_disconnect_packet_from_server or reason.value == _KEEPALIVE_TIMEOUT):
        connection.reason, connection.remark = reason, getattr(details, "ReasonString", "")
