"""Keeps a service responsive through a step that waits for a worker process. No step of the default model does."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from windcast_online.host import while_waiting


class _StoppedError(BaseException):
    pass


@contextmanager
def responsive(stop: threading.Event, beat: Callable[[], None]) -> Iterator[None]:
    """The wait is no stall, as a restart by the watchdog would only begin it again. `stop` ends the block."""

    def wait() -> None:
        if stop.is_set():
            raise _StoppedError
        beat()

    token = while_waiting.set(wait)
    try:
        with suppress(_StoppedError):
            yield
    finally:
        while_waiting.reset(token)
