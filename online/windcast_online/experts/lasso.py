"""The Lasso over the recent moves and the weather of all sites in a neighbourhood (Lv et al.)."""

import math

import numpy as np

from windcast_online import features
from windcast_online.arrays import Bools, Floats, Ints
from windcast_online.compiled import kernel
from windcast_online.experts.protocol import Frame, Lesson, Present
from windcast_online.lasso import RecursiveLasso
from windcast_online.settings import Layout
from windcast_online.state import Stateful

_PER_SITE = (
    *("change", "from_nearby", "weather_change", "from_mean_8", "change_2", "from_weather", "from_curve"),
    *("from_mean_24", "weather_next", "weather_before", "from_climate", "from_nearby_north", "from_nearby_east"),
    *("from_mean_3", "from_mean_144", "weather_bias"),
)
"""The inputs that each site gives, most useful first: a large neighbourhood takes only the first few."""
_SHARED = (*_PER_SITE, "day_sine", "day_cosine", "half_day_sine", "half_day_cosine")
"""The inputs that enter once, averaged over the neighbourhood."""
_MOST_INPUTS = 700
_BLOCK = 8
_THRESHOLDS = (1.0, 2.5)  # in standard errors


class _Neighbourhood(Stateful):
    _learned = ("models",)

    def __init__(self, layout: Layout, sites: Ints, n_voices: int) -> None:
        self.sites = sites
        per_site = _PER_SITE[: max(2, _MOST_INPUTS // len(sites))] if len(sites) > 1 else ()
        self.names = [f"{layout.names[site]}: {name}" for name in per_site for site in sites]
        self.names += [f"all sites: {name}" for name in _SHARED]
        self._per_site, self._shared = features.columns(*per_site), features.columns(*_SHARED)
        self.targets = np.zeros((len(layout.horizons), n_voices * len(sites)))
        self.models = [
            RecursiveLasso(
                len(self.names), n_voices * len(sites), standardise=True, block=_BLOCK, tolerance=2e-5, max_sweeps=2
            )
            for _ in layout.horizons
        ]

    def inputs(self, frame: Frame) -> Floats:
        inputs = np.empty((len(self.models), len(self.names)))
        _gather(frame.features, self.sites, self._per_site, self._shared, inputs)
        return inputs


class LassoExpert(Stateful):
    """Finds, for each site, the few others that lead it. Its penalties run side by side, and the stack weighs them."""

    n_voices = 2
    _learned = ("_neighbourhoods", "_steps")

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._neighbourhoods = [_Neighbourhood(layout, sites, self.n_voices) for sites in layout.groups]
        self._forgetting = layout.settings.forgetting()
        self._steps = 0

    def learn(self, present: Present, lesson: Lesson) -> None:
        forgetting, tune = self._forgetting**lesson.haste, self._steps % (_BLOCK if self._steps < 512 else 64) == 0
        for group in self._neighbourhoods:
            due = _set_targets(lesson.change, lesson.weight, group.sites, group.targets)
            for row, inputs in enumerate(group.inputs(lesson.frame)):
                model = group.models[row]
                model.forgetting = forgetting
                if tune:
                    self._set_penalty(model, int(self._layout.horizons[row]))
                if due[row]:
                    model.update(inputs, group.targets[row])
        self._steps += 1

    def _set_penalty(self, model: RecursiveLasso, horizon: int) -> None:
        """A coefficient must stand a few standard errors from zero; overlapping horizons widen those by √h."""
        # Until the first rows are in, the targets' spread is unknown and taken to be large.
        spread = model.deviations()[1] + (model.weight < 2 * _BLOCK)
        error = spread.reshape(-1, self.n_voices) * math.sqrt(horizon / max(model.weight, 1.0))
        caution = 1 + 100 / max(model.weight, 1.0)
        model.penalty[:] = (caution * error * _THRESHOLDS).ravel() + 1e-6

    def predict(self, present: Present, frame: Frame) -> Floats:
        voices = np.empty((*frame.level.shape, self.n_voices))
        for group in self._neighbourhoods:
            rows = [model.predict(x) for model, x in zip(group.models, group.inputs(frame), strict=True)]
            voices[:, group.sites] = np.array(rows).reshape(len(rows), -1, self.n_voices)
        return voices

    def strongest_inputs(self, count: int) -> dict[str, list[tuple[str, float]]]:
        """By site, the largest standardised coefficients at the first horizon, under the heaviest penalty."""
        strongest = {}
        for group in self._neighbourhoods:
            model, last = group.models[0], slice(self.n_voices - 1, None, self.n_voices)
            of_inputs, of_targets = model.deviations()
            effects = model.coef[last] * of_inputs / (of_targets[last, None] + 1e-9)
            for site, effect in zip(group.sites, effects, strict=True):
                top = np.argsort(-np.abs(effect))[:count]
                strongest[self._layout.names[site]] = [(group.names[j], float(effect[j])) for j in top if effect[j]]
        return strongest


@kernel
def _set_targets(change: Floats, weight: Floats, sites: Ints, targets: Floats) -> Bools:
    """Repeat each site's change for every penalty, and return which horizons have anything to learn."""
    due, voices = np.zeros(len(targets), np.bool_), targets.shape[1] // len(sites)
    for row in range(len(targets)):
        for column in range(targets.shape[1]):
            site = sites[column // voices]
            targets[row, column] = change[row, site] if weight[row, site] > 0 else np.nan
            due[row] |= weight[row, site] > 0
    return due


@kernel
def _gather(values: Floats, sites: Ints, per_site: Ints, shared: Ints, inputs: Floats) -> None:
    for row in range(len(inputs)):
        for i in range(len(per_site)):
            for j in range(len(sites)):
                inputs[row, i * len(sites) + j] = values[row, sites[j], per_site[i]]
        for i in range(len(shared)):
            total = 0.0
            for site in sites:
                total += values[row, site, shared[i]]
            inputs[row, len(per_site) * len(sites) + i] = total / len(sites)
