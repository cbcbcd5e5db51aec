"""The working size: the frame, halved until it is small enough to be analysed quickly."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from rpcabg.arrays import Image, Shape, Transform
from rpcabg.motion import transforms as tf
from rpcabg.settings import Settings

MOST_WORKING_PIXELS = 240_000
# The area, in working pixels, that an object needs to be found reliably.
SMALLEST_FOUND = 2


@dataclass(frozen=True)
class Grid:
    full: Shape
    """The input's size, and that of every output."""
    fine: Shape
    """The size at which the background keeps detail: the input's, times --scale."""
    working: Shape

    @staticmethod
    def of(full: Shape, settings: Settings) -> "Grid":
        fine = working = _scaled(full, settings.scale)
        while settings.mask == "refined" and working[0] * working[1] > MOST_WORKING_PIXELS:
            half = _scaled(working, 0.5)
            pixel_area = full[0] * full[1] / (half[0] * half[1])
            if settings.min_area and settings.min_area < SMALLEST_FOUND * pixel_area:
                break
            working = half
        return Grid(full, fine, working)

    @cached_property
    def to_working(self) -> Transform:
        return tf.resizing(self.full, self.working)

    def in_full_pixels(self, transform: Transform) -> Transform:
        return tf.normalized(np.linalg.inv(self.to_working) @ transform @ self.to_working)


def shrunk(image: Image, shape: Shape) -> Image:
    """Halving is OpenCV's fast path, and leaves less than a factor of two to interpolate."""
    while image.shape[:2] != shape:
        height, width = image.shape[:2]
        step = (max(shape[0], (height + 1) // 2), max(shape[1], (width + 1) // 2))
        image = cv2.resize(image, step[::-1])
    return image


def _scaled(shape: Shape, factor: float) -> Shape:
    return max(1, int(shape[0] * factor + 0.5)), max(1, int(shape[1] * factor + 0.5))
