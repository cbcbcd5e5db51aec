"""GoDec (Zhou and Tao, 2011): min ‖A − L − S‖²_F with rank(L) ≤ k and card(S) ≤ κ."""

import numpy as np

from rpcabg.matrix.columns import Columns
from rpcabg.solvers.base import LowRank, NoSparse, Parameters, Sparse, Traits
from rpcabg.solvers.dense import ThreeSigmaMask, stacked
from rpcabg.solvers.svdfree import Largest

POWER = 2


class _Kept(Largest, ThreeSigmaMask):
    def rule(self) -> Sparse:
        self.least_residual = max(self.least_residual, self._limit)
        return super().rule()


class GoDec:
    traits = Traits("kappa", ignores=("lambda", "block"), dense_copies=1)

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def low_rank_step(self, sparse: Sparse) -> LowRank:
        """Bilateral random projections, sharpened by the power scheme."""
        data = sparse.data
        target = stacked(data, lambda j: sparse.clean(j)[0])
        weights = np.random.default_rng(0).normal(size=(len(data), self.parameters.rank))
        for _ in range(POWER + 1):
            weights = np.linalg.qr(target @ (weights.T.astype(np.float32) @ target).T)[0]
        return LowRank(weights.T.astype(np.float32) @ target, weights)

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        """Keep the κ largest entries of A − L."""
        count, residual = int(self.parameters.kappa * data.entries + 1e-6), NoSparse(data, low_rank)
        sizes = stacked(data, lambda j: np.abs(residual.residual(j))).reshape(-1)
        small = sizes[: max(sizes.size - count, 0)]
        sizes.partition(max(small.size - 1, 0))
        sparse = _Kept(data, low_rank, small[-1] if small.size else 0.0, count)
        parts = np.array_split(small, len(data))
        sparse.cost = (sum(float(np.square(part).sum(dtype=np.float64)) for part in parts), 0.0)
        return sparse
