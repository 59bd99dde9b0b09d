"""Decides how long messages wait for their commit. Each commit rewrites whole pages, which wears out flash."""

import math

LONGEST_SECONDS = 1.0
_PAUSE_SECONDS = 0.05
_RETRY_SECONDS = 10.0


class CommitBatcher:
    """A broker stops sending when too many messages are unacknowledged, and most do not say how many that is.

    So a batch waits while it is well below the largest that has been seen. Now and then one is left to grow for as
    long as messages keep coming, to find out whether the broker allows more.
    """

    def __init__(self) -> None:
        self._largest = self._count = 0
        self._began = self._grew = 0.0
        self._try_at = -math.inf

    def waits(self, count: int, now: float) -> bool:
        """Whether a batch that now has this many messages should wait for more."""
        if count != self._count:
            self._began = self._began if self._count else now
            self._count, self._grew, self._largest = count, now, max(self._largest, count)
        if not count or now - self._began >= LONGEST_SECONDS:
            return False
        if 2 * count < self._largest:
            return True
        if now >= self._try_at and now - self._grew >= _PAUSE_SECONDS:
            self._try_at = now + _RETRY_SECONDS
        return now >= self._try_at

    def committed(self) -> None:
        self._count = 0
