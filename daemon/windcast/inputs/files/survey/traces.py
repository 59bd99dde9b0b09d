"""Whether the clock of a table changes, which shows only before its records are joined."""

from collections import Counter
from zoneinfo import ZoneInfo

import numpy as np

from windcast.inputs.files.records import ABSENT, Records, signals_of
from windcast.inputs.files.times.zones import to_utc

# One zone for each common rule of daylight saving.
_CHANGING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/Chicago", "Australia/Sydney")


class Traces:
    def __init__(self) -> None:
        self._followed: tuple[int, str] | None = None
        self._hours: Counter[float] = Counter()
        """The rows in each hour, of the first site and signal."""

    def add(self, records: Records) -> None:
        signals = [signal for signal in signals_of(records) if records[signal][0] != ABSENT]
        site, signal = self._followed = self._followed or (records["site"][0], signals[0])
        if signal in signals:
            self._hours.update((records["time"][records["site"] == site] // 3600 * 3600).tolist())

    def changing_zone(self) -> str | None:
        """A zone whose clock changes show in stamps read as UTC: an hour missing in spring, or twice in autumn."""
        rows, hours = self._hours, np.array(list(self._hours))
        span = np.union1d(hours, hours + 3600)
        for name in _CHANGING_ZONES:
            early = to_utc(span, np.zeros(len(span), dtype=np.int64), ZoneInfo(name)).times
            late = to_utc(span, None, ZoneInfo(name)).times
            skipped, repeated = span[np.isnan(early)].tolist(), span[late > early].tolist()
            around = {hour: min(rows[hour - 3600], rows[hour + 3600]) for hour in skipped + repeated}
            shows = any(map(around.get, skipped)) or any(0 < 1.5 * around[hour] < rows[hour] for hour in repeated)
            if shows and not any(map(rows.get, skipped)):
                return name
        return None
