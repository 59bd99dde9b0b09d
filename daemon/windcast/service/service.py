"""One farm, served in a thread: no signals and no HTTP server, so that a process can hold several."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Self

from windcast.config import Config
from windcast.core.errors import WindcastError
from windcast.core.records import Problem
from windcast.core.status import ServiceStatus
from windcast.engine.forecasts import Forecasts, Issue
from windcast.health.storage import disk_symptom
from windcast.inputs.messages import Decoder
from windcast.mqtt.link import Link
from windcast.mqtt.publisher import ProblemPublisher
from windcast.service.long_steps import responsive
from windcast.steps.clocks import Now, system_clock
from windcast.store.database import is_damage, set_aside
from windcast.store.folder import STORAGE_ERRORS, locked, measure
from windcast.store.journal import repair
from windcast.web import Monitor

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0
FAREWELL_SECONDS = 3.0
_CAUSED_BY_ROWS = (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_MISMATCH)


class Service:
    """Making one takes the state folder's lock. Then `start` it, and `close` it; or use it in a `with` block.

    `on_forecasts` is called in the service's thread, once an origin's forecasts are on disk. A simulation brings its
    own `link`, `clock` and `stop`.
    """

    def __init__(
        self,
        config: Config,
        on_forecasts: Callable[[Forecasts], None] | None = None,
        *,
        link: Link | None = None,
        clock: Callable[[], Now] = system_clock,
        stop: threading.Event | None = None,
    ) -> None:
        self.status = ServiceStatus()
        self.monitor = Monitor(config, self.status)
        self.failure: Exception | None = None
        """What ended the thread, unless it was `close`."""
        self._config, self._on_forecasts = config, on_forecasts
        self._link = link or Link(config, Decoder(config).subscriptions)
        self._clock, self._stop = clock, stop or threading.Event()
        self._problems, self._disk_fault = ProblemPublisher(config, self._link), ""
        self._thread = threading.Thread(target=self.run, name=f"farm {config.farm.name}", daemon=True)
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

    def run(self) -> None:
        """Serve in this thread, until `stop` is set or the service fails."""
        try:
            with responsive(self._stop, self._beat):
                while not self._stop.is_set():
                    self._serve_or_wait()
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
            self._serve_or_repair()
        except (*STORAGE_ERRORS, sqlite3.DatabaseError) as error:
            if is_damage(error):
                log.error("the journal is damaged (%s); it is now %s, and a new one begins", error, set_aside(folder))
                self.status.recoveries["new_journal"] += 1
            elif isinstance(error, STORAGE_ERRORS):
                self._wait_for_disk(
                    f"cannot write to the state folder {folder}: {getattr(error, 'strerror', None) or error}"
                )
            else:
                raise

    def _serve_or_repair(self) -> None:
        """A damaged row can raise anything at all, so a failure without a known cause is a reason to look for one."""
        try:
            self._serve()
        except Exception as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_ERROR)
            if isinstance(error, OSError | WindcastError) or code & 0xFF not in _CAUSED_BY_ROWS:
                raise
            if not (count := repair(self._config)):
                raise
            self.status.recoveries["damaged_row"] += count

    def _wait_for_disk(self, fault: str) -> None:
        status, is_news = self.status, self.status.storage_ok
        status.storage_ok, status.problem, self._disk_fault = False, fault, fault
        if is_news:
            log.error("%s; messages stay unacknowledged until it works again", fault)
        if not any(problem.kind == "storage" and fault in problem.message for problem in status.problems):
            problem = Problem("storage", None, self._clock().wall, disk_symptom(fault).message)
            status.problems = problem, *(one for one in status.problems if one.kind != "storage")
        self._problems.send(status.problems)
        with suppress(OSError):
            status.state_bytes, status.disk_free_bytes = measure(self._config.state.dir)
        self._beat()
        self._stop.wait(RETRY_SECONDS)

    def _serve(self) -> None:
        # Imported here, so that the daemon is subscribed and answers HTTP while the model's libraries load.
        from windcast.service.loop import Loop
        from windcast.service.runner import run_loop
        from windcast.weather import WeatherFeeds

        config, link, status = self._config, self._link, self.status
        disk_fault = None if status.storage_ok else self._disk_fault
        with (
            WeatherFeeds(config) as feeds,
            closing(Loop(config, link, feeds, status, self.monitor, self._clock, self._on_issue, disk_fault)) as loop,
        ):
            run_loop(config, loop, link, status, self._clock, self._stop)
            loop.finish(FAREWELL_SECONDS)

    def _on_issue(self, issue: Issue) -> None:
        if self._on_forecasts and not issue.late:
            self._on_forecasts(issue.forecasts)

    def _beat(self) -> None:
        self.status.heartbeat = self._clock().monotonic
        self.status.connected = self._link.online is not None
        self.status.inbox = len(self._link.inbox)
