"""Regions that bring no outline of their own, and so are no objects.

An object's outline is an edge that the background lacks. A ghost's is an edge of the background
alone. A change of light ends softly, or at edges that were there before. A stream needs this test,
since it cannot wait for a fit to learn either.
"""

import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.masks.regions import AREA, FIRST, OWNER, ROW, STOP, find_regions
from rpcabg.runtime.jit import greater, inlined, lean, lesser

# In levels over two pixels: a slope of the background that explains half of a like one.
FAINT_SLOPE = 4.0
# An edge is expected to climb this share of the contrast in two pixels, or it is soft.
STEEPNESS = 0.5
# A ghost's outline has under this share as much edge in the frame as in the background.
GHOST_EDGE = 0.35
# Light changes at least this share of the frame. Less than these shares of the edges inside it,
# and of those that an object's outline would have, are new.
LARGE, NEW_INSIDE, NEW_OUTLINE = 0.03, 0.3, 0.1
NO_OBJECT, DOUBTFUL = 255, 1
# The inside of a large region is measured on every so many rows.
SPARSELY = 5


def without_outline(mask: Mask, frame: Planes, background: Planes) -> Mask:
    """NO_OBJECT on ghosts and lit regions; DOUBTFUL on large ones that only lack an outline.

    `background` is in the frame's own view and light.
    """
    (_, runs, table), found = find_regions(mask), np.zeros(mask.shape, np.uint8)
    _judge(mask, runs, table, frame, background, np.zeros((len(table), 3)), found)
    return found


@lean
def _judge(
    mask: Mask,
    runs: Array,
    table: Array,
    frame: Planes,
    background: Planes,
    balances: Array,
    found: Mask,
) -> None:
    """Each of a region's balances is below 0 where its test is met: ghost, light, no outline."""
    height, width = mask.shape
    for run in range(len(runs)):
        y, balance = runs[run, ROW], balances[runs[run, OWNER]]
        is_large = table[runs[run, OWNER], AREA] > LARGE * mask.size
        stop = lesser(runs[run, STOP], width - 1) * (0 < y < height - 1)
        for x in range(greater(runs[run, FIRST], 1), stop):
            is_inside = mask[y - 1, x] and mask[y + 1, x] and mask[y, x - 1] and mask[y, x + 1]
            if is_inside and not (is_large and y % SPARSELY == 0):
                continue
            new, old, whole, expected = _edges(frame, background, y, x)
            if is_inside:
                balance[1] += new - NEW_INSIDE * whole
            else:
                balance[0] += new - GHOST_EDGE * old
                balance[2] += is_large * (new - old - NEW_OUTLINE * expected)
    for run in range(len(runs)):
        balance = balances[runs[run, OWNER]]
        kind = NO_OBJECT if lesser(balance[0], balance[1]) < 0 else DOUBTFUL * (balance[2] < 0)
        for x in range(runs[run, FIRST], runs[run, STOP]):
            found[runs[run, ROW], x] = kind


@inlined
def _edges(frame: Planes, background: Planes, y: int, x: int) -> tuple[float, ...]:
    """Squared slopes: the frame's own, the background's own, all the frame's, and an object's."""
    new = old = whole = expected = 0.0
    for c in range(len(frame)):
        u, v = (
            1.0 * frame[c, y, x + 1] - frame[c, y, x - 1],
            1.0 * frame[c, y + 1, x] - frame[c, y - 1, x],
        )
        s, t = (
            1.0 * background[c, y, x + 1] - background[c, y, x - 1],
            1.0 * background[c, y + 1, x] - background[c, y - 1, x],
        )
        old += s * s + t * t - (u * s + v * t) ** 2 / (u * u + v * v + FAINT_SLOPE**2)
        whole += u * u + v * v
        new += u * u + v * v - (u * s + v * t) ** 2 / (s * s + t * t + FAINT_SLOPE**2)
        expected += (
            (u - s) ** 2
            + (v - t) ** 2
            + (STEEPNESS * (1.0 * frame[c, y, x] - background[c, y, x])) ** 2
        )
    return new, old, whole, expected
