"""The working size: the frame, halved until it is small enough to be analysed quickly."""

from dataclasses import dataclass
from functools import cached_property

from rpcabg.arrays import Shape, Transform
from rpcabg.motion import transforms as tf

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
    def of(full: Shape, scale: float = 1.0, min_area: int = 0, halve: bool = True) -> "Grid":
        """Halving stops before objects of `min_area` input pixels would be too small to find."""
        fine = working = _scaled(full, scale)
        while halve and working[0] * working[1] > MOST_WORKING_PIXELS:
            half = _scaled(working, 0.5)
            pixel_area = full[0] * full[1] / (half[0] * half[1])
            if min_area and min_area < SMALLEST_FOUND * pixel_area:
                break
            working = half
        return Grid(full, fine, working)

    @cached_property
    def to_working(self) -> Transform:
        return tf.resizing(self.full, self.working)

    def in_full_pixels(self, transform: Transform) -> Transform:
        return tf.normalized(tf.inverse(self.to_working) @ transform @ self.to_working)


def _scaled(shape: Shape, factor: float) -> Shape:
    return max(1, int(shape[0] * factor + 0.5)), max(1, int(shape[1] * factor + 0.5))
