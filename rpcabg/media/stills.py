"""Sources whose frames can be had in any order: folders, TIFF stacks and arrays."""

import threading
from bisect import bisect_left
from itertools import accumulate
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Image, evenly
from rpcabg.errors import InputError
from rpcabg.media.images import read_image, standardized, tiff_page_pixels, to_gray, to_rgb
from rpcabg.media.names import frame_files, frame_numbers
from rpcabg.media.source import Frame, IndexedSource, Reader, Selection, check_size, size_mismatch
from rpcabg.runtime.parallel import Workers

IMAGES_INSPECTED = 5


def _take_form_of(source: IndexedSource, image: Image) -> None:
    source.shape, source.dtype = (image.shape[0], image.shape[1]), image.dtype
    source.channels = 3 if image.ndim == 3 else 1


def _conformed(source: IndexedSource, image: Image, name: object) -> Image:
    if image.shape[:2] != source.shape:
        raise size_mismatch(name, image.shape, source.shape)
    if image.dtype == np.uint8 and source.dtype == np.uint16:
        image = image * np.uint16(257)
    if image.dtype != source.dtype:
        raise InputError(f"{name}: holds {image.dtype} values, but other frames {source.dtype}")
    return to_rgb(image) if source.channels == 3 else to_gray(image)


class FolderSource(IndexedSource):
    def __init__(self, folder: Path) -> None:
        super().__init__(str(folder))
        self.files = frame_files(folder)
        if not self.files:
            raise InputError(f"{folder}: no images in this folder")
        self.count, self.numbers = len(self.files), frame_numbers(self.files)
        spread = evenly(self.count, IMAGES_INSPECTED)
        _take_form_of(self, read_image(self.files[0]))
        for image in (read_image(self.files[index]) for index in spread[1:]):
            self.channels = 3 if image.ndim == 3 else self.channels
            if self.dtype == np.uint8 and image.dtype == np.uint16:
                self.dtype = image.dtype

    def load(self, index: int) -> Image:
        return _conformed(self, read_image(self.files[index]), self.files[index])

    def frame(self, index: int) -> Frame:
        name, time = self.files[index].name, float(index / self.rate)
        return Frame(index, self.numbers[index], name, time, self.load(index))

    def frames_before_number(self, number: int) -> int:
        return bisect_left(list(accumulate(self.numbers, max)), number)


class StackSource(IndexedSource):
    def __init__(self, path: Path) -> None:
        import tifffile

        super().__init__(str(path))
        self._path, self._lock = path, threading.Lock()
        try:
            self._tiff = tifffile.TiffFile(path)
        except Exception as error:
            raise InputError(f"{path}: cannot be read as a TIFF ({error})") from None
        try:
            self._inspect()
        except Exception as error:
            self.close()
            if isinstance(error, InputError):
                raise
            raise InputError(f"{path}: cannot be read as a TIFF ({error})") from None

    def _inspect(self) -> None:
        tiff = self._tiff
        first, series = tiff.pages[0], tiff.series[0]
        check_size(self.name, (first.imagelength, first.imagewidth))
        stacked = [length for length in series.shape[: -len(first.shape)] if length > 1]
        if len(stacked) > 1:
            raise InputError(
                f"{self.name}: has the axes {series.axes}; save one channel and plane over time"
            )
        listed = (tiff.imagej_metadata or {}).get("images", stacked[0] if stacked else 1)
        # ImageJ lists only the first page of a large stack; the rest follow it without gaps.
        self._packed = listed > 1 and len(tiff.pages) == 1 and first.is_contiguous
        self.count = listed if self._packed else len(tiff.pages)
        listed = max(listed, self.count)
        _take_form_of(self, standardized(self._pixels(0), self.name))
        while self.count > 1 and self._end_of(self.count - 1) > tiff.filehandle.size:
            self.count -= 1
        if self.count < listed or self._chain_is_broken():
            self.warn(f"the file is truncated; using its first {self.count} frames")

    def _end_of(self, index: int) -> int:
        if self._packed:
            first = self._tiff.pages[0]
            return int(first.dataoffsets[0] + (index + 1) * first.nbytes)
        page = self._tiff.pages[index]
        return int(np.add(page.dataoffsets, page.databytecounts).max())

    def _chain_is_broken(self) -> bool:
        """A whole file's last page points to no further one."""
        handle = self._tiff.filehandle
        handle.seek(self._tiff.pages.next_page_offset)
        return bool(handle.read(self._tiff.tiff.offsetsize) != bytes(self._tiff.tiff.offsetsize))

    def _pixels(self, index: int) -> Array:
        if not self._packed:
            return tiff_page_pixels(self._tiff.pages[index], self._path, index)
        first, handle = self._tiff.pages[0], self._tiff.filehandle
        handle.seek(self._end_of(index) - first.nbytes)
        stored = first.dtype.newbyteorder(self._tiff.byteorder)
        return np.frombuffer(handle.read(first.nbytes), stored).reshape(first.shape)

    def load(self, index: int) -> Image:
        name = f"{self.name}: frame {index + 1}"
        try:
            with self._lock:
                pixels = self._pixels(index)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{name} cannot be read ({error})") from None
        return _conformed(self, standardized(pixels, name), name)

    def close(self) -> None:
        with self._lock:
            self._tiff.close()


class ArraySource(IndexedSource):
    def __init__(self, frames: Array) -> None:
        super().__init__("the array")
        if frames.ndim not in (3, 4) or frames.shape[3:] not in ((), (1,), (3,), (4,)):
            raise InputError(f"the array has shape {frames.shape}, not (n, h, w) or (n, h, w, 3)")
        if not len(frames):
            raise InputError("the array holds no frames")
        check_size(self.name, frames.shape[1:])
        self._frames, self.count = frames, len(frames)
        _take_form_of(self, self.load(0))

    def load(self, index: int) -> Image:
        return standardized(self._frames[index], f"the array's frame {index}")

    def open(self, within: Selection, workers: Workers) -> Reader:
        # A view of a contiguous array costs less than handing the job to a thread.
        return super().open(within, Workers() if self._frames.flags.c_contiguous else workers)
