"""The Python API. Keywords are the flags' names, with `lam` for λ and `_` for `-`."""

import os
import warnings
from collections.abc import Iterator
from typing import Unpack

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Shape
from rpcabg.errors import InputError
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.levels import Levels
from rpcabg.media.clip import Footage
from rpcabg.media.frame import Frame
from rpcabg.media.images.files import standardized
from rpcabg.media.source import check_size
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.live.decomposition import LiveDecomposition, check_live_settings
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.solve import Result, solve_columns
from rpcabg.runtime.parallel import working
from rpcabg.settings.config import load_settings
from rpcabg.settings.keywords import Keywords, StreamKeywords, with_keywords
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


class Subtractor:
    """Masks as the frames arrive, in place of `cv2.createBackgroundSubtractorMOG2()`.

    Keywords are those of `decompose`. Frames are BGR or grey, as OpenCV reads them.
    """

    @with_keywords(StreamKeywords)
    def __init__(
        self, *, config: str | os.PathLike[str] | None = None, **options: Unpack[StreamKeywords]
    ) -> None:
        """`config` names a file or a preset, and the other keywords override it."""
        self._settings = load_settings(config, options)
        check_live_settings(self._settings)
        self._live: LiveDecomposition | None = None
        self._latest: FrameResult | None = None
        self._form: tuple[object, ...] = ()
        self._warned, self._told_dropouts = 0, False

    def apply(self, image: Image, fgmask: Mask | None = None, learningRate: float = -1) -> Mask:
        """The frame's mask, uint8 of 0 and 255, from past frames alone.

        A `learningRate` of 0 learns nothing from the frame, and one of 1 starts afresh from it.
        Any other leaves the pace to `window`.
        """
        frame = Frame(0, 1, "the frame", 0.0, self._own_copy(image))
        form = frame.image.shape, frame.image.dtype
        if self._live is None or form != self._form or learningRate >= 1:
            levels = Levels.of([frame.image], frame.image.dtype)
            self._live = LiveDecomposition(self._settings, frame.image.shape, levels, "the stream")
            self._form, self._warned = form, 0
        dropouts = self._live.tally.dropouts
        self._latest = self._live.apply(frame, learn=learningRate != 0)
        # A stream has no end to wait for, so they are counted when the picture first comes back.
        if not self._told_dropouts and 0 < dropouts == self._live.tally.dropouts:
            self._told_dropouts = True
            self._live.warnings += self._live.dropout_warning()
        for warning in self._live.warnings[self._warned :]:
            self._warned += 1
            warnings.warn(warning, stacklevel=2)
        mask = self._latest.mask_bytes
        if fgmask is None or (fgmask.shape, fgmask.dtype) != (mask.shape, mask.dtype):
            return mask
        fgmask[:] = mask
        return fgmask

    def getBackgroundImage(self) -> Image | None:
        """The last frame's background, in that frame's form; None before the first."""
        if self._latest is None:
            return None
        picture = self._latest.background
        return picture.copy() if picture.ndim == 2 else cv2.cvtColor(picture, cv2.COLOR_RGB2BGR)

    def _own_copy(self, image: Image) -> Image:
        """RGB or grey, sharing no memory with the caller's array."""
        pixels = np.asarray(image)
        if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
            given = "None" if image is None else f"of shape {pixels.shape}"
            raise InputError(f"the frame is {given}, not (h, w) or (h, w, 3)")
        check_size("the frame", pixels.shape)
        pixels = standardized(pixels, "the frame")
        if pixels.ndim == 2:
            return pixels.copy()
        return np.asarray(
            cv2.cvtColor(pixels, cv2.COLOR_BGR2GRAY if self._settings.gray else cv2.COLOR_BGR2RGB)
        )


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
