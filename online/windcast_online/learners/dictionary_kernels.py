"""The inner loops of online dictionary learning (Mairal et al., 2010), with gaps and a graph (Zhang et al., 2015).

D is the dictionary, by (entry, atom), y a vector of entries in which NaN is missing, and s its code, by atom.
"""

import math
from typing import NamedTuple

import numpy as np

from windcast_online.core.arrays import Floats
from windcast_online.core.compiled import allocating_kernel, kernel, kernel_part
from windcast_online.core.graph import Graph

_MAX_SWEEPS = 200
_CODE_TOLERANCE = 1e-5
_MIN_CURVATURE = 1e-12
_DAMPING = 0.01  # Holds an atom still where too little is remembered to move it.


class CodeSums(NamedTuple):
    """Sums over past vectors, with forgetting."""

    products: Floats
    """(atom, atom): A = Σ ss'."""
    seen_products: Floats
    """(entry, atom, atom): A⁽ⁿ⁾, the same over the vectors in which entry n was seen."""
    moments: Floats
    """(entry, atom): B = Σ ys'."""


class CodePenalties(NamedTuple):
    l1: float
    l2: float
    smoothing: float


@kernel_part
def _laplacian(vector: Floats, graph: Graph, out: Floats) -> None:
    """out = (I ⊗ L) vector: each step of a stacked vector is smoothed alone."""
    neighbours, weights = graph
    for row in range(len(out)):
        out[row] = 0.0
    for start in range(0, len(vector), len(weights)):
        for site in range(len(weights)):
            for link in range(weights.shape[1]):
                other = start + neighbours[site, link]
                difference = weights[site, link] * (vector[start + site] - vector[other])
                out[start + site] += difference
                out[other] -= difference


@allocating_kernel
def sparse_code(atoms: Floats, y: Floats, graph: Graph, penalties: CodePenalties, code: Floats) -> None:
    """Minimise ½ s'Gs − c's over s ≥ 0, by projected coordinate descent from zero.

        G = D'MD + l2 · I + smoothing · D'LD,    c = D'My − l1

    M is diagonal: 1 where y was seen, and 0 elsewhere.
    """
    l1, l2, smoothing = penalties
    size, n_atoms = atoms.shape
    gram, gradient = np.empty((n_atoms, n_atoms)), np.empty(n_atoms)  # G, and c − Gs
    atom, roughness = np.empty(size), np.empty(size)
    for i in range(n_atoms):
        for row in range(size):
            atom[row] = atoms[row, i]
        _laplacian(atom, graph, roughness)
        gradient[i] = -l1
        for j in range(n_atoms):
            gram[i, j] = l2 if i == j else 0.0
        for row in range(size):
            factor = smoothing * roughness[row]
            if math.isfinite(y[row]):
                factor += atom[row]
                gradient[i] += atom[row] * y[row]
            for j in range(n_atoms):
                gram[i, j] += factor * atoms[row, j]
    for i in range(n_atoms):
        code[i] = 0.0
    for _ in range(_MAX_SWEEPS):
        largest = 0.0
        for i in range(n_atoms):
            change = max(gradient[i] / max(gram[i, i], _MIN_CURVATURE), -code[i])
            if change != 0.0:
                code[i] += change
                for j in range(n_atoms):
                    gradient[j] -= change * gram[i, j]
                largest = max(largest, abs(change))
        if largest < _CODE_TOLERANCE:
            break


@kernel
def add_code(sums: CodeSums, y: Floats, code: Floats, forgetting: float) -> None:
    """A ← forgetting · A + ss', and likewise A⁽ⁿ⁾ and B, to which a missing entry adds nothing."""
    products, seen_products, moments = sums
    for i in range(len(code)):
        for j in range(len(code)):
            products[i, j] = forgetting * products[i, j] + code[i] * code[j]
    for row in range(len(y)):
        seen = math.isfinite(y[row])
        for i in range(len(code)):
            factor = code[i] if seen else 0.0
            moments[row, i] = forgetting * moments[row, i] + (factor * y[row] if seen else 0.0)
            for j in range(len(code)):
                seen_products[row, i, j] = forgetting * seen_products[row, i, j] + factor * code[j]


@allocating_kernel
def improve_atoms(atoms: Floats, sums: CodeSums, graph: Graph, smoothing: float) -> None:
    """One sweep of block coordinate descent, projecting each atom onto dᵢ ≥ 0 and |dᵢ| ≤ 1.

        dᵢ ← dᵢ + (Vⁱⁱ)⁻¹ (bᵢ − Σⱼ Vⁱʲ dⱼ),    Vⁱʲ = diag(A⁽ⁿ⁾ᵢⱼ) + smoothing · Aᵢⱼ · L

    A diagonal bound on Vⁱⁱ stands in for it: the fixed point is the same, and the cost is linear in the sites.
    """
    products, seen_products, moments = sums
    neighbours, weights = graph
    size, n_atoms = atoms.shape
    mixed, roughness, degree = np.empty(size), np.empty(size), np.zeros(len(weights))
    for site in range(len(weights)):
        for link in range(weights.shape[1]):
            degree[site] += weights[site, link]
            degree[neighbours[site, link]] += weights[site, link]
    for i in range(n_atoms):
        for row in range(size):
            total = 0.0
            for j in range(n_atoms):
                total += products[i, j] * atoms[row, j]
            mixed[row] = total
        _laplacian(mixed, graph, roughness)
        squared_norm = 0.0
        for row in range(size):
            residual = moments[row, i] - smoothing * roughness[row]
            for j in range(n_atoms):
                residual -= seen_products[row, i, j] * atoms[row, j]
            laplacian_bound = 2 * smoothing * products[i, i] * degree[row % len(weights)]
            curvature = seen_products[row, i, i] + laplacian_bound + _DAMPING
            atoms[row, i] = max(atoms[row, i] + residual / curvature, 0.0)
            squared_norm += atoms[row, i] ** 2
        if squared_norm > 1.0:
            for row in range(size):
                atoms[row, i] /= math.sqrt(squared_norm)
