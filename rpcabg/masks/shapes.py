"""From scores to objects: decide by neighbourhood, close gaps, fill holes, trim the outline."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.score import PER_SIGMA
from rpcabg.matrix.filters import (
    AREA,
    BLUR,
    BOTTOM,
    GROW,
    LEFT,
    NONZERO,
    PEAK,
    RIGHT,
    ROUND,
    SHRINK,
    SQUARE,
    TOP,
    TOTAL,
    ZEROS,
    above,
    filtered,
    regions,
)
from rpcabg.runtime.jit import f32, i64, inlined

# Clipping keeps one loud pixel from speaking for its neighbours.
CLIP, CORE, EDGE = (i64(sigmas * PER_SIGMA) for sigmas in (9, 7, 4))
# A hole is filled if it is tiny, or if it differs from the background by this many levels: what
# lies inside an outline is no shadow. One at the frame's rim has to differ three times as much.
TINY_HOLE_SIDE = 6
HOLE_CONTRAST = 8
LARGEST_HOLE_SHARE = 0.25
# An outline pixel with less of the contrast next to it is blur or ringing, not the object.
OUTLINE_SHARE = 0.35
UNIT_FRAME_PIXELS = 320 * 240
# In units: the radius of the closing, how far "next to it" reaches, and the deepest peel.
CLOSING, OUTLINE_REACH, PEEL = 2, 3, 2


def unit_of(shape: Shape) -> float:
    """The length that all sizes are multiples of, in pixels."""
    return max(0.7, float(np.sqrt(shape[0] * shape[1] / UNIT_FRAME_PIXELS)))


def drop_small(mask: Mask, least_area: float) -> Mask:
    _, labels, statistics, _ = cv2.connectedComponentsWithStats(mask)
    return np.asarray(mask * (statistics[:, cv2.CC_STAT_AREA] >= least_area)[labels])


def enlarged(mask: Mask, shape: Shape) -> Mask:
    if mask.shape == shape:
        return mask
    if shape == (2 * mask.shape[0], 2 * mask.shape[1]):  # the same result, five times sooner
        return np.repeat((mask * np.uint16(0x0101)).view(np.uint8), 2, axis=0)
    large = cv2.resize(mask, shape[::-1])
    return np.asarray(cv2.threshold(large, 127, 255, cv2.THRESH_BINARY, large)[1])


@inlined
def cored_regions(score: Array, unit: float) -> Mask:
    """255 on each connected region of raised score that has a strong core."""
    clipped = np.empty_like(score)
    source, target = score.reshape(-1), clipped.reshape(-1)
    for i in range(source.size):
        target[i] = min(source[i], np.uint8(CLIP))
    smooth = filtered(clipped, BLUR, max(2, round(2 * unit * unit)), SQUARE)
    mask = above(smooth, EDGE)
    runs, owner, statistics = regions(mask, NONZERO, smooth)
    for run in range(len(runs)):
        if statistics[owner[run], PEAK] <= CORE:
            mask[runs[run, 0], runs[run, 1] : runs[run, 2]] = 0
    return mask


@inlined
def closed_and_filled(mask: Mask, contrast: Array, unit: float) -> Mask:
    reach, (height, width) = round(CLOSING * unit), mask.shape
    mask = filtered(filtered(mask, GROW, reach, ROUND), SHRINK, reach, ROUND)
    runs, owner, statistics = regions(mask, ZEROS, contrast)
    for run in range(len(runs)):
        hole = statistics[owner[run]]
        rims = (
            (hole[LEFT] == 0) + (hole[TOP] == 0) + (hole[RIGHT] == width) + (hole[BOTTOM] == height)
        )
        is_tiny = rims == 0 and hole[AREA] <= (TINY_HOLE_SIDE * unit) ** 2
        differs = hole[TOTAL] >= HOLE_CONTRAST * (1 + 2 * rims) * hole[AREA]
        if is_tiny or (differs and rims < 2 and hole[AREA] <= LARGEST_HOLE_SHARE * mask.size):
            mask[runs[run, 0], runs[run, 1] : runs[run, 2]] = 255
    return mask


@inlined
def trimmed(mask: Mask, contrast: Array, unit: float) -> Mask:
    """Peel weak pixels off the outline, then smooth it."""
    strong = filtered(contrast, GROW, round(OUTLINE_REACH * unit), SQUARE)
    flags, inside, sizes = strong.reshape(-1), mask.reshape(-1), contrast.reshape(-1)
    for i in range(flags.size):
        flags[i] = inside[i] * (f32(sizes[i]) >= f32(OUTLINE_SHARE) * f32(flags[i]))
    for _ in range(round(PEEL * unit)):
        mask = filtered(mask, SHRINK, i64(1), ROUND)
        inside = mask.reshape(-1)
        for i in range(flags.size):
            inside[i] |= flags[i]
    votes = filtered(mask, BLUR, i64(1), SQUARE).reshape(-1)
    for i in range(flags.size):
        inside[i] = 255 * (votes[i] > 135)
    return mask
