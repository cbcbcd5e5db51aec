"""The Python API. Keywords are the flags' names, with `lam` for λ and `_` for `-`."""

import os
import warnings
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, Unpack

import cv2
import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.errors import InputError, check_strictly
from rpcabg.jobs.fixed_background import FixedBackground
from rpcabg.jobs.measure import measure as measure_results
from rpcabg.jobs.subtractor import Subtractor as Subtractor
from rpcabg.jobs.tracking import link_masks, track_footage
from rpcabg.matrix.columns import Columns
from rpcabg.media.clip import Footage
from rpcabg.media.images.files import standardized
from rpcabg.media.recording import Name
from rpcabg.objects.tables import Tables
from rpcabg.pipeline.advice import unused_settings
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.solve import Result, solve_frames, solve_matrix
from rpcabg.runtime.parallel import working
from rpcabg.settings.config import load_settings
from rpcabg.settings.keywords import Keywords, LinkKeywords, MeasureKeywords, with_keywords
from rpcabg.settings.table import Settings

Value = TypeVar("Value")


@with_keywords(Keywords)
def decompose(
    source: Footage, *, config: str | os.PathLike[str] | None = None, **options: Unpack[Keywords]
) -> Iterator[FrameResult]:
    """One result a frame, with `mask`, `background`, `foreground`, `residual` and `objects`.

    `source` is a video, a frame folder, a stack, an (n, h, w[, 3]) RGB array, or any iterable of
    frames. A list of paths, a pattern, or a folder of videos or stacks is one recording.
    """
    # Nothing is written, so no memory need be set aside for encoders.
    return _results(source, load_settings(config, {**options, "outputs": "masks"}))


def _results(source: Footage, settings: Settings) -> Iterator[FrameResult]:
    with decomposing(source, settings) as decomposition:
        yield from decomposition.with_objects(holds_pictures=True)
        _warned(None, decomposition.warnings, settings.strict)


@with_keywords(Keywords)
def fit_background(
    source: Footage, *, config: str | os.PathLike[str] | None = None, **options: Unpack[Keywords]
) -> FixedBackground:
    """The background of `source`, which is anything that `decompose` takes.

    The result has an `image`, can `apply` itself to any frame of the scene, and can be pickled.
    """
    settings = load_settings(config, {**options, "outputs": "masks"})
    with decomposing(source, settings) as decomposition:
        fitted = decomposition.longest_view()
        return _warned(FixedBackground(fitted, settings), decomposition.warnings, settings.strict)


@with_keywords(Keywords)
def track(
    source: Footage, *, config: str | os.PathLike[str] | None = None, **options: Unpack[Keywords]
) -> Tables:
    """The tables `objects`, `tracks`, `events`, `crossings` and `zones` of any footage.

    They are NumPy record arrays with the columns of the CSV files.
    """
    settings = load_settings(config, {**options, "outputs": "objects"})
    return _warned(*track_footage(source, settings), settings.strict)


@with_keywords(LinkKeywords)
def link(
    masks: Footage, *, config: str | os.PathLike[str] | None = None, **options: Unpack[LinkKeywords]
) -> Tables:
    """The same tables from anyone's masks: (h, w) arrays that are positive on objects, or a path.

    They are taken to come from a still camera, at 25 frames a second unless `fps` is given.
    """
    settings = load_settings(config, options)
    return _warned(*link_masks(masks, settings), settings.strict)


@with_keywords(MeasureKeywords)
def measure(
    result: Tables | Name | Iterable[Name],
    *,
    config: str | os.PathLike[str] | None = None,
    **options: Unpack[MeasureKeywords],
) -> Tables:
    """The same tables again, from earlier ones or from result folders, without the footage.

    Those of several results, or of a batch's folder, have a first column `recording`.
    """
    is_strict = load_settings(config, options).strict
    if isinstance(result, Tables):
        return _warned(*measure_results(result, config, options), is_strict)
    names = (
        list(result) if isinstance(result, Iterable) and not isinstance(result, str) else [result]
    )
    if not all(isinstance(name, str | os.PathLike) for name in names):
        raise InputError(f"a {type(result).__name__} is neither tables nor result folders")
    return _warned(*measure_results(list(map(Path, names)), config, options), is_strict)


def _warned(result: Value, lines: list[str], is_strict: bool) -> Value:
    for line in lines:
        warnings.warn(line, stacklevel=3)
    check_strictly(is_strict, lines)
    return result


def solve(
    matrix: Array | Iterable[Array],
    shape: Shape | None = None,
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
    """Split a matrix into a part of low rank and a sparse part.

    It is any real m×n matrix; or, with a `shape` (h, w), one whose columns are grey frames in row
    order; or (n, h, w[, 3]) frames. Frames hold floats on [0, 1], uint8 or uint16. The result has
    `low_rank`, `sparse`, `transforms`, `rank`, `lam`, `kappa`, `converged`, `errors`, `objective`.
    """
    solver = {"method": method, "lam": lam, "rank": rank, "kappa": kappa, "block": block}
    loop = {"iterations": iterations, "tol": tol, "init": init, "motion": motion}
    settings = Settings().updated({**solver, **loop, "threads": threads})
    for warning in unused_settings(settings):
        warnings.warn(warning, stacklevel=2)
    values = _as_array(matrix)
    is_matrix = values.ndim == 2 and shape is None
    if is_matrix and (settings.init, settings.motion) != ("still", "none"):
        raise InputError("init and motion are for frames; give the frames' shape")
    if is_matrix and (settings.rank or 1) > min(values.shape):
        raise InputError(f"rank {settings.rank} is more than a {values.shape} matrix can have")
    with working(settings.threads) as workers:
        if is_matrix:
            return solve_matrix(_finite(values), settings, workers)
        data = Columns(_frames_of(values, shape), None, workers)
        if (settings.rank or 1) > len(data):
            raise InputError(f"rank {settings.rank} is more than the matrix's {len(data)} frames")
        return solve_frames(data, settings, partial(_in_form, values.shape))


def _as_array(matrix: Any) -> Array:
    try:
        is_lazy = isinstance(matrix, Iterable) and not hasattr(matrix, "__array__")
        if hasattr(matrix, "toarray"):  # one of SciPy's sparse matrices
            matrix = matrix.toarray()
        elif is_lazy:  # a reader may fill one buffer again and again
            matrix = [np.array(part) for part in matrix]
        values = np.asarray(matrix)
    except ValueError:
        raise InputError("the matrix's rows, or the frames, differ in shape") from None
    if values.dtype.kind not in "biuf" or not values.size or not 2 <= values.ndim <= 4:
        raise InputError(f"{values.dtype} values of shape {values.shape} are no real matrix")
    if np.ma.is_masked(matrix):
        raise InputError("the matrix has masked entries; fill them in first")
    return values


def _finite(matrix: Array) -> Array:
    if len(wrong := np.argwhere(~np.isfinite(matrix))):
        row, column = wrong[0]
        raise InputError(
            f"the matrix holds NaN or infinite values, the first in row {row}, column {column}; "
            "fill them in first"
        )
    return matrix


def _frames_of(values: Array, given: Shape | None) -> Array:
    """(n, channels, h, w), without a copy if the frames are contiguous already."""
    if values.dtype.kind in "iu" and values.dtype not in (np.uint8, np.uint16):
        raise InputError(f"the matrix holds {values.dtype}; give floats, uint8 or uint16")
    shape = values.shape[1:3] if given is None else tuple(given)
    if values.ndim > 2 and shape == values.shape[1:3] and values.shape[3:] in ((), (1,), (3,)):
        planes = np.moveaxis(values.reshape(len(values), np.prod(shape), -1), 2, 1)
        frames = standardized(planes.reshape(len(values), -1), "the matrix")
    elif values.ndim > 2 or len(shape) != 2 or min(shape) < 1 or len(values) != np.prod(shape):
        raise InputError(f"a matrix of shape {values.shape} does not hold frames of shape {shape}")
    elif values.flags.f_contiguous:
        frames = standardized(values.T, "the matrix")
    else:
        frames = cv2.transpose(standardized(values, "the matrix"))
    if len(frames) < 2:
        raise InputError("the matrix needs at least two frames")
    return np.asarray(frames).reshape(len(frames), -1, *shape)


def _in_form(form: tuple[int, ...], columns: Array) -> Array:
    if len(form) == 2:
        return columns.T
    return np.moveaxis(columns.reshape(form[0], -1, *form[1:3]), 1, 3).reshape(form)
