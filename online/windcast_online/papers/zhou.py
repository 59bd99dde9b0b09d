"""K-Means-LSTM: a network for each cluster of the weather (Zhou et al., 2019).

Where this departs from the paper:

- The paper feeds in the weather *measured* at the target time, which no live forecast has. Ours gets the last six steps
  of power and measured weather, and the weather forecast where there is one.
- Cleaning is the default model's causal form of the two checks. It culls training data only: every outcome is scored.
- Inputs have fixed scales, and a fit starts from the last one's centres and weights, for at most 150 batches of 128. A
  network has 32 units. The lower level in equation (23) must be α/2.
"""

import warnings

import numpy as np

from windcast_online.core.arrays import Floats, Ints, Singles, State
from windcast_online.core.settings import Layout
from windcast_online.core.state import section
from windcast_online.experts.protocol import Present
from windcast_online.papers.batch.expert import BatchExpert
from windcast_online.papers.batch.tape import Window
from windcast_online.papers.deep import samples
from windcast_online.papers.deep.layers import NumpyLayers
from windcast_online.papers.deep.networks import plain_lstm

_STEPS = 6
_BATCHES = 150
_FACTORS = 1 + samples.OUTLOOK - samples.WIND  # the value and the measured channels, on which regimes are clustered
_VALIDATE_ONE_IN = 8  # of a regime's samples, where the latest days have too few
_KMEANS_ITERATIONS = 30


class ZhouExpert(BatchExpert):
    """A site's regime is the cluster nearest to its latest value and measured weather."""

    name = "zhou"

    def __init__(self, layout: Layout) -> None:
        self._leads = np.searchsorted(layout.leads, np.append(0, layout.horizons))
        self._unit = samples.usual_change(layout)
        super().__init__(layout, samples.OUTLOOK - samples.WIND + len(self._leads), _STEPS)

    def observe(self, present: Present) -> Floats:
        return samples.channels(present, self._leads)

    def fit(self, window: Window, weights: State, rng: np.random.Generator) -> State:
        from windcast_online.papers.deep.training import train

        targets = window.changes(self._layout.horizons) / self._unit
        parts = samples.split(self._layout, window, targets, depth=_STEPS, encode=_encode, rng=rng)
        if min(len(part.inputs) for part in parts) < samples.FEWEST:
            return weights
        centres = self._cluster(parts[0].inputs[:, -1, :_FACTORS], weights.get("centres"))
        fitted, loss_weights = weights | {"centres": centres}, np.ones_like(self._unit)
        for regime in range(len(centres)):
            training, validation = (part.where(_nearest(part.inputs, centres) == regime) for part in parts)
            if len(training.inputs) < samples.FEWEST:
                continue
            if len(validation.inputs) < samples.FEWEST:  # The latest days had little of this weather.
                aside = np.arange(len(training.inputs)) % _VALIDATE_ONE_IN == 0
                training, validation = training.where(~aside), training.where(aside)
            best = train(
                plain_lstm,
                dict(section(weights, str(regime))),
                training,
                validation,
                loss_weights=loss_weights,
                batches=_BATCHES,
                rng=rng,
            )
            fitted |= {f"{regime}.{key}": array for key, array in best.items()}
        return fitted

    def forecast(self, recent: Singles, weights: State) -> Floats:
        x, members = _encode(recent), np.zeros((*self._layout.shape, 1))
        regimes = _nearest(x, weights["centres"])
        for regime in set(regimes.tolist()):
            if own := section(weights, str(regime)):
                heads = plain_lstm(NumpyLayers(own), x[regimes == regime], len(self._unit))
                members[:, regimes == regime, 0] = (heads * self._unit).T
        return members

    def _cluster(self, points: Singles, centres: Singles | None) -> Singles:
        """Starts from the last centres, so that each network keeps its regime; at first, from a spread of values."""
        from scipy.cluster.vq import kmeans2

        if centres is None:
            count = self._layout.settings.zhou_clusters
            ranks = ((np.arange(count) + 0.5) * len(points) / count).astype(int)
            centres = points[np.argsort(points[:, 0], kind="stable")[ranks]]
        with warnings.catch_warnings(action="ignore"):  # An empty cluster keeps its centre.
            return np.asarray(kmeans2(points, centres, iter=_KMEANS_ITERATIONS, minit="matrix")[0], np.float32)


def _encode(lagged: Singles) -> Singles:
    """(row, lag, input), with the weather forecast beside each lag."""
    return np.dstack([samples.variables(lagged), samples.outlook(lagged)[:, None].repeat(_STEPS, 1)])


def _nearest(inputs: Singles, centres: Singles) -> Ints:
    """Each row's nearest centre, by its latest lag."""
    squared_distances = ((inputs[:, -1, None, :_FACTORS] - centres) ** 2).sum(2)
    regimes: Ints = squared_distances.argmin(1)
    return regimes
