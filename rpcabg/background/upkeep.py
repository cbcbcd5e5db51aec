"""Small repairs to a background between two fits, from the frame at hand.

A region of the mask that has not changed for some frames is a standing object, a ghost, or a place
where the light has changed. A ghost has its outline in the background and not in the frame. Light
keeps the scene's fine detail. Those two are background, and are taken in at once.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.background import patterns
from rpcabg.background.model import Background, Comparison
from rpcabg.masks.decision import Subjects
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.masks.shapes import unit_of
from rpcabg.solvers.ghosts import distance, find_ghosts
from rpcabg.solvers.still import AGAINST_STEADY, LEAST_DISTINCT

# A pixel is steady if it has changed by less than this share of its residual. This share of a
# region must be.
STEADY_CHANGE, STEADY_SHARE = 1 / 3, 0.8
# Light has changed a region of at least this share of the frame, and keeps this share's detail.
LEAST_LIT, KEPT_DETAIL = 0.01, 0.5
# Objects are measured on the pixels with this score, if there are this many.
CLEAR, FEWEST_PIXELS = 6 * PER_SIGMA, 20


def repaired(
    background: Background, comparison: Comparison, mask: Mask, earlier: Planes, ghosts: bool
) -> Background:
    """`mask` and `earlier`, the frame of a moment ago, lie on the canvas as `comparison.unlit`."""
    frame, expected = comparison.unlit, comparison.expected
    steady = cv2.blur(distance(frame, earlier), (3, 3)) < cv2.convertScaleAbs(
        cv2.blur(distance(frame, expected), (3, 3)), alpha=STEADY_CHANGE
    )
    marked = mask > 0
    count, labels = cv2.connectedComponents(mask)
    own = labels[marked]
    areas, resting = (np.bincount(own, weights, count) for weights in (None, steady[marked]))
    rests = resting > STEADY_SHARE * areas
    large = (areas > LEAST_LIT * mask.size) & (2 * resting > areas)
    taken = np.zeros_like(marked)
    if ghosts and rests.any():
        taken = find_ghosts(rests[labels], expected, frame, steady, AGAINST_STEADY, LEAST_DISTINCT)
    if large.any():
        kept = patterns.replaced(frame, expected, unit_of(mask.shape)) == 0
        taken |= (large & (np.bincount(own, kept[marked], count) > KEPT_DETAIL * areas))[labels]
    if not taken.any():
        return background
    taken = (cv2.dilate(taken.view(np.uint8), np.ones((7, 7), np.uint8)) > 0) & steady
    return background.patched(taken, frame.astype(np.float32) - expected)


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
    return Subjects(float(np.quantile(clear, 0.75)), float(np.sqrt(typical)))
