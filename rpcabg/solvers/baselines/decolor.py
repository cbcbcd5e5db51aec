"""DECOLOR (Zhou, Yang and Yu, 2013): objects are contiguous outliers of a low-rank background.

min ½ Σ (1 − sᵢ)·Hᵢ² + β Σ sᵢ + γ Σ |sᵢ − sⱼ|,  with H = A∘τ − L, rank(L) ≤ k and s ∈ {0, 1}.

The last sum runs over neighbouring pixels. L is fitted on the entries outside the support s. For a
given L, s is a Markov random field's most likely state. Its relaxation to [0, 1] is convex and has
the same minimum, so a primal-dual iteration finds it, and no graph cut is needed.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import f32, kernel
from rpcabg.solvers.base import LowRank, Parameters, Sparse
from rpcabg.solvers.tau import Tau

# γ ÷ β: an outline costs as much as this many pixels of support for each pixel of its length.
SMOOTHNESS = 2.0
# An entry's pull is cut at this many β, so that one glint or misplaced edge cannot buy an outline.
STRONGEST_PULL = 3.0
STEPS = 60


class Contiguous(Sparse):
    """S = H on the support, which is where pixels mostly exceed λ = √(2β) together."""

    def __init__(self, data: Columns, low_rank: LowRank, lam: float) -> None:
        super().__init__(data, low_rank)
        self.beta = max(lam, 1e-6) ** 2 / 2
        self.least_residual = lam
        self._supports: dict[int, Array] = {}

    def support(self, residual: Planes) -> Array:
        gain = np.square(residual).mean(axis=0) / f32(2 * self.beta) - 1
        return (
            _most_likely(np.minimum(gain, STRONGEST_PULL, dtype=np.float32), f32(SMOOTHNESS)) > 0.5
        )

    def shrink(self, residual: Planes) -> Planes:
        return np.asarray(residual * self.support(residual))

    def column(self, index: int) -> Planes:
        """The L step asks for each column many times, so its support is kept."""
        residual = self.residual(index)
        if index not in self._supports:
            self._supports[index] = np.packbits(self.support(residual))
        support = np.unpackbits(self._supports[index], count=residual[0].size)
        return np.asarray(residual * support.reshape(residual.shape[1:]))

    def penalty(self, sparse: Planes) -> float:
        support = sparse.any(axis=0).view(np.uint8)
        outline = sum(np.count_nonzero(np.diff(support, axis=axis)) for axis in (0, 1))
        return len(sparse) * self.beta * (cv2.countNonZero(support) + SMOOTHNESS * outline)

    def rule(self) -> Sparse:
        rule = super().rule()
        vars(rule).pop("_supports")
        return rule


class Decolor(Tau):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        # Neighbours vouch for each other, so the threshold is 3σ where a lone pixel needs 6σ.
        self.lam = parameters.lam if parameters.lam_given else parameters.lam / 2

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        return Contiguous(data, low_rank, self.lam)


@kernel
def _most_likely(gain: Array, smoothness: float) -> Array:
    """argmin −Σ gain·s + smoothness·Σ |∇s|₁ over s in [0, 1], by Chambolle and Pock's steps."""
    height, width = gain.shape
    state = (gain > 0).astype(np.float32)
    ahead = state.copy()
    # The dual variables lie between pixels, with a border of zeros.
    across, down = (
        np.zeros((height, width + 1), np.float32),
        np.zeros((height + 1, width), np.float32),
    )
    primal, dual = f32(0.25), f32(0.5)
    for _ in range(STEPS):
        for y in range(height):
            row, right, flows = ahead[y], ahead[y, 1:], across[y, 1:]
            for x in range(width - 1):
                flows[x] = min(max(flows[x] + dual * (right[x] - row[x]), -smoothness), smoothness)
            above, flows = ahead[max(y - 1, 0)], down[y]
            for x in range(width):
                flows[x] = min(max(flows[x] + dual * (row[x] - above[x]), -smoothness), smoothness)
        for y in range(height):
            west, east, north, south = across[y], across[y, 1:], down[y], down[y + 1]
            own, pull, out = state[y], gain[y], ahead[y]
            for x in range(width):
                moved = own[x] + primal * (pull[x] + east[x] - west[x] + south[x] - north[x])
                moved = min(max(moved, f32(0)), f32(1))
                out[x], own[x] = f32(2) * moved - own[x], moved
    return state
