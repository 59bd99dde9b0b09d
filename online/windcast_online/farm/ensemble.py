"""From features to a mean, a scale and a first guess at the quantiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.context import Rolling
from windcast_online.core.diagnostics import Diagnostics
from windcast_online.core.faults import MACHINE_FAULTS
from windcast_online.core.settings import Layout
from windcast_online.experts.lasso import LassoExpert
from windcast_online.experts.network import NetworkArrays, NetworkExpert
from windcast_online.experts.protocol import FeatureFrame, Present, TrainingBatch
from windcast_online.farm.archive import FrameArchive
from windcast_online.farm.fences import Fences
from windcast_online.farm.members import Members, report_failure
from windcast_online.farm.prior import prior_predictor
from windcast_online.farm.ring_buffer import RingBuffer
from windcast_online.farm.scale import ErrorScale
from windcast_online.farm.shrinkage import Shrinkage
from windcast_online.farm.situation import Situation
from windcast_online.learners.drift import DriftWatch
from windcast_online.learners.stack import Combiner, Stack

_STACK_PENALTY = 100.0  # pseudo-observations
_STACK_MEMORY = 0.25  # of the half-life
_STRONGEST_INPUTS = 5


class Estimate(NamedTuple):
    """Normalised, by (horizon, site)."""

    mean: Floats
    scale: Floats
    quantiles: Floats
    """(horizon, site, quantile): the network's, where there is one."""


class Ensemble(Rolling):
    """Experts, a stack over them, and the network on top, each learning from its own matured forecasts."""

    _learned = (
        *("members", "drift", "network_resets", "_network", "_stack", "_blend"),
        *("_scale", "_fences", "_archive", "_shrinkage"),
    )

    def __init__(self, layout: Layout, ring: RingBuffer, situation: Situation) -> None:
        self._layout, settings = layout, layout.settings
        self.members, self.drift = Members(layout), DriftWatch()
        members, self._forgetting = self.members.changes, settings.forgetting(_STACK_MEMORY)
        self._archive = FrameArchive(layout, ring, situation, self.members.n_members)
        matured = self._archive.matured

        latest, gate, prior, zeros, base, first_scale, change, shrunk, mean, scale = np.zeros((10, *layout.shape))
        stages, quantiles = np.zeros((*layout.shape, 2)), np.zeros((*layout.shape, len(layout.quantile_levels)))
        day = np.zeros(len(layout.horizons), np.int64)
        self._first_frame = FeatureFrame(situation.values, latest, gate, prior, zeros, zeros, day)
        self._frame = frame = self._first_frame._replace(base=base, scale=first_scale)
        self._stages, self._change, self._shrunk = stages, change, shrunk
        self.estimate = Estimate(mean, scale, quantiles)
        """From the latest step."""
        self._place = bind(_place, situation.latest, layout.knots, frame)
        self._keep = self._archive.keeper(frame, members, stages)
        self._follow = bind(_follow, quantiles, latest, (change, first_scale), (shrunk, scale))
        self._bound = bind(_bound, latest, shrunk, layout.top, mean)

        self._scale = ErrorScale(layout, frame, matured)
        self._fences = Fences(matured, situation.inputs.flags) if settings.cleaning else None
        fenced = self._fences.change if self._fences else matured.change
        self._batch = TrainingBatch(matured.frame, fenced, matured.weight, 1.0)
        penalty = _STACK_PENALTY * layout.horizons * layout.n_sites**0.5
        self._stack = self._new_stack(penalty)
        self._learn_stack = self._stack.learner(matured.members, fenced, matured.weight)
        self._predict_stack = self._stack.predictor(members, base)
        self._start_corrections(situation)

        batch = self._batch._replace(change=matured.change)
        self._arrays = NetworkArrays(frame, members, batch, matured.members, self.typical_scale, stages, quantiles)
        self._network, self.network_resets = NetworkExpert(layout, self._arrays) if settings.network else None, 0
        self._blend = Stack(2, penalty)  # of the stack and the network
        self._learn_blend = self._blend.learner(matured.stages, matured.change, matured.weight)
        self._predict_blend = self._blend.predictor(stages, change)

    @property
    def typical_scale(self) -> Floats:
        """Each horizon's mean absolute error."""
        return self._scale.typical

    def step(self, present: Present) -> bool:
        """Learn from the forecasts that have matured, and fill the `estimate`. Returns whether it has quantiles."""
        if self.learning:
            self._learn(present)
        self._place(present.day)
        self._predict_prior()
        self.members.predict(present, self._first_frame, restart=self.learning)
        self._predict_stack()
        self._scale.predict()
        if has_quantiles := self._consult_network():
            self._predict_blend()
        else:
            self._change[...], self._stages[...] = self._frame.base, self._frame.base[..., None]
        if self.learning:
            self._keep()
        self._shrink()
        if has_quantiles:
            self._follow()
        self._bound()
        return has_quantiles

    def diagnostics(self) -> Diagnostics:
        resets = dict(zip(self.members.experts, self.members.resets.tolist(), strict=True))
        if self._network is not None:
            resets["network"] = self.network_resets
        lasso = self.members.experts.get("lasso")
        strongest = lasso.strongest_inputs(_STRONGEST_INPUTS) if isinstance(lasso, LassoExpert) else {}
        return Diagnostics(self._weights(), resets, self.drift.alarms, self.drift.forgetting_exponent > 1, strongest)

    def _new_stack(self, penalty: Floats) -> Combiner:
        return Stack(self.members.n_members, penalty)

    def _start_corrections(self, situation: Situation) -> None:
        """The prior, which comes before the experts, and the shrinkage, which comes after the network."""
        shrinkage, frame = Shrinkage(self._layout, self._archive.matured), self._frame
        self._predict_prior: Callable[[], object] = prior_predictor(self._layout, situation.values, frame.prior)
        self._shrinkage: Shrinkage | None = shrinkage
        self._learn_shrinkage: Callable[[], object] = shrinkage.learn
        self._shrink = shrinkage.shrinker(frame, self._change, self._shrunk, self.estimate.scale)

    def _weights(self) -> dict[str, list[float]]:
        """Each expert's weight in the mean, per horizon."""
        first, second = self._stack.weights, self._blend.weights
        if self._network is not None:
            first = first * second[:, :1]
        weights = {name: first[:, columns].sum(1).tolist() for name, columns in self.members.columns.items()}
        return weights if self._network is None else weights | {"network": second[:, 1].tolist()}

    def _learn(self, present: Present) -> None:
        """The linear models learn from fenced changes. The network's losses bear outliers by themselves."""
        surprise, exponent = self._archive.recall(), self.drift.forgetting_exponent
        if exponent != self._batch.forgetting_exponent:
            self._batch = self._batch._replace(forgetting_exponent=exponent)
        forgetting = self._forgetting**exponent
        self._scale.learn(exponent)
        if self._layout.settings.drift:
            self.drift.update(surprise)
        if self._network is not None:
            self._learn_blend(forgetting)
        self._learn_shrinkage()
        if self._fences is not None:
            self._fences.update()
        self._learn_stack(forgetting)
        self.members.learn(present, self._batch)
        if self._network is not None:
            try:
                self._network.learn()
            except MACHINE_FAULTS:
                raise
            except Exception:
                self._restart_network()

    def _consult_network(self) -> bool:
        """False if there is none, or it fails."""
        if self._network is None:
            return False
        try:
            self._network.predict()
        except MACHINE_FAULTS:
            raise
        except Exception:
            if self.learning:
                self._restart_network()
            return False
        return True

    def _restart_network(self) -> None:
        self.network_resets += 1
        report_failure("network", self.network_resets)
        self._network = NetworkExpert(self._layout, self._arrays)


@kernel
def _place(latest: Floats, knots: Floats, frame: FeatureFrame, day: bool) -> None:
    """Give every horizon the shift, each site's `latest` value, and as its gate its fractional index among `knots`."""
    for site in range(len(latest)):
        position = 0.0
        for knot in range(len(knots) - 1):
            position += min(max((latest[site] - knots[knot]) / (knots[knot + 1] - knots[knot]), 0.0), 1.0)
        for h in range(len(frame.day)):
            frame.latest[h, site], frame.gate[h, site], frame.day[h] = latest[site], position, day


@kernel
def _follow(quantiles: Floats, latest: Floats, before: tuple[Floats, Floats], after: tuple[Floats, Floats]) -> None:
    """Shift and stretch `quantiles` (horizon, site, quantile) from one change and scale to another."""
    (old_change, old_scale), (change, scale) = before, after
    for h in range(latest.shape[0]):
        for site in range(latest.shape[1]):
            stretch = scale[h, site] / old_scale[h, site]
            for q in range(quantiles.shape[2]):
                distance = quantiles[h, site, q] - latest[h, site] - old_change[h, site]
                quantiles[h, site, q] = latest[h, site] + change[h, site] + stretch * distance


@kernel
def _bound(latest: Floats, change: Floats, top: float, mean: Floats) -> None:
    for h in range(latest.shape[0]):
        for site in range(latest.shape[1]):
            mean[h, site] = min(max(latest[h, site] + change[h, site], 0.0), top)
