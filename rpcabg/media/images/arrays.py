"""Frames that a Python program gives: an array, a list, or any other iterable."""

import tempfile
import threading
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from rpcabg.arrays import Image
from rpcabg.errors import InputError, OutputError
from rpcabg.media.images.files import standardized
from rpcabg.media.images.stills import conformed, take_form_of
from rpcabg.media.source import IndexedSource, Reader, Selection, check_size
from rpcabg.runtime.parallel import Workers


def open_frames(frames: Any) -> IndexedSource:
    """What can be indexed is read where it lies, as are the arrays of h5py, Zarr and Dask."""
    if isinstance(frames, list | tuple) or hasattr(frames, "shape"):
        return ArraySource(frames)
    if hasattr(frames, "__array__") or not _is_iterable(frames):
        return ArraySource(np.asarray(frames))
    return SpooledSource(frames)


def as_image(frame: Any, name: str) -> Image:
    pixels = np.asarray(frame)
    if pixels.ndim not in (2, 3) or pixels.shape[2:] not in ((), (1,), (3,), (4,)):
        found = f"has shape {pixels.shape}" if pixels.ndim else f"is a {type(frame).__name__}"
        raise InputError(f"{name} {found}; a frame has shape (h, w) or (h, w, 3)")
    check_size(name, pixels.shape)
    return standardized(pixels, name)


class ArraySource(IndexedSource):
    def __init__(self, frames: Any) -> None:
        super().__init__("the array")
        shape = tuple(frames.shape) if hasattr(frames, "shape") else (len(frames), 0, 0)
        if len(shape) not in (3, 4) or shape[3:] not in ((), (1,), (3,), (4,)):
            raise InputError(f"the array has shape {shape}, not (n, h, w) or (n, h, w, 3)")
        if not shape[0]:
            raise InputError("the array holds no frames")
        self._frames, self.count = frames, shape[0]
        take_form_of(self, as_image(frames[0], "the array's frame 0"))

    def load(self, index: int) -> Image:
        name = f"the array's frame {index}"
        return conformed(self, as_image(self._frames[index], name), name)

    def open(self, within: Selection, workers: Workers) -> Reader:
        # A view of a contiguous array costs less than handing the job to a thread.
        copies = isinstance(self._frames, np.ndarray) and not self._frames.flags.c_contiguous
        return super().open(within, workers if copies else Workers())


class SpooledSource(IndexedSource):
    """Frames that come only once. A run reads a clip twice, so they wait in a temporary file."""

    def __init__(self, frames: Iterable[Any]) -> None:
        super().__init__("the iterable")
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - `close` closes it
        self._lock, self.count = threading.Lock(), 0
        try:
            for frame in frames:
                self._append(frame, f"the iterable's frame {self.count}")
            if not self.count:
                raise InputError("the iterable holds no frames")
        except BaseException:
            self.close()
            raise

    def load(self, index: int) -> Image:
        image = np.empty((*self.shape, 3) if self.channels == 3 else self.shape, self.dtype)
        with self._lock:
            self._file.seek(index * image.nbytes)
            self._file.readinto(image.data)
        return image

    def close(self) -> None:
        with self._lock, suppress(OSError):  # a full disk fails the last flush too
            self._file.close()

    def _append(self, frame: Any, name: str) -> None:
        image = as_image(frame, name)
        if not self.count:
            take_form_of(self, image)
        try:
            self._file.write(conformed(self, image, name).data)
            self._file.flush()
        except OSError as error:
            raise OutputError(
                f"{tempfile.gettempdir()}: cannot hold the frames ({error.strerror}); "
                "set TMPDIR to a folder with more room"
            ) from None
        self.count += 1


def _is_iterable(value: object) -> bool:
    return isinstance(value, Iterable) or hasattr(value, "__getitem__")
