"""Algorithm 2: min ½‖A∘τ − L − S‖²_F + λ Σ_g ‖S_g‖₂ with rank(L) ≤ k."""

import numpy as np

from rpcabg.arrays import Array, Planes, Shape
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import f32
from rpcabg.solvers import kernels
from rpcabg.solvers.base import LowRank, Sparse, Traits
from rpcabg.solvers.tau import Tau


def group_shape(block: int | None, frame: Shape) -> Shape:
    return (frame[0], 1) if block is None else (min(block, frame[0]), min(block, frame[1]))


def group_norms(residual: Planes, group: Shape) -> Array:
    """‖g‖₂ of each group, over all channels. Groups at the far edges may be smaller."""
    squares = np.square(residual).sum(axis=0)
    for axis, step in enumerate(group):
        squares = np.add.reduceat(squares, np.arange(0, squares.shape[axis], step), axis=axis)
    return np.asarray(np.sqrt(squares))


class GroupShrink(Sparse):
    """S_g = H_g·max(0, 1 − λ/‖H_g‖₂), the paper's Lemma 1."""

    def __init__(self, data: Columns, low_rank: LowRank, lam: float, block: int | None) -> None:
        super().__init__(data, low_rank)
        self.lam, self.block = f32(lam), block
        size = data.pixels.shape[1] * np.prod(group_shape(block, data.shape))
        self.least_residual = lam / float(np.sqrt(size))

    def shrink(self, residual: Planes) -> Planes:
        _, height, width = residual.shape
        tall, wide = group_shape(self.block, (height, width))
        norms = np.maximum(group_norms(residual, (tall, wide)), 1e-30)
        factors = np.maximum(norms - self.lam, 0) / norms
        return residual * factors.repeat(tall, axis=0).repeat(wide, axis=1)[:height, :width]

    def clean(self, index: int) -> tuple[Array, float, float]:
        data, column = self.data, self.low_rank.column(index)
        frame, group = data.pixels[index], group_shape(self.block, data.shape)
        misfit, size = kernels.group_clean(
            frame, data.scale, data.seen_in(index), self.lam, *group, column.reshape(frame.shape)
        )
        return column, misfit, float(self.lam) * size


class BlockSparse(Tau):
    traits = Traits(
        ignores=("kappa",),
        thresholds_groups=True,
        usual_lambdas=(0.03, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2.5),
    )

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        return GroupShrink(data, low_rank, self.parameters.lam, self.parameters.block)
