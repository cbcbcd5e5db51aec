"""The Python API. Keywords are the flags' names, with `lam` for λ and `_` for `-`."""

import os
import warnings
from collections.abc import Iterator
from typing import Unpack

import cv2
import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.errors import InputError
from rpcabg.jobs.subtractor import Subtractor as Subtractor
from rpcabg.matrix.columns import Columns
from rpcabg.media.clip import Footage
from rpcabg.media.images.files import standardized
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.solve import Result, solve_columns
from rpcabg.runtime.parallel import working
from rpcabg.settings.config import load_settings
from rpcabg.settings.keywords import Keywords, with_keywords
from rpcabg.settings.table import Settings


@with_keywords(Keywords)
def decompose(
    source: Footage, *, config: str | os.PathLike[str] | None = None, **options: Unpack[Keywords]
) -> Iterator[FrameResult]:
    """One result a frame, with `mask`, `background`, `foreground`, `residual` and `objects`.

    `source` is a video, a frame folder, a stack, or an (n, h, w[, 3]) RGB array. A list of paths,
    a pattern, or a folder of videos or stacks is one recording.
    """
    # Nothing is written, so no memory need be set aside for encoders.
    return _results(source, load_settings(config, {**options, "outputs": "masks"}))


def _results(source: Footage, settings: Settings) -> Iterator[FrameResult]:
    with decomposing(source, settings) as decomposition:
        yield from decomposition.with_objects()
        for warning in decomposition.warnings:
            warnings.warn(warning, stacklevel=2)


def solve(
    matrix: Array,
    shape: Shape,
    method: str = "tau",
    *,
    lam: float | str = "auto",
    rank: int | str = "auto",
    kappa: float | str = "auto",
    iterations: int | str = "auto",
    tol: float = 0.0,
    init: str = "still",
    block: int | str = 4,
    motion: str = "none",
    threads: int | str = "auto",
) -> Result:
    """Decompose an m×n matrix whose columns are grey frames of `shape` (h, w), in row order.

    It holds floats on [0, 1], uint8 or uint16. The result has `low_rank`, `sparse`, `transforms`
    and `objective`.
    """
    solver = {"method": method, "lam": lam, "rank": rank, "kappa": kappa, "block": block}
    loop = {"iterations": iterations, "tol": tol, "init": init, "motion": motion}
    settings = Settings().updated({**solver, **loop, "threads": threads})
    pixels = _frames_of(np.asarray(matrix), shape)
    if (settings.rank or 1) > len(pixels):
        raise InputError(f"rank {settings.rank} is more than the matrix's {len(pixels)} frames")
    with working(settings.threads) as workers:
        return Result(solve_columns(Columns(pixels, None, workers), settings))


def _frames_of(matrix: Array, shape: Shape) -> Array:
    """(n, 1, h, w), without a copy if the columns are contiguous already."""
    if matrix.ndim != 2 or len(shape) != 2 or min(shape) < 1 or len(matrix) != shape[0] * shape[1]:
        raise InputError(f"a matrix of shape {matrix.shape} does not hold frames of shape {shape}")
    if matrix.shape[1] < 2:
        raise InputError("the matrix needs at least two frames")
    if matrix.dtype.kind in "iu" and matrix.dtype not in (np.uint8, np.uint16):
        raise InputError(f"the matrix holds {matrix.dtype}; give floats, uint8 or uint16")
    if matrix.flags.f_contiguous:
        frames = standardized(matrix.T, "the matrix")
    else:
        frames = cv2.transpose(standardized(matrix, "the matrix"))
    return np.asarray(frames).reshape(-1, 1, *shape)
