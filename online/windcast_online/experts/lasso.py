"""The Lasso over the recent moves and the weather of all sites in a neighbourhood (Lv et al., 2021)."""

import numpy as np

from windcast_online import features
from windcast_online.core.arrays import Floats, Ints
from windcast_online.core.compiled import kernel
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.protocol import FeatureFrame, Present, TrainingBatch
from windcast_online.features import weather
from windcast_online.learners.lasso import LassoBank

_PER_SITE = (
    *("change", "from_nearby", "weather_change", "from_mean_8", "change_2", "from_weather", "from_curve"),
    "last_1_8",
    *("from_mean_24", "weather_next", "weather_before", "from_climate", "from_nearby_north", "from_nearby_east"),
    *("from_mean_3", "from_mean_144", "weather_bias"),
)
"""The inputs that each site gives, most useful first: a large neighbourhood takes only the first few."""
_SHARED = (*_PER_SITE, "day_sine", "day_cosine", "half_day_sine", "half_day_cosine")
"""The inputs that enter once, averaged over the neighbourhood."""
_MOST_INPUTS = 700
_BLOCK = 16
_THRESHOLDS = (1.0, 2.5)  # in standard errors
_TOLERANCE, _MAX_SWEEPS = 2e-5, 2  # The descent need not finish, as the next block resumes it.
_PRIOR_ROWS = 100  # With this many rows the penalties are doubled, and with fewer they are higher still.
_MIN_PENALTY = 1e-6
_YOUNG_STEPS, _PENALTIES_EVERY = 512, 64  # A young model's penalties are set for each block.


class _Neighbourhood(Stateful):
    _learned = ("_bank",)

    def __init__(self, layout: Layout, sites: Ints) -> None:
        self._sites, self._horizons = sites, layout.horizons
        self._site_names = [layout.names[site] for site in sites]
        per_site = _PER_SITE[: max(2, _MOST_INPUTS // len(sites))] if len(sites) > 1 else ()
        per_site = tuple(name for name in per_site if layout.sees_weather or name not in weather.DIFFERENCES)
        self._names = [f"{site}: {name}" for name in per_site for site in self._site_names]
        self._names += [f"all sites: {name}" for name in _SHARED]
        self._per_site, self._shared = features.columns(*per_site), features.columns(*_SHARED)
        # A model per horizon, and in it a target for each site and penalty.
        self._bank = LassoBank(
            np.ones((len(layout.horizons), len(sites) * len(_THRESHOLDS))),
            len(self._names),
            standardise=True,
            block=_BLOCK,
            tolerance=_TOLERANCE,
            max_sweeps=_MAX_SWEEPS,
        )

    def learn(self, batch: TrainingBatch, forgetting: float) -> None:
        (frame, change, weight, _), bank = batch, self._bank
        _gather(frame.features, self._sites, self._per_site, self._shared, bank.x)
        _set_targets(change, frame.prior, weight, self._sites, bank.y)
        bank.update(forgetting)

    def set_penalties(self) -> None:
        """A coefficient must stand a few standard errors from zero; overlapping horizons widen those by √h."""
        rows = np.maximum(self._bank.sums.weight, 1.0)[:, None]
        # Until the first rows are in, the targets' spread is unknown and taken to be large.
        _, deviation = self._bank.deviations()
        standard_error = (deviation + (rows < _BLOCK)) * np.sqrt(self._horizons[:, None] / rows)
        thresholds = np.tile(_THRESHOLDS, len(self._sites))
        self._bank.sums.penalty[:] = (1 + _PRIOR_ROWS / rows) * standard_error * thresholds + _MIN_PENALTY

    def predict(self, frame: FeatureFrame, members: Floats) -> None:
        _gather(frame.features, self._sites, self._per_site, self._shared, self._bank.x)
        self._bank.predict()
        _scatter(self._bank.predictions, frame.prior, self._sites, members)

    def strongest_inputs(self, count: int) -> dict[str, list[tuple[str, float]]]:
        heaviest = slice(len(_THRESHOLDS) - 1, None, len(_THRESHOLDS))
        of_inputs, of_targets = self._bank.deviations()
        effects = self._bank.sums.coef[0, heaviest] * of_inputs[0] / (of_targets[0, heaviest, None] + 1e-9)
        return {
            site: [(self._names[j], float(effect[j])) for j in np.argsort(-np.abs(effect))[:count] if effect[j]]
            for site, effect in zip(self._site_names, effects, strict=True)
        }


class LassoExpert(Stateful):
    """Finds, for each site, the few others that lead it. Its penalties run side by side, and the stack weighs them."""

    n_members = len(_THRESHOLDS)
    _learned = ("_neighbourhoods", "_steps")

    def __init__(self, layout: Layout) -> None:
        self._neighbourhoods = [_Neighbourhood(layout, sites) for sites in layout.groups]
        self._forgetting = layout.settings.forgetting()
        self._steps = 0

    def learn(self, present: Present, batch: TrainingBatch) -> None:
        period = _BLOCK if self._steps < _YOUNG_STEPS else _PENALTIES_EVERY
        for group in self._neighbourhoods:
            if self._steps % period == 0:
                group.set_penalties()
            group.learn(batch, self._forgetting**batch.forgetting_exponent)
        self._steps += 1

    def predict(self, present: Present, frame: FeatureFrame) -> Floats:
        members = np.empty((*frame.latest.shape, self.n_members))
        for group in self._neighbourhoods:
            group.predict(frame, members)
        return members

    def strongest_inputs(self, count: int) -> dict[str, list[tuple[str, float]]]:
        """By site, the largest standardised coefficients at the first horizon, under the heaviest penalty."""
        return {site: top for group in self._neighbourhoods for site, top in group.strongest_inputs(count).items()}


@kernel
def _set_targets(change: Floats, prior: Floats, weight: Floats, sites: Ints, targets: Floats) -> None:
    """Fill (horizon, site of `sites` × member) with what the `prior` (horizon, site) missed, and NaN at zero weight."""
    n_members = targets.shape[1] // len(sites)
    for h in range(len(targets)):
        for i, site in enumerate(sites):
            missed = change[h, site] - prior[h, site]
            for member in range(n_members):
                targets[h, i * n_members + member] = missed if weight[h, site] > 0 else np.nan


@kernel
def _scatter(predictions: Floats, prior: Floats, sites: Ints, members: Floats) -> None:
    """Add the `prior` to (horizon, site of `sites` × member), and place that in the farm's (horizon, site, member)."""
    for h in range(len(members)):
        for i, site in enumerate(sites):
            for member in range(members.shape[2]):
                members[h, site, member] = predictions[h, i * members.shape[2] + member] + prior[h, site]


@kernel
def _gather(values: Floats, sites: Ints, per_site: Ints, shared: Ints, inputs: Floats) -> None:
    """From (horizon, site, feature) to (horizon, input): each site's `per_site` columns, then means of the `shared`."""
    for row in range(len(inputs)):
        for i in range(len(per_site)):
            for j in range(len(sites)):
                inputs[row, i * len(sites) + j] = values[row, sites[j], per_site[i]]
        for i in range(len(shared)):
            total = 0.0
            for site in sites:
                total += values[row, site, shared[i]]
            inputs[row, len(per_site) * len(sites) + i] = total / len(sites)
