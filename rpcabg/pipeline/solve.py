"""The algorithm on exactly the matrix given: no sampling, no light model, no refined mask."""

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
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.dense import stacked
from rpcabg.solvers.loop import Solution, alternate, on_every_entry
from rpcabg.solvers.starts import row_mean


class Result:
    """A∘τ = L + S + G. The dense arrays are built on first use."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self.objective: list[float] = solution.objective
        """After each iteration."""

    @cached_property
    def low_rank(self) -> Array:
        """L: m×n float32 intensities."""
        factors = self._solution.low_rank
        return np.asarray(factors.weights @ factors.basis).T

    @cached_property
    def sparse(self) -> Array:
        """S: m×n float32; 0 where a moved frame has no pixel."""
        sparse = self._solution.sparse
        return stacked(sparse.data, sparse.column).T

    @property
    def transforms(self) -> Array:
        """τ: (n, 3, 3), from each frame's pixels to the reference view, the middle frame's."""
        if self._solution.alignment is None:
            return np.tile(np.eye(3), (len(self._solution.low_rank.weights), 1, 1))
        return self._solution.alignment.transforms


def solve_columns(data: Columns, settings: ModelSettings) -> Solution:
    alignment = _prealigned(data, settings)
    return solve_aligned(data if alignment is None else alignment.columns, settings, alignment)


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
