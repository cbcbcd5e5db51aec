"""The hard shadow at an object's foot.

On plain ground such a shadow shows no pattern, and its colour is that of a dark car. Its place
gives it away: coming from below, the ground only gets darker until the object begins. That band is
dropped if it lies flat, is the lesser part of its object, and is unlike the rest in brightness.
Legs and a dark animal fail these tests.
"""

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.matrix.filters import (
    AREA,
    GROW,
    LEFT,
    NONZERO,
    RIGHT,
    SHRINK,
    SQUARE,
    TOTAL,
    filtered,
    regions,
)
from rpcabg.runtime.jit import i64, kernel

# The object begins where the brightness has risen this much again. A shadow is at least this deep.
RISE, SHALLOWEST = 1.1, 0.74 * 255
# In pixels: the blurred edge, whose tint is anything.
EDGE = 4
# The band is this many times as wide as it is thick, and spans this share of its object's width.
FLATNESS, LEAST_WIDTH = 4, 0.4
# It is at most this share of its object's area. It and the rest differ by this factor or more.
MOST_AREA, UNLIKE = 0.4, 0.88
# In pixels. A dark object's blurred edge is lighter than the rest too, but is thinner than this.
THICK = 6


@kernel
def without_ground_shadows(mask: Mask, dimming: Array, brightness: Array) -> Mask:
    """All are (h, w) uint8; `dimming` is the evidence's."""
    runs, owner, objects = regions(mask, NONZERO, brightness)
    height, width = mask.shape
    bands, numbers = np.empty_like(mask), np.empty((height, width), np.int32)
    flat = bands.reshape(-1)
    for i in range(flat.size):
        flat[i] = 0
    for run in range(len(runs)):
        foot = runs[run, 0]
        for x in range(runs[run, 1], runs[run, 2]):
            numbers[foot, x] = owner[run]
            if foot + 1 == height or mask[foot + 1, x]:
                continue
            y, darkest = foot, 255
            while y > 0 and mask[y, x] and dimming[y, x] < RISE * darkest:
                if dimming[y, x]:
                    darkest = min(darkest, dimming[y, x])
                elif foot - y >= EDGE:
                    break
                y -= 1
            for row in range(y + 1, (foot + 1) * (darkest < SHALLOWEST)):
                bands[row, x] = 255
    runs, owner, statistics = regions(bands, NONZERO, brightness)
    found = False
    for run in range(len(runs)):
        band, whole = statistics[owner[run]], objects[numbers[runs[run, 0], runs[run, 1]]]
        across, rest = band[RIGHT] - band[LEFT], whole[AREA] - band[AREA]
        own, other = band[TOTAL] * rest, (whole[TOTAL] - band[TOTAL]) * band[AREA]
        is_shadow = (
            across * across > FLATNESS * band[AREA]
            and across > LEAST_WIDTH * (whole[RIGHT] - whole[LEFT])
            and band[AREA] < MOST_AREA * whole[AREA]
            and (own < UNLIKE * other or (other < UNLIKE * own and band[AREA] > THICK * across))
        )
        found |= is_shadow
        for x in range(runs[run, 1], runs[run, 2] * (not is_shadow)):
            bands[runs[run, 0], x] = 0
    if not found:
        return mask
    # Closing takes the spikes that single columns leave.
    closed = filtered(filtered(bands, GROW, i64(2), SQUARE), SHRINK, i64(2), SQUARE).reshape(-1)
    inside = mask.reshape(-1)
    for i in range(flat.size):
        flat[i] = inside[i] & ~closed[i]
    return bands
