"""Features of the time of day."""

import math

import numpy as np

from windcast_online.arrays import Bools, Floats
from windcast_online.compiled import kernel
from windcast_online.curves import Curves
from windcast_online.settings import Layout
from windcast_online.state import Stateful

IN_LEVELS = ("profile_change", "from_profile", "profile_swing")
PLAIN = ("day_sine", "day_cosine", "half_day_sine", "half_day_cosine", "shift")

_PROFILE_DAYS = 30


class Clock(Stateful):
    """Daily harmonics, and each site's mean level and gustiness by hour over the last weeks."""

    _learned = ("_profile", "_moves")

    def __init__(self, layout: Layout) -> None:
        self._step_hours = layout.step_seconds / 3600
        self._leads = np.tile(np.append(0, layout.horizons) * self._step_hours, (layout.n_sites, 1))
        memory = _PROFILE_DAYS / self._step_hours
        self._profile = Curves(layout.n_sites, np.zeros(24), 1.0, memory=memory, trust=memory / 6, periodic=True)
        self._moves = Curves(layout.n_sites, np.zeros(24), 1.0, memory=memory, trust=memory / 6, periodic=True)
        self._out = np.zeros((*layout.shape, len(IN_LEVELS) + len(PLAIN)))

    def update(self, index: int, day: bool, above_mean: Floats, extra_move: Floats, trusted: Bools) -> Floats:
        """Take how far each site's level, and the size of its last move, are above their recent means."""
        hours = self._leads + index * self._step_hours % 24
        profile, moves = self._profile.at(hours), self._moves.at(hours)
        _describe(profile, moves, above_mean, hours[0], day, self._out)
        now, weight = hours[:, 0].copy(), trusted.astype(np.float64)
        self._profile.update(now, above_mean - profile[:, 0], weight)
        self._moves.update(now, extra_move - moves[:, 0], weight)
        return self._out


@kernel
def _describe(profile: Floats, moves: Floats, above_mean: Floats, hours: Floats, day: bool, out: Floats) -> None:
    for h in range(len(out)):
        angle = hours[h + 1] * math.pi / 12
        clock = (math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle), 0.5 if day else -0.5)
        for site in range(len(profile)):
            out[h, site, 0] = profile[site, h + 1] - profile[site, 0]
            out[h, site, 1] = profile[site, h + 1] - above_mean[site]
            out[h, site, 2] = moves[site, h + 1]
            for column in range(len(clock)):
                out[h, site, len(IN_LEVELS) + column] = clock[column]
