"""From the wind at a model's heights to the wind at the hub."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

SHEAR = 1 / 7
"""The power law's exponent, for a hub above or below all of a model's heights."""
_LEAST_OVERLAP = 6
_MOST_SCALE = 2.0

Heights = tuple[int, ...]


class Profile(NamedTuple):
    """One hour at one place. Speeds and directions are by height, and lack what the model does not have."""

    speeds: dict[int, float]
    directions: dict[int, float]
    air: dict[str, float]


Profiles = dict[float, Profile]
"""By time. Each has a speed at some height."""


class HubWind(NamedTuple):
    hours: dict[float, dict[str, float]]
    """Signals by time."""
    heights: Heights
    """The best that the run has."""
    others: dict[Heights, float]
    """Those that stand in where the best are missing, each with its first time."""


class Hub:
    def __init__(self, height: float, model_heights: Sequence[int]) -> None:
        self._height, self._own = height, model_heights
        self.heights = sorted({10, 100, *_around(height, [each for each in model_heights if each not in (10, 100)])})
        """To ask for. Nearly all models answer for 10 and 100 m. Four make ten variables, which count as one call."""

    def choose(self, available: Collection[int]) -> Heights:
        """The nearest on each side. A height that the service only derives is still better than 10 m alone."""
        own = [height for height in available if height in self._own]
        return _around(self._height, sorted(own if max(own, default=0) > 10 else available))

    def wind(self, profiles: Profiles) -> HubWind:
        """For the hours of one run, so that nothing is learned from a later one."""
        chosen = {time: self.choose(profile.speeds) for time, profile in sorted(profiles.items())}
        firsts = {heights: time for time, heights in reversed(chosen.items())}
        best = min(firsts, key=lambda heights: (self._distance(heights), -len(heights)))
        best_hours = [profiles[time] for time, heights in chosen.items() if heights == best]
        scales = {heights: self._scale(heights, best, best_hours) for heights in firsts}
        hours = {}
        for time, heights in chosen.items():
            profile, nearest = profiles[time], min(heights, key=lambda height: abs(height - self._height))
            values = {"wind_speed": scales[heights] * self._speed(profile.speeds, heights)}
            if nearest in profile.directions:
                values["wind_direction"] = profile.directions[nearest] % 360
            hours[time] = {signal: round(value, 2) for signal, value in (values | profile.air).items()}
        return HubWind(hours, best, {heights: time for heights, time in firsts.items() if heights != best})

    def _distance(self, heights: Heights) -> float:
        return min(abs(math.log(height / self._height)) for height in heights)

    def _speed(self, speeds: Mapping[int, float], heights: Heights) -> float:
        """Linear in the logarithm of height between two heights, and a power law from one."""
        low, high = heights[0], heights[-1]
        if low == high:
            return speeds[low] * math.pow(self._height / low, SHEAR)
        return speeds[low] + (speeds[high] - speeds[low]) * math.log(self._height / low) / math.log(high / low)

    def _scale(self, heights: Heights, best: Heights, best_hours: Sequence[Profile]) -> float:
        """Makes other heights agree with the best in the hours that have both, so that the run has no jump."""
        both = [profile.speeds for profile in best_hours if profile.speeds.keys() >= set(heights)]
        theirs = sum(self._speed(speeds, heights) for speeds in both)
        if heights == best or len(both) < _LEAST_OVERLAP or not theirs:
            return 1.0
        return min(max(sum(self._speed(speeds, best) for speeds in both) / theirs, 1 / _MOST_SCALE), _MOST_SCALE)


def spell_heights(heights: Heights) -> str:
    return f"{' and '.join(map(str, heights))} m"


def _around(hub: float, heights: Sequence[int]) -> Heights:
    """The nearest of the ascending `heights` on each side, or the hub's own."""
    below, above = [each for each in heights if each <= hub], [each for each in heights if each >= hub]
    return tuple(sorted({*below[-1:], *above[:1]}))
