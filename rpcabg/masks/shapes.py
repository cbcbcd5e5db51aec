"""From scores to shapes: hysteresis thresholding, then closing and hole filling."""

import math

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.regions import (
    AREA,
    BOTTOM,
    FIRST,
    LEFT,
    NONZERO,
    OWNER,
    RIGHT,
    ROW,
    STOP,
    TOP,
    ZEROS,
    labelled,
)
from rpcabg.masks.residual import EDGE
from rpcabg.matrix.filters import GROW, ROUND, SQUARE, closed, filtered
from rpcabg.runtime.jit import (
    brief,
    f32,
    greater,
    helper,
    i64,
    inlined,
    kernel,
    lesser,
    u8,
    u64,
)

UNIT_FRAME_PIXELS = 320 * 240
CORED = 1e12
"""The mass of a region with a core: more than any other reaches."""

Core = tuple[int, int]
"""The envelope score and the contrast that one pixel of a region must exceed."""


def unit_of(shape: Shape) -> float:
    """The length that all sizes are multiples of, in pixels."""
    return max(0.7, float((shape[0] * shape[1] / UNIT_FRAME_PIXELS) ** 0.5))


@kernel
def shapes_of(
    score: Array,
    contrast: Array,
    envelope_score: Array,
    core: Core,
    least_mass: float,
    limits: tuple[float, int, float, float],
) -> Mask:
    """`limits` are the outline's share, the closing radius, and a filled hole's least contrast
    and largest area.
    """
    (share, radius, hole_contrast, hole_area), near = (
        limits,
        filtered(contrast, GROW, i64(2), SQUARE),
    )
    mask, is_empty = _hysteresis(score, contrast, envelope_score, near, core, least_mass, share)
    if is_empty or not radius:
        return mask
    return _closed_and_filled(mask, contrast, near, radius, hole_contrast, hole_area)


@inlined
def _hysteresis(
    score: Array,
    contrast: Array,
    envelope_score: Array,
    near: Array,
    core: Core,
    least_mass: float,
    share: float,
) -> tuple[Mask, bool]:
    """Each connected region of raised score that has a core, or whose excess score sums to a mass.

    Blur spreads an object, so its outline runs at this `share` of the strongest contrast `near` it.
    """
    scores, mask = score.reshape(-1), np.empty(score.shape, np.uint8)
    flags = mask.reshape(-1)
    for i in range(scores.size):
        flags[i] = scores[i] > EDGE
    runs, regions = labelled(mask, NONZERO)
    masses = np.zeros(len(regions))
    add_masses(runs, score, contrast, envelope_score, core, masses)
    return mask, not _draw(runs, masses, least_mass, contrast, near, f32(share), mask)


@brief
def add_masses(
    runs: Array, score: Array, contrast: Array, envelope_score: Array, core: Core, masses: Array
) -> None:
    """Sums each region's score above the edge, where it lies outside the envelope."""
    for run in range(len(runs)):
        y, owner, total = u64(runs[run, ROW]), runs[run, OWNER], 0.0
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP] * (masses[owner] < CORED))):
            is_core = (
                (envelope_score[y, x] > core[0]) & (contrast[y, x] > core[1]) & (score[y, x] > EDGE)
            )
            total += (
                greater(i64(score[y, x]) - EDGE, 0) * (envelope_score[y, x] > 0) + CORED * is_core
            )
        masses[owner] += total


@helper
def _draw(
    runs: Array,
    masses: Array,
    least_mass: float,
    contrast: Array,
    near: Array,
    share: float,
    mask: Mask,
) -> int:
    drawn = 0
    for run in range(len(runs)):
        y, value = u64(runs[run, ROW]), 255 * (masses[runs[run, OWNER]] >= least_mass)
        drawn |= value
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
            mask[y, x] = value * (f32(contrast[y, x]) >= share * f32(near[y, x]))
    return drawn


@inlined
def _closed_and_filled(
    mask: Mask, contrast: Array, near: Array, radius: int, hole_contrast: float, hole_area: float
) -> Mask:
    """A gap or a hole is filled where it has this contrast. With less, the scene shows through."""
    whole = closed(mask, radius, ROUND)
    closing, own, sizes = whole.reshape(-1), mask.reshape(-1), contrast.reshape(-1)
    least, strongest = u8(lesser(math.ceil(hole_contrast), 255)), near.reshape(-1)
    for i in range(closing.size):
        # A gap between fingers holds only their blur.
        closing[i] = own[i] | closing[i] * u8(sizes[i] >= greater(least, u8(strongest[i] >> 2)))
    whole = closed(whole, i64(1), ROUND)
    runs, holes = labelled(whole, ZEROS)
    sums = np.zeros(len(holes))
    _fill_holes(whole, runs, holes, sums, contrast, hole_contrast, hole_area)
    return whole


@helper
def _fill_holes(
    mask: Mask,
    runs: Array,
    holes: Array,
    sums: Array,
    contrast: Array,
    least_contrast: float,
    most_area: float,
) -> None:
    height, width = mask.shape
    for filling in range(2):
        for run in range(len(runs)):
            y, owner = u64(runs[run, ROW]), runs[run, OWNER]
            hole, area = holes[owner], holes[owner, AREA]
            rims = (hole[LEFT] == 0) + (hole[TOP] == 0)
            rims += (hole[RIGHT] == width) + (hole[BOTTOM] == height)
            if rims > 1 or area > most_area:
                continue
            if not filling:
                for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                    sums[owner] += contrast[y, x]
            # One at the frame's rim is enclosed less surely, so it must differ more.
            elif sums[owner] >= least_contrast * (1 + 2 * rims) * area:
                for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                    mask[y, x] = 255
