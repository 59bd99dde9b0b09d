"""From features to a mean, a scale and a first guess at the quantiles."""

from typing import NamedTuple

import numpy as np

from windcast_online import features
from windcast_online.arrays import Bools, Bytes, Floats, Ints
from windcast_online.drift import DriftWatch
from windcast_online.experts.network import NetworkExpert
from windcast_online.experts.papers.stacks import COMBINERS
from windcast_online.experts.protocol import Frame, Lesson, Present
from windcast_online.farm.fences import Fences
from windcast_online.farm.panel import Panel, checked, report_failure
from windcast_online.farm.pending import Calendar
from windcast_online.farm.scale import ErrorScale
from windcast_online.settings import Layout
from windcast_online.stack import Stack
from windcast_online.state import Stateful

_STACK_PENALTY = 100.0
_STACK_MEMORY = 0.25  # of the half-life
_LEVEL, _GATE, _BASE, _SCALE, _TRUSTED = range(5)


class Estimate(NamedTuple):
    """In levels, by (horizon, site)."""

    mean: Floats
    scale: Floats
    quantiles: Floats | None
    """The network's, where there is one."""


class Ensemble(Stateful):
    """Experts, a stack over them, and the network on top, each learning from its own matured forecasts."""

    _learned = (
        *("panel", "drift", "network_resets", "_network", "_stack", "_blend", "_scale", "_fences"),
        *("_features", "_voices", "_finals", "_facts", "_days"),
    )

    def __init__(self, layout: Layout, calendar: Calendar) -> None:
        self._layout, settings, sites = layout, layout.settings, layout.n_sites
        self.panel, self.drift = Panel(layout), DriftWatch()
        self.network_resets = 0
        self._network = NetworkExpert(layout, self.panel.n_voices) if settings.network else None
        penalty = _STACK_PENALTY * layout.horizons * sites**0.5
        other = COMBINERS.get(settings.combine)
        self._stack = other(layout, self.panel.n_voices) if other else Stack(self.panel.n_voices, penalty)
        self._blend = Stack(2, penalty)
        self._forgetting = settings.forgetting(_STACK_MEMORY)
        self._scale = ErrorScale(layout)
        self._fences = Fences(len(layout.horizons), layout.error_window) if settings.cleaning else None
        self._features = calendar.shelf(sites, len(features.NAMES), dtype=np.float32)
        self._voices, self._finals = calendar.shelf(sites, self.panel.n_voices), calendar.shelf(sites, 2)
        self._facts = np.stack([calendar.shelf(sites)] * 5)
        self._days = calendar.shelf(dtype=np.int64)

    def step(self, present: Present, values: Floats, slots: Ints, due: Bools, flags: Bytes) -> Estimate:
        """Learn from the forecasts in `slots` that are `due`, and forecast from the features `values`."""
        lesson, voices = self._recall(present, slots, due), self._voices.take(slots, 0)
        first_lesson = self._learn(lesson, voices, slots, flags)

        facts = np.zeros((5, *self._layout.shape))
        facts[_LEVEL], facts[_TRUSTED] = present.history[:, 0], present.trusted
        facts[_GATE] = self._layout.gate(facts[_LEVEL, 0])
        day = np.full(len(slots), int(present.day))
        frame = Frame(values, facts[_LEVEL], facts[_GATE], facts[_BASE], facts[_SCALE], day)
        new_voices = self.panel.step(present, first_lesson, frame)
        frame.base[:] = self._stack.predict(new_voices)
        frame.scale[:] = self._scale.predict(values, frame.gate, frame.base)
        heads = self._consult_network(lesson, voices, frame, new_voices)

        self._features[slots], self._voices[slots], self._facts[:, slots] = values, new_voices, facts
        self._days[slots] = frame.day
        change, quantiles = frame.base, None
        if heads is not None:
            finals = np.empty((*change.shape, 2))
            finals[..., 0], finals[..., 1] = change, heads[..., 0]
            self._finals[slots] = finals
            change, quantiles = self._blend.predict(finals), frame.level[..., None] + heads[..., 1:]
        mean = np.minimum(np.maximum(frame.level + change, 0.0), self._layout.top)
        return Estimate(mean, frame.scale, quantiles)

    def weights(self) -> dict[str, list[float]]:
        """Each expert's weight in the mean, per horizon."""
        first, second = self._stack.weights, self._blend.weights
        if self._network is not None:
            first = first * second[:, :1]
        weights = {name: first[:, columns].sum(1).tolist() for name, columns in self.panel.columns.items()}
        return weights if self._network is None else weights | {"network": second[:, 1].tolist()}

    def _recall(self, present: Present, slots: Ints, due: Bools) -> Lesson:
        level, gate, base, scale, trusted = self._facts.take(slots, 1)
        frame = Frame(self._features.take(slots, 0).astype(np.float64), level, gate, base, scale, self._days[slots])
        weight = trusted * (due[:, None] & present.trusted)
        return Lesson(frame, present.history[:, 0] - level, weight, self.drift.haste)

    def _learn(self, lesson: Lesson, voices: Floats, slots: Ints, flags: Bytes) -> Lesson:
        """Update the stacks, the scale and the drift watch. Returns the lesson for the first stage, fenced."""
        frame, change, weight, haste = lesson
        error = change - frame.base
        self._scale.learn(frame.features, frame.gate, frame.base, error, weight, haste)
        if self._layout.settings.drift and (expected := float(weight[0] @ frame.scale[0])) > 0:
            self.drift.update(float(weight[0] @ np.abs(error[0])) / expected)
        forgetting = self._forgetting**haste
        if self._network is not None:
            self._blend.update(self._finals.take(slots, 0), change, weight, forgetting)
        if self._fences is not None:
            change = frame.base + self._fences.update(error, frame.scale, weight, frame.day, flags)
        self._stack.update(voices, change, weight, forgetting)
        return Lesson(frame, change, weight, haste)

    def _consult_network(self, lesson: Lesson, voices: Floats, frame: Frame, new_voices: Floats) -> Floats | None:
        if self._network is None:
            return None
        try:
            self._network.learn(lesson, voices, self._scale.typical)
            return checked(self._network.predict(frame, new_voices))
        except Exception:
            self.network_resets += 1
            report_failure("network", self.network_resets)
            self._network = NetworkExpert(self._layout, self.panel.n_voices)
            return self._network.predict(frame, new_voices)
