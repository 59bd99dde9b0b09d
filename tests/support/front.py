"""A loopback relay in front of a broker, with the limits that AWS IoT Core and Azure Event Grid document."""

import socket
import socketserver
import threading
import time
from contextlib import suppress

CONNECT, PUBLISH, SUBSCRIBE, UNSUBSCRIBE = 1, 3, 8, 10


class Front(socketserver.ThreadingTCPServer):
    """A context manager, for MQTT 3.1.1. `excess` lists what went over a limit.

    It hangs up on an id that is not in `ids`, on a second connection of an id within a second, on a sixth SUBSCRIBE
    or UNSUBSCRIBE within a second, and on a SUBSCRIBE that holds `denied`. It drops the messages beyond `rate`.
    """

    daemon_threads = True

    def __init__(self, broker_port, ids=("farm", "farm-check"), rate=100, denied=None):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.broker_port, self.port = broker_port, self.server_address[1]
        self.ids, self.rate, self.denied = ids, rate, denied
        self.excess, self.connected_at = [], {}
        self.connections = self.dead_connections = 0
        """So many, from the first on, pass no byte to the broker."""

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def admits(self, body):
        name = next((name for name in self.ids if len(name).to_bytes(2) + name.encode() in body), None)
        if name and time.monotonic() - self.connected_at.get(name, 0) < 1:
            self.excess.append("CONNECT")
            return False
        self.connected_at[name] = time.monotonic()
        return name is not None


class _Relay(socketserver.StreamRequestHandler):
    def handle(self):
        front, requests, messages = self.server, [], []
        number = front.connections = front.connections + 1
        with suppress(OSError, EOFError), socket.create_connection(("127.0.0.1", front.broker_port)) as broker:
            threading.Thread(target=self._answer, args=(broker,), daemon=True).start()
            try:
                while True:
                    kind, header, body = self._packet()
                    if kind == CONNECT and not front.admits(body):
                        return
                    if kind == SUBSCRIBE and front.denied and front.denied in body:
                        return
                    if kind in (SUBSCRIBE, UNSUBSCRIBE) and not self._counts(requests, 5, "SUBSCRIBE"):
                        return
                    is_dropped = kind == PUBLISH and not self._counts(messages, front.rate, "PUBLISH")
                    if not is_dropped and number > front.dead_connections:
                        broker.sendall(header + body)
            finally:
                broker.shutdown(socket.SHUT_RDWR)

    def _counts(self, times, limit, name):
        now = time.monotonic()
        times[:] = [each for each in times if now - each < 1]
        if len(times) >= limit:
            self.server.excess.append(name)
            return False
        times.append(now)
        return True

    def _packet(self):
        header = self._read(2)
        while header[-1] & 0x80:
            header += self._read(1)
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
        return header[0] >> 4, header, self._read(size)

    def _read(self, size):
        if len(data := self.rfile.read(size)) < size:
            raise EOFError
        return data

    def _answer(self, broker):
        with suppress(OSError):
            while data := broker.recv(1 << 16):
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)
