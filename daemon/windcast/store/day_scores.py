"""The score sums of each local day that has ended, kept so that no reader has to score the past again."""

import hashlib
import json
from collections.abc import Iterator

import numpy as np

from windcast.config import Config
from windcast.core.times import DAY
from windcast.engine.forecasts import farm_series
from windcast.scoring.daily import DAY_SUMS, PeriodSums
from windcast.scoring.intervals import main_interval
from windcast.store.database import Database

KEPT_DAYS = 400

_DIGITS = 12
_START = f"CAST(substr(key, -{_DIGITS}) AS INTEGER)"
_ANY = "key GLOB 'days *'"


class StoredDays:
    """A day's key names what its sums are of, and ends with its start."""

    def __init__(self, database: Database, config: Config) -> None:
        farm, self._database, self._horizons = config.farm, database, len(config.farm.horizons)
        interval = main_interval(farm.quantiles)
        subject = [one[:2] for one in farm_series(config)], farm.horizons, interval and interval.name, farm.timezone
        self._prefix = f"days {hashlib.sha256(json.dumps([*subject, DAY_SUMS]).encode()).hexdigest()[:16]} "

    def add(self, day: PeriodSums) -> None:
        key = f"{self._prefix}{day.start:0{_DIGITS}}"
        self._database.insert("blobs", key, day.sums.astype("<f8").tobytes(), clash="REPLACE")
        self._database.write(f"DELETE FROM blobs WHERE {_ANY} AND {_START} < ?", day.start - KEPT_DAYS * DAY)

    def last_before(self, time: float) -> int | None:
        """The start of the newest day."""
        query = f"SELECT max({_START}) FROM blobs WHERE key GLOB ? AND {_START} < ?"
        start: int | None = self._database.value(query, f"{self._prefix}*", time)
        return start

    def of_series(self, row: int) -> Iterator[PeriodSums]:
        """Oldest first, with sums by horizon. Reads only this series' bytes."""
        database, size = self._database, 8 * self._horizons * DAY_SUMS
        for (key,) in database.read("SELECT key FROM blobs WHERE key GLOB ? ORDER BY key", f"{self._prefix}*"):
            with database.frozen():
                if (rowid := database.value("SELECT rowid FROM blobs WHERE key = ?", key)) is None:
                    continue
                with database.blob("blobs", rowid) as read:
                    sums = np.frombuffer(read(row * size, size), "<f8")
            yield PeriodSums(int(key[-_DIGITS:]), sums.reshape(-1, DAY_SUMS))


def forget_days(database: Database) -> None:
    """Days whose forecasts have been pruned stay: they could not be scored again."""
    oldest = database.value("SELECT min(origin) FROM forecasts") or 0
    database.write(f"DELETE FROM blobs WHERE {_ANY} AND {_START} > ?", oldest - DAY - 3600)
