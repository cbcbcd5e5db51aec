"""What the paper's rivals share: a stored S, and the three-sigma rule for their raw masks."""

from collections.abc import Callable

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.solvers.base import LowRank, Sparse


def stacked(data: Columns, column: Callable[[int], Array]) -> Array:
    """An (n, m) float32 array with one matrix column in each row."""
    dense = np.empty((len(data), data.rows), np.float32)

    def fill(index: int) -> None:
        dense[index] = column(index).reshape(-1)

    data.workers.map(fill, range(len(data)))
    return dense


def three_sigma(sparse: Sparse) -> float:
    """μ + 3σ of |A − L| on the tentative background: the entries within μ + 3σ of them all."""
    columns, rows, values = sparse.data.draw_entries(2**16)
    sizes = np.abs(values - sparse.low_rank.at(columns, rows))
    if not sizes.size:
        return 0.0
    background = sizes[sizes <= (sizes.mean() + 3 * sizes.std()) * (1 + 1e-6)]
    return float(background.mean() + 3 * background.std())


class ThreeSigmaMask(Sparse):
    """These methods' S is too full to be a mask, so the paper thresholds it."""

    def __init__(self, data: Columns, low_rank: LowRank) -> None:
        super().__init__(data, low_rank)
        self.least_residual = self._limit = max(three_sigma(self), 0.5 / 255)

    def support(self, residual: Planes) -> Array:
        return np.asarray((np.abs(self.shrink(residual)) > self._limit).any(axis=0))
