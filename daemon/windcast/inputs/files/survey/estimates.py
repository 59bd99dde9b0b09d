"""Guesses from the values themselves: step, capacity, units and time zone."""

import math
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windcast.core.times import DAY
from windcast.inputs.files.numbers import LOGGER_CODES
from windcast.inputs.files.records import ABSENT, Records
from windcast.inputs.files.times.zones import to_utc

_STEPS = [minutes * 60 for minutes in range(1, 61) if DAY % (minutes * 60) == 0]
_HIGH_CODES = [code for code in LOGGER_CODES if code > 1000]
# One zone for each common rule of daylight saving.
_CHANGING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/Chicago", "Australia/Sydney")


def step_for(interval: float) -> int:
    """Faster data is averaged over ten minutes. Other data gets the shortest step that leaves none empty."""
    return 600 if interval < 60 else next((step for step in _STEPS if step >= interval), _STEPS[-1])


def peak(values: NDArray[np.float64]) -> float:
    """The highest value, unless it is a spike, or a code that stands far above the rest however often it comes."""
    values = values[~np.isin(values, _HIGH_CODES)]
    if not len(values):
        return 0.0
    if len(levels := np.unique(values[values > 0])) > 20:
        values = values[values <= 2 * levels[-4]]
    usual = float(np.quantile(values, 0.995))
    return float(values[values <= 1.5 * usual].max()) if usual > 0 else float(values.max())


def capacity(values: NDArray[np.float64], highest: float) -> float:
    """A site's peak, rounded up. One that only had less wind than the best site is taken to be its twin."""
    own = peak(values)
    levels_off = np.count_nonzero(values >= 0.98 * own) > max(5, 0.02 * len(values))
    rated = own if 0 < own < (0.9 if levels_off else 0.5) * highest else highest
    if rated <= 0:
        return 1.0
    digit = 10.0 ** (math.floor(math.log10(rated)) - 1)
    return float(f"{math.ceil(rated / digit - 1e-9) * digit:.3g}")


def power_unit(highest: float) -> str:
    return "MW" if highest < 150 else "kW" if highest < 200_000 else "W"


def zone_name(zone: ZoneInfo | timezone) -> str | None:
    """What `farm.timezone` calls a zone, if it has a name."""
    if isinstance(zone, ZoneInfo):
        return zone.key
    if zone == UTC:
        return "UTC"
    hours = zone.utcoffset(None).total_seconds() / 3600
    # These names have the sign the other way round.
    return f"Etc/GMT{-int(hours):+}" if hours.is_integer() and -12 <= hours <= 14 else None


def changing_zone(pieces: Iterable[Records], site: int, signal: str) -> str | None:
    """A zone whose clock changes show in unjoined records read as UTC: an hour missing in spring, twice in autumn."""
    rows: Counter[float] = Counter()
    for piece in pieces:
        rows.update((piece["time"][(piece["site"] == site) & (piece[signal] != ABSENT)] // 3600 * 3600).tolist())
    span = np.union1d(list(rows), [hour + 3600 for hour in rows])
    for name in _CHANGING_ZONES:
        early, late = (to_utc(span, series, ZoneInfo(name))[0] for series in (np.zeros(len(span), np.int64), None))
        skipped, repeated = span[np.isnan(early)].tolist(), span[late > early].tolist()
        around = {hour: min(rows[hour - 3600], rows[hour + 3600]) for hour in skipped + repeated}
        shows = any(map(around.get, skipped)) or any(0 < 1.5 * around[hour] < rows[hour] for hour in repeated)
        if shows and not any(map(rows.get, skipped)):
            return name
    return None
