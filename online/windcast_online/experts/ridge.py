"""Ridge on each site's own features, gated by its latest value and pooled over sites."""

from collections.abc import Callable

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.elementwise import subtract
from windcast_online.core.settings import GATE_KNOTS, Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame, Present, TrainingBatch
from windcast_online.learners.ridge import RidgeBank

VARIANCE_FLOOR = 2e-4
"""Keeps a penalty on a feature that has hardly varied so far, as in a calm or before a fast feed starts."""
_PENALTY = 30.0  # pseudo-observations, for one site at one step ahead
_SHORT_MEMORY = 0.03  # of the half-life
_LONG_REFIT, _SHORT_REFIT = 144, 24  # steps


def pooled_penalty(layout: Layout) -> Floats:
    """By horizon. Overlapping horizons and neighbours repeat each other, so a row is less than one observation."""
    penalty: Floats = _PENALTY * layout.horizons * layout.n_sites**0.5
    return penalty


class RidgeExpert(Stateful):
    """A long memory with many features, and a short one with the few that shift with the season."""

    n_members = 2
    _learned = ("_long", "_short")

    def __init__(self, layout: Layout) -> None:
        penalty = pooled_penalty(layout)
        self._long = RidgeBank(
            features.LINEAR, penalty, knots=GATE_KNOTS, variance_floor=VARIANCE_FLOOR, refit_every=_LONG_REFIT
        )
        self._short = RidgeBank(features.CORE, penalty, variance_floor=VARIANCE_FLOOR, refit_every=_SHORT_REFIT)
        self._long_forgetting = layout.settings.forgetting()
        self._short_forgetting = layout.settings.forgetting(_SHORT_MEMORY)
        self._ungated, self._missed, self._of_long, self._of_short = np.zeros((4, *layout.shape))
        self._learning: tuple[TrainingBatch, Callable[[], None]] | None = None
        self._predicting: tuple[FeatureFrame, Callable[[], Floats]] | None = None

    def learn(self, present: Present, batch: TrainingBatch) -> None:
        if self._learning is None or self._learning[0] is not batch:
            self._learning = batch, self._learner(batch)
        self._learning[1]()

    def predict(self, present: Present, frame: FeatureFrame) -> Floats:
        """The long memory's forecast, and the same with the short memory's correction."""
        if self._predicting is None or self._predicting[0] is not frame:
            self._predicting = frame, self._predictor(frame)
        return self._predicting[1]()

    def _learner(self, batch: TrainingBatch) -> Callable[[], None]:
        (frame, change, weight, exponent), missed = batch, self._missed
        less_prior = bind(subtract, change, frame.prior, missed)
        learn_long = self._long.learner(frame.features, frame.gate, missed, weight)
        predict_long = self._long.predictor(frame.features, frame.gate, self._of_long)
        less_long = bind(subtract, missed, self._of_long, missed)
        learn_short = self._short.learner(frame.features, self._ungated, missed, weight)
        long_forgetting, short_forgetting = self._long_forgetting**exponent, self._short_forgetting**exponent

        def learn() -> None:
            less_prior()
            learn_long(long_forgetting)
            predict_long()
            less_long()
            learn_short(short_forgetting)

        return learn

    def _predictor(self, frame: FeatureFrame) -> Callable[[], Floats]:
        members = np.zeros((*frame.latest.shape, self.n_members))
        predict_long = self._long.predictor(frame.features, frame.gate, self._of_long)
        predict_short = self._short.predictor(frame.features, self._ungated, self._of_short)
        add_up = bind(_add_up, frame.prior, self._of_long, self._of_short, members)

        def predict() -> Floats:
            predict_long()
            predict_short()
            add_up()
            return members.copy()

        return predict


@kernel
def _add_up(prior: Floats, of_long: Floats, of_short: Floats, members: Floats) -> None:
    for h in range(prior.shape[0]):
        for site in range(prior.shape[1]):
            members[h, site, 0] = prior[h, site] + of_long[h, site]
            members[h, site, 1] = members[h, site, 0] + of_short[h, site]
