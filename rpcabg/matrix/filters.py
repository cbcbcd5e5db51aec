"""Small filters and connected regions on 8-bit planes, callable from inside other kernels.

OpenCV has all of these, but each call to it hands the GIL back and forth. A frame needs dozens,
and two threads then run no faster than one.
"""

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.runtime.jit import flag, helper, i64, inlined, u8

BLUR, GROW, SHRINK = i64(0), i64(1), i64(2)
SQUARE, ROUND = flag(False), flag(True)
ZEROS, NONZERO = flag(False), flag(True)
# The columns of a region's statistics.
AREA, TOTAL, PEAK, LEFT, TOP, RIGHT, BOTTOM = range(7)


@helper
def _combined(before: int, here: int, after: int, mode: int) -> int:
    if mode == BLUR:
        return u8(np.uint16(before + 2 * here + after + 2) >> 2)
    return max(before, here, after) if mode == GROW else min(before, here, after)


@inlined
def _across(plane: Array, out: Array, mode: int) -> None:
    """Each pixel with its left and right neighbour, as one long row. Edge pixels repeat."""
    source, target, width = plane.reshape(-1), out.reshape(-1), plane.shape[1]
    for i in range(source.size - 2):
        target[i + 1] = _combined(source[i], source[i + 1], source[i + 2], mode)
    for y in range(len(plane)):
        for edge, inner in ((0, min(1, width - 1)), (width - 1, max(width - 2, 0))):
            out[y, edge] = _combined(plane[y, edge], plane[y, edge], plane[y, inner], mode)


@inlined
def _down(sides: Array, middle: Array, out: Array, mode: int) -> None:
    """Each pixel of `middle` with the ones above and below it in `sides`."""
    height, width = out.shape
    for y in range(height):
        upper, lower = max(y - 1, 0), min(y + 1, height - 1)
        for x in range(width):
            out[y, x] = _combined(sides[upper, x], middle[y, x], sides[lower, x], mode)


@helper
def filtered(plane: Array, mode: int, radius: int, round_corners: bool) -> Array:
    """BLUR is binomial, of variance radius / 2. GROW and SHRINK use a square or an octagon."""
    between, out, spare = np.empty_like(plane), np.empty_like(plane), np.empty_like(plane)
    for turn in range(max(radius, 1)):
        _across(plane, between, mode)
        _down(plane if round_corners and turn % 2 == 0 else between, between, out, mode)
        plane, out, spare = out, spare, out
    return plane


@helper
def above(plane: Array, level: int) -> Mask:
    mask = np.empty_like(plane)
    source, target, limit = plane.reshape(-1), mask.reshape(-1), np.uint8(level)
    for i in range(source.size):
        target[i] = 255 * (source[i] > limit)
    return mask


@inlined
def _find_runs(mask: Mask, inside: bool) -> Array:
    """(y, first x, last x + 1) of each run of nonzero pixels; or of zeros, if not `inside`."""
    height, width = mask.shape
    runs, count = np.empty((height * (width // 2 + 1), 3), np.int64), 0
    flips = np.empty(width // 8 * 8 + 8, np.uint8)
    flips[:] = 0
    words = flips.view(np.uint64)
    for y in range(height):
        row, shifted, later = mask[y], mask[y, 1:], flips[1:]
        for x in range(width - 1):
            later[x] = (row[x] > 0) != (shifted[x] > 0)
        flips[0], flips[width] = (row[0] > 0) == inside, (row[width - 1] > 0) == inside
        side = 1
        for word in range(words.size):
            for x in range(8 * word, 8 * word + 8 * (words[word] != 0)):
                if flips[x]:
                    runs[count, 0], runs[count, side] = y, x
                    count, side = count + side - 1, 3 - side
    return runs[:count]


@helper
def regions(mask: Mask, inside: bool, values: Array) -> tuple[Array, Array, Array]:
    """Runs, each run's region, and each region's statistics of `values`.

    Regions of nonzero pixels join at corners too; those of zeros only at sides.
    """
    runs = _find_runs(mask, inside)
    owner, earlier = np.empty(len(runs), np.int64), 0
    for run in range(len(runs)):
        owner[run] = run
        y, first, stop = runs[run, 0], runs[run, 1] - inside, runs[run, 2] + inside
        while runs[earlier, 0] < y - 1 or (runs[earlier, 0] < y and runs[earlier, 2] <= first):
            earlier += 1
        other = earlier
        while runs[other, 0] < y and runs[other, 1] < stop:
            a, b = other, owner[run]
            while owner[a] != a:
                owner[a] = owner[owner[a]]
                a = owner[a]
            owner[a] = owner[b] = owner[run] = min(a, b)
            other += 1
    statistics, count = np.empty((len(runs), 7), np.int64), 0
    for run in range(len(runs)):
        y, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        if owner[run] == run:
            statistics[count, :] = 0
            owner[run], statistics[count, LEFT], statistics[count, TOP] = count, first, y
            count += 1
        else:
            owner[run] = owner[owner[run]]
        own, line, total, peak = statistics[owner[run]], values[y, first:stop], 0, np.uint8(0)
        for x in range(line.size):
            total, peak = total + line[x], max(peak, line[x])
        own[AREA], own[TOTAL], own[PEAK] = (
            own[AREA] + line.size,
            own[TOTAL] + total,
            max(own[PEAK], peak),
        )
        own[LEFT], own[RIGHT], own[BOTTOM] = min(own[LEFT], first), max(own[RIGHT], stop), y + 1
    return runs, owner, statistics[:count]
