"""Readers share the interpreter with the service, which would wait for it after each of its system calls.

So they work one at a time, in short slices, and stand back while a service is in the middle of a round.
"""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Self, TypeVar

SLICE_SECONDS = 0.002
LONGEST_WAIT_SECONDS = 0.03
"""Between two slices."""
PATIENCE_SECONDS = 2.0
"""All of a request's waits. A service that is busy for longer has a backlog, and must still answer its scrapes."""

_NAP_SECONDS = 0.003
_HANDOVER_SECONDS = 0.0001
_TURN = threading.Lock()
Item = TypeVar("Item")


class ReaderThrottle:
    """Work inside its context, and take whatever is long through `paced`."""

    def __init__(self, busy: Callable[[], bool]) -> None:
        self._busy, self._until, self._patience = busy, 0.0, PATIENCE_SECONDS

    def __enter__(self) -> Self:
        _TURN.acquire()
        began = time.monotonic()
        while self._busy() and time.monotonic() - began < min(LONGEST_WAIT_SECONDS, self._patience):
            time.sleep(_NAP_SECONDS)
        self._patience -= time.monotonic() - began
        self._until = time.monotonic() + SLICE_SECONDS
        return self

    def __exit__(self, *_: object) -> None:
        _TURN.release()

    def paced(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if time.monotonic() > self._until:
                self.__exit__()
                time.sleep(_HANDOVER_SECONDS)
                self.__enter__()
            yield item
