"""From scores to shapes: regions with a core, without their blurred skirts, closed and filled."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.residual import PER_SIGMA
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

UNIT_FRAME_PIXELS = 320 * 240
# Scores are clipped and pooled, so that one loud pixel cannot speak for its neighbours. A pixel
# that is sure speaks for itself, which keeps thin things. A region ends at its edge score.
CLIP, SURE, EDGE = (i64(sigmas * PER_SIGMA) for sigmas in (9, 12, 2.8))
# Under this share of the contrast within four pixels, a pixel is only blur.
FAR_SKIRT = f32(0.15)
# A hole is tiny up to a square of this many closing radii a side.
TINY_HOLE = 3
LARGEST_HOLE_SHARE = 0.25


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
def cored_regions(score: Array, core: int) -> tuple[Mask, bool]:
    """255 on each connected region of raised score that reaches `core`; and whether any does."""
    clipped = np.empty_like(score)
    source, target = score.reshape(-1), clipped.reshape(-1)
    clip, sure = np.uint8(CLIP), np.uint8(SURE)
    for i in range(source.size):
        target[i] = min(source[i], clip)
    pooled = filtered(clipped, BLUR, i64(1), SQUARE)
    target = pooled.reshape(-1)
    for i in range(source.size):
        target[i] = source[i] if source[i] > sure else target[i]
    mask, found = above(pooled, EDGE), False
    runs, owner, statistics = regions(mask, NONZERO, pooled)
    for run in range(len(runs)):
        if statistics[owner[run], PEAK] <= core:
            mask[runs[run, 0], runs[run, 1] : runs[run, 2]] = 0
        else:
            found = True
    return mask, found


@inlined
def without_skirts(mask: Mask, contrast: Array, share: float) -> Mask:
    """Blur spreads an object. Its outline runs at this share of the contrast within two pixels."""
    near = filtered(contrast, GROW, i64(2), SQUARE)
    nearest, further = near.reshape(-1), filtered(near, GROW, i64(2), SQUARE).reshape(-1)
    inside, sizes, flags = mask.reshape(-1), contrast.reshape(-1), np.empty_like(mask)
    kept = flags.reshape(-1)
    for i in range(inside.size):
        kept[i] = inside[i] * (
            f32(sizes[i]) >= max(f32(share) * f32(nearest[i]), FAR_SKIRT * f32(further[i]))
        )
    return flags


@inlined
def closed_and_filled(mask: Mask, contrast: Array, reach: int, least_contrast: float) -> Mask:
    """A hole is filled if it is tiny, or has this mean contrast: no shade lies in an object."""
    height, width = mask.shape
    mask = filtered(filtered(mask, GROW, reach, ROUND), SHRINK, reach, ROUND)
    runs, owner, statistics = regions(mask, ZEROS, contrast)
    for run in range(len(runs)):
        hole = statistics[owner[run]]
        rims = (
            (hole[LEFT] == 0) + (hole[TOP] == 0) + (hole[RIGHT] == width) + (hole[BOTTOM] == height)
        )
        is_tiny = rims == 0 and hole[AREA] <= (TINY_HOLE * reach) ** 2
        # One at the frame's rim is enclosed less surely, so it must differ more.
        differs = hole[TOTAL] >= least_contrast * (1 + 2 * rims) * hole[AREA]
        if is_tiny or (differs and rims < 2 and hole[AREA] <= LARGEST_HOLE_SHARE * mask.size):
            mask[runs[run, 0], runs[run, 1] : runs[run, 2]] = 255
    return mask
