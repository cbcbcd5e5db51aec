"""Where the loop begins: L⁰ and S⁰."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, at_least
from rpcabg.matrix.columns import Columns
from rpcabg.solvers.base import LowRank, NoSparse, Sparse
from rpcabg.solvers.subspace import best_fit

LEVERAGE_VECTORS = 5


def row_mean(data: Columns, unseen: Planes | None = None) -> LowRank:
    """The mean of each row's seen entries. Rows without any take the intensities `unseen`."""
    sums = np.zeros(data.pixels.shape[1:], np.float32)

    def add_up(channel: int) -> None:
        for index, plane in enumerate(data.pixels[:, channel]):
            cv2.accumulate(plane, sums[channel], None if data.seen is None else data.seen[index])

    data.workers.map(add_up, range(len(sums)))
    sums *= data.scale / at_least(data.seen_counts.astype(np.float32), 1)
    if unseen is not None:
        np.copyto(sums, unseen, where=data.seen_counts == 0)
    return LowRank.repeating(sums, len(data))


def plain_start(data: Columns) -> Sparse:
    """S⁰ = 0. The mean only fills missing entries and warms the first L step."""
    return NoSparse(data, row_mean(data))


def leverage_scores(residual: Planes, vectors: int = LEVERAGE_VECTORS) -> Array:
    """πᵢ = (1/p) Σₖ Vᵢₖ² for each image column i. The scores sum to 1."""
    from scipy.linalg import eigh

    stacked = residual.reshape(-1, residual.shape[-1])
    width = stacked.shape[1]
    vectors = min(vectors, *stacked.shape)
    _, right = eigh(stacked.T @ stacked, subset_by_index=(width - vectors, width - 1))
    return np.asarray(np.square(right).mean(axis=1))


class LeverageStart(Sparse):
    """The paper's ghost removal: S⁰ holds the image columns of A − L⁰ with leverage ≥ 1/width."""

    def __init__(self, data: Columns, rank: int) -> None:
        super().__init__(data, best_fit(plain_start(data), rank))
        self._salient = data.workers.map(
            lambda j: leverage_scores(self.residual(j)) >= 1 / data.shape[1], range(len(data))
        )

    def column(self, index: int) -> Planes:
        return np.asarray(self.residual(index) * self._salient[index])
