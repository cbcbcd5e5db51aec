"""From scores to objects: decide by neighbourhood, close gaps, fill holes, trim the outline."""

from functools import cache

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.jit import kernel
from rpcabg.masks.score import PER_SIGMA, Evidence
from rpcabg.motion.transforms import Box
import os

P = eval(os.environ.get("P", "{}")).get

# In sigmas. Clipping keeps one loud pixel from speaking for its neighbours.
CLIP, CORE, EDGE = 9.0, P("core", 7.5), P("thr", 4.0)
LARGEST_HOLE_SHARE = P("hole", 0.02)
# An outline pixel with less of the contrast next to it is blur or ringing, not the object.
OUTLINE_SHARE = P("half", 0.35)
UNIT_FRAME_PIXELS = 320 * 240


def unit_of(shape: Shape) -> float:
    """The length that all sizes are multiples of, in pixels."""
    return max(0.7, float(np.sqrt(shape[0] * shape[1] / UNIT_FRAME_PIXELS)))


@cache
def disk(radius: int) -> Array:
    return np.asarray(cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * radius + 1,) * 2))


def square(radius: int) -> Array:
    return np.ones((2 * radius + 1,) * 2, np.uint8)


def regions(score: Array, unit: float) -> Mask:
    """255 on each connected region of raised score that has a strong core."""
    clipped = cv2.threshold(score, CLIP * PER_SIGMA, 0, cv2.THRESH_TRUNC)[1]
    sigma = max(unit, 1.0)
    smooth = cv2.GaussianBlur(clipped, (2 * round(2 * sigma) + 1,) * 2, sigma)
    mask = np.zeros_like(score)
    _grow_from_cores(smooth, int(EDGE * PER_SIGMA), int(CORE * PER_SIGMA), mask)
    return mask


def objects(evidence: Evidence, unit: float) -> Mask:
    mask = regions(evidence.score, unit)
    reach = max(1, round(P("close", 2) * unit))
    found = Box(*cv2.boundingRect(mask))
    if not found.area:
        return mask
    box = found.grown(2 * reach + 2).within(mask.shape)
    part = cv2.morphologyEx(box.cut(mask), cv2.MORPH_CLOSE, disk(reach))
    _fill_holes(
        part, box.of(evidence.score), LARGEST_HOLE_SHARE * mask.size, (P("tiny", 6) * unit) ** 2
    )
    box.of(mask)[:] = _trimmed(part, box.cut(evidence.contrast), unit)
    return mask


def drop_small(mask: Mask, least_area: float) -> Mask:
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    large = stats[:, cv2.CC_STAT_AREA] >= least_area
    return np.asarray(mask * large[labels])


def _fill_holes(mask: Mask, score: Array, largest: float, tiny: float) -> None:
    """A hole that is plainly background, such as the gap between two legs, stays open."""
    contours, tree = cv2.findContours(mask, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_SIMPLE)
    for index in np.flatnonzero(tree[0, :, 3] >= 0):
        contour = contours[index]
        area = cv2.contourArea(contour)
        if tiny < area <= largest:
            box = Box(*cv2.boundingRect(contour))
            inside = np.zeros(box.shape, np.uint8)
            cv2.drawContours(inside, [contour], 0, 255, cv2.FILLED, offset=(-box.left, -box.top))
            if cv2.mean(box.of(score), inside & ~box.of(mask))[0] < P("hs", 1.5) * PER_SIGMA:
                continue
        if area <= max(largest, tiny):
            cv2.drawContours(mask, [contour], 0, 255, cv2.FILLED)


def _trimmed(mask: Mask, contrast: Array, unit: float) -> Mask:
    nearby = cv2.dilate(contrast, square(round(P("hr", 3) * unit)))
    strong = cv2.compare(contrast, cv2.convertScaleAbs(nearby, alpha=OUTLINE_SHARE), cv2.CMP_GE)
    strong &= mask
    for _ in range(max(1, round(P("peel", 2) * unit))):
        mask = cv2.erode(mask, disk(1)) | strong
    # A majority vote smooths the outline, but may not round off what is plainly object.
    return np.asarray(cv2.medianBlur(mask, 3) | cv2.morphologyEx(strong, cv2.MORPH_OPEN, square(1)))


@kernel
def _grow_from_cores(score: Array, edge: int, core: int, mask: Mask) -> None:
    height, width = score.shape
    pending = np.empty(score.size, np.int32)
    for row in range(height):
        cores = 0
        for column in range(width):
            cores += score[row, column] > core
        for column in range(width if cores else 0):
            if score[row, column] <= core or mask[row, column]:
                continue
            mask[row, column], pending[0], count = 255, row * width + column, 1
            while count:
                count -= 1
                y, x = pending[count] // width, pending[count] % width
                for v in range(max(y - 1, 0), min(y + 2, height)):
                    for u in range(max(x - 1, 0), min(x + 2, width)):
                        if score[v, u] > edge and not mask[v, u]:
                            mask[v, u], pending[count] = 255, v * width + u
                            count += 1
