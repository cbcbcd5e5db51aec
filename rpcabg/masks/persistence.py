"""Time as the judge of doubtful regions: what lasts or travels is an object, what flickers is not.

A region is doubtful if it is a speck, or small and barely above the noise. One frame cannot tell it
from snow or a glint. It stays only if the frames around it have something on one straight line
through it. Chance seldom does that in three or four frames at once.
"""

from collections.abc import Mapping

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.matrix.filters import AREA, BOTTOM, LEFT, NONZERO, PEAK, RIGHT, TOP, regions
from rpcabg.runtime.jit import helper, kernel

WITNESSES = 4
"""The neighbouring frames that are asked."""
# In input pixels: the longest side of a speck. Two snowflakes that touch are still one.
SPECK_SIDE = 7
# A region under this score, and under a square of this side in units, could be noise.
CONVINCING, CONVINCING_SIDE = 9 * PER_SIGMA, 10
# In working pixels a frame.
FASTEST = 12


def lasting(
    mask: Mask, score: Array, neighbours: Mapping[int, Mask], unit: float, reduction: float
) -> Mask:
    """`neighbours` are keyed by their distance in frames. `reduction` is input ÷ working size."""
    offsets = sorted(neighbours, key=abs)[:WITNESSES]
    if len(offsets) < 2:
        return mask
    # A fixed length keeps the kernel to one type. Asking a witness twice changes nothing.
    offsets += offsets[-1:] * (WITNESSES - len(offsets))
    others = tuple(neighbours[offset] for offset in offsets)
    limits = SPECK_SIDE / reduction, (CONVINCING_SIDE * unit) ** 2
    return _lasting(mask, score, others, np.array(offsets), *limits)


@kernel
def _lasting(
    mask: Mask, score: Array, others: tuple[Mask, ...], offsets: Array, speck: float, small: float
) -> Mask:
    runs, owner, statistics = regions(mask, NONZERO, score)
    stays, kept = np.zeros(len(statistics), np.bool_), mask
    for run in range(len(runs)):
        region, y = statistics[owner[run]], runs[run, 0]
        is_speck = max(region[RIGHT] - region[LEFT], region[BOTTOM] - region[TOP]) <= speck
        if not is_speck and (region[PEAK] > CONVINCING or region[AREA] > small):
            stays[owner[run]] = True
        elif y == (region[TOP] + region[BOTTOM] - 1) // 2 and not stays[owner[run]]:
            x = (runs[run, 1] + runs[run, 2] - 1) // 2
            stays[owner[run]] = _is_on_a_line(y, x, others, offsets)
    for run in range(len(runs)):
        if not stays[owner[run]]:
            kept = mask.copy() if kept is mask else kept
            kept[runs[run, 0], runs[run, 1] : runs[run, 2]] = 0
    return kept


@helper
def _is_on_a_line(y: int, x: int, others: tuple[Mask, ...], offsets: Array) -> bool:
    height, width = others[0].shape
    for down in range(-FASTEST, FASTEST + 1):
        for across in range(-FASTEST, FASTEST + 1):
            agreeing = 0
            for witness in range(len(offsets)):
                v, u = y + down * offsets[witness], x + across * offsets[witness]
                # The speed is known to a whole pixel only, so far frames get some slack.
                slack, other, seen = abs(offsets[witness]) // 2, others[witness], False
                for row in range(max(v - slack, 0), min(v + slack + 1, height)):
                    for column in range(max(u - slack, 0), min(u + slack + 1, width)):
                        seen |= other[row, column] > 0
                if not seen:
                    break
                agreeing += 1
            if agreeing == len(offsets):
                return True
    return False
