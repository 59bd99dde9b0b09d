"""The dictionary forecast as printed: a batch start, then online updates (Zhang et al., 2015).

Where this departs from the paper:

- The stacked observation matrix of equation (21) must be block-diagonal. The L1 penalties are divided by 30, as the
  paper's are for megawatts at sites of 30 MW.
- The batch start takes the first 500 steps, not a year, in at most eight passes. It runs within that step, which takes
  seconds. The expert is persistence before it.
- Links come from coordinates, or else from correlation. An online step improves each atom once.
"""

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.graph import Graph
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful
from windcast_online.experts.dictionary import L1, L2, SMOOTHING, STACK, TARGET, complete, training_vectors
from windcast_online.experts.protocol import FeatureFrame, Present, TrainingBatch
from windcast_online.learners.dictionary import OnlineDictionary
from windcast_online.learners.dictionary_kernels import add_code, improve_atoms

ATOMS = 50
START = 500  # steps
_MOST_PASSES = 8
_SWEEPS = 10  # over the atoms, in a pass
_TOLERANCE = 1e-3  # Passes end once no entry of an atom moves this much.
_FORGETTING = 0.99


class BatchDictionary(OnlineDictionary):
    def fit(self, vectors: Floats) -> None:
        """Algorithm 1: code all vectors and improve the atoms, in turn. Online updates carry on from its sums."""
        evenly_spaced = np.linspace(0, len(vectors) - 1, self.atoms.shape[1]).astype(int)
        picks = np.nan_to_num(vectors[evenly_spaced]).T
        picks += 0.1 * self.atoms  # No atom may start at zero, or equal to another.
        self.atoms[:] = picks / np.linalg.norm(picks, axis=0).clip(1e-12)
        for _ in range(_MOST_PASSES):
            before = self.atoms.copy()
            for total in self._sums:
                total.fill(0.0)
            for vector in vectors:
                add_code(self._sums, vector, self.encode(vector), forgetting=1.0)
            for _ in range(_SWEEPS):
                improve_atoms(self.atoms, self._sums, self._graph, self._penalties.smoothing)
            if np.abs(self.atoms - before).max() < _TOLERANCE:
                break


class ZhangExpert(Stateful):
    """Forecasts the reconstructed value itself, equation (23). It is persistence until its batch start."""

    n_members = 1
    _learned = ("_models", "_first", "_steps")

    def __init__(self, layout: Layout) -> None:
        self._models = [
            BatchDictionary(
                layout.n_sites,
                ATOMS,
                stack=STACK,
                l1=L1,
                l2=L2,
                smoothing=SMOOTHING * layout.settings.laplacian,
                links=layout.links,
                forgetting=_FORGETTING,
            )
            for _ in layout.horizons
        ]
        self._by_place = (
            None if layout.coordinates is None else Graph.from_coordinates(layout.coordinates, layout.links)
        )
        self._first = np.zeros((len(layout.horizons), START, STACK * layout.n_sites))
        self._steps = 0

    def learn(self, present: Present, batch: TrainingBatch) -> None:
        if not batch.weight.any():
            return
        vectors = training_vectors(batch)
        if self._steps < START:
            self._first[:, self._steps] = vectors
        self._steps += 1
        for model, first, vector, weight in zip(self._models, self._first, vectors, batch.weight, strict=True):
            model.set_graph(self._by_place or present.graph)
            if self._steps == START:
                model.fit(first)
            elif self._steps > START and weight.any():
                model.update(vector)

    def predict(self, present: Present, frame: FeatureFrame) -> Floats:
        if self._steps < START:
            return np.zeros((*frame.latest.shape, 1))
        changes: Floats = complete(self._models, frame)[:, TARGET] - frame.latest
        return changes[..., None]
