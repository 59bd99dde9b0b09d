"""One farm, served in a thread: no signals and no HTTP server, so that a process can hold several."""

import logging
import sqlite3
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Self

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import Forecasts, Issue
from windcast.inputs.messages import Decoder
from windcast.mqtt.link import Link
from windcast.steps.clocks import system_clock
from windcast.store.database import is_damage, set_aside
from windcast.store.folder import STORAGE_ERRORS, locked, measure, probe
from windcast.web import Monitor
from windcast_online.host import while_waiting

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
FAREWELL_SECONDS = 3.0


class _StoppedError(BaseException):
    pass


class Service:
    """Making one takes the state folder's lock. Then `start` it, and `close` it; or use it in a `with` block.

    `on_forecasts` is called in the service's thread, once an origin's forecasts are on disk.
    """

    def __init__(self, config: Config, on_forecasts: Callable[[Forecasts], None] | None = None) -> None:
        self.status = ServiceStatus()
        self.monitor = Monitor(config, self.status)
        self.failure: Exception | None = None
        """What ended the thread, unless it was `close`."""
        self._config, self._on_forecasts = config, on_forecasts
        self._link = Link(config, Decoder(config).subscriptions)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"farm {config.farm.name}", daemon=True)
        self._lock = ExitStack()
        self._lock.enter_context(locked(config.state))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def running(self) -> bool:
        return self._thread.is_alive()

    def start(self) -> None:
        self._link.start()
        self._thread.start()

    def close(self) -> None:
        """Publish what is owed, write a snapshot, say offline and free the folder."""
        self._stop.set()
        if self._thread.ident is not None:
            self._thread.join()
        self._lock.close()

    def _run(self) -> None:
        while_waiting.set(self._awaiting_fit)
        try:
            while not self._stop.is_set():
                self._serve_or_wait()
        except _StoppedError:
            pass
        except Exception as error:
            self.failure = error
            if not isinstance(error, WindcastError):
                log.exception("the service has failed")
        finally:
            self._link.close(FAREWELL_SECONDS)
            self.status.connected = False
            self.status.problem = f"failed: {self.failure}" if self.failure else "stopped"

    def _serve_or_wait(self) -> None:
        """After any trouble with the disk, memory is rebuilt from it just as after a crash."""
        folder = self._config.state.dir
        try:
            if not self.status.storage_ok:
                probe(folder)
            self.status.state_bytes, self.status.disk_free_bytes = measure(folder)
            self._serve()
        except (*STORAGE_ERRORS, sqlite3.DatabaseError) as error:
            if is_damage(error):
                log.error("the journal is damaged (%s); it is now %s, and a new one begins", error, set_aside(folder))
                self.status.recoveries["new_journal"] += 1
                return
            if not isinstance(error, STORAGE_ERRORS):
                raise
            problem = f"cannot write to the state folder {folder}: {getattr(error, 'strerror', None) or error}"
            if self.status.storage_ok:
                log.error("%s; messages stay unacknowledged until it works again", problem)
            self.status.storage_ok, self.status.problem = False, problem
            with suppress(OSError):
                self.status.state_bytes, self.status.disk_free_bytes = measure(folder)
            self._beat()
            self._stop.wait(RETRY_SECONDS)

    def _serve(self) -> None:
        # Imported here, so that the daemon is subscribed and answers HTTP while the model's libraries load.
        from windcast.service.loop import Loop
        from windcast.service.runner import run_loop
        from windcast.weather import WeatherFeeds

        config, link, status = self._config, self._link, self.status
        with (
            WeatherFeeds(config) as feeds,
            closing(Loop(config, link, feeds, status, self.monitor, system_clock, self._on_issue)) as loop,
        ):
            run_loop(config, loop, link, status, system_clock, self._stop)
            loop.finish(FAREWELL_SECONDS)

    def _on_issue(self, issue: Issue) -> None:
        if self._on_forecasts and not issue.late:
            self._on_forecasts(issue.forecasts)

    def _awaiting_fit(self) -> None:
        """A backlog outruns the worker. That is no stall: a restart by the watchdog would only begin the fit again."""
        if self._stop.is_set():
            raise _StoppedError
        self._beat()

    def _beat(self) -> None:
        connection = self._link.connection
        self.status.heartbeat = time.monotonic()
        self.status.connected = connection is not None and connection.subscribed
        self.status.inbox = len(self._link.inbox)
