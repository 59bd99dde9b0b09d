"""One connection to the broker, and the messages that wait for the service."""

import select
import socket
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.reasoncodes import ReasonCode

from windcast.mqtt.outbox import Outbox
from windcast.mqtt.subscriptions import Subscriptions

MAX_INBOX_MESSAGES = 100_000
MAX_INBOX_BYTES = 64 << 20
_BURST = 500
_QUIET_SECONDS = 0.5
_GREETING_PATIENCES = 3
"""Accepting and subscribing may take a broker longer than confirming does."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    received: float
    retained: bool
    id: int
    qos: int
    connection: "Connection"


class Inbox:
    """One thread may add while another takes."""

    def __init__(self) -> None:
        self._messages: deque[Message] = deque()
        self._bytes_in = self._bytes_out = 0

    def __len__(self) -> int:
        return len(self._messages)

    @property
    def full(self) -> bool:
        return len(self._messages) >= MAX_INBOX_MESSAGES or self._bytes_in - self._bytes_out >= MAX_INBOX_BYTES

    @property
    def oldest(self) -> Message:
        return self._messages[0]

    def add(self, message: Message) -> None:
        self._bytes_in += len(message.payload)
        self._messages.append(message)

    def take(self) -> Message:
        message = self._messages.popleft()
        self._bytes_out += len(message.payload)
        return message

    def put_back(self, messages: Sequence[Message]) -> None:
        self._messages.extendleft(reversed(messages))
        self._bytes_out -= sum(len(message.payload) for message in messages)


class Connection:
    """Each has a paho client of its own: nothing that was queued or numbered for an old one can reach a new one."""

    def __init__(self, client: Client, outbox: Outbox, subscriptions: Subscriptions, patience: float) -> None:
        self.client, self.outbox, self.subscriptions = client, outbox, subscriptions
        self._opened = self._last_message = self._last_bytes = time.monotonic()
        self._greeting_seconds = _GREETING_PATIENCES * patience
        self.accepted = False
        self.resumed = False
        """The broker had kept the session."""
        self.subscribed = False
        self.said_online = False
        self.unacknowledged = 0
        """Messages that were received, and that the service has not finished with."""
        self.reason: ReasonCode | None = None
        """Why the connection was refused or ended, where that is known."""
        self.remark = ""

    @property
    def age(self) -> float:
        return time.monotonic() - self._opened

    @property
    def stalled(self) -> bool:
        """The broker has stopped answering. While messages pour in, its answers may only be queued behind them."""
        if not self.subscribed:
            return time.monotonic() - self._last_bytes > self._greeting_seconds
        return self.outbox.is_stalled and time.monotonic() - self._last_message > _QUIET_SECONDS

    def exchange(self, inbox: Inbox, timeout: float) -> None:
        """Wait up to `timeout` for the socket, then read and write what can be."""
        client = self.client
        sock: Any = client.socket()
        if sock is None:
            return
        # With the inbox full nothing is read. The keepalive then ends the connection, and the broker queues.
        reading = not inbox.full
        decrypted = reading and hasattr(sock, "pending") and sock.pending()
        poller = select.poll()
        poller.register(sock, select.POLLIN * reading | select.POLLOUT * client.want_write())
        if poller.poll(0 if decrypted else timeout * 1000) or decrypted:
            for _ in range(_BURST):
                before = len(inbox)
                if client.loop_read() or len(inbox) == before or inbox.full:
                    break
                self._last_message = time.monotonic()
            self._last_bytes = time.monotonic()
        if inbox.full:
            self._last_message = self._last_bytes = time.monotonic()
        if self.accepted:
            self.subscriptions.send(time.monotonic(), self.outbox.terms.qos)
            self.outbox.send()
        if client.want_write():
            client.loop_write()
        client.loop_misc()

    @contextmanager
    def corked(self) -> Iterator[None]:
        """Let the kernel gather many small packets into few."""
        self._cork(True)
        try:
            yield
        finally:
            self._cork(False)

    def _cork(self, on: bool) -> None:
        sock = self.client.socket()
        if isinstance(sock, socket.socket) and hasattr(socket, "TCP_CORK"):
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, on)
