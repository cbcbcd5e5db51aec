"""Drop small regions that neighbouring frames do not confirm.

A region is doubtful if it is a speck, or small and barely above the noise. One frame cannot tell it
from snow or a glint. It stays only if the frames around it have something on one straight line
through it. Chance seldom does that in three or four frames at once.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.regions import (
    AREA,
    BOTTOM,
    FIRST,
    LEFT,
    NOTE,
    OWNER,
    RIGHT,
    ROW,
    STOP,
    TOP,
    Regions,
    erased,
)
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.runtime.jit import greater, inlined, lean, lesser

CONFIRMING_FRAMES = 4
"""The neighbouring frames that are asked."""
# In input pixels: the longest side of a speck. Two snowflakes that touch are still one.
SPECK_SIDE = 7
# A region under this score, and under a square of this side in units, could be noise.
CONVINCING, CONVINCING_SIDE = 9 * PER_SIGMA, 10
# In working pixels a frame.
FASTEST = 12
# Among more doubtful regions than this, up to this share find a line by chance alone.
BLIZZARD, BY_CHANCE = 40, 0.6


class UnconfirmedRegions(NamedTuple):
    """What one frame hands to the frames around it to decide."""

    regions: Regions
    """At working size. The doubtful ones have a note."""
    doubtful: int
    speck: float
    """The longest side of one, in working pixels."""


def unconfirmed_regions(
    regions: Regions, score: Array, unit: float, reduction: float
) -> UnconfirmedRegions:
    """`reduction` is input ÷ working size."""
    speck, small = SPECK_SIDE / reduction, (CONVINCING_SIDE * unit) ** 2
    return UnconfirmedRegions(
        regions, _doubt(regions.runs, regions.table, score, speck, small), speck
    )


def drop_unconfirmed(
    drawn: Regions, unconfirmed: UnconfirmedRegions, neighbours: Mapping[int, Mask]
) -> Regions:
    """`drawn` are the frame's regions at any size. `neighbours` are keyed by their distance."""
    if not unconfirmed.doubtful or len(neighbours) < 2:
        return drawn
    offsets = sorted(neighbours, key=abs)[:CONFIRMING_FRAMES]
    # A fixed length keeps the kernel to one type. Asking a frame twice changes nothing.
    offsets += offsets[-1:] * (CONFIRMING_FRAMES - len(offsets))
    others, (mask, runs, table) = (
        tuple(neighbours[offset] for offset in offsets),
        unconfirmed.regions,
    )
    if not _ask(runs, table, unconfirmed.doubtful, unconfirmed.speck, others, tuple(offsets)):
        return drawn
    _note_within(drawn.table, table, *np.divide(drawn.mask.shape, mask.shape))
    return Regions(drawn.mask, *erased(*drawn))


@lean
def _doubt(runs: Array, table: Array, score: Array, speck: float, small: float) -> int:
    for number in range(len(table)):
        table[number, NOTE] = table[number, AREA] <= small
    for run in range(len(runs)):
        y, x, number = runs[run, ROW], runs[run, FIRST], runs[run, OWNER]
        while x < runs[run, STOP] and table[number, NOTE]:
            table[number, NOTE], x = score[y, x] <= CONVINCING, x + 1
    doubtful = 0
    for number in range(len(table)):
        region = table[number]
        region[NOTE] += greater(region[RIGHT] - region[LEFT], region[BOTTOM] - region[TOP]) <= speck
        doubtful += region[NOTE] > 0
    return doubtful


@lean
def _ask(
    runs: Array,
    table: Array,
    doubtful: int,
    speck: float,
    others: tuple[Mask, ...],
    offsets: tuple[int, ...],
) -> bool:
    """Leaves a note only on the regions that are to go. Returns whether there are any."""
    confirmed = 0
    for run in range(len(runs)):
        y, region = runs[run, ROW], table[runs[run, OWNER]]
        if region[NOTE] and y == int(region[TOP] + region[BOTTOM] - 1) // 2:
            x = (runs[run, FIRST] + runs[run, STOP] - 1) // 2
            if _is_on_a_line(y, x, others, offsets):
                region[NOTE], confirmed = 0, confirmed + 1
    if doubtful > BLIZZARD and confirmed < BY_CHANCE * doubtful:
        for number in range(len(table)):
            table[number, NOTE] += table[number, AREA] <= speck * speck
    return confirmed < doubtful


@lean
def _note_within(drawn: Array, table: Array, down: float, across: float) -> None:
    """Passes notes on to what was drawn from their regions. An outline may have moved by a cell."""
    slack = 1.5 * (down > 1)
    for number in range(len(table)):
        region = table[number]
        left, right = (region[LEFT] - slack) * across, (region[RIGHT] + slack) * across
        top, bottom = (region[TOP] - slack) * down, (region[BOTTOM] + slack) * down
        for other in range(len(drawn) * (region[NOTE] > 0)):
            own = drawn[other]
            own[NOTE] += (
                (own[LEFT] >= left)
                & (own[RIGHT] <= right)
                & (own[TOP] >= top)
                & (own[BOTTOM] <= bottom)
            )


@inlined
def _is_on_a_line(y: int, x: int, others: tuple[Mask, ...], offsets: tuple[int, ...]) -> bool:
    height, width = others[0].shape
    for down in range(-2 * FASTEST, 2 * FASTEST + 1):
        for across in range(-2 * FASTEST, 2 * FASTEST + 1):
            asked, seen = 0, True
            while seen and asked < CONFIRMING_FRAMES:
                offset, other, seen = offsets[asked], others[asked], False
                v, u = y + (down * offset >> 1), x + (across * offset >> 1)
                # Speeds are tried in half pixels, and places are rounded down.
                slack = abs(offset) // 2
                beyond, asked = greater(slack, 1) + 1, asked + 1
                for row in range(greater(v - slack, 0), lesser(v + beyond, height)):
                    column = greater(u - slack, 0)
                    while column < lesser(u + beyond, width) and not seen:
                        seen, column = other[row, column] > 0, column + 1
            if seen:
                return True
    return False
