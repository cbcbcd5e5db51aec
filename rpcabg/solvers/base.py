"""What a solver is: an L step and an S step. All values are intensities on [0, 1]."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import f32
from rpcabg.solvers import kernels


@dataclass(frozen=True)
class Parameters:
    """The solver's settings, with every `auto` resolved."""

    rank: int
    lam: float
    kappa: float
    """The share of the entries that S may hold."""
    block: int | None
    """The side of a square tile, or None for whole image columns."""
    lam_given: bool = False
    """False when λ came from the noise: a solver whose λ is no threshold then picks its own."""


@dataclass(frozen=True)
class Traits:
    """What the rest of the program must know of a solver. The defaults suit a plug-in."""

    threshold: Literal["lambda", "kappa"] | None = "lambda"
    """The setting that says what enters S. None where λ is only a weight in the objective."""
    ignores: tuple[str, ...] = ()
    """Those of lambda, kappa, block and rank that have no effect."""
    is_rank_one: bool = False
    is_quick: bool = False
    """It trades a little accuracy for speed: fewer samples, and less work on each."""
    thresholds_groups: bool = False
    """λ applies to the norm of a block of pixels."""
    dense_copies: int = 0
    """How many float32 copies of the matrix it holds."""
    usual_lambdas: tuple[float, ...] = (0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45)
    """The values that `sweep` tries."""


@dataclass(frozen=True)
class LowRank:
    """L in factors: column j is `weights[j] @ basis`."""

    basis: Array
    """(k, m) float32."""
    weights: Array
    """(n, k) float32."""

    def __post_init__(self) -> None:
        for name in ("basis", "weights"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), np.float32))

    @staticmethod
    def repeating(column: Array, count: int) -> "LowRank":
        """l·1ᵀ."""
        return LowRank(column.reshape(1, -1), np.ones((count, 1)))

    @property
    def rank(self) -> int:
        return len(self.basis)

    @property
    def is_constant(self) -> bool:
        return bool((self.weights == self.weights[0]).all())

    def column(self, index: int) -> Array:
        return self.combine(self.weights[index])

    def at(self, columns: Array, rows: Array) -> Array:
        return np.asarray((self.weights[columns] * self.basis[:, rows].T).sum(axis=1))

    def combine(self, weights: Array) -> Array:
        column = np.empty(self.basis.shape[1], np.float32)
        kernels.combine(self.basis, np.ascontiguousarray(weights, np.float32), column)
        return column


class Sparse:
    """S, never stored: the rule that makes it from H = A∘τ − L.

    A subclass gives `shrink` and, if its objective has one, `penalty`. It may replace `clean`
    with a fused kernel.
    """

    is_feasible = True
    """False while a solver that demands A = L + S is still far from it."""
    least_residual: float = np.nan
    """The size at which an even residual enters S. If it is not set, λ is taken."""
    is_threshold = False
    """The support is exactly |H| > `least_residual`, which a faster kernel can find."""

    def __init__(self, data: Columns, low_rank: LowRank) -> None:
        self.data, self.low_rank = data, low_rank

    def shrink(self, residual: Planes) -> Planes:
        """The S step on one frame's residual, whether or not the frame is a column."""
        raise NotImplementedError

    def penalty(self, sparse: Planes) -> float:
        return 0.0

    def support(self, residual: Planes) -> Array:
        """The raw mask of a frame with this residual."""
        return np.asarray((self.shrink(residual) != 0).any(axis=0))

    def is_plain_threshold(self) -> bool:
        """A subclass may have another S step, so it must say so itself."""
        return bool(vars(type(self)).get("is_threshold"))

    def rule(self) -> "Sparse":
        """A copy for `shrink` and `support` alone, which does not keep the matrix alive."""
        rule = copy(self)
        del rule.data, rule.low_rank
        return rule

    def residual(self, index: int) -> Planes:
        frame = self.data.intensities(index)
        return (frame - self.low_rank.column(index).reshape(frame.shape)) * self.data.seen_in(index)

    def column(self, index: int) -> Planes:
        return self.shrink(self.residual(index))

    def clean(self, index: int) -> tuple[Array, float, float]:
        """A column of A∘τ − S (L where missing), its share of ‖G‖², and of the penalty."""
        sparse = self.column(index)
        noise = (self.residual(index) - sparse).reshape(-1)
        misfit = float(np.square(noise).sum(dtype=np.float64))
        return self.low_rank.column(index) + noise, misfit, self.penalty(sparse)

    @cached_property
    def cost(self) -> tuple[float, float]:
        """‖A∘τ − L − S‖²_F and the penalty."""
        parts = self.by_stretch(lambda indices: np.sum([self.clean(j)[1:] for j in indices], 0))
        return float(parts[0]), float(parts[1])

    @property
    def objective(self) -> float:
        misfit, penalty = self.cost
        return misfit / 2 + penalty

    def by_stretch(self, function: Callable[[range], Array]) -> Array:
        """Sum `function` over stretches of columns. They are fixed, so rounding is too."""
        count = len(self.data)
        length = max(4, -(-count // 8))
        stretches = [range(at, min(at + length, count)) for at in range(0, count, length)]
        parts = self.data.workers.stream(function, stretches)
        total = next(parts)
        for part in parts:
            total += part
        return total


class NoSparse(Sparse):
    """S = 0."""

    def shrink(self, residual: Planes) -> Planes:
        return np.zeros_like(residual)

    def clean(self, index: int) -> tuple[Array, float, float]:
        column = self.low_rank.column(index)
        planes = self.data.pixels[index]
        misfit, _ = kernels.soft_clean(
            planes, self.data.scale, self.data.seen_in(index), f32(1e30), column
        )
        return column, misfit, 0.0


class Solver(Protocol):
    """A class with this shape, named in the entry-point group `rpcabg.solvers`, is a method.

    It may have a class attribute `traits`.
    """

    def __init__(self, parameters: Parameters) -> None: ...

    def low_rank_step(self, sparse: Sparse) -> LowRank:
        """The next L, for the matrix `sparse.data` and this S."""

    def sparse_step(self, data: Columns, low_rank: LowRank) -> Sparse:
        """The best S for this L."""
