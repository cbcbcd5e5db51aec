"""Where a frame may hold foreground at all. The steps to a mask then run only there.

The test is the S step's own threshold, on frames of half the size. Averaging lowers noise and
flicker there by more than it lowers anything that the cleaning would keep: a speck with a core, or
a faint patch with enough mass. A frame that is noisier than the samples passes it all over.
"""

from dataclasses import dataclass

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.halo import CELL
from rpcabg.masks.residual import EDGE, PER_LEVEL, PER_SIGMA, smooth_into
from rpcabg.masks.sway import beyond_envelope
from rpcabg.motion.transforms import Box
from rpcabg.runtime.jit import f32, greater, helper, i32, lean, lesser, u64

# In pixels: room for an object's faint rim, and for the filters.
MARGIN = 2 * CELL
# A box of more than this share of the frame saves nothing.
LARGEST = 0.8


@dataclass(frozen=True)
class Gate:
    picture: Planes
    smooth: Array
    precision: Array
    envelope: Array
    """These three are flat planes of half the size."""

    @staticmethod
    def of(expected: Expectation) -> "Gate":
        small = _halved(expected.picture)
        drawn = np.s_[..., : 2 * small.shape[1] : 2, : 2 * small.shape[2] : 2]
        # Blur halves a speck's residual, so only a part of the envelope may be taken off it.
        envelope = expected.envelope[drawn].reshape(2 * len(small), -1) >> 2
        precision = np.ascontiguousarray(expected.precision[drawn]).reshape(len(small), -1)
        return Gate(expected.picture, small.reshape(len(small), -1), precision, envelope)

    def changed(self, frame: Planes, model: Planes, gain: float) -> Box | None:
        """The box round all that may be foreground, perhaps of no area. None stands for all."""
        small, (channels, height, width) = _halved(frame), frame.shape
        usual = self.smooth if model is self.picture else _halved(model).reshape(channels, -1)
        least = f32((EDGE / PER_SIGMA * PER_LEVEL / gain) ** 2)
        left, top, right, bottom = _bounds(
            small.reshape(channels, -1), usual, self.precision, self.envelope, width // 2, least
        )
        if right <= left:
            return Box(0, 0, 0, 0)
        # On the cells of the local contrast, so that those are the same as in the whole frame.
        left, top = (max(2 * side - MARGIN, 0) // CELL * CELL for side in (left, top))
        right, bottom = min(2 * right + MARGIN, width), min(2 * bottom + MARGIN, height)
        box = Box(left, top, right - left, bottom - top)
        return box if box.area < LARGEST * height * width else None


def _halved(planes: Planes) -> Planes:
    channels, height, width = planes.shape
    small, smooth = (
        np.empty((channels, height // 2, width // 2), own) for own in (np.uint8, np.int16)
    )
    _halve(planes, small, np.empty((3, 4, width // 2 + 2), np.int16), smooth)
    return smooth


@lean
def _halve(planes: Planes, small: Planes, rows: Array, smooth: Planes) -> None:
    for c in range(len(small)):
        for y in range(small.shape[1]):
            upper, lower, line = planes[c, 2 * y], planes[c, 2 * y + 1], small[c, y]
            for x in range(len(line)):
                line[x] = (
                    upper[2 * x] + upper[2 * x + 1] + lower[2 * x] + lower[2 * x + 1] + 2
                ) >> 2
    smooth_into(small, rows, smooth)


@lean
def _bounds(
    a: Array, m: Array, p: Array, envelope: Array, width: int, least: float
) -> tuple[int, int, int, int]:
    """Each side is sought from outside, so the cost follows the area that is spared."""
    height = a.shape[1] // width
    left, top, right, bottom = width, 0, 0, height
    for side in range(4):
        for step in range(bottom - top):
            y = bottom - 1 if side == 1 else top + step * (side > 1)
            start, stop = right if side == 3 else 0, left if side == 2 else width
            first, end = _differing(a, m, p, envelope, y * width, start, stop, least)
            if end:
                left, right = lesser(left, first), greater(right, end)
            if side < 2 and end:
                break
            top, bottom = top + (side == 0), bottom - (side == 1)
    return left, top, right, bottom


@helper
def _differing(
    a: Array, m: Array, p: Array, envelope: Array, row: int, start: int, stop: int, least: float
) -> tuple[int, int]:
    """The first such column in a part of a row, and one past the last; that is 0 for none."""
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    first, end = i32(stop), i32(0)
    for x in range(u64(start), u64(stop)):
        i = u64(row) + x
        others = beyond_envelope(a, m, p, envelope, second, i, i)
        others += beyond_envelope(a, m, p, envelope, third, i, i)
        differs = beyond_envelope(a, m, p, envelope, u64(0), i, i) + colour * others > least
        first = lesser(first, i32(x) if differs else i32(stop))
        end = greater(end, i32(x + u64(1)) if differs else i32(0))
    return first, end
