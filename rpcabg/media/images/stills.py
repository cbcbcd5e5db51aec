"""Sources whose frames can be had in any order: folders, and what stacks and arrays share."""

from bisect import bisect_left
from itertools import accumulate
from pathlib import Path

import numpy as np

from rpcabg.arrays import Image, evenly
from rpcabg.errors import InputError
from rpcabg.media.frame import Frame
from rpcabg.media.images.calibration import calibrate
from rpcabg.media.images.files import is_tiff, read_image, to_gray, to_rgb
from rpcabg.media.images.tiff import open_tiff
from rpcabg.media.names import distinct_names, frame_numbers
from rpcabg.media.source import IndexedSource, size_mismatch

IMAGES_INSPECTED = 5
# Frames alternate if this many in a row differ this much more from the last than from the last
# but one. In a recording, the older frame differs at least as much.
ALTERNATIONS, PLAINLY_MORE = 4, 2


def take_form_of(source: IndexedSource, image: Image) -> None:
    source.shape, source.dtype = (image.shape[0], image.shape[1]), image.dtype
    source.channels = 3 if image.ndim == 3 else 1


def conformed(source: IndexedSource, image: Image, name: object) -> Image:
    if image.shape[:2] != source.shape:
        raise size_mismatch(name, image.shape, source.shape)
    if image.dtype == np.uint8 and source.dtype == np.uint16:
        image = image * np.uint16(257)
    if image.dtype != source.dtype:
        raise InputError(f"{name}: holds {image.dtype} values, but other frames {source.dtype}")
    return to_rgb(image) if source.channels == 3 else to_gray(image)


class ImageSource(IndexedSource):
    """Pictures in files, where two channels may have been saved in turn."""

    def check_sequence(self, indices: range) -> None:
        if len(indices) < ALTERNATIONS + 2:
            return
        images = (self.load(index).astype(np.float32) for index in indices[: ALTERNATIONS + 2])
        first, second = next(images), next(images)
        for third in images:
            if np.abs(third - second).mean() <= PLAINLY_MORE * np.abs(third - first).mean():
                return
            first, second = second, third
        self.warn(
            "its frames alternate between two pictures, as channels would; "
            f"--step {2 * indices.step} takes one of them, and --start says which"
        )


class FolderSource(ImageSource):
    def __init__(self, name: str, files: list[Path]) -> None:
        super().__init__(name)
        self.files, self._names = files, distinct_names(files)
        self.count, self.numbers = len(self.files), frame_numbers(self.files)
        spread = evenly(self.count, IMAGES_INSPECTED)
        take_form_of(self, read_image(self.files[0]))
        for image in (read_image(self.files[index]) for index in spread[1:]):
            self.channels = 3 if image.ndim == 3 else self.channels
            if self.dtype == np.uint8 and image.dtype == np.uint16:
                self.dtype = image.dtype
        if is_tiff(files[0]):
            calibrate(self, open_tiff(files[0]))

    def load(self, index: int) -> Image:
        return conformed(self, read_image(self.files[index]), self.files[index])

    def frame(self, index: int) -> Frame:
        name, time = self._names[index], float(index / self.rate)
        return Frame(index, self.numbers[index], name, time, self.load(index))

    def frames_before_number(self, number: int) -> int:
        return bisect_left(list(accumulate(self.numbers, max)), number)
