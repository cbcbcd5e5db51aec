"""Deciding outlines at the input's size, when masks are found on smaller frames.

Only the cells beside an outline are visited, so the cost follows its length. A pixel there mixes
the background B with the object's local colour F, and is the object's if it has gone more than half
the way from B to F. F is read off the nearby pixels that differ most, so a thin line keeps its own.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes
from rpcabg.masks.shapes import enlarged
from rpcabg.matrix.filters import GROW, ROUND, SHRINK, SQUARE, filtered
from rpcabg.runtime.jit import f32, helper, i64, inlined, kernel

# Single pixels decide only if F is this many times their mean error from B.
LEAST_SIGNAL = f32(5)
# A narrow gap that blur has filled is a dip to under this share of the contrast around it.
DIP = f32(0.65)
# It is a gap, and no camouflage, if two pixels and this share of a cell lie within this
# share of |F − B| from B.
BARE_SHARE, BARE = f32(0.1), f32(0.1)
OUTLINE, DIPPED = 1, 2


def outlined(mask: Mask, contrast: Array, background: Planes, image: Image) -> Mask:
    """`image` is the 8-bit frame. The others are at working size, in the frame's view and light."""
    large = enlarged(mask, image.shape[:2])
    if cv2.hasNonZero(mask):
        _redraw(mask, contrast, background, image.reshape(*image.shape[:2], -1), large)
    return large


@kernel
def _redraw(mask: Mask, contrast: Array, background: Planes, image: Array, out: Mask) -> None:
    band, (rows, columns) = _band(mask, contrast), mask.shape
    down, across = rows / len(image), columns / image.shape[1]
    # For each cell: Σw, and Σw times each of its pixels' three channels.
    sums, distances = np.empty((rows, columns, 4), np.float32), np.empty(out.shape, np.uint8)
    colour, cells = np.empty(3, np.float32), _nonzero(band)
    last, second = len(background) - 1, len(background) // 2
    for cell in cells:
        row, column = divmod(cell, columns)
        total = red = green = blue = f32(0)
        for y in range(int(np.ceil(row / down)), min(int(np.ceil((row + 1) / down)), len(image))):
            for x in range(
                int(np.ceil(column / across)),
                min(int(np.ceil((column + 1) / across)), out.shape[1]),
            ):
                square = _distance(background, image, y, x, down, across)
                distances[y, x], weight = min(np.sqrt(square) + f32(0.5), f32(255)), square * square
                total, red = total + weight, red + weight * image[y, x, 0]
                green, blue = (
                    green + weight * image[y, x, second],
                    blue + weight * image[y, x, last],
                )
        sums[row, column, 0], sums[row, column, 1] = total, red
        sums[row, column, 2], sums[row, column, 3] = green, blue
    least = LEAST_SIGNAL * _typical_error(mask, background, image, down, across)
    for cell in cells:
        row, column = divmod(cell, columns)
        total = colour[0] = colour[1] = colour[2] = f32(0)
        for j in range(max(row - 1, 0), min(row + 2, rows)):
            for i in range(max(column - 1, 0), min(column + 2, columns)):
                if band[j, i]:
                    total += sums[j, i, 0]
                    for c in range(3):
                        colour[c] += sums[j, i, c + 1]
        span = f32(0)
        for c in range(3):
            span += (colour[c] / (total + f32(1e-6)) - background[c * last // 2, row, column]) ** 2
        span = np.sqrt(span / 3)
        top, bottom = int(np.ceil(row / down)), min(int(np.ceil((row + 1) / down)), len(image))
        left, right = (
            int(np.ceil(column / across)),
            min(int(np.ceil((column + 1) / across)), out.shape[1]),
        )
        bare = 0
        for y in range(top, bottom):
            for x in range(left, right):
                bare += distances[y, x] < BARE * span
        is_open = band[row, column] == OUTLINE or bare >= 2 + BARE_SHARE * (bottom - top) * (
            right - left
        )
        if span > least and total > 0 and is_open:
            for y in range(top, bottom):
                for x in range(left, right):
                    out[y, x] = 255 * (2 * distances[y, x] > span)


@inlined
def _band(mask: Mask, contrast: Array) -> Array:
    """OUTLINE on the cells to both sides of the outline; DIPPED on narrow dips inside it."""
    band, inner = filtered(mask, GROW, i64(1), SQUARE), filtered(mask, SHRINK, i64(1), ROUND)
    closed = filtered(filtered(contrast, GROW, i64(2), SQUARE), SHRINK, i64(2), SQUARE)
    dips = np.empty_like(mask)
    flat, own, around = dips.reshape(-1), contrast.reshape(-1), closed.reshape(-1)
    for i in range(flat.size):
        flat[i] = f32(own[i]) < DIP * f32(around[i])
    flags, inside, flat = (
        band.reshape(-1),
        inner.reshape(-1),
        filtered(dips, GROW, i64(1), SQUARE).reshape(-1),
    )
    for i in range(flags.size):
        flags[i] = DIPPED * flat[i] if inside[i] else flags[i] & OUTLINE
    return band


@inlined
def _nonzero(plane: Array) -> Array:
    flat, count = plane.reshape(-1), 0
    places = np.empty(flat.size + 1, np.int32)
    for i in range(flat.size):
        places[count] = i
        count += flat[i] > 0
    return places[:count]


@inlined
def _typical_error(
    mask: Mask, background: Planes, image: Array, down: float, across: float
) -> float:
    """The mean |frame − B| on a sparse grid of the pixels outside the mask."""
    total, count = f32(1), 1
    for y in range(0, len(image), len(image) // 16 + 1):
        for x in range(0, image.shape[1], image.shape[1] // 16 + 1):
            if not mask[int(y * down), int(x * across)]:
                total, count = (
                    total + np.sqrt(_distance(background, image, y, x, down, across)),
                    count + 1,
                )
    return f32(total / count)


@helper
def _distance(
    background: Planes, image: Array, y: int, x: int, down: float, across: float
) -> float:
    """The mean square, over the channels, of a pixel minus the interpolated background."""
    channels, rows, columns = background.shape
    v = min(max((y + 0.5) * down - 0.5, 0.0), rows - 1.0)
    u = min(max((x + 0.5) * across - 0.5, 0.0), columns - 1.0)
    top, left, total = int(v), int(u), f32(0)
    bottom, right, lower, further = (
        min(top + 1, rows - 1),
        min(left + 1, columns - 1),
        f32(v - top),
        f32(u - left),
    )
    for c in range(channels):
        upper = (
            f32(background[c, top, left]) * (f32(1) - further)
            + f32(background[c, top, right]) * further
        )
        under = (
            f32(background[c, bottom, left]) * (f32(1) - further)
            + f32(background[c, bottom, right]) * further
        )
        total += (f32(image[y, x, c]) - upper - (under - upper) * lower) ** 2
    return total / f32(channels)
