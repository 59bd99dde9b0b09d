"""How far a daily schedule leans on a provider's own power forecast.

The model weighs its members over all origins and hourly leads. A bid is made at one hour of the day, on a run that is
often timed for that gate and given for each period. So it is combined once more (Bates and Granger, 1969).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windcast.market.schedule import Schedule
from windcast_online.host import Bools, Floats, State, entry

_LARGEST_WEIGHT, _LONGEST_MOVE = 0.9, 0.1
_PLAUSIBLE_RATIO = 2.0  # of the two forecasts' energies. Beyond it, the provider's unit or feed is in doubt.
_PRIOR_CURVATURE = 2e-3  # about five days on which the two forecasts are 2% of capacity apart
_FORGETTING = 0.01  # in a day


class ProviderWeight:
    """point = own + w (provider - own). Each settled day, w takes a Newton step on the squared error."""

    def __init__(self) -> None:
        self.weight, self._curvature = 0.0, 0.0

    def shift(self, own: Floats, provider: Floats, capacity: float) -> Floats:
        """For each period. `provider` is NaN in those for which it is not to be used."""
        return np.where(_usable(own, provider), self.weight * (provider.clip(0, capacity) - own), 0.0)

    def learn(self, settled: Schedule) -> None:
        used = _usable(settled.point, settled.provider) & np.isfinite(settled.actual)
        if not used.any():
            return
        point, capacity = settled.point[used], settled.capacity
        errors = (settled.actual[used] - point) / capacity
        apart = (settled.provider[used].clip(0, capacity) - point) / capacity / (1 - self.weight)
        self._curvature = (1 - _FORGETTING) * self._curvature + float(apart @ apart) / len(used)
        move = float(errors @ apart) / len(used) / (self._curvature + _PRIOR_CURVATURE)
        self.weight = min(max(self.weight + min(max(move, -_LONGEST_MOVE), _LONGEST_MOVE), 0.0), _LARGEST_WEIGHT)

    def get_state(self) -> State:
        return {"numbers": np.array([self.weight, self._curvature])}

    def set_state(self, state: Mapping[str, NDArray[Any]]) -> None:
        self.weight, self._curvature = entry(state, "numbers", (2,)).tolist()


def _usable(own: Floats, provider: Floats) -> Bools:
    usable: Bools = np.isfinite(provider)
    ours, theirs = own[usable].sum(), provider[usable].sum()
    usable &= max(ours, theirs) <= _PLAUSIBLE_RATIO * min(ours, theirs)
    return usable
