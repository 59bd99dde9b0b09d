"""A forgetting ridge stack (Qin et al., 2021)."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.state import Stateful
from windcast_online.learners.ridge import RidgeBank

_VARIANCE_FLOOR = 1e-8
_REFIT_EVERY = 48  # steps


class Combiner(Protocol):
    """A way to weigh forecasts. `Stack` describes its members."""

    weights: Floats

    def learner(self, members: Floats, outcome: Floats, weight: Floats) -> Callable[[float], None]: ...

    def predictor(self, members: Floats, out: Floats) -> Callable[[], object]: ...


class Stack(Stateful):
    """Weighs forecasts by their past out-of-sample errors, per horizon, shrunk toward their average."""

    _learned = ("weights", "_bank")

    def __init__(self, n_members: int, penalty: Floats) -> None:
        """`penalty` is each horizon's pull toward the average, in pseudo-observations."""
        self.weights = np.full((len(penalty), n_members), 1 / n_members)
        """(horizon, member)."""
        # Members enter as departures from the average, beside the average itself: alike members stay well conditioned.
        self._basis = np.column_stack([np.eye(n_members) - 1 / n_members, self.weights[0]])
        self._bank = RidgeBank(
            np.arange(n_members + 1), penalty, variance_floor=_VARIANCE_FLOOR, refit_every=_REFIT_EVERY
        )

    def learner(self, members: Floats, outcome: Floats, weight: Floats) -> Callable[[float], None]:
        """Of forecasts by (horizon, site, member), and what followed them. It takes a forgetting factor."""
        centred, residual = np.zeros((*outcome.shape, len(self._basis) + 1)), np.zeros(outcome.shape)
        centre = bind(_centre, members, outcome, centred, residual)
        regress = self._bank.learner(centred, np.zeros(outcome.shape), residual, weight)

        def learn(forgetting: float) -> None:
            centre()
            if regress(forgetting):
                self.weights[:] = self._basis[:, -1] + self._bank.coef @ self._basis.T

        return learn

    def predictor(self, members: Floats, out: Floats) -> Callable[[], object]:
        return bind(_weigh, members, self.weights, out)


@kernel
def _centre(members: Floats, outcome: Floats, centred: Floats, residual: Floats) -> None:
    """The regression of y − f̄ on (f₁ − f̄, …, fₙ − f̄, f̄), where f̄ is the average of the members' forecasts f.

    Fills its inputs `centred` (horizon, site, n + 1), and its targets `residual` (horizon, site).
    """
    horizons, sites, count = members.shape
    for h in range(horizons):
        for site in range(sites):
            average = 0.0
            for member in range(count):
                average += members[h, site, member] / count
            for member in range(count):
                centred[h, site, member] = members[h, site, member] - average
            centred[h, site, count], residual[h, site] = average, outcome[h, site] - average


@kernel
def _weigh(members: Floats, weights: Floats, out: Floats) -> None:
    """out = Σₘ wₘ fₘ by (horizon, site), from (horizon, site, member) and (horizon, member)."""
    for h in range(members.shape[0]):
        for site in range(members.shape[1]):
            out[h, site] = 0.0
            for member in range(members.shape[2]):
                out[h, site] += weights[h, member] * members[h, site, member]
