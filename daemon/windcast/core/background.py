"""Work for a second core. It gains only where Python's lock is released, as in packing and in I/O."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

_Result = TypeVar("_Result")


class Background(Generic[_Result]):
    """Runs one job at a time, so their order is kept."""

    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1, "background")
        self._running: Future[_Result] | None = None

    def start(self, job: Callable[[], _Result]) -> None:
        """Take the last job's `result` first."""
        self._running = self._pool.submit(job)

    def result(self) -> _Result | None:
        """Wait for the job, and raise what it raised. None if there is none."""
        running, self._running = self._running, None
        return running.result() if running else None

    def close(self) -> None:
        """Wait for the job, and ignore how it ends."""
        self._pool.shutdown()
