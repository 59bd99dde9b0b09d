"""A small read-only HTTP server that knows nothing of farms."""

import gzip
import logging
import socket
import socketserver
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from windcast.config.http import HttpConfig
from windcast.core.errors import WindcastError
from windcast.web.connections import MAX_CONNECTIONS, Connections

log = logging.getLogger(__name__)

_HEADERS = {
    "Cache-Control": "no-store",
    "Vary": "Accept-Encoding",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class Response(NamedTuple):
    body: bytes
    status: HTTPStatus = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"


Route = Callable[[Mapping[str, str]], Response]
"""From the query's parameters to the answer. Under a path that ends in `NAMED`, the last part comes as `name`."""
NAMED = "/<name>"


@contextmanager
def serve(http: HttpConfig, routes: Mapping[str, Route]) -> Iterator[str]:
    """Answer GET and HEAD on these paths from background threads, and yield the root's URL."""
    try:
        server = _Server(http, routes)
    except (OSError, UnicodeError) as error:
        raise WindcastError(
            f"cannot serve HTTP on {http.host}:{http.port}: {getattr(error, 'strerror', error)}; "
            "choose another [http] host or port"
        ) from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.2,), name="http", daemon=True).start()
        host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(http.host, http.host)
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    """Not `ThreadingHTTPServer`, which waits for a reverse DNS lookup before it listens."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = MAX_CONNECTIONS

    def __init__(self, http: HttpConfig, routes: Mapping[str, Route]) -> None:
        self.address_family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
        self.routes = routes
        self.connections = Connections()
        super().__init__((http.host, http.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self.connections.admit(request)

    def service_actions(self) -> None:
        self.connections.drop_overdue()

    def shutdown_request(self, request: Any) -> None:
        self.connections.release(request)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):
            log.exception("an HTTP request failed")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 60  # For connections that outlive the server, which no longer drops them.

    def do_GET(self) -> None:
        self.wfile.write(self._send_head())

    def do_HEAD(self) -> None:
        self._send_head()

    def version_string(self) -> str:
        return "windcast"

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes and probes would drown the log."""

    def _send_head(self) -> bytes:
        with self.server.connections.answering(self.request):
            body, status, content_type = self._answer()
        headers = {**_HEADERS, "Content-Type": content_type}
        if len(body) > 1024 and "gzip" in self.headers.get("Accept-Encoding", ""):
            body, headers["Content-Encoding"] = gzip.compress(body, compresslevel=3), "gzip"
        self.send_response(status)
        for name, value in {**headers, "Content-Length": str(len(body))}.items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def _answer(self) -> Response:
        path, _, query = self.path.partition("?")
        parameters, (folder, _, name) = dict(parse_qsl(query)), path.rpartition("/")
        if folder + NAMED in self.server.routes:
            path, parameters["name"] = folder + NAMED, unquote(name)
        if path not in self.server.routes:
            return Response(b"not found\n", HTTPStatus.NOT_FOUND)
        try:
            return self.server.routes[path](parameters)
        except Exception:
            log.exception("cannot answer %s", path)
            return Response(b"internal error; see the daemon's log\n", HTTPStatus.INTERNAL_SERVER_ERROR)
