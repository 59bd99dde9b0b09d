"""Features of the time of day."""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Bools, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.curves import Curve, Curves, nudge, value_at
from windcast_online.core.settings import Layout
from windcast_online.features.inputs import FeatureInputs, FeatureRows

DIFFERENCES = ("profile_change", "from_profile", "profile_swing")
PLAIN = ("day_sine", "day_cosine", "half_day_sine", "half_day_cosine", "shift")

_PROFILE_DAYS = 30
_PRIOR_SHARE = 6  # The flat profile at the start counts as a sixth of that memory.


class _Profiles(NamedTuple):
    """By site and hour, as departures from the daily moving average."""

    values: Curve
    moves: Curve
    leads: Floats
    """(horizon,), in hours."""


class ClockFeatures(Rolling):
    """Daily harmonics, and each site's mean value and volatility by hour over the last weeks."""

    _learned = ("_values", "_moves")

    def __init__(self, layout: Layout, step: FeatureInputs, rows: FeatureRows) -> None:
        self._step_hours = layout.step_seconds / 3600
        memory = _PROFILE_DAYS / self._step_hours
        self._values, self._moves = (
            Curves(layout.n_sites, np.zeros(24), 1.0, memory=memory, trust=memory / _PRIOR_SHARE, periodic=True)
            for _ in range(2)
        )
        leads: Floats = layout.horizons.astype(np.float64) * self._step_hours
        self._describe = bind(_describe, step.trusted, _Profiles(self._values.parts, self._moves.parts, leads), rows)

    def update(self, index: int, day: bool) -> None:
        """The rows (horizon, site) already hold the features of the lags."""
        self._describe(index * self._step_hours % 24, day, self.learning)


@kernel
def _describe(trusted: Bools, profiles: _Profiles, rows: FeatureRows, hour: float, day: bool, learn: bool) -> None:
    """The harmonics and the profiles are read at the target's hour. `shift` is the origin's."""
    values, moves, leads = profiles
    for h in range(len(leads)):
        angle = (hour + leads[h]) * math.pi / 12
        sine, cosine, sine_2, cosine_2 = math.sin(angle), math.cos(angle), math.sin(2 * angle), math.cos(2 * angle)
        for site in range(len(trusted)):
            row, at_target = rows[h, site], value_at(values, site, hour + leads[h])
            row.profile_change = at_target - value_at(values, site, hour)
            row.from_profile = at_target + row.from_mean_144
            row.profile_swing = value_at(moves, site, hour + leads[h])
            row.day_sine, row.day_cosine = sine, cosine
            row.half_day_sine, row.half_day_cosine = sine_2, cosine_2
            row.shift = 0.5 if day else -0.5
    for site in range(len(trusted)):
        if learn and trusted[site]:
            row = rows[0, site]
            nudge(values, site, hour, -row.from_mean_144 - value_at(values, site, hour), 1.0)
            nudge(moves, site, hour, row.last_move - row.volatility_144 - value_at(moves, site, hour), 1.0)
