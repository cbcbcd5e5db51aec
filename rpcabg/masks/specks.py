"""Objects of a few pixels. One frame cannot tell them from snow, but a straight track can."""

from collections.abc import Mapping

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.score import PER_SIGMA
from rpcabg.masks.shapes import OUTLINE_SHARE
from rpcabg.matrix.filters import GROW, LEFT, NONZERO, SQUARE, filtered, regions
from rpcabg.runtime.jit import i64, inlined

REACH = 2
"""Frames looked at on each side."""
STRONG = 7 * PER_SIGMA
FASTEST = 12.0
WOBBLE = 1.5
# More than this in a frame are weather.
MOST_SPECKS = 200


@inlined
def find_specks(score: Array, objects: Mask) -> Array:
    """Left, top, right and bottom of each block of 2×2 or more strong pixels, off objects."""
    blocks, (height, width) = filtered(objects, GROW, i64(3), SQUARE), score.shape
    for y in range(height - 1):
        upper, lower, line = score[y], score[y + 1], blocks[y]
        for x in range(width - 1):
            weakest = min(upper[x], upper[x + 1], lower[x], lower[x + 1])
            line[x] = (weakest > np.uint8(STRONG)) & (line[x] == 0)
        line[width - 1] = 0
    blocks[height - 1, :] = 0
    statistics = regions(blocks, NONZERO, score)[2]
    bounds = np.empty((len(statistics) * (len(statistics) <= MOST_SPECKS), 4), np.int64)
    for speck in range(len(bounds)):
        for side in range(4):
            bounds[speck, side] = statistics[speck, LEFT + side] + side // 2
    return bounds


def on_a_track(specks: Array, neighbours: Mapping[int, Array]) -> Array:
    """The specks that every neighbour, keyed by its distance in frames, sees on one line."""
    if not len(specks) or len(neighbours) < 2 or not all(map(len, neighbours.values())):
        return specks[:0]
    centres, nearest = _centres(specks), min(neighbours, key=abs)
    moves = (_centres(neighbours[nearest]) - centres[:, None]) / nearest
    which, partner = np.nonzero(np.abs(moves) <= FASTEST)
    holds = np.ones(len(which), bool)
    for offset, others in neighbours.items():
        foreseen = centres[which] + offset * moves[which, partner]
        misses = np.abs(_centres(others) - foreseen[:, None]).min(axis=1)
        holds &= misses <= WOBBLE * abs(offset - nearest) + 0.01
    return specks[np.unique(which[holds])]


def with_specks(mask: Mask, specks: Array, contrast: Array) -> Mask:
    mask = mask.copy()
    for left, top, right, bottom in specks.tolist():
        inside = contrast[top:bottom, left:right]
        mask[top:bottom, left:right][inside >= OUTLINE_SHARE * inside.max()] = 255
    return mask


def _centres(specks: Array) -> Array:
    """As complex numbers x + iy."""
    return np.asarray(specks @ np.array([0.5, 0.5j, 0.5, 0.5j]))
