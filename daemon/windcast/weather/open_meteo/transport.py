"""One request: bounded in time and size, sent nowhere else, and with the key kept out of every message."""

import json
import re
import threading
import time
from collections.abc import Mapping
from concurrent.futures import Future
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote_plus, urlencode, urlsplit
from urllib.request import HTTPRedirectHandler, ProxyHandler, Request, build_opener

from windcast.core.errors import WindcastError
from windcast.core.spelling import printable
from windcast.core.times import DAY

TIMEOUT_SECONDS = 30.0
MAX_BYTES = 16 << 20
# A 429 names the limit that was reached, and seldom has a Retry-After.
_LIMIT_SECONDS = {"daily": 6 * 3600.0, "hourly": 3600.0}
_MINUTELY_LIMIT_SECONDS = 60.0


class FetchError(WindcastError):
    """The same request may work later."""


class DeclinedError(FetchError):
    """The server has nothing for this request, or will not serve it."""

    def __init__(self, message: str, reason: str | None = None) -> None:
        super().__init__(message)
        self.reason = reason or message
        """In the server's words, if it gave any."""


class LimitError(FetchError):
    def __init__(self, message: str, wait: float) -> None:
        super().__init__(message)
        self.wait = wait


class _NoRedirects(HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """The key is in the address, and would go along."""


def get_json(url: str, query: Mapping[str, object], key: str | None) -> Any:
    host = urlsplit(url).netloc

    def safe(text: object) -> str:
        text = str(text)
        for secret in (key, quote_plus(key)) if key else ():
            text = text.replace(secret, "***")
        return printable(text[:200]).rstrip(".")

    parameters = urlencode({**query, **({"apikey": key} if key else {})}, safe=",")
    try:
        status, retry_after, body = _in_time(f"{url}?{parameters}" if parameters else url)
    except (OSError, HTTPException, ValueError) as error:
        reason = safe(getattr(error, "reason", error)) or type(error).__name__
        raise FetchError(f"no reply from {host} ({reason}); check the network, proxy and [[weather]] url") from None
    if len(body) > MAX_BYTES:
        raise FetchError(f"the reply from {host} is over {MAX_BYTES >> 20} MB; check [[weather]] url")
    try:
        # Outside a regional model's area the server writes a bare nan or -nan.
        document = json.loads(re.sub(rb"(?i)(?<=[:,\[])\s*[-+]?(?:nan|inf(?:inity)?)(?=\s*[,\]}])", b"null", body))
    except (ValueError, RecursionError):
        document = None
    failed = isinstance(document, dict) and document.get("error")
    words = safe(document.get("reason")) if failed else None
    answer = f"{host} answered {status}" + (f": {words}" if words else "")
    if status == 429:
        named = next((wait for word, wait in _LIMIT_SECONDS.items() if word in answer.lower()), _MINUTELY_LIMIT_SECONDS)
        wait = min(max(float(retry_after), 1), DAY) if retry_after.isdecimal() else named
        raise LimitError(f"{answer}; if that recurs, ask for fewer models, or get a key", wait)
    if 300 <= status < 400:
        raise DeclinedError(f"{answer}, a redirect, which is not followed; put the final address in [[weather]] url")
    if status >= 500:
        raise FetchError(f"{answer}; the fault is the server's, so wait, or tell its operator")
    if status != 200 or failed:
        raise DeclinedError(f"{answer}; check models, url and api_key_file in [[weather]]", words)
    if body.startswith(b"Unexpected error while streaming data: modelRunUnavailable"):
        raise DeclinedError(f"{answer}: the run is not available")
    if document is None:
        raise FetchError(f"the reply from {host} is not JSON, or was cut short; check the proxy and [[weather]] url")
    return document


def _in_time(url: str) -> tuple[int, str, bytes]:
    """A socket's timeout bounds neither a name's look-up nor a reply that trickles, so wait from another thread."""
    reply: Future[tuple[int, str, bytes]] = Future()

    def fetch() -> None:
        try:
            reply.set_result(_get(url))
        except Exception as error:
            reply.set_exception(error)

    threading.Thread(target=fetch, name="weather-request", daemon=True).start()
    try:
        return reply.result(TIMEOUT_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"timed out after {TIMEOUT_SECONDS:g} s") from None


def _get(url: str) -> tuple[int, str, bytes]:
    deadline = time.monotonic() + TIMEOUT_SECONDS
    local = urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1")
    opener = build_opener(_NoRedirects, ProxyHandler({} if local else None))
    try:
        response = opener.open(Request(url, headers={"User-Agent": "windcast"}), timeout=TIMEOUT_SECONDS)
    except HTTPError as error:
        response = error
    with response:
        body = bytearray()
        while len(body) <= MAX_BYTES and (piece := response.read1(1 << 16)):
            if time.monotonic() > deadline:
                raise TimeoutError
            body += piece
        return response.status, response.headers.get("Retry-After", "").strip(), bytes(body)
