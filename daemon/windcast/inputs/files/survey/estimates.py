"""Guesses from the values themselves: step, capacity, units and time zone."""

import math
from datetime import UTC, timezone
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from windcast.core.times import DAY
from windcast.inputs.files.numbers import LOGGER_CODES

_STEPS = [minutes * 60 for minutes in range(1, 61) if DAY % (minutes * 60) == 0]
_HIGH_CODES = [code for code in LOGGER_CODES if code > 1000]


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
    return _rounded_up(rated) if rated > 0 else 1.0


def _rounded_up(value: float) -> float:
    digit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / digit - 1e-9) * digit:.3g}")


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
