"""Deciding outlines at the input's size, when masks are found on smaller frames.

Only the cells beside an outline are visited, so the cost follows its length. A pixel there mixes
the background B with the object's local colour F, and is the object's if it has gone more than half
the way from B to F. F is read off the nearby pixels that differ most, so a thin line keeps its own.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes, Shape, read_only
from rpcabg.masks.enlarging import Cells, beside_outline, cells_of, paint
from rpcabg.masks.regions import AREA, FIRST, NONZERO, NOTE, ROW, STOP, Regions, erased, labelled
from rpcabg.matrix.filters import GROW, SQUARE, closed, filtered
from rpcabg.runtime.intrinsics import prefetch, squared
from rpcabg.runtime.jit import f32, greater, helper, i64, inlined, kernel, lesser, u64

# Single pixels decide only if F is this many times their mean error from B.
LEAST_SIGNAL = f32(5)
# A narrow gap that blur has filled is a dip to under this share of the contrast around it. A cell
# of fewer pixels than this cannot tell such a gap from camouflage.
DIP, FEWEST_PIXELS = f32(0.65), 6
# It is a gap if two pixels, and this share of the cell, lie within this share of |F − B| from B.
BARE_SHARE, BARE = f32(0.1), f32(0.1)
# Deciding single pixels leaves crumbs beside an object: under this area, and this share of its.
CRUMB, CRUMB_SHARE = 9, 0.1
# B's error is measured on a lattice of about this many cells a side.
PROBES = 12
# A band's cells have their lowest bit set.
OUTLINE, DIPPED = 1, 3


def outlined(
    regions: Regions,
    contrast: Array,
    background: Planes,
    shape: Shape,
    read: Callable[[Array], Image],
) -> Regions:
    """The regions at the size `shape`. The arrays are at working size, in the frame's view.

    `read` gives the 8-bit frame, at least in these boxes: rows that begin top, bottom, left, right.
    """
    mask, runs, _ = regions
    cells, large = cells_of(mask.shape, shape), np.zeros(shape, np.uint8)
    band, boxes, count = _prepare(mask, runs, contrast, _probes(mask.shape), cells, large)
    image = read_only(read(boxes).reshape(*shape, -1))
    return Regions(large, *_redraw(mask, band, boxes, count, background, image, cells, large))


@lru_cache(4)
def _probes(shape: Shape) -> Array:
    """As runs of one cell."""
    rows, columns = (range(0, side, side // PROBES + 1) for side in shape)
    return np.array([(row, column, column + 1, 0) for row in rows for column in columns], np.int64)


@kernel
def _prepare(
    mask: Mask, runs: Array, contrast: Array, probes: Array, cells: Cells, large: Mask
) -> tuple[Mask, Array, int]:
    """Enlarges the mask. Returns the band, the boxes to visit, and how many are the band's.

    A box is a run of cells: its bounds in pixels, then its row, first cell and stop.
    """
    band, tops, lefts = beside_outline(mask), cells[0], cells[2]
    if large.size >= FEWEST_PIXELS * mask.size:
        _mark_dips(mask, contrast, band)
    outline = labelled(band, NONZERO)[0]
    paint(mask, runs, outline, cells, large)
    boxes = np.empty((len(outline) + len(probes), 7), np.int64)
    for at in range(len(boxes)):
        run, box = outline[at] if at < len(outline) else probes[at - len(outline)], boxes[at]
        box[4], box[5], box[6] = run[ROW], run[FIRST], run[STOP]
        box[0], box[1], box[2], box[3] = (
            tops[box[4]],
            tops[box[4] + 1],
            lefts[box[5]],
            lefts[box[6]],
        )
    return band, boxes, len(outline)


@inlined
def _mark_dips(mask: Mask, contrast: Array, band: Mask) -> None:
    """The narrow dips inside the outline."""
    dips = closed(contrast, i64(2), SQUARE)
    flags, own = dips.reshape(-1), contrast.reshape(-1)
    for i in range(flags.size):
        flags[i] = DIPPED * (f32(own[i]) < DIP * f32(flags[i]))
    flags, inside, marks = (
        filtered(dips, GROW, i64(1), SQUARE).reshape(-1),
        mask.reshape(-1),
        band.reshape(-1),
    )
    for i in range(flags.size):
        marks[i] |= flags[i] & inside[i] & (marks[i] - OUTLINE)


@kernel
def _redraw(
    mask: Mask,
    band: Mask,
    boxes: Array,
    count: int,
    background: Planes,
    image: Array,
    cells: Cells,
    large: Mask,
) -> tuple[Array, Array]:
    pixels = 0
    for at in range(len(boxes)):
        pixels += (boxes[at, 1] - boxes[at, 0]) * (boxes[at, 3] - boxes[at, 2])
    # For each cell: its pixels' colours, weighted by their distance⁴ from B; then the weights.
    sums, squares = np.empty((mask.size, 4), np.float32), np.empty((1, pixels), np.float32)[0]
    error = _measure(boxes, count, band, mask, background, image, cells, squares, sums)
    least = f32(squared(LEAST_SIGNAL * error))
    _decide(boxes[:count], band, background, sums, squares, least, cells[2], large)
    runs, table = labelled(large, NONZERO)
    largest = 0.0
    for number in range(len(table)):
        largest = greater(largest, table[number, AREA])
    for number in range(len(table)):
        table[number, NOTE] = table[number, AREA] < lesser(CRUMB, CRUMB_SHARE * largest)
    return erased(large, runs, table)


@helper
def _measure(
    boxes: Array,
    first_probe: int,
    band: Mask,
    mask: Mask,
    background: Planes,
    image: Array,
    cells: Cells,
    squares: Array,
    sums: Array,
) -> float:
    """|pixel − B|², cell after cell, where B is a tilted plane. Returns B's mean error."""
    (channels, rows, columns), (tops, downs, lefts, acrosses) = background.shape, cells
    second, third = u64(channels // 2), u64(channels - 1)
    reds, greens, blues = background[0], background[second], background[third]
    error, errors, at = f32(1), 1, u64(0)
    for box in range(len(boxes)):
        _prefetch_box(boxes[lesser(box + 6, len(boxes) - 1)], background, image, sums)
        row = u64(boxes[box, 4])
        upper, lower = u64(greater(boxes[box, 4] - 1, 0)), lesser(row + u64(1), u64(rows - 1))
        for place in range(boxes[box, 5], boxes[box, 6]):
            column, first = u64(place), at
            around = upper, lower, u64(greater(place - 1, 0)), u64(lesser(place + 1, columns - 1))
            r, r_down, r_across = _tilt(reds, row, column, around)
            g, g_down, g_across = _tilt(greens, row, column, around)
            b, b_down, b_across = _tilt(blues, row, column, around)
            total = red = green = blue = f32(0)
            for y in range(tops[row], tops[row + u64(1)]):
                v, x = downs[y], lefts[column]
                while x < lefts[column + u64(1)]:
                    u = acrosses[x]
                    own = f32(image[y, x, 0]), f32(image[y, x, second]), f32(image[y, x, third])
                    square = squared(own[0] - r - v * r_down - u * r_across)
                    square += squared(own[1] - g - v * g_down - u * g_across)
                    square += squared(own[2] - b - v * b_down - u * b_across)
                    squares[at], weight = square, square * square
                    red, green = red + weight * own[0], green + weight * own[1]
                    blue, total = blue + weight * own[2], total + weight
                    x, at = x + u64(1), at + u64(1)
            own_sums = sums[row * u64(columns) + column]
            own_sums[0], own_sums[1], own_sums[2], own_sums[3] = red, green, blue, total
            if box >= first_probe and not mask[row, column] | band[row, column]:
                error, errors = error + f32(math.sqrt(squares[first])), errors + 1
    return error / errors


@helper
def _prefetch_box(box: Array, background: Planes, image: Array, sums: Array) -> None:
    """The boxes are small and scattered, so waiting for memory would take most of the time."""
    channels, rows, columns = background.shape
    for y in range(box[0], box[1]):
        prefetch(image, (y * image.shape[1] + box[2]) * channels)
    for c in range(channels):
        prefetch(background, (c * rows + box[4] + 1) * columns + box[5])
    prefetch(sums, 4 * (box[4] * columns + box[5]))


@helper
def _tilt(plane: Array, y: int, x: int, around: tuple[int, ...]) -> tuple[float, float, float]:
    """A cell's value, and its slopes down and across."""
    upper, lower, left, right = around
    down, across = (
        f32(plane[lower, x]) - f32(plane[upper, x]),
        f32(plane[y, right]) - f32(plane[y, left]),
    )
    return f32(plane[y, x]), f32(0.5) * down, f32(0.5) * across


@helper
def _decide(
    boxes: Array,
    band: Mask,
    background: Planes,
    sums: Array,
    squares: Array,
    least: float,
    lefts: Array,
    out: Mask,
) -> None:
    channels, rows, columns = background.shape
    at = u64(0)
    for box in range(len(boxes)):
        top, bottom, row = u64(boxes[box, 0]), u64(boxes[box, 1]), boxes[box, 4]
        for column in range(boxes[box, 5], boxes[box, 6]):
            total = red = green = blue = f32(0)
            for j in range(u64(greater(row - 1, 0)), u64(lesser(row + 2, rows))):
                for i in range(u64(greater(column - 1, 0)), u64(lesser(column + 2, columns))):
                    if band[j, i]:
                        own = sums[j * u64(columns) + i]
                        red, green, blue = red + own[0], green + own[1], blue + own[2]
                        total += own[3]
            share = f32(1) / (total + f32(1e-6))
            span = squared(red * share - f32(background[0, row, column]))
            span += squared(green * share - f32(background[channels // 2, row, column]))
            span += squared(blue * share - f32(background[channels - 1, row, column]))
            left, right = lefts[column], lefts[column + 1]
            first, at = at, at + (bottom - top) * (right - left)
            bare, needed = 0, 0.0
            if band[row, column] == DIPPED:
                needed = 2 + BARE_SHARE * (at - first)
                for pixel in range(first, at):
                    bare += squares[pixel] < BARE * BARE * span
            if (span > least) & (total > 0) & (bare >= needed):
                for y in range(top, bottom):
                    for x in range(left, right):
                        out[y, x], first = 255 * (f32(4) * squares[first] > span), first + u64(1)
