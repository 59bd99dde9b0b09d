"""A forgetting ridge stack (Qin et al.)."""

import numpy as np

from windcast_online.arrays import Floats
from windcast_online.ridge import RidgeBank
from windcast_online.state import Stateful


class Stack(Stateful):
    """Weighs forecasts by their past out-of-sample errors, per horizon, shrunk toward their average."""

    _learned = ("_bank",)

    def __init__(self, n_voices: int, penalty: Floats) -> None:
        """`penalty` is each horizon's pull toward the average, in pseudo-observations."""
        self._average = np.full(n_voices, 1 / n_voices)
        # Voices enter as departures from the average, beside the average itself: alike voices stay well conditioned.
        self._basis = np.column_stack([np.eye(n_voices) - 1 / n_voices, self._average])
        self._bank = RidgeBank(np.arange(n_voices + 1), penalty, variance_floor=1e-8, refit_every=16)

    @property
    def weights(self) -> Floats:
        """(horizon, voice)."""
        weights: Floats = self._average + self._bank.coef @ self._basis.T
        return weights

    def update(self, voices: Floats, outcome: Floats, weight: Floats, forgetting: float) -> None:
        """Take forecasts by (horizon, site, voice), and what followed them."""
        rotated = voices @ self._basis
        self._bank.update(rotated, np.zeros(outcome.shape), outcome - rotated[..., -1], weight, forgetting)

    def predict(self, voices: Floats) -> Floats:
        return (voices @ self.weights[..., None])[..., 0]
