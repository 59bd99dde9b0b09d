"""Finds each site's neighbours by how alike they move."""

import numpy as np

from windcast_online.core.arrays import Bools, Floats
from windcast_online.core.binding import bind
from windcast_online.core.compiled import kernel
from windcast_online.core.graph import Graph
from windcast_online.core.settings import Layout
from windcast_online.core.state import Stateful

_BLOCK = 64  # steps between relinkings
_MEMORY = 0.3  # of the half-life


class CorrelationGraph(Stateful):
    """Correlates the sites' moves within each neighbourhood, and relinks them every few dozen steps."""

    _learned = ("_neighbours", "_weights", "_products", "_moves", "_steps")

    def __init__(self, layout: Layout, history: Floats, trusted: Bools) -> None:
        self._groups, self._links = layout.groups, layout.links
        self._forgetting = layout.settings.forgetting(_MEMORY) ** _BLOCK
        self._neighbours = np.arange(layout.n_sites)[:, None].repeat(self._links, 1)
        self._weights = np.zeros(self._neighbours.shape)
        self._products = np.zeros((layout.n_sites, max(map(len, self._groups))))
        self._moves = np.zeros((_BLOCK, layout.n_sites))
        self._steps = 0
        self.graph = Graph(self._neighbours, self._weights)
        self._note_moves = bind(_note_moves, history, trusted, self._moves)

    def update(self) -> bool:
        """Return whether the graph has changed."""
        self._note_moves(self._steps % _BLOCK)
        self._steps += 1
        if self._steps % _BLOCK:
            return False
        for sites in self._groups:
            moves = self._moves[:, sites]
            products = self._forgetting * self._products[sites, : len(sites)] + moves.T @ moves
            self._products[sites, : len(sites)] = products
            size = np.sqrt(products.diagonal() + 1e-6)
            neighbours, weights = Graph.from_correlation(products / np.outer(size, size), self._links)
            self._neighbours[sites, : weights.shape[1]] = sites[neighbours]
            self._weights[sites, : weights.shape[1]] = weights
        return True


@kernel
def _note_moves(history: Floats, trusted: Bools, moves: Floats, row: int) -> None:
    """A move spans two steps, so that a gust that reaches two sites a step apart still links them."""
    for site in range(len(history)):
        moves[row, site] = history[site, 0] - history[site, 2] if trusted[site] else 0.0
