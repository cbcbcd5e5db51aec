"""Time as the judge of doubtful regions: what lasts or travels is an object, what flickers is not.

A region is doubtful if it is a speck, or small and barely above the noise. One frame cannot tell it
from snow or a glint. It stays only if the frames around it have something on one straight line
through it. Chance seldom does that in three or four frames at once.
"""

from collections.abc import Mapping

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.matrix.filters import AREA, BOTTOM, LEFT, NONZERO, PEAK, RIGHT, TOP, above, regions
from rpcabg.runtime.jit import helper, i64, kernel

WITNESSES = 4
"""The neighbouring frames that are asked."""
# In input pixels: the longest side of a speck. Two snowflakes that touch are still one.
SPECK_SIDE = 7
# A region under this score, and under a square of this side in units, could be noise.
CONVINCING, CONVINCING_SIDE = 9 * PER_SIGMA, 10
# In working pixels a frame.
FASTEST = 12
# Among more doubtful regions than this, up to this share find a line by chance alone.
BLIZZARD, BY_CHANCE = 40, 0.6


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
    is_doubtful, on_line = np.empty(len(statistics), np.bool_), np.empty(len(statistics), np.bool_)
    doubtful = confirmed = 0
    for number in range(len(statistics)):
        region = statistics[number]
        is_speck = max(region[RIGHT] - region[LEFT], region[BOTTOM] - region[TOP]) <= speck
        is_doubtful[number] = is_speck or (region[PEAK] <= CONVINCING and region[AREA] <= small)
        on_line[number], doubtful = False, doubtful + is_doubtful[number]
    for run in range(len(runs)):
        number, y = owner[run], runs[run, 0]
        is_middle = y == (statistics[number, TOP] + statistics[number, BOTTOM] - 1) // 2
        if is_doubtful[number] and is_middle and not on_line[number]:
            x = (runs[run, 1] + runs[run, 2] - 1) // 2
            on_line[number] = _is_on_a_line(y, x, others, offsets)
            confirmed += on_line[number]
    if confirmed == doubtful:
        return mask
    by_chance, kept = doubtful > BLIZZARD and confirmed < BY_CHANCE * doubtful, above(mask, i64(0))
    for run in range(len(runs)):
        is_weather = by_chance and statistics[owner[run], AREA] <= speck * speck
        if is_weather or (is_doubtful[owner[run]] and not on_line[owner[run]]):
            kept[runs[run, 0], runs[run, 1] : runs[run, 2]] = 0
    return kept


@helper
def _is_on_a_line(y: int, x: int, others: tuple[Mask, ...], offsets: Array) -> bool:
    height, width = others[0].shape
    for down in range(-2 * FASTEST, 2 * FASTEST + 1):
        for across in range(-2 * FASTEST, 2 * FASTEST + 1):
            agreeing = 0
            for witness in range(len(offsets)):
                v, u = y + (down * offsets[witness] >> 1), x + (across * offsets[witness] >> 1)
                # Speeds are tried in half pixels, and places are rounded down.
                slack, other, seen = abs(offsets[witness]) // 2, others[witness], False
                for row in range(max(v - slack, 0), min(v + max(slack, 1) + 1, height)):
                    for column in range(max(u - slack, 0), min(u + max(slack, 1) + 1, width)):
                        seen |= other[row, column] > 0
                if not seen:
                    break
                agreeing += 1
            if agreeing == len(offsets):
                return True
    return False
