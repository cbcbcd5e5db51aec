"""One frame of an input. Its pixels are converted only as far as someone asks for them."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape
from rpcabg.matrix.halving import shrunk_planes
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import shrunk, to_planes


class Yuv(NamedTuple):
    """Upright 8-bit 4:2:0 planes. They may be the decoder's own memory: never write to them."""

    y: Array
    u: Array
    v: Array
    red_and_blue: tuple[float, float]
    """The weights of red and blue in Y: `BT601` or another matrix's."""
    full_range: bool


class Gamut(NamedTuple):
    """What RGB values mean, in the codes of H.273."""

    primaries: int
    transfer: int


BT601 = (0.299, 0.114)


class Picture(ABC):
    """Pixels that are not yet an image. Any thread may ask for them."""

    @abstractmethod
    def image(self) -> Image: ...

    def reduced(self, shape: Shape) -> Image:
        return shrunk(self.image(), shape)

    def planes(self, shape: Shape, levels: Levels) -> Planes:
        return to_planes(levels.to_bytes(self.reduced(shape)))

    def within(self, boxes: Array, shape: Shape) -> Image:
        """As `reduced`, but sure only in these boxes: rows that begin top, bottom, left, right."""
        return self.reduced(shape)

    def yuv(self) -> Yuv | None:
        return None


class Frame:
    def __init__(
        self, index: int, number: int, name: str, time: float, image: Image | Picture
    ) -> None:
        self.index = index
        """Its place in the input, from 0."""
        self.number = number
        """The number in its output files' names."""
        self.name = name
        """The file it came from."""
        self.time = time
        """Seconds after the input's first frame."""
        self.picture = image if isinstance(image, Picture) else _Ready(image)

    @property
    def image(self) -> Image:
        """At full size. A video's frame is converted on first use, and then kept."""
        return self.picture.image()

    @property
    def yuv(self) -> Yuv | None:
        """The planes that `image` is made from, if the input has them."""
        return self.picture.yuv()

    def reduced(self, shape: Shape) -> Image:
        """`image` shrunk to `shape`, the cheapest way. At full size it is `image` itself."""
        return self.picture.reduced(shape)

    def planes(self, shape: Shape, levels: Levels) -> Planes:
        """The same as 8-bit planes."""
        return self.picture.planes(shape, levels)

    def at(self, time: float) -> "Frame":
        return Frame(self.index, self.number, self.name, time, self.picture)

    def in_gray(self) -> "Frame":
        return Frame(self.index, self.number, self.name, self.time, _Gray(self.picture))


def to_gray(image: Image) -> Image:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)


class _Ready(Picture):
    def __init__(self, image: Image) -> None:
        self._image = image

    def image(self) -> Image:
        return self._image

    def planes(self, shape: Shape, levels: Levels) -> Planes:
        if self._image.dtype != np.uint8:
            return super().planes(shape, levels)
        return shrunk_planes(self._image, shape)


class _Gray(Picture):
    def __init__(self, colour: Picture) -> None:
        self._colour = colour
        self._image: Image | None = None

    def image(self) -> Image:
        if self._image is None:
            self._image = to_gray(self._colour.image())
        return self._image

    def reduced(self, shape: Shape) -> Image:
        return to_gray(self._colour.reduced(shape))
