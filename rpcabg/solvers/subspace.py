"""The best rank-k fit of A∘τ − S by warm-started subspace iteration. No SVD of the matrix."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.solvers import kernels
from rpcabg.solvers.base import LowRank, Sparse

SPARE_DIRECTIONS = 4
MAX_SWEEPS = 12


def best_fit(sparse: Sparse, rank: int) -> LowRank:
    """The search starts from the current L, so the result never fits worse than it does."""
    if rank == 1 and sparse.low_rank.rank == 1 and sparse.low_rank.basis.any():
        return _leading_pair(sparse)
    return _leading_subspace(sparse, rank)


def _leading_pair(sparse: Sparse) -> LowRank:
    """Power iteration with both products in one pass. A background nearly always needs one."""
    direction = _unit(sparse.low_rank.basis)
    weights = np.empty((len(sparse.data), 1))

    def sweep(indices: range) -> Array:
        total = np.zeros_like(direction)
        for j in indices:
            column = sparse.clean(j)[0]
            kernels.dots(direction, column, weights[j])
            kernels.add_outer(weights[j], column, total)
        return total

    for _ in range(MAX_SWEEPS):
        total = sparse.by_stretch(sweep)
        previous, direction = direction, _unit(total)
        if _gram(direction - previous)[0, 0] < 1e-4:
            break
    energy = max(float(np.square(weights).sum()), 1e-30)
    typical = np.sqrt(energy / len(weights)) * (1 if weights.sum() >= 0 else -1)
    return LowRank(total * np.float32(typical / energy), (weights / typical).astype(np.float32))


def _leading_subspace(sparse: Sparse, rank: int) -> LowRank:
    count = len(sparse.data)
    spare = max(rank - sparse.low_rank.rank, 0) + SPARE_DIRECTIONS
    start = np.hstack(
        [sparse.low_rank.weights, np.random.default_rng(0).normal(size=(count, spare))]
    )
    weights, captured = np.linalg.qr(start)[0], None
    for _ in range(MAX_SWEEPS):
        basis = weighted_sums(sparse, weights)
        energies, rotation = np.linalg.eigh(_gram(basis))
        energies, rotation = np.maximum(energies[::-1], 0), rotation[:, ::-1]
        basis = rotation.T.astype(np.float32) @ basis
        best = LowRank(basis[:rank].copy(), (weights @ rotation[:, :rank]).astype(np.float32))
        leading = energies[:rank]
        if captured is not None and np.allclose(leading, captured, 1e-4, 1e-12 * energies[0]):
            break
        captured = leading
        basis /= np.sqrt(np.maximum(energies, 1e-20)).astype(np.float32)[:, None]
        weights = np.linalg.qr(projections(sparse, basis))[0]
    return best


def weighted_sums(sparse: Sparse, weights: Array) -> Array:
    """weightsᵀ (A∘τ − S)ᵀ, of shape (k, m)."""
    weights = np.ascontiguousarray(weights, np.float64)

    def add(indices: range) -> Array:
        total = np.zeros((weights.shape[1], sparse.data.rows), np.float32)
        for j in indices:
            kernels.add_outer(weights[j], sparse.clean(j)[0], total)
        return total

    return sparse.by_stretch(add)


def projections(sparse: Sparse, basis: Array) -> Array:
    """(A∘τ − S)ᵀ basisᵀ, of shape (n, k)."""
    products = np.empty((len(sparse.data), len(basis)))
    sparse.data.workers.map(
        lambda j: kernels.dots(basis, sparse.clean(j)[0], products[j]), range(len(products))
    )
    return products


def _gram(basis: Array) -> Array:
    gram = np.empty((len(basis), len(basis)))
    for vector, row in zip(basis, gram, strict=True):
        kernels.dots(basis, vector, row)
    return gram


def _unit(vector: Array) -> Array:
    return vector / np.float32(max(np.sqrt(_gram(vector)[0, 0]), 1e-30))
