"""Online nonnegative dictionary learning with missing values (Zhang et al., 2015, Algorithm 2 and section III.C)."""

import numpy as np
from numpy.typing import ArrayLike

from windcast_online.core.arrays import Floats, as_floats
from windcast_online.core.graph import Graph
from windcast_online.core.state import Stateful
from windcast_online.learners.dictionary_kernels import CodePenalties, CodeSums, add_code, improve_atoms, sparse_code


class OnlineDictionary(Stateful):
    """Learns a few nonnegative patterns across sites, and completes a vector from the part that was seen.

    It imputes well and forecasts poorly. The code `s ≥ 0` of a vector `y` minimises, over its seen entries,
    `½|y − Ds|² + l1·|s|₁ + ½·l2·|s|² + ½·smoothing·s'D'LDs`, where `L` is the Laplacian of a graph. With `stack`
    above 1 a vector is that many steps of all sites end to end; leave the last step NaN to forecast it.

    >>> rng = np.random.default_rng(0)
    >>> model = OnlineDictionary(n_sites=3, n_atoms=1)
    >>> for wind in rng.uniform(size=500):
    ...     model.update(wind * np.array([1.0, 0.8, 0.5]))
    >>> model.reconstruct([0.6, 0.48, np.nan]).round(1).tolist()
    [0.6, 0.5, 0.3]
    """

    _learned = ("atoms", "_sums", "_neighbours", "_links")

    def __init__(
        self,
        n_sites: int,
        n_atoms: int,
        *,
        stack: int = 1,
        l1: float = 0.005,
        l2: float = 0.005,
        smoothing: float = 0.0,
        links: int = 0,
        forgetting: float = 0.999,
        seed: int = 0,
    ) -> None:
        if not 0 < forgetting <= 1 or min(l1, l2, smoothing) < 0 or min(n_sites, n_atoms, stack) < 1:
            raise ValueError("forgetting must be in (0, 1], the penalties at least 0, and the sizes at least 1")
        self.forgetting = forgetting
        self._penalties = CodePenalties(float(l1), float(l2), float(smoothing))
        size = stack * n_sites
        atoms = np.random.default_rng(seed).uniform(0.5, 1.5, (size, n_atoms))
        self.atoms: Floats = atoms / np.linalg.norm(atoms, axis=0)
        """(stack × site, atom)."""
        self._sums = CodeSums(
            products=np.zeros((n_atoms, n_atoms)),
            seen_products=np.zeros((size, n_atoms, n_atoms)),
            moments=np.zeros((size, n_atoms)),
        )
        self._neighbours, self._links = np.zeros((n_sites, links), np.int64), np.zeros((n_sites, links))
        self._graph = Graph(self._neighbours, self._links)

    def set_graph(self, graph: Graph) -> None:
        """Smooth over this graph, which has `links` neighbours per site. There is none at first."""
        if ((graph.neighbours < 0) | (graph.neighbours >= len(self._neighbours))).any():
            raise ValueError("the graph links to a site that does not exist")
        self._neighbours[:], self._links[:] = graph

    def encode(self, y: ArrayLike) -> Floats:
        """The code of a vector, in which NaN is missing."""
        code = np.empty(self.atoms.shape[1])
        sparse_code(self.atoms, as_floats(y, (len(self.atoms),), "y"), self._graph, self._penalties, code)
        return code

    def reconstruct(self, y: ArrayLike) -> Floats:
        return self.atoms @ self.encode(y)

    def update(self, y: ArrayLike) -> None:
        """Code a vector, add it to the forgetting sums, and improve each atom once."""
        y = as_floats(y, (len(self.atoms),), "y")
        add_code(self._sums, y, self.encode(y), self.forgetting)
        improve_atoms(self.atoms, self._sums, self._graph, self._penalties.smoothing)
