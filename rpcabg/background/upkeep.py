"""Small repairs to a background between two fits, from the frame at hand.

What is marked but has no outline is a ghost or a change of light. Where it also holds still, it is
the scene as it now is, and is taken in at once.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.background.ghosts import distance
from rpcabg.background.model import Background, Comparison
from rpcabg.background.survey import CLEAR, CONTRAST_QUANTILE
from rpcabg.masks.decision import Subjects
from rpcabg.masks.edges import without_outline

# A pixel holds still if it has changed by less than this share of its residual, plus these levels.
STEADY_CHANGE, STEADY_LEVELS = 1 / 3, 3
# In pixels: the faint fringe that is taken in with a region.
FRINGE = 4
# An object stands out by these multiples of the mean contrast, where these shares of the frame are
# stale. In a small region it makes up much of that mean itself.
STANDS_OUT, STALE_SHARES = (1.1, 2.2), (0.08, 0.25)
# An outline climbs this share of that within two pixels.
SHARP = 0.3
# Objects are measured only if this many pixels are clear.
FEWEST_PIXELS = 20


def repaired(
    background: Background, comparison: Comparison, stale: Mask, objects: Mask, earlier: Planes
) -> Background:
    """The masks and `earlier`, a recent frame, lie on the canvas, as `comparison` does."""
    frame, expected = comparison.unlit, comparison.expected
    change, residual = (cv2.blur(distance(frame, other), (3, 3)) for other in (earlier, expected))
    steady = change < cv2.convertScaleAbs(residual, alpha=STEADY_CHANGE, beta=STEADY_LEVELS)
    fringe = np.ones((2 * FRINGE + 1,) * 2, np.uint8)
    taken = steady & (cv2.dilate(stale, fringe) > cv2.dilate(objects, fringe))
    return (
        background.patched(taken, frame.astype(np.float32) - expected)
        if taken.any()
        else background
    )


def with_repairs(fitted: Background, began_with: Planes, current: Background) -> Background:
    """A fit knows nothing of what was mended while it ran, so that is carried over."""
    if fitted.known is not None or fitted.canvas != current.canvas:
        return fitted
    mended = distance(began_with, current.mean) > 0
    return (
        fitted.patched(mended, current.mean.astype(np.float32) - fitted.mean)
        if mended.any()
        else fitted
    )


def stale_regions(
    mask: Mask, frame: Planes, behind: Planes, contrast: Array, subjects: Subjects
) -> Mask:
    """As `without_outline`, but without an object that crosses such a region and stands out."""
    stale = without_outline(mask, frame, behind)
    if not cv2.hasNonZero(stale):
        return stale
    typical = cv2.mean(contrast, stale)[0]
    share = cv2.countNonZero(stale) / stale.size
    limit = max(float(np.interp(share, STALE_SHARES, STANDS_OUT)) * typical, subjects.contrast / 2)
    strong = cv2.morphologyEx(
        cv2.compare(contrast, limit, cv2.CMP_GT), cv2.MORPH_OPEN, np.ones((5, 5), np.uint8)
    )
    strong &= cv2.compare(without_outline(strong, frame, behind), 0, cv2.CMP_EQ)
    # The middle of a soft beam stands out too, but rises slowly.
    steps, rim = (cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, None) for plane in (contrast, strong))
    is_sharp = cv2.mean(steps, rim & stale)[0] > SHARP * limit
    return np.asarray(stale & ~strong) if is_sharp else stale


def subjects_in(mask: Mask, score: Array, contrast: Array) -> Subjects | None:
    """What one frame's objects are like, if it has any."""
    clear = contrast[(mask > 0) & (score > CLEAR)]
    if len(clear) < FEWEST_PIXELS:
        return None
    areas = [
        cv2.contourArea(c) + len(c) / 2
        for c in cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    ]
    typical = np.dot(areas, areas) / np.sum(areas)
    return Subjects(float(np.quantile(clear, CONTRAST_QUANTILE)), float(np.sqrt(typical)))
