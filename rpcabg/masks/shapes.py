"""From scores to shapes: regions with a core, without their blurred skirts, closed and filled."""

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.regions import (
    AREA,
    BOTTOM,
    FIRST,
    LEFT,
    NONZERO,
    NOTE,
    OWNER,
    RIGHT,
    ROW,
    STOP,
    TOP,
    ZEROS,
    labelled,
)
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.matrix.filters import BLUR, GROW, ROUND, SQUARE, closed, filtered
from rpcabg.runtime.jit import f32, greater, helper, i64, kernel, lesser, u8, u64

UNIT_FRAME_PIXELS = 320 * 240
# Scores are clipped and pooled, so that one loud pixel cannot speak for its neighbours. A pixel
# that is sure speaks for itself, which keeps thin things. A region ends at its edge score.
CLIP, SURE, EDGE = (u8(sigmas * PER_SIGMA) for sigmas in (9, 12, 2.8))
# Under this share of the contrast within four pixels, a pixel is only blur.
FAR_SKIRT = f32(0.15)
# A hole is tiny up to a square of this many closing radii a side.
TINY_HOLE = 3
LARGEST_HOLE_SHARE = 0.25


def unit_of(shape: Shape) -> float:
    """The length that all sizes are multiples of, in pixels."""
    return max(0.7, float((shape[0] * shape[1] / UNIT_FRAME_PIXELS) ** 0.5))


@kernel
def draw_shapes(
    score: Array, contrast: Array, core: int, share: float, reach: int, hole: float, mask: Mask
) -> bool:
    """On the blank `mask`, each connected region of raised score that reaches `core`, if any does.

    Blur spreads an object, so its outline runs at this `share` of the contrast within two pixels.
    Gaps are closed with a radius of `reach`. A hole is filled if it is tiny, or has the mean
    contrast `hole`: no shade lies in an object.
    """
    scores, raised = score.reshape(-1), np.empty(score.shape, np.uint8)
    flags = raised.reshape(-1)
    for i in range(scores.size):
        flags[i] = lesser(scores[i], CLIP)
    pooled = filtered(raised, BLUR, i64(1), SQUARE)
    if _pool(scores, pooled.reshape(-1), flags) <= core:
        return False
    runs, regions = labelled(raised, NONZERO)
    near = filtered(contrast, GROW, i64(2), SQUARE)
    further = filtered(near, GROW, i64(2), SQUARE)
    _draw_cored(runs, regions, pooled, core, contrast, near, further, f32(share), mask)
    if reach:
        whole = closed(mask, reach, ROUND)
        runs, holes = labelled(whole, ZEROS)
        _fill_holes(whole, runs, holes, contrast, (TINY_HOLE * reach) ** 2, hole)
        flags, drawn = whole.reshape(-1), mask.reshape(-1)
        for i in range(flags.size):
            drawn[i] = flags[i]
    return True


@helper
def _pool(score: Array, pooled: Array, raised: Array) -> int:
    """Returns the highest pooled score."""
    peak = u8(0)
    for i in range(score.size):
        own, around = score[i], pooled[i]
        value = own if own > SURE else around
        pooled[i], raised[i], peak = value, value > EDGE, greater(peak, value)
    return peak


@helper
def _draw_cored(
    runs: Array,
    regions: Array,
    pooled: Array,
    core: int,
    contrast: Array,
    near: Array,
    further: Array,
    share: float,
    mask: Mask,
) -> None:
    for run in range(len(runs)):
        y, x, owner = u64(runs[run, ROW]), runs[run, FIRST], runs[run, OWNER]
        while x < runs[run, STOP] and not regions[owner, NOTE]:
            regions[owner, NOTE], x = pooled[y, u64(x)] > core, x + 1
    for run in range(len(runs)):
        y, is_cored = u64(runs[run, ROW]), regions[runs[run, OWNER], NOTE] > 0
        for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP] * is_cored)):
            least = greater(share * f32(near[y, x]), FAR_SKIRT * f32(further[y, x]))
            mask[y, x] = 255 * (f32(contrast[y, x]) >= least)


@helper
def _fill_holes(
    mask: Mask,
    runs: Array,
    holes: Array,
    contrast: Array,
    tiny: int,
    least_contrast: float,
) -> None:
    height, width = mask.shape
    for filling in range(2):
        for run in range(len(runs)):
            y, owner = u64(runs[run, ROW]), runs[run, OWNER]
            hole, area = holes[owner], holes[owner, AREA]
            rims = (hole[LEFT] == 0) + (hole[TOP] == 0)
            rims += (hole[RIGHT] == width) + (hole[BOTTOM] == height)
            is_tiny = (rims == 0) & (area <= tiny)
            if not (is_tiny | ((rims < 2) & (area <= LARGEST_HOLE_SHARE * mask.size))):
                continue
            if not filling:
                for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                    hole[NOTE] += contrast[y, x]
            # One at the frame's rim is enclosed less surely, so it must differ more.
            elif is_tiny | (hole[NOTE] >= least_contrast * (1 + 2 * rims) * area):
                for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                    mask[y, x] = 255
