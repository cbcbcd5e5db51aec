"""Principal component pursuit by inexact ALM (Lin, Chen and Ma, 2010).

min ‖L‖_* + λ‖S‖₁ subject to A = L + S.
"""

from copy import copy

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.solvers.base import LowRank, Parameters, Sparse, Traits
from rpcabg.solvers.dense import ThreeSigmaMask, stacked

GROWTH = 1.5
FEASIBLE = 1e-4
"""‖A − L − S‖ over ‖A‖₂ at which the constraint counts as met."""
ROWS_PER_TASK = 16384


class Pcp:
    traits = Traits(
        threshold=None,
        ignores=("kappa", "block", "rank"),
        dense_copies=4,
        usual_lambdas=(0.0005, 0.001, 0.002, 0.004, 0.008, 0.016),
    )

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.multiplier: Array | None = None
        """Y/μ, one matrix column in each row."""
        self.mu = self._spectral_norm = self.lam = self._low_rank_cost = 0.0

    def default_lambda(self, data: Columns) -> float:
        return float(1 / np.sqrt(max(data.rows, len(data))))

    def shrink_low_rank(self, matrix: Array) -> tuple[Array, float]:
        """The proximal step for L, and L's share of the objective."""
        shrunk, kept = shrink_singular_values(matrix, 1 / self.mu)
        return shrunk, float(kept.sum())

    def shrink_sparse(self, values: Array, mu: float) -> Array:
        return np.asarray(values - np.clip(values, -self.lam / mu, self.lam / mu))

    def sparse_cost(self, sparse: Array) -> float:
        return self.lam * float(np.abs(sparse).sum(dtype=np.float64))

    def low_rank_step(self, sparse: Sparse) -> LowRank:
        data, multiplier = sparse.data, self._prepared(sparse.data)
        is_ours = isinstance(sparse, _Shrunk) and self._low_rank_cost > 0

        def target_column(index: int) -> Array:
            cleaned = sparse.clean(index)[0]
            if is_ours:  # Y += μ(A − L − S), then μ grows
                multiplier[index] += cleaned - sparse.low_rank.column(index)
                multiplier[index] /= GROWTH
            return np.asarray(cleaned + multiplier[index])

        target = stacked(data, target_column)
        self.mu *= GROWTH if is_ours else 1.0
        # Both steps act from the side of the n frames, so an n×n root of the Gram matrix serves.
        energies, vectors = np.linalg.eigh(_gram(target, data))
        sizes = np.sqrt(np.maximum(energies, 1e-14 * max(energies[-1], 1e-20)))
        shrunk, cost = self.shrink_low_rank(vectors * sizes)
        self._low_rank_cost = max(cost, 1e-30)
        left, kept, right = np.linalg.svd(shrunk)
        rank = max(1, int((kept > 1e-6 * kept[0]).sum()))
        mixing = ((right[:rank] / sizes) @ vectors.T).astype(np.float32)
        return LowRank(mixing @ target, (left[:, :rank] * kept[:rank]).astype(np.float32))

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        sparse = _Shrunk(data, low_rank, self, self._prepared(data))
        misfit, penalty = sparse.cost
        sparse.cost = (misfit, penalty + self._low_rank_cost)
        sparse.is_feasible = misfit <= (FEASIBLE * self._spectral_norm) ** 2
        return sparse

    def _prepared(self, data: Columns) -> Array:
        if self.multiplier is None:
            given = self.parameters.lam_given
            self.lam = self.parameters.lam if given else self.default_lambda(data)
            matrix = stacked(data, lambda j: data.intensities(j) * data.seen_in(j))
            self._spectral_norm = (
                max(float(np.linalg.eigvalsh(_gram(matrix, data))[-1]), 1e-20) ** 0.5
            )
            self.mu = 1.25 / self._spectral_norm
            largest = max(float(matrix.max()), -float(matrix.min()))
            matrix /= max(self._spectral_norm, largest / max(self.lam, 1e-12)) * self.mu
            self.multiplier = matrix
        return self.multiplier


class _Shrunk(ThreeSigmaMask):
    """S = shrink(A − L + Y/μ). A frame that is no column has no Y."""

    def __init__(self, data: Columns, low_rank: LowRank, solver: Pcp, multiplier: Array) -> None:
        super().__init__(data, low_rank)
        self._solver, self._multiplier, self._mu = solver, multiplier, solver.mu
        self._low_rank = low_rank.weights @ low_rank.basis

    def shrink(self, residual: Planes) -> Planes:
        return self._solver.shrink_sparse(residual, self._mu)

    def residual(self, index: int) -> Planes:
        frame = self.data.intensities(index)
        frame -= self._low_rank[index].reshape(frame.shape)
        return frame if self.data.seen is None else frame * self.data.seen[index]

    def column(self, index: int) -> Planes:
        return self._sparse_of(self.residual(index), index)

    def clean(self, index: int) -> tuple[Array, float, float]:
        residual = self.residual(index)
        sparse = self._sparse_of(residual, index)
        noise = (residual - sparse).reshape(-1)
        return self._low_rank[index] + noise, float(noise @ noise), self._solver.sparse_cost(sparse)

    def rule(self) -> Sparse:
        rule = copy(self)
        rule._solver = copy(self._solver)
        rule._solver.multiplier = None
        del rule.data, rule.low_rank, rule._low_rank, rule._multiplier
        return rule

    def _sparse_of(self, residual: Planes, index: int) -> Planes:
        shifted = residual + self._multiplier[index].reshape(residual.shape)
        return self.shrink(shifted if self.data.seen is None else shifted * self.data.seen[index])


def shrink_singular_values(matrix: Array, amount: float) -> tuple[Array, Array]:
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    kept = np.maximum(sizes - amount, 0)
    return (left * kept) @ right, kept


def _gram(matrix: Array, data: Columns) -> Array:
    def part(first: int) -> Array:
        block = matrix[:, first : first + ROWS_PER_TASK].astype(np.float64)
        return np.asarray(block @ block.T)

    return np.asarray(sum(data.workers.stream(part, range(0, data.rows, ROWS_PER_TASK))))
