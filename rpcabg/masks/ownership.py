"""Which of two pictures owns the outline of a region where they differ.

An object ends at its outline, while the scene runs on across it. So the picture with the larger
step there holds the object. Light, ripples and a shifted edge leave like steps in both.
"""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.regions import FIRST, OWNER, ROW, STOP, Regions
from rpcabg.runtime.jit import greater, i32, lean, lesser

LEAST_LEAD, CLEAR_LEAD = 0.15, 0.4
"""Leads of an outline: one that is more than chance, and one that settles the matter alone."""
# In pixels: a step is measured from this far inside a region's last pixel to this far outside.
REACH = 2
# Each outline counts as if it had this many more pixels that decide nothing. A speck proves little.
UNDECIDED = 6


def outline_lead(regions: Regions, first: Planes, second: Planes) -> Array:
    """For each region, from 1 if its whole outline is in `first` to -1 if it is in `second`.

    The frame's edge decides nothing, so only a closed outline reaches either end.
    """
    sums = np.zeros((len(regions.table), 4))
    _add_steps(regions.mask, regions.runs, first, second, sums)
    lead, difference, measured, length = sums.T
    return np.asarray(lead / (difference + 1) * measured / (length + UNDECIDED))


@lean
def _add_steps(mask: Array, runs: Array, first: Planes, second: Planes, sums: Array) -> None:
    bottom, last = mask.shape[0] - 1, mask.shape[1] - 1
    for at in range(4 * len(runs)):
        run, side = runs[at // 4], at % 4
        y, own = run[ROW], sums[run[OWNER]]
        down, right = (side == 0) - (side == 1), (side == 2) - (side == 3)
        for x in range(
            run[STOP] - 1 if right > 0 else run[FIRST], run[FIRST] + 1 if right < 0 else run[STOP]
        ):
            at_edge = not (0 <= y + down <= bottom and 0 <= x + right <= last)
            own[3] += at_edge
            if at_edge or mask[y + down, x + right]:
                continue
            v, u = (
                lesser(greater(y + REACH * down, 0), bottom),
                lesser(greater(x + REACH * right, 0), last),
            )
            j, i = y, x
            for _ in range(REACH):
                if 0 <= j - down <= bottom and 0 <= i - right <= last and mask[j - down, i - right]:
                    j, i = j - down, i - right
            for c in range(len(first)):
                a, b = i32(first[c, j, i]), i32(second[c, j, i])
                own[0] += abs(a - i32(first[c, v, u])) - abs(b - i32(second[c, v, u]))
                own[1] += abs(a - b)
            own[2], own[3] = own[2] + 1, own[3] + 1
