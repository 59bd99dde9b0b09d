"""Bounds how many HTTP clients are served at once, and for how long each may keep the server waiting."""

import logging
import math
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
REQUEST_SECONDS = 10.0
"""To send a whole request."""
RESPONSE_SECONDS = 30.0
"""To take a whole answer."""

_QUIET_SECONDS = 600.0


class Connections:
    """A socket's own timeout would not do, since every byte that arrives starts it again."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._deadlines: dict[socket.socket, float] = {}
        """In the order in which they began to wait. Infinite while the answer is being made."""
        self._next_warning = -math.inf

    def admit(self, connection: socket.socket) -> bool:
        """When all places are taken, the client that has kept the server waiting longest gives up its own."""
        with self._lock:
            if len(self._deadlines) >= MAX_CONNECTIONS:
                slowest = next((one for one, deadline in self._deadlines.items() if deadline < math.inf), None)
                if slowest is None:
                    self._warn(f"refused an HTTP client, since {MAX_CONNECTIONS} requests are being answered")
                    return False
                self._drop(slowest)
                self._warn(f"dropped a slow HTTP client, since all {MAX_CONNECTIONS} connections were taken")
            self._deadlines[connection] = time.monotonic() + REQUEST_SECONDS
            return True

    @contextmanager
    def answering(self, connection: socket.socket) -> Iterator[None]:
        """The time spent in here is the server's own."""
        with self._lock:
            if connection not in self._deadlines:
                self._warn(f"dropped a slow HTTP client, whose request was not whole after {REQUEST_SECONDS:g} s")
                raise ConnectionAbortedError("the request was cut short")
            self._deadlines[connection] = math.inf
        try:
            yield
        finally:
            with self._lock:
                del self._deadlines[connection]
                self._deadlines[connection] = time.monotonic() + RESPONSE_SECONDS

    def drop_overdue(self) -> None:
        with self._lock:
            now = time.monotonic()
            # No warning here: browsers open spare connections that they never use.
            for connection in [one for one, deadline in self._deadlines.items() if deadline < now]:
                self._drop(connection)

    def release(self, connection: socket.socket) -> None:
        """Call it before the socket is closed."""
        with self._lock:
            self._deadlines.pop(connection, None)

    def _drop(self, connection: socket.socket) -> None:
        """Wakes the connection's thread, which then closes it."""
        del self._deadlines[connection]
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def _warn(self, message: str) -> None:
        if (now := time.monotonic()) >= self._next_warning:
            self._next_warning = now + _QUIET_SECONDS
            log.warning("%s", message)
