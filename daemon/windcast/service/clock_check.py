"""Notices a wall clock that is behind what has been stored, and judges whether it is wrong now or was wrong before."""

from collections import deque
from dataclasses import dataclass

from windcast.config import Config
from windcast.core.times import DAY, iso_time
from windcast.steps.clocks import Now
from windcast.store.journal import Journal
from windcast.store.rewind import steps_around

SMALLEST_JUMP = 60.0
"""Seconds. A clock that goes back by less is waited for."""
LONGEST_ERROR = DAY
_SMALLEST_GAP = 3600  # between the present and steps that are taken to be from a wrong clock


@dataclass
class _Jump:
    """The wall clock has leapt ahead."""

    offset: float
    """Of the wall clock from the monotonic one, before."""
    at: float
    is_confirmed: bool = False
    """A reading's own stamp has since agreed with the clock."""


class ClockCheck:
    def __init__(self, config: Config, journal: Journal) -> None:
        self._seconds, self._journal = config.farm.step_seconds, journal
        self.problem: str | None = None
        """Why the readings cannot be used, if the box's clock is to blame."""
        self._offset: float | None = None
        self._jumps: deque[_Jump] = deque(maxlen=20)

    def was_ahead(self, now: Now, reached: float, corroborated: bool | None) -> bool:
        """True if the time that was `reached` was wrong, so that the journal must go back to the present.

        `corroborated` is whether a reading of the present has just come with its own stamp, or None without any.
        """
        offset = now.wall - now.monotonic
        if self._offset is not None and offset - self._offset >= SMALLEST_JUMP:
            self._jumps.append(_Jump(self._offset, now.monotonic))
        self._offset = offset
        if reached - now.wall < SMALLEST_JUMP:
            self.problem = None
            for jump in self._jumps if corroborated else ():
                jump.is_confirmed = True
            return False
        is_news = self.problem is None or corroborated is not None
        if is_news and self._is_right_now(now, reached, corroborated):
            self.problem = None
            return True
        self.problem = f"clock is behind the newest step, {iso_time(reached)}, so readings are late"
        return False

    def _is_right_now(self, now: Now, reached: float, corroborated: bool | None) -> bool:
        """A clock that has only now gone wrong looks much the same, so something must speak for the present."""
        current = int(now.wall // self._seconds)
        before, after, beyond = steps_around(self._journal, current)
        if beyond * self._seconds > LONGEST_ERROR:
            return False
        is_unopposed = not beyond and before != current
        for jump in self._jumps:
            is_undone = abs(now.wall - now.monotonic - jump.offset) < SMALLEST_JUMP
            if is_undone and now.monotonic - jump.at < LONGEST_ERROR and (is_unopposed or not jump.is_confirmed):
                return True
        if corroborated is None:
            return False
        if after is None:
            return (corroborated and is_unopposed) or reached - now.wall >= _SMALLEST_GAP
        return (after - current) * self._seconds >= _SMALLEST_GAP and (corroborated or before is not None)
