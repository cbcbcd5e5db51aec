"""Deciding outlines at the input's size, when masks are found on smaller frames.

Only the cells beside an outline are visited, so the cost follows its length. A pixel there mixes
the background B with the object's local colour F, and is the object's if it has gone more than half
the way from B to F. F is read off the nearby pixels that differ most, so a thin line keeps its own.
"""

from functools import lru_cache

import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes
from rpcabg.masks.shapes import enlarged
from rpcabg.matrix.filters import AREA, GROW, NONZERO, ROUND, SHRINK, SQUARE, filtered, regions
from rpcabg.runtime.jit import f32, helper, i64, inlined, kernel, u64

# Single pixels decide only if F is this many times their mean error from B.
LEAST_SIGNAL = f32(5)
# A narrow gap that blur has filled is a dip to under this share of the contrast around it. A cell
# of fewer pixels than this cannot tell such a gap from camouflage.
DIP, FEWEST_PIXELS = f32(0.65), 6
# It is a gap if two pixels, and this share of the cell, lie within this share of |F − B| from B.
BARE_SHARE, BARE = f32(0.1), f32(0.1)
# Deciding single pixels leaves crumbs beside an object: under this area, and this share of its.
CRUMB, CRUMB_SHARE = 9, 0.1
OUTLINE, DIPPED = 1, 2


def outlined(mask: Mask, contrast: Array, background: Planes, image: Image) -> Mask:
    """`image` is the 8-bit frame. The others are at working size, in the frame's view and light."""
    large = enlarged(mask, image.shape[:2])
    down, across = (_axis(*lengths) for lengths in zip(mask.shape, large.shape, strict=True))
    pixels, has_dips = image.reshape(*large.shape, -1), large.size >= FEWEST_PIXELS * mask.size
    _redraw(mask, contrast, background, pixels, *down, *across, has_dips, large)
    runs, owner, statistics = _regions_of(large)
    is_crumb = statistics[:, AREA] < min(CRUMB, CRUMB_SHARE * statistics[:, AREA].max(initial=0))
    for y, left, right in runs[is_crumb[owner]].tolist():
        large[y, left:right] = 0
    return large


@kernel
def _regions_of(mask: Mask) -> tuple[Array, Array, Array]:
    return regions(mask, NONZERO, mask)


@lru_cache(8)
def _axis(cells: int, pixels: int) -> tuple[Array, Array]:
    """Each cell's first pixel, then the end; and each pixel's offset from its cell's middle."""
    starts = -(-np.arange(cells + 1) * pixels // cells)
    places = (np.arange(pixels) + 0.5) * cells / pixels - 0.5
    return starts.astype(np.uint64), f32(places - np.repeat(np.arange(cells), np.diff(starts)))


@kernel
def _redraw(
    mask: Mask,
    contrast: Array,
    background: Planes,
    image: Array,
    tops: Array,
    downs: Array,
    lefts: Array,
    acrosses: Array,
    has_dips: bool,
    out: Mask,
) -> None:
    band, (rows, columns) = _band(mask, contrast, has_dips), mask.shape
    cells, squares = _nonzero(band), np.empty(out.shape, np.float32)
    # For each cell: its pixels' colours, weighted by their distance⁴ from B; then the weights.
    sums, last = np.empty((rows, columns, 4), np.float32), len(background) - 1
    error, errors = f32(1), 1
    for row, column in cells:
        _measure(background, image, row, column, tops, downs, lefts, acrosses, squares, sums)
    for row in range(0, rows, rows // 12 + 1):
        for column in range(0, columns, columns // 12 + 1):
            if not (mask[row, column] or band[row, column]):
                _measure(
                    background, image, row, column, tops, downs, lefts, acrosses, squares, sums
                )
                error, errors = error + np.sqrt(squares[tops[row], lefts[column]]), errors + 1
    least = (LEAST_SIGNAL * error / errors) ** 2
    for row, column in cells:
        total = red = green = blue = f32(0)
        for j in range(u64(max(row - 1, 0)), u64(min(row + 2, rows))):
            for i in range(u64(max(column - 1, 0)), u64(min(column + 2, columns))):
                if band[j, i]:
                    red, green = red + sums[j, i, 0], green + sums[j, i, 1]
                    blue, total = blue + sums[j, i, 2], total + sums[j, i, 3]
        share = f32(1) / (total + f32(1e-6))
        span = (red * share - background[0, row, column]) ** 2
        span += (green * share - background[last // 2, row, column]) ** 2
        span += (blue * share - background[last, row, column]) ** 2
        top, bottom, left, right = tops[row], tops[row + 1], lefts[column], lefts[column + 1]
        bare, needed = 0, 0.0
        if band[row, column] == DIPPED:
            needed = 2 + BARE_SHARE * (bottom - top) * (right - left)
            for y in range(top, bottom):
                for x in range(left, right):
                    bare += squares[y, x] < BARE * BARE * span
        if span > least and total > 0 and bare >= needed:
            for y in range(top, bottom):
                for x in range(left, right):
                    out[y, x] = 255 * (f32(4) * squares[y, x] > span)


@helper
def _measure(
    background: Planes,
    image: Array,
    row: int,
    column: int,
    tops: Array,
    downs: Array,
    lefts: Array,
    acrosses: Array,
    squares: Array,
    sums: Array,
) -> None:
    """|pixel − B|² for one cell, where B is a tilted plane; and the cell's weighted colours."""
    second, third = u64(len(background) // 2), u64(len(background) - 1)
    r, r_down, r_across = _tilt(background, u64(0), row, column)
    g, g_down, g_across = _tilt(background, second, row, column)
    b, b_down, b_across = _tilt(background, third, row, column)
    total = red = green = blue = f32(0)
    for y in range(tops[row], tops[row + 1]):
        v = downs[y]
        for x in range(lefts[column], lefts[column + 1]):
            u, own = (
                acrosses[x],
                (f32(image[y, x, 0]), f32(image[y, x, second]), f32(image[y, x, third])),
            )
            square = (own[0] - r - v * r_down - u * r_across) ** 2
            square += (own[1] - g - v * g_down - u * g_across) ** 2
            square += (own[2] - b - v * b_down - u * b_across) ** 2
            squares[y, x], weight = square, square * square
            red, green = red + weight * own[0], green + weight * own[1]
            blue, total = blue + weight * own[2], total + weight
    sums[row, column, 0], sums[row, column, 1] = red, green
    sums[row, column, 2], sums[row, column, 3] = blue, total


@helper
def _tilt(planes: Planes, c: int, row: int, column: int) -> tuple[float, float, float]:
    """A cell's value, and its slopes down and across."""
    y, x, (_, rows, columns) = u64(row), u64(column), planes.shape
    down = f32(planes[c, u64(min(row + 1, rows - 1)), x]) - f32(planes[c, u64(max(row - 1, 0)), x])
    right, left = u64(min(column + 1, columns - 1)), u64(max(column - 1, 0))
    across = f32(planes[c, y, right]) - f32(planes[c, y, left])
    return f32(planes[c, y, x]), f32(0.5) * down, f32(0.5) * across


@inlined
def _band(mask: Mask, contrast: Array, has_dips: bool) -> Array:
    """OUTLINE on the cells to both sides of the outline; DIPPED on narrow dips inside it."""
    band, inner = filtered(mask, GROW, i64(1), ROUND), filtered(mask, SHRINK, i64(1), ROUND)
    flags, inside = band.reshape(-1), inner.reshape(-1)
    for i in range(flags.size):
        flags[i] &= OUTLINE & ~inside[i]
    if has_dips:
        dips = filtered(filtered(contrast, GROW, i64(2), SQUARE), SHRINK, i64(2), SQUARE)
        flat, own = dips.reshape(-1), contrast.reshape(-1)
        for i in range(flat.size):
            flat[i] = DIPPED * (f32(own[i]) < DIP * f32(flat[i]))
        flat = filtered(dips, GROW, i64(1), SQUARE).reshape(-1)
        for i in range(flags.size):
            flags[i] |= flat[i] & inside[i]
    return band


@inlined
def _nonzero(plane: Array) -> Array:
    """(count, 2) rows and columns. Empty stretches are passed over a word at a time."""
    flat, count = plane.reshape(-1), 0
    places, words = np.empty((flat.size, 2), np.int64), flat[: flat.size // 8 * 8].view(np.uint64)
    for word in range(words.size + 1):
        if word == words.size or words[word]:
            for i in range(8 * word, min(8 * word + 8, flat.size)):
                if flat[i]:
                    places[count, 0], places[count, 1] = divmod(i, plane.shape[1])
                    count += 1
    return places[:count]
