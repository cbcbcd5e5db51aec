"""Small filters on 8-bit planes, as passes of three taps. Edge pixels repeat.

OpenCV has all of these, but a frame needs dozens, and the Python between such calls would keep
other threads waiting. These can be called from inside a kernel.
"""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.runtime.jit import flag, greater, helper, i64, inlined, kernel, lesser, u8, u64

BLUR, GROW, SHRINK = i64(0), i64(1), i64(2)
SQUARE, ROUND = flag(False), flag(True)


@kernel
def filtered(plane: Array, mode: int, radius: int, round_corners: bool) -> Array:
    """BLUR is binomial, of variance radius / 2. GROW and SHRINK use a square or an octagon."""
    work = np.empty((3, plane.size), np.uint8)
    _run_passes(plane.reshape(-1), plane.shape[1], mode, greater(radius, 1), round_corners, work)
    return work[0].reshape(plane.shape)


@inlined
def closed(plane: Array, radius: int, round_corners: bool) -> Array:
    return filtered(filtered(plane, GROW, radius, round_corners), SHRINK, radius, round_corners)


@helper
def _run_passes(
    plane: Array, width: int, mode: int, radius: int, round_corners: bool, work: Array
) -> None:
    """Across and down in turn. The last pass ends in the first row of `work`."""
    size, across, is_square = plane.size, work[2], (mode != BLUR) & (not round_corners)
    turns = reached = 0
    while reached < radius:
        turns, reached = turns + 1, reached + _stride(reached, radius, is_square)
    reached = 0
    for at in range(2 * turns):
        stride = _stride(reached, radius, is_square)
        if at % 2:
            sides = plane if round_corners and at % 4 == 1 else across
            middle, out = across, work[(turns - 1 - at // 2) % 2]
            step, gap, length, plane, reached = width, 1, size // width, out, reached + stride
        else:
            sides, middle, out = plane, plane, across
            step, gap, length = 1, width, width
        # The plane is taken as one long row. Then both ends of each real line are done again.
        jump = step * stride
        for i in range(size - 2 * jump):
            here = u64(i + jump)
            out[here] = _combined(sides[i], middle[here], sides[u64(i + 2 * jump)], mode)
        for end in range(2 * lesser(stride, length)):
            place = length - 1 - end // 2 if end % 2 else end // 2
            before, after = greater(place - stride, 0), lesser(place + stride, length - 1)
            for line in range(size // length):
                here, first = u64(line * gap + place * step), line * gap
                ends = sides[u64(first + before * step)], sides[u64(first + after * step)]
                out[here] = _combined(ends[0], middle[here], ends[1], mode)


@helper
def _stride(reached: int, radius: int, is_square: bool) -> int:
    """Three squares side by side make one of three times the width."""
    return lesser(2 * reached * is_square + 1, radius - reached)


@helper
def mean_up(first: int, second: int) -> int:
    """Of two bytes, rounded up. Wider numbers would halve the bytes in a vector."""
    return u8(u8(first | second) - u8(u8(first ^ second) >> 1))


@helper
def _combined(before: int, here: int, after: int, mode: int) -> int:
    if mode == BLUR:
        return mean_up(here, u8(mean_up(before, after) - u8((before ^ after) & 1)))
    flip = u8(255 * (mode == SHRINK))
    return u8(flip ^ greater(greater(u8(before ^ flip), u8(here ^ flip)), u8(after ^ flip)))
