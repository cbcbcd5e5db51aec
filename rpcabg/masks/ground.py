"""The hard shadow at an object's foot.

On plain ground such a shadow shows no pattern, and its colour is that of a dark car. Its place
gives it away: coming from below, the ground only gets darker until the object begins. That band is
dropped if it lies flat, is the lesser part of its object, and is unlike the rest in brightness.
Legs and a dark animal fail these tests.
"""

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.regions import AREA, FIRST, LEFT, NONZERO, NOTE, OWNER, RIGHT, ROW, STOP, labelled
from rpcabg.matrix.filters import SQUARE, closed
from rpcabg.runtime.jit import helper, i64, kernel, lesser, u64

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


def drop_ground_shadows(mask: Mask, dimming: Array, brightness: Array) -> None:
    """All are (h, w) uint8; `dimming` is the evidence's. The mask is changed in place."""
    _drop(mask, dimming, brightness, np.zeros(mask.shape, np.uint8), np.empty(mask.shape, np.int32))


@kernel
def _drop(mask: Mask, dimming: Array, brightness: Array, bands: Mask, owners: Array) -> None:
    runs, objects = labelled(mask, NONZERO)
    if not _mark_bands(mask, runs, objects, dimming, brightness, owners, bands):
        return
    runs, table = labelled(bands, NONZERO)
    if _keep_shadows(bands, runs, table, brightness, owners, objects):
        # Closing takes the spikes that single columns leave.
        shadows, inside = closed(bands, i64(2), SQUARE).reshape(-1), mask.reshape(-1)
        for i in range(inside.size):
            inside[i] &= ~shadows[i]


@helper
def _mark_bands(
    mask: Mask,
    runs: Array,
    objects: Array,
    dimming: Array,
    brightness: Array,
    owners: Array,
    bands: Mask,
) -> bool:
    """Also adds up each object's brightness, and notes whose band a pixel is."""
    found = False
    for run in range(len(runs)):
        foot, owner, total = runs[run, ROW], runs[run, OWNER], 0
        below = lesser(foot + 1, len(mask) - 1)
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
            total += brightness[foot, x]
            if mask[below, x]:
                continue
            y, darkest = foot, 255
            while y > 0 and mask[y, x] and dimming[y, x] < RISE * darkest:
                if dimming[y, x]:
                    darkest = lesser(darkest, i64(dimming[y, x]))
                elif foot - y >= EDGE:
                    break
                y -= 1
            for row in range(y + 1, (foot + 1) * (darkest < SHALLOWEST)):
                bands[row, x], owners[row, x], found = 255, owner, True
        objects[owner, NOTE] += total
    return found


@helper
def _keep_shadows(
    marked: Mask, runs: Array, bands: Array, brightness: Array, owners: Array, objects: Array
) -> bool:
    """Clears the bands that are no shadows. Returns whether any is left."""
    found = False
    for run in range(len(runs)):
        y, number = runs[run, ROW], runs[run, OWNER]
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
            bands[number, NOTE] += brightness[y, x]
    for run in range(len(runs)):
        number, owner = runs[run, OWNER], owners[runs[run, ROW], runs[run, FIRST]]
        band, whole = bands[number], objects[owner]
        across, area = band[RIGHT] - band[LEFT], band[AREA]
        own, other = band[NOTE] * (whole[AREA] - area), (whole[NOTE] - band[NOTE]) * area
        is_shadow = (
            (across * across > FLATNESS * area)
            & (across > LEAST_WIDTH * (whole[RIGHT] - whole[LEFT]))
            & (area < MOST_AREA * whole[AREA])
            & ((own < UNLIKE * other) | ((other < UNLIKE * own) & (area > THICK * across)))
        )
        found |= is_shadow
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP] * (not is_shadow))):
            marked[runs[run, ROW], x] = 0
    return found
