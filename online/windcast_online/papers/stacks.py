"""The other ways to combine members: their plain mean, and the second stage of Qin et al."""

from collections.abc import Callable
from functools import partial

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful

_DAYS = 10
_PENALTIES = np.geomspace(1e-3, 1, 10)  # as shares of a member's sum of squares


class Mean(Stateful):
    """A lone member passes through unchanged."""

    def __init__(self, layout: Layout, n_members: int) -> None:
        self.weights = np.full((len(layout.horizons), n_members), 1 / n_members)

    def update(self, members: Floats, outcome: Floats, weight: Floats, forgetting: float) -> None:
        """Take forecasts by (horizon, site, member), and what followed them."""

    def learner(self, members: Floats, outcome: Floats, weight: Floats) -> Callable[[float], None]:
        return partial(self.update, members, outcome, weight)

    def predictor(self, members: Floats, out: Floats) -> Callable[[], object]:
        return partial(np.matmul, members, self.weights[..., None], out[..., None])


class DailyRidge(Mean):
    """Ridge without an intercept, refitted each day to the last ten. Leaving out a day at a time picks the penalty."""

    _learned = ("weights", "_grams", "_moments", "_steps")

    def __init__(self, layout: Layout, n_members: int) -> None:
        super().__init__(layout, n_members)
        self._day = layout.steps_in(1)
        self._grams = np.zeros((_DAYS, *self.weights.shape, n_members))
        self._moments = np.zeros((_DAYS, *self.weights.shape, 1))
        self._steps = 0

    def update(self, members: Floats, outcome: Floats, weight: Floats, forgetting: float) -> None:
        today = self._steps // self._day % _DAYS
        if self._steps % self._day == 0:
            self._grams[today] = self._moments[today] = 0.0
        weighted = (members * weight[..., None]).transpose(0, 2, 1)
        self._grams[today] += weighted @ members
        self._moments[today] += weighted @ np.where(weight > 0, outcome, 0.0)[..., None]
        self._steps += 1
        if self._steps % self._day == 0:
            for row in range(len(self.weights)):
                self._refit(row, self._grams[:, row], self._moments[:, row])

    def _refit(self, row: int, grams: Floats, moments: Floats) -> None:
        """Fit one horizon from each day's G = F'WF and m = F'Wy. A day's squared error is β'Gβ − 2β'm + constant."""
        gram, moment = grams.sum(0), moments.sum(0)
        if (size := gram.diagonal().mean()) < 1e-9:
            return
        ridges = size * _PENALTIES[:, None, None] * np.eye(len(gram))
        coef = np.linalg.solve(gram - grams + ridges[:, None], moment - moments)  # (penalty, day left out, member, 1)
        errors = (coef * (grams @ coef - 2 * moments)).sum((1, 2, 3))
        self.weights[row] = np.linalg.solve(gram + ridges[errors.argmin()], moment)[:, 0]


COMBINERS = {"mean": Mean, "daily_ridge": DailyRidge}
