"""An object lights and shades its surroundings, and a codec smears it. That halo is no object."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.masks.regions import FIRST, NONZERO, ROW, STOP, labelled
from rpcabg.matrix.filters import GROW, SQUARE, filtered
from rpcabg.runtime.intrinsics import squared
from rpcabg.runtime.jit import f32, greater, helper, inlined, lesser, u8, u64

CELL = 6
"""In pixels: the side of the cells on which the local contrast is known."""
# The local contrast is that of the strongest cell within this many units. A halo has up to this
# share of it.
NEARBY, HALO = 42, f32(0.1)
# Shorter loops are not vectorised.
LANES = 16


@inlined
def local_contrast(maps: Array, unit: float) -> tuple[Array, Array]:
    """Spans that cover the candidates, and the local contrast along each row of cells."""
    (_, height, width), reach = maps.shape, round(NEARBY * greater(unit, 1.0) / CELL)
    runs, shape = labelled(maps[3], NONZERO)[0], (height // CELL + 1, width // CELL + 1)
    cells, nearby = np.empty(shape, np.uint8), np.empty((shape[0], CELL * shape[1]), np.uint8)
    _average_cells(runs, maps[1], np.empty(shape, np.int32), cells)
    _widen(filtered(cells, GROW, reach, SQUARE), nearby)
    return runs[: _join_into_spans(runs, width)], nearby


@helper
def drop_halo(maps: Array, spans: Array, nearby: Array) -> None:
    """Clears the score of the candidates that are much fainter than the local contrast."""
    for span in range(len(spans)):
        y = u64(spans[span, ROW])
        score, contrast, around = maps[0, y], maps[1, y], nearby[y // u64(CELL)]
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            is_halo = (maps[3, y, x] > 0) & (f32(contrast[x]) < HALO * f32(around[x]))
            score[x] = u8(0) if is_halo else score[x]


@helper
def _average_cells(runs: Array, contrast: Array, sums: Array, cells: Array) -> None:
    for filling in range(2):
        for row in range(len(sums)):
            for column in range(sums.shape[1]):
                cells[row, column], sums[row, column] = sums[row, column] // squared(CELL), 0
        for run in range(len(runs) * (not filling)):
            y = u64(runs[run, ROW])
            for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                sums[y // u64(CELL), x // u64(CELL)] += contrast[y, x]


@helper
def _widen(cells: Array, wide: Array) -> None:
    for row in range(len(cells)):
        for column in range(cells.shape[1]):
            for x in range(CELL):
                wide[row, u64(CELL * column + x)] = cells[row, column]


@helper
def _join_into_spans(runs: Array, width: int) -> int:
    """In place, and returns their number. Most runs are too short to fill a vector."""
    count = 0
    for run in range(len(runs)):
        row, first, stop = runs[run, ROW], runs[run, FIRST], runs[run, STOP]
        last = runs[greater(count - 1, 0)]
        if (count > 0) & (last[ROW] == row) & (first < last[STOP] + LANES):
            first, count = last[FIRST], count - 1
        span, count = runs[count], count + 1
        span[ROW], span[FIRST], span[STOP] = (
            row,
            first,
            lesser(stop + (first - stop) % LANES, width),
        )
    return count
