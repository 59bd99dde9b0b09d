"""Notices a wall clock that is behind what has been stored, and takes the journal back if it was ahead before."""

import logging

from windcast.config import Config
from windcast.core.times import iso_time
from windcast.steps.clocks import Now
from windcast.store.excluded import SMALLEST_JUMP, ExcludedHistory
from windcast.store.journal import Journal

log = logging.getLogger(__name__)


class ClockCheck:
    def __init__(self, config: Config, journal: Journal) -> None:
        self._config, self._excluded = config, ExcludedHistory(journal)
        self.problem: str | None = None
        """Why the readings cannot be used, if the box's clock is to blame."""

    def rewinds(self, now: Now, reached: float, corroborated: bool | None) -> bool:
        """True if the journal has gone back from the time that it had `reached`, and memory must follow."""
        if reached - now.wall < SMALLEST_JUMP:
            self.problem = None
            return False
        if corroborated is None:
            return False
        current = int(now.wall // self._config.farm.step_seconds)
        if (excluded := self._excluded.rewind(self._config, current, corroborated=corroborated)) is None:
            self.problem = f"clock is behind the newest step, {iso_time(reached)}, so readings are late"
            return False
        steps = sum(one.steps for one in self._excluded.all() if one.id == excluded)
        advice = f"; if it was right before, `windcast forget --restore {excluded}` brings them back" * bool(steps)
        log.warning("the clock has gone back, and %d steps beyond it are set aside%s", steps, advice)
        return True
