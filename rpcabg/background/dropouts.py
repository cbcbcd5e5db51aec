"""Frames that show no scene: a "no signal" card, a black or green frame, a smear of lost packets.

All are flat from one row to the next, across the whole width, where the scene is not. A decoder
that runs out of data smears or blanks the rest of the picture, so damage reaches the bottom.
"""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background.light import cell_means, cell_side
from rpcabg.runtime.jit import brief

# A row of cells is flat if it differs from the next by less than these levels and this share of
# the scene's own step. A tenth of its cells may differ more.
FLAT_LEVELS, FLAT_SHARE = 0.5, 0.25
# A frame is blank if this share of its rows is flat. The others may carry text.
BLANK = 0.7
# In rows of cells: the least that makes a smear.
FEWEST_ROWS = 3


def row_detail(picture: Planes) -> Array:
    """The typical step from each row of cells to the next. A narrow object does not count."""
    return _row_steps(picture)[0]


def detail_of_scene(frames: Array) -> Array | None:
    """The `row_detail` of the frames that are not blank, if there are any."""
    steps = [
        own
        for own, most in map(_row_steps, frames)
        if (most < FLAT_LEVELS).sum() < BLANK * len(most)
    ]
    return np.asarray(np.median(steps, axis=0)) if len(steps) > 1 else None


def rows_with_scene(frame: Planes, detail: Array) -> int:
    """How many pixel rows from the top show the scene that has this `row_detail`."""
    height = frame.shape[1]
    # Damage reaches the bottom, and a blank frame is flat over most of its lower half too.
    lower = cell_means(frame[len(frame) // 2, height // 2 :][None], cell_side(frame))[0]
    if not _has_flat_row(lower):
        return height
    most = _row_steps(frame)[1]
    lost = (most < np.minimum(FLAT_SHARE * detail, 2 * FLAT_LEVELS)) & (detail > FLAT_LEVELS)
    flat = lost | (most < FLAT_LEVELS)
    if lost.sum() < FEWEST_ROWS:
        return height
    if flat.mean() >= BLANK and lost.mean() >= 1 - BLANK:
        return 0
    first = int(np.flatnonzero(~flat).max(initial=-1)) + 1
    if lost[first:].sum() < FEWEST_ROWS:
        return height
    return max(first - 1, 0) * height // (len(flat) + 1)


@brief
def _has_flat_row(cells: Array) -> bool:
    for row in range(1, len(cells)):
        flat = 0
        for x in range(cells.shape[1]):
            flat += abs(cells[row, x] - cells[row - 1, x]) < 4 * FLAT_LEVELS
        if flat > 0.8 * cells.shape[1]:
            return True
    return False


def _row_steps(picture: Planes) -> tuple[Array, Array]:
    cells = cell_means(picture[len(picture) // 2][None])[0]
    steps = np.sort(np.abs(cells[1:] - cells[:-1]))
    return steps[:, steps.shape[1] // 2], steps[:, steps.shape[1] * 9 // 10]
