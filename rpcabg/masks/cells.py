"""The cells of a frame in which the score is raised at all. The costly steps visit only those."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.runtime.jit import greater, helper, inlined, lesser, u8, u64

BUSY = 4 * PER_SIGMA

Patch = tuple[int, int, int, int, int]
"""Where a frame lies on the canvas, both being flat: its height and width, the canvas's index of
its first pixel, the canvas's width, and the side of a cell."""
HEIGHT, WIDTH, ACROSS, SIDE = 0, 1, 3, 4


@inlined
def busy_cells(score: Array, patch: Patch) -> Array:
    """(n, 2): rows and columns, from top to bottom. `score` is flat."""
    rows, columns = grid_of(patch)
    peaks, busy = np.empty((1, patch[WIDTH]), np.uint8), np.empty((rows * columns, 2), np.int64)
    return busy[: _find_busy(score, patch, peaks[0], busy)]


@inlined
def spans_of(busy: Array, patch: Patch) -> Array:
    """(n, 3): each busy stretch of a pixel row: its first index in frame and canvas, its length."""
    spans = np.empty((len(busy) * patch[SIDE], 3), np.int64)
    return spans[: _find_spans(busy, patch, spans)]


@helper
def grid_of(patch: Patch) -> tuple[int, int]:
    return -(-patch[HEIGHT] // patch[SIDE]), -(-patch[WIDTH] // patch[SIDE])


@helper
def bounds_of(row: int, column: int, patch: Patch) -> tuple[int, int, int, int]:
    """A cell's first index in frame and canvas, and its size. One outside the frame is empty."""
    height, width, origin, across, cell = patch
    top, left = row * cell, column * cell
    rows = lesser(cell, height - top) * (lesser(row, column) >= 0)
    return top * width + left, origin + top * across + left, rows, lesser(cell, width - left)


@helper
def _find_busy(score: Array, patch: Patch, peaks: Array, busy: Array) -> int:
    height, width, cell, count = patch[HEIGHT], patch[WIDTH], patch[SIDE], 0
    for y in range(height):
        kept = u8(255 * (y % cell > 0))
        for x in range(width):
            peaks[x] = greater(u8(peaks[x] & kept), score[u64(y * width + x)])
        if (y + 1) % cell and y + 1 < height:
            continue
        for column in range(-(-width // cell)):
            peak, x = u8(0), column * cell
            while x < lesser(column * cell + cell, width):
                peak, x = greater(peak, peaks[u64(x)]), x + 1
            busy[count, 0], busy[count, 1] = y // cell, column
            count += peak > BUSY
    return count


@helper
def _find_spans(busy: Array, patch: Patch, spans: Array) -> int:
    count = length = 0
    for cell in range(len(busy) - 1, -1, -1):
        row, column = busy[cell, 0], busy[cell, 1]
        first, model, rows, columns = bounds_of(row, column, patch)
        length += columns
        if cell and busy[cell - 1, 0] == row and busy[cell - 1, 1] == column - 1:
            continue
        for y in range(rows):
            spans[count, 0], spans[count, 1] = first + y * patch[WIDTH], model + y * patch[ACROSS]
            spans[count, 2], count = length, count + 1
        length = 0
    return count
