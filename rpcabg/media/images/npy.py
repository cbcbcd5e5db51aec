"""A NumPy .npy file as a source: a stack of frames, or one frame of several files."""

from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import InputError
from rpcabg.media.images.files import standardized
from rpcabg.media.images.stills import ImageSource, take_form_of
from rpcabg.media.source import check_size

NPY = ".npy"
# A last axis this short holds colours. An array with a shorter side than this is not footage.
MOST_COLOURS, SMALLEST_SIDE = 4, 8


class NpySource(ImageSource):
    """The file is mapped anew for each frame, so neither it nor its pages stay in the process."""

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self._path, frames = path, _mapped(path)
        if not len(frames):
            raise InputError(f"{path}: holds no frames")
        check_size(path, frames.shape[1:])
        self.count = len(frames)
        take_form_of(self, self.load(0))

    def load(self, index: int) -> Image:
        pixels = np.array(_mapped(self._path)[index])
        return standardized(pixels, f"{self.name}: frame {index + 1}")


def holds_frames(path: Path, least: int) -> bool:
    """Whether a file that nobody named is footage, and not a table or a list of times."""
    try:
        shape = _mapped(path).shape
    except InputError:
        return False
    return shape[0] >= least and min(shape[1:3]) >= SMALLEST_SIDE


def _mapped(path: Path) -> Array:
    """(n, h, w) or (n, h, w, colours). Mapping never unpickles."""
    try:
        stored: Array = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # a header can be wrong in many ways
        cause = getattr(error, "strerror", None) or error
        cause = "it is truncated" if "greater than file size" in str(cause) else cause
        raise InputError(f"{path}: cannot be read as a NumPy array ({cause})") from None
    is_one = stored.ndim == 2 or (stored.ndim == 3 and stored.shape[2] <= MOST_COLOURS)
    frames = stored[None] if is_one else stored
    if frames.ndim not in (3, 4) or frames.shape[3:] not in ((), (1,), (3,), (4,)):
        raise InputError(f"{path}: has shape {stored.shape}, not (n, h, w) or (n, h, w, 3)")
    return frames
