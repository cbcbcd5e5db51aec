"""Small filters on 8-bit planes, as passes of three taps. Edge pixels repeat.

OpenCV has all of these, but a frame needs dozens, and the Python between such calls would keep
other threads waiting. These can be called from inside a kernel.
"""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.runtime.jit import flag, greater, helper, i64, inlined, kernel, u8, u64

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
    size, across = plane.size, work[2]
    for at in range(2 * radius):
        if at % 2:
            sides = plane if round_corners and at % 4 == 1 else across
            middle, out = across, work[(radius - 1 - at // 2) % 2]
            step, lines, gap, span, plane = width, width, 1, size - width, out
        else:
            sides, middle, out = plane, plane, across
            step, lines, gap, span = 1, size // width, width, width - 1
        # The plane is taken as one long row. Then both ends of each real line are done again.
        for i in range(size - 2 * step):
            here = u64(i + step)
            out[here] = _combined(sides[i], middle[here], sides[u64(i + 2 * step)], mode)
        inward = u64(step * (span > 0))
        for line in range(lines):
            first, last = u64(line * gap), u64(line * gap + span)
            out[first] = _combined(sides[first], middle[first], sides[first + inward], mode)
            out[last] = _combined(sides[last], middle[last], sides[last - inward], mode)


@helper
def _combined(before: int, here: int, after: int, mode: int) -> int:
    if mode == BLUR:
        return u8(np.uint16(before + 2 * here + after + 2) >> 2)
    flip = u8(255 * (mode == SHRINK))
    return u8(flip ^ greater(greater(u8(before ^ flip), u8(here ^ flip)), u8(after ^ flip)))
