"""The daemon: one farm's service, with its HTTP server, its broker if embedded, signals and systemd."""

import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.plurals import counted
from windcast.engine.forecasts import Forecasts
from windcast.mqtt.embedded import embedded_broker
from windcast.service.memory import return_large_blocks
from windcast.service.service import Service
from windcast.web import serve_http
from windcast.web.monitor import STALL_SECONDS

log = logging.getLogger(__name__)


def run_daemon(
    config: Config, stop: threading.Event | None = None, on_forecasts: Callable[[Forecasts], None] | None = None
) -> None:
    """Serve until `stop` is set or, in the main thread, until SIGINT or SIGTERM, which set it."""
    stop = stop or threading.Event()
    return_large_blocks()
    with ExitStack() as stack:
        signalled = stack.enter_context(_signals())
        service = stack.enter_context(closing(Service(config, on_forecasts)))
        url = stack.enter_context(serve_http(config.http, [service.monitor]))
        if config.mqtt.embedded:
            stack.enter_context(embedded_broker(config))
        sites = counted(len(config.sites), "site")
        log.info("farm %s: %s, state in %s, status at %s", config.farm.name, sites, config.state.dir, url)
        stack.enter_context(service)
        _notify("READY=1")
        while service.running and not signalled and not stop.wait(0.25):
            _feed_watchdog(service.status.heartbeat)
        stop.set()
        _notify("STOPPING=1")
    if isinstance(service.failure, WindcastError):
        raise service.failure
    if service.failure:
        raise WindcastError(f"the service has failed: {service.failure!r}")
    log.info("stopped")


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Yield a list that is filled when a signal asks to stop. A second signal ends the process, which is safe too."""
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()

    def handle(number: int, _: object) -> None:
        received.append(number)
        signal.signal(number, signal.SIG_DFL)

    previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _feed_watchdog(heartbeat: float) -> None:
    if "WATCHDOG_USEC" in os.environ and (heartbeat == 0 or time.monotonic() - heartbeat < STALL_SECONDS):
        _notify("WATCHDOG=1")


def _notify(state: str) -> None:
    """Tell systemd, if it is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)
