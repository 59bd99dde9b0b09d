"""The journal's upkeep, in pieces small enough to delay no forecast: deleting what is old, and looking for damage."""

import math
from collections.abc import Iterator

from windcast.config import Config
from windcast.core.times import DAY
from windcast.store import damage
from windcast.store.journal import Journal
from windcast.store.retention import prune

PRUNE_EVENTS = 100


class Housekeeping:
    def __init__(self, config: Config, journal: Journal) -> None:
        self._config, self._journal = config, journal
        self._pruning: Iterator[None] | None = None
        self._scan: Iterator[list[damage.DamagedRow]] = iter(())
        self._prune_at, self._scan_at = 0, -math.inf

    def prune(self) -> bool:
        """Delete some old data. True if there was any work, which then needs a commit."""
        last = self._journal.events.last.number
        if not self._pruning and last >= self._prune_at:
            self._prune_at, self._pruning = last + PRUNE_EVENTS, prune(self._journal.database, self._config)
        if not self._pruning:
            return False
        if next(self._pruning, "done"):
            self._pruning = None
        return True

    def find_damage(self, monotonic: float) -> list[damage.DamagedRow]:
        """Check the next few rows. All get their turn after a start, and then once a day."""
        if (found := next(self._scan, None)) is None and monotonic >= self._scan_at:
            self._scan_at, self._scan = monotonic + DAY, damage.scan(self._journal.database)
        return found or []
