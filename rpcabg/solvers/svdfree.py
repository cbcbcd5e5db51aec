"""Algorithm 3: min ½‖A∘τ − l·1ᵀ − S‖²_F with card(S) ≤ κ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.solvers import kernels
from rpcabg.solvers.base import LowRank, Parameters, Sparse, Traits
from rpcabg.solvers.subspace import weighted_sums

ROWS_PER_TASK = 8 * kernels.STRETCH
MOST_DRAWN = 2**17


class Largest(Sparse):
    """S = the entries of H above a size, and as many of exactly that size as κ has room for."""

    is_threshold = True

    def __init__(self, data: Columns, low_rank: LowRank, threshold: float, count: int) -> None:
        super().__init__(data, low_rank)
        self.threshold, self.count = np.float32(threshold), count
        self.least_residual = float(threshold)

    def shrink(self, residual: Planes) -> Planes:
        return residual * (np.abs(residual) > self.threshold)

    def column(self, index: int) -> Planes:
        residual = self.residual(index)
        sparse = self.shrink(residual)
        tied = np.flatnonzero(np.abs(residual) == self.threshold)[: self._room_for_ties[index]]
        sparse.flat[tied] = residual.flat[tied]
        return sparse

    @cached_property
    def _room_for_ties(self) -> Array:
        sizes = (np.abs(self.residual(j)) for j in range(len(self.data)))
        above, tied = np.transpose(
            [((size > self.threshold).sum(), (size == self.threshold).sum()) for size in sizes]
        )
        return np.asarray(np.maximum(self.count - above.sum() - (np.cumsum(tied) - tied), 0))


class _LargestWithSums(Largest):
    """The pass that selects S also leaves the row sums of G, which are all the L step needs."""

    is_threshold = True
    noise_sums: Array


@dataclass
class _Split:
    noise_sums: Array
    misfit: float
    large: int
    band_rows: Array
    band_values: Array


class SvdFree:
    """The κ-th largest |H| is bracketed from drawn entries, then found exactly in one pass."""

    traits = Traits("kappa", ignores=("lambda", "block", "rank"), is_rank_one=True, is_quick=True)

    def __init__(self, parameters: Parameters) -> None:
        self.kappa = parameters.kappa
        self._drawn_from: Columns | None = None
        self._share_error: float | None = None

    def low_rank_step(self, sparse: Sparse) -> LowRank:
        """l = the row mean of A∘τ − S, over the frames that see the row."""
        data, old = sparse.data, sparse.low_rank
        mean = old.combine(old.weights.mean(axis=0))
        if isinstance(sparse, _LargestWithSums):
            sums = sparse.noise_sums
        else:
            sums = weighted_sums(sparse, np.ones((len(data), 1)))[0] - len(data) * mean
        counts = np.maximum(data.seen_counts.reshape(-1), 1, dtype=np.float32)
        return LowRank.repeating(mean + (sums.reshape(-1, counts.size) / counts).ravel(), len(data))

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        count = int(self.kappa * data.entries + 1e-6)
        mean = low_rank.column(0)
        sizes = self._drawn_sizes(data, mean)
        # The drawn entries err the same way from one iteration to the next.
        deviations = 4.0 if self._share_error is None else 0.75
        margin = deviations * np.sqrt(self.kappa * (1 - self.kappa) / max(sizes.size, 1)) + 1e-5
        while True:
            bounds = _bracket(sizes, self.kappa + (self._share_error or 0), margin)
            split = _split(data, mean, bounds, margin)
            room = count - split.large
            if room >= 0 and (room <= split.band_values.size or bounds[0] == 0):
                break
            margin *= 6
        band_sizes = np.abs(split.band_values)
        spare = max(band_sizes.size - room, 0)
        noise = np.argpartition(band_sizes, spare - 1)[:spare] if spare else np.empty(0, int)
        threshold = band_sizes[noise].max(initial=bounds[0])
        np.add.at(split.noise_sums, split.band_rows[noise], split.band_values[noise])
        misfit = split.misfit + float(np.square(band_sizes[noise]).sum(dtype=np.float64))
        self._share_error = float((sizes > threshold).sum() / max(sizes.size, 1)) - self.kappa
        sparse = _LargestWithSums(data, low_rank, threshold, count)
        sparse.noise_sums, sparse.cost = split.noise_sums, (misfit, 0.0)
        return sparse

    def _drawn_sizes(self, data: Columns, mean: Array) -> Array:
        if data is not self._drawn_from:
            count = min(max(data.pixels.size // 256, 4096), MOST_DRAWN)
            self._drawn_from, self._share_error = data, None
            _, self._rows, self._values = data.draw_entries(count)
        return np.asarray(np.abs(self._values - mean[self._rows]))


def _bracket(sizes: Array, share: float, margin: float) -> Array:
    """Sizes exceeded by share + margin and by share − margin of the drawn entries."""
    low, high = (int((1 - share + side * margin) * sizes.size) for side in (-1, 1))
    ordered = np.sort(sizes)
    lowest = np.nextafter(ordered[min(low, sizes.size - 1)], kernels.ZERO) if low > 0 else 0
    return np.array([lowest, ordered[max(high, 0)] if high < sizes.size else 1e30], np.float32)


def _split(data: Columns, mean: Array, bounds: Array, margin: float) -> _Split:
    pixels = data.pixels.reshape(len(data), -1)
    seen = data.seen_or_ones.reshape(len(data.seen_or_ones), -1)
    area, sums = seen.shape[1], np.zeros_like(mean)

    def split_rows(first: int) -> tuple[float, int, Array, Array]:
        rows = slice(first, min(first + ROWS_PER_TASK, (first // area + 1) * area))
        capacity = int(min(4 * margin, 1) * len(data) * (rows.stop - first))
        while True:
            band = np.empty(capacity, np.int32), np.empty(capacity, np.float32)
            sums[rows] = 0
            found, large, misfit = kernels.split_by_size(
                pixels, data.scale, seen, mean[rows], first, bounds, sums[rows], *band
            )
            if found <= capacity:
                return misfit, large, band[0][:found], band[1][:found]
            capacity = found

    firsts = [top + at for top in range(0, mean.size, area) for at in range(0, area, ROWS_PER_TASK)]
    misfits, large, rows, values = zip(*data.workers.map(split_rows, firsts), strict=True)
    return _Split(sums, sum(misfits), sum(large), np.concatenate(rows), np.concatenate(values))
