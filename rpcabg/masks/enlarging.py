"""Bringing a mask to a larger size, bilinearly. Only its runs and its outline are visited.

A pixel of the small mask is a cell of the large one.
"""

from functools import lru_cache

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.regions import FIRST, NONZERO, ROW, STOP, Regions, labelled
from rpcabg.runtime.jit import f32, greater, helper, inlined, kernel, lesser, u64

Cells = tuple[Array, Array, Array, Array]
"""Each row's first pixel, then the end; each pixel's offset from its row's middle, in cells; and
the same two for the columns."""


def enlarged(regions: Regions, shape: Shape) -> Mask:
    large = np.zeros(shape, np.uint8)
    _enlarge(regions.mask, regions.runs, cells_of(regions.mask.shape, shape), large)
    return large


@kernel
def _enlarge(mask: Mask, runs: Array, cells: Cells, large: Mask) -> None:
    paint(mask, runs, labelled(beside_outline(mask), NONZERO)[0], cells, large)


@inlined
def beside_outline(mask: Mask) -> Mask:
    """1 on the pixels of both sides."""
    band = np.empty(mask.shape, np.uint8)
    _mark_outline(mask, band)
    return band


@lru_cache(4)
def cells_of(small: Shape, large: Shape) -> Cells:
    return *_axis(small[0], large[0]), *_axis(small[1], large[1])


def _axis(cells: int, pixels: int) -> tuple[Array, Array]:
    starts = (2 * np.arange(cells + 1) * pixels + cells - 1) // (2 * cells)
    places = (np.arange(pixels) + 0.5) * cells / pixels - 0.5
    return starts.astype(np.uint64), f32(places - np.repeat(np.arange(cells), np.diff(starts)))


@helper
def _mark_outline(mask: Mask, band: Mask) -> None:
    height, width = mask.shape
    for y in range(height):
        upper, line, lower = mask[greater(y - 1, 0)], mask[y], mask[lesser(y + 1, height - 1)]
        out = band[y]
        for x in range(width - 2):
            own = line[x + 1]
            sides = (own ^ line[x]) | (own ^ line[x + 2])
            out[x + 1] = (sides | (own ^ upper[x + 1]) | (own ^ lower[x + 1])) & 1
        for end in range(2):
            x = end * (width - 1)
            own, inner = line[x], line[lesser(greater(x + 1 - 2 * end, 0), width - 1)]
            out[x] = ((own ^ inner) | (own ^ upper[x]) | (own ^ lower[x])) & 1


@helper
def paint(mask: Mask, runs: Array, outline: Array, cells: Cells, large: Mask) -> None:
    """`runs` are the mask's, and `outline` those of `beside_outline`, or of more cells."""
    (tops, downs, lefts, acrosses), (rows, columns) = cells, mask.shape
    for run in range(len(runs)):
        left, right = lefts[runs[run, FIRST]], lefts[runs[run, STOP]]
        for y in range(tops[runs[run, ROW]], tops[runs[run, ROW] + 1]):
            for x in range(left, right):
                large[y, x] = 255
    is_doubled = large.shape == (2 * rows, 2 * columns)  # then each cell stays as it is
    for run in range(len(outline) * (not is_doubled)):
        row = outline[run, ROW]
        for y in range(tops[row], tops[row + 1]):
            down = abs(downs[y])
            own, other = mask[row], mask[lesser(greater(row + 2 * (downs[y] > 0) - 1, 0), rows - 1)]
            for column in range(outline[run, FIRST], outline[run, STOP]):
                left, right = u64(greater(column - 1, 0)), u64(lesser(column + 1, columns - 1))
                before = f32(own[left]) + down * (f32(other[left]) - f32(own[left]))
                here = f32(own[column]) + down * (f32(other[column]) - f32(own[column]))
                after = f32(own[right]) + down * (f32(other[right]) - f32(own[right]))
                for x in range(lefts[column], lefts[column + 1]):
                    beside = after if acrosses[x] > 0 else before
                    large[y, x] = 255 * (here + abs(acrosses[x]) * (beside - here) > f32(127.5))
