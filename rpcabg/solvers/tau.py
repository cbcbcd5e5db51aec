"""Algorithm 1: min ½‖A∘τ − L − S‖²_F + λ‖S‖₁ with rank(L) ≤ k."""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import f32
from rpcabg.solvers import kernels
from rpcabg.solvers.base import LowRank, Parameters, Sparse, Traits
from rpcabg.solvers.subspace import best_fit


class SoftThreshold(Sparse):
    """S = sign(H)·max(|H| − λ, 0)."""

    is_threshold = True

    def __init__(self, data: Columns, low_rank: LowRank, lam: float) -> None:
        super().__init__(data, low_rank)
        self.lam = f32(lam)

    def shrink(self, residual: Planes) -> Planes:
        return residual - np.clip(residual, -self.lam, self.lam)

    def clean(self, index: int) -> tuple[Array, float, float]:
        data, column = self.data, self.low_rank.column(index)
        misfit, size = kernels.soft_clean(
            data.pixels[index], data.scale, data.seen_in(index), self.lam, column
        )
        return column, misfit, float(self.lam) * size


class Tau:
    traits = Traits(ignores=("kappa", "block"))

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters

    def low_rank_step(self, sparse: Sparse) -> LowRank:
        return best_fit(sparse, self.parameters.rank)

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        return SoftThreshold(data, low_rank, self.parameters.lam)
