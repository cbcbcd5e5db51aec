"""The connected regions of a mask, with their centroids, boxes and areas.

A mask is mostly empty, so it is read eight pixels at a time into runs along its rows, and only the
runs are joined and measured. OpenCV's labelling gives the same, but visits and labels every pixel.
"""

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.runtime.jit import helper, kernel

CENTRE, LOW, HIGH, AREA = 0, 2, 4, 6
"""The columns of a table of regions: x, y, left, top, right, bottom, area.

Add 1 for the vertical axis. Pixel centres lie on whole numbers.
Right and bottom are one past the last pixel.
"""
WORD = 8
FULL_WORD = np.uint64(2**64 - 1)


def find_regions(mask: Mask) -> Array:
    """(n, 7): one row for each 8-connected region, in the order of their first pixels."""
    pixels = np.ascontiguousarray(mask, np.uint8).ravel()
    words = pixels[: pixels.size - pixels.size % WORD].view(np.uint64)
    return _measured(_runs(pixels, words, mask.shape[1]))


@kernel
def _runs(pixels: Array, words: Array, width: int) -> Array:
    """(n, 3): each run's row, its first column and the one past its last."""
    runs, at = [], 0
    while at < len(pixels):
        if at % WORD == 0:
            word = at // WORD
            while word < len(words) and words[word] == 0:
                word += 1
            at = word * WORD
        if at == len(pixels) or pixels[at] == 0:
            at += 1
            continue
        row, first = divmod(at, width)
        row_end = (row + 1) * width
        while at < row_end and pixels[at]:
            full = at % WORD == 0 and at + WORD <= row_end and words[at // WORD] == FULL_WORD
            at += WORD if full else 1
        runs.append((row, first, at - row * width))
    table = np.empty((len(runs), 3), np.int64)
    for run in range(len(runs)):
        table[run, 0], table[run, 1], table[run, 2] = runs[run]
    return table


@helper
def _root(parents: Array, run: int) -> int:
    while parents[run] != run:
        parents[run] = parents[parents[run]]
        run = parents[run]
    return run


@kernel
def _measured(runs: Array) -> Array:
    """Runs that touch one in the row above are joined, by union-find; the earlier is the root."""
    parents, above, count = np.empty(len(runs), np.int64), 0, len(runs)
    for run in range(len(runs)):
        parents[run] = run
        row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        while runs[above, 0] < row - 1 or (runs[above, 0] < row and runs[above, 2] < first):
            above += 1
        other = above
        while runs[other, 0] < row and runs[other, 1] <= stop:
            mine, theirs = _root(parents, run), _root(parents, other)
            parents[max(mine, theirs)] = min(mine, theirs)
            count -= mine != theirs
            other += 1
    regions, labels, found = np.empty((count, 7)), np.empty(len(runs), np.int64), 0
    for run in range(len(runs)):
        row, first, stop = runs[run, 0], runs[run, 1], runs[run, 2]
        if parents[run] == run:
            labels[run], new = found, regions[found]
            new[0], new[1], new[2], new[3], new[4], new[AREA] = 0, 0, first, row, stop, 0
            found += 1
        region = regions[labels[_root(parents, run)]]
        region[0] += (stop - first) * (first + stop - 1) / 2
        region[1] += (stop - first) * row
        region[2], region[4], region[5] = min(region[2], first), max(region[4], stop), row + 1
        region[AREA] += stop - first
    for at in range(count):
        regions[at, 0] /= regions[at, AREA]
        regions[at, 1] /= regions[at, AREA]
    return regions
