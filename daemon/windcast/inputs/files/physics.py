"""What values say about a column, whatever its heading: power follows wind, and rests on a limit."""

import numpy as np
from numpy.typing import NDArray

from windcast.core.signals import INPUTS
from windcast.core.times import DAY

Values = NDArray[np.float64]

ENOUGH = 24
"""Fewer values than this are no evidence."""
UNRELATED = 0.3
"""Below this correlation, two series do not move together."""
CLOSELY = 0.8
"""Above this correlation, one series follows the other."""
JUDGED = ("wind_speed", "wind_direction")
"""The signals to which there can be an `objection`."""
TOO_MANY = 0.25
"""With this share of impossible values, it is the column that is wrong and not its sensor."""
SOLAR = "is zero for the same hours of every day, as solar power is"

_LIGHTEST_WIND = 1.5
_NIGHT_HOURS = 6


def correlation(one: Values, other: Values) -> float:
    """Of their ranks, as the power curve is far from straight. NaN if too few rows have both, or one is constant."""
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < ENOUGH or not np.ptp(one[both]) or not np.ptp(other[both]):
        return np.nan
    ranks = [np.sort(values).searchsorted(values) for values in (one[both], other[both])]
    return float(np.asarray(np.corrcoef(ranks))[0, 1])


def is_limit_of(power: Values, limit: Values) -> bool:
    """Whether power rests on a few lowered levels of it, never passes it, and at other times is well below it."""
    power, limit = power[np.isfinite(power)], limit[np.isfinite(power)]
    if len(power) < ENOUGH or not (peak := np.quantile(np.fmax(power, limit), 0.99)) > 0:
        return False
    levels = np.where(np.isfinite(limit), limit / peak, 1)  # An empty cell is no limit.
    room = levels - power / peak
    rests = levels[(abs(room) < 0.02) & (levels > 0.02) & (levels < 0.9)]
    held = len(rests) >= max(6, 3 * len(np.unique(rests)))
    return bool(held and (room < -0.03)[levels < 0.9].sum() <= 0.1 * len(rests) and (room > 0.1).mean() > 0.1)


def is_copy(claimed: NDArray[np.void], truth: NDArray[np.void], signal: str, step: float) -> bool:
    """Whether records repeat the sum of others, in any unit, and by either edge of a step."""
    times, places = np.unique(truth["time"], return_inverse=True)
    sums = np.bincount(places, np.nan_to_num(truth[signal], posinf=0))
    for shifted in (claimed["time"] + shift for shift in (0, -step, step)):
        at = np.minimum(times.searchsorted(shifted), len(times) - 1)
        both = (times[at] == shifted) & (sums[at] > 0) & (sums[at] < 0.95 * sums.max()) & (claimed[signal] > 0)
        one, other = claimed[signal][both], sums[at][both]
        if (
            len(set(other)) >= ENOUGH / 2
            and np.mean(abs(one * np.median(other / one) - other) < other.max() / 1000) > 0.9
        ):
            return True
    return False


def is_solar(times: Values, power: Values) -> bool:
    """Whether some hours are dark in every day, while others are not, over three days or more."""
    if len(power) < ENOUGH or not (peak := np.quantile(power, 0.99)) > 0:
        return False
    lit, hours = power > 0.01 * peak, (times % DAY // 3600).astype(int)
    counts, bright = np.bincount(hours, minlength=24), np.bincount(hours, lit, minlength=24)
    dark = (counts > 0) & (bright <= 0.01 * counts)
    return bool(dark.sum() >= _NIGHT_HOURS and len(np.unique(times[lit] // DAY)) >= 3 and (bright > 0.9 * counts).any())


def share_impossible(signal: str, values: Values) -> float:
    low, high = INPUTS[signal].plausible
    values = values[np.isfinite(values)]
    return int(((values < low) | (values > high)).sum()) / max(len(values), 1)


def objection(signal: str, values: Values) -> str:
    """Why values in the signal's own unit are unlikely to be of it."""
    values = values[np.isfinite(values)]
    if len(values) < ENOUGH or not np.ptp(values):
        return ""
    low, high = np.quantile(values, (0.1, 0.9))
    if signal == "wind_speed" and (share_impossible(signal, values) > TOO_MANY or high < _LIGHTEST_WIND):
        return f"its values, mostly {low:.3g} to {high:.3g}, are not those of a wind in m/s"
    if signal == "wind_direction" and -60 < low < 0 < high < 60:
        return "it stays near 0, on either side, like an angle to the nacelle and not to north"
    return ""


def likely_unit(signal: str, values: Values) -> str | None:
    """The unit of a column that gives none, where its values rule out the usual one."""
    values = values[np.isfinite(values)]
    if not len(values):
        return None
    middle, high = np.quantile(values, (0.5, 0.99))
    match INPUTS[signal].quantity:
        case "temperature" if 200 < middle < 340:
            return "K"
        case "pressure" if 50_000 < middle < 110_000:
            return "Pa"
        case "pressure" if 50 < middle < 110:
            return "kPa"
        case "percentage" if 0 < high <= 1.1:
            return "fraction"
        case "fraction" if 1.5 < high <= 100:
            return "%"
    return None
