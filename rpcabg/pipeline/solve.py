"""The algorithm on exactly the matrix given: no sampling, no light model, no refined mask."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from rpcabg.arrays import Array
from rpcabg.background import still
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import luma
from rpcabg.motion.alignment import Alignment, prealign
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE, CameraMotion, classify
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.automatic import noise_level, resolve
from rpcabg.solvers.base import LowRank, Traits
from rpcabg.solvers.dense import stacked
from rpcabg.solvers.loop import FOR_MATRICES, Solution, alternate, energy, on_every_entry
from rpcabg.solvers.registry import traits_of
from rpcabg.solvers.spectrum import robust_start
from rpcabg.solvers.starts import row_mean

# L leaves too much if its typical residual is this share of the matrix's typical entry.
UNEXPLAINED = 0.3
# The solvers work in float32, where a matrix without noise still has this much of L's peak.
ROUNDING = 1e-6


class Result:
    """A∘τ = L + S + G. The dense arrays are built on first use."""

    def __init__(
        self, solution: Solution, arrange: Callable[[Array], Array], unit: float = 1.0
    ) -> None:
        """`arrange` gives an (n, m) array the input's form. The solver saw the input ÷ `unit`."""
        self._solution, self._arrange = solution, arrange
        solver, parameters = solution.solver, solution.parameters
        is_weight = getattr(solver, "traits", Traits()).threshold is None
        self.rank: int = solution.low_rank.rank
        self.lam: float = getattr(solver, "lam", parameters.lam) * (1 if is_weight else unit)
        self.kappa: float = parameters.kappa
        self.converged: bool = solution.converged
        """False if the limit on the iterations ended the loop."""
        self.objective = [own * unit * (1 if is_weight else unit) for own in solution.objective]
        """After each iteration."""

    @cached_property
    def errors(self) -> list[float]:
        """‖G‖ ÷ ‖A‖ after each iteration."""
        sparse, misfits = self._solution.sparse, np.array(self._solution.misfits)
        # The entries that the start held out count as they do in the end.
        misfits = np.maximum(misfits + sparse.cost[0] - misfits[-1], 0)
        return list(map(float, np.sqrt(misfits / max(energy(sparse.data), 1e-30))))

    @cached_property
    def low_rank(self) -> Array:
        """L."""
        factors = self._solution.low_rank
        return self._arrange(factors.weights @ factors.basis)

    @cached_property
    def sparse(self) -> Array:
        """S; 0 where a moved frame has no pixel."""
        sparse = self._solution.sparse
        return self._arrange(stacked(sparse.data, sparse.column))

    @property
    def transforms(self) -> Array:
        """τ: (n, 3, 3), from each frame's pixels to the reference view, the middle frame's."""
        if self._solution.alignment is None:
            return np.tile(np.eye(3), (len(self._solution.low_rank.weights), 1, 1))
        return self._solution.alignment.transforms


def solve_matrix(matrix: Array, settings: ModelSettings, workers: Workers) -> Result:
    """Any finite m×n matrix. L and S have its units, and are float32 only if it is."""
    columns = np.array(matrix.T, np.float64, order="C")
    largest = float(np.abs(columns).max()) or 1.0
    columns /= largest
    is_constant = traits_of(settings.method).is_rank_one
    start = robust_start(columns, None if is_constant else settings.rank)
    if is_constant:
        if start.rank > 1:
            _warn(f"the matrix has rank {start.rank}, but {settings.method} fits one column")
        start = LowRank.repeating(np.median(columns, axis=0), len(columns))
    # L's peak is the unit, however far the outliers lie.
    peak = max(float(np.abs(start.weights @ start.basis).max()), ROUNDING**2)
    unit, start = largest * peak, LowRank(start.basis / peak, start.weights)
    data = Columns((columns / peak).astype(np.float32)[:, None, :, None], None, workers)
    settings = replace(settings, rank=start.rank)
    if settings.lam is not None and traits_of(settings.method).threshold:
        settings = replace(settings, lam=settings.lam / unit)
    parameters = resolve(data, start, settings, ROUNDING)
    solution = alternate(data, settings, background=start, parameters=parameters, stop=FOR_MATRICES)
    _check_fit(solution, "it may have no part of low rank")
    in_units = np.float32(unit) if matrix.dtype == np.float32 else np.float64(unit)
    return Result(solution, lambda part: part.T * in_units, unit)


def solve_frames(
    data: Columns, settings: ModelSettings, arrange: Callable[[Array], Array]
) -> Result:
    alignment = _prealigned(data, settings)
    solution = solve_aligned(data if alignment is None else alignment.columns, settings, alignment)
    _check_fit(solution, "if it is no video, pass it as a matrix without a shape")
    return Result(solution, arrange)


def solve_aligned(data: Columns, settings: ModelSettings, alignment: Alignment | None) -> Solution:
    if settings.init != "still":
        return alternate(data, settings, alignment=alignment)
    levels, as_bytes = _in_bytes(data)
    background = still.still_background(as_bytes)
    held_out = still.outliers(as_bytes, background)
    start = row_mean(data.without(held_out), levels.from_bytes(background) * data.scale)
    solution = alternate(data, settings, background=start, held_out=held_out, alignment=alignment)
    whole = data if solution.alignment is None else solution.alignment.columns
    return on_every_entry(solution, whole, settings)


def _check_fit(solution: Solution, advice: str) -> None:
    columns, rows, values = solution.sparse.data.draw_entries(2**12)
    left = noise_level(values - solution.low_rank.at(columns, rows))
    if left > UNEXPLAINED * (whole := noise_level(values)) > 0:
        _warn(f"L leaves {left / whole:.0%} of the matrix unexplained; {advice}")


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


def _prealigned(data: Columns, settings: ModelSettings) -> Alignment | None:
    if settings.motion == "none" or min(data.shape) < SMALLEST_MOVING_SIDE:
        return None
    grays = [luma(frame) for frame in _in_bytes(data)[1].pixels]
    if settings.motion == "auto" and classify(grays, data.workers) == CameraMotion.STILL:
        return None
    model = settings.motion_model
    transforms = prealign(grays, model, data.workers)
    return Alignment(list(data.pixels), transforms, data.shape, model, data.workers)


def _in_bytes(data: Columns) -> tuple[Levels, Columns]:
    if data.pixels.dtype == np.uint8:
        return Levels.full(data.pixels.dtype), data
    levels = Levels.measured(data.pixels[:: 1 + len(data) // 16], data.pixels.dtype)
    pixels = levels.to_bytes(data.pixels.reshape(len(data), -1)).reshape(data.pixels.shape)
    return levels, replace(data, pixels=pixels)
