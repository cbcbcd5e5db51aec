"""Telling objects from leaves and ripples, so that a gust is learned as noise."""

from functools import reduce

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes

BOX_UNITS = 5
"""At half size."""
# A pixel is one-sided if this much of the residual around it survives averaging, and a region
# is solid if this share of its pixels are.
SURVIVING, SOLID_SHARE = 0.8, 0.25


def solid_part(mask: Mask, frame: Planes, expected: Planes, contrast: Array, unit: float) -> Mask:
    """The mask's solid regions. Where the scene only sways, residuals cancel locally."""
    if not cv2.countNonZero(mask):
        return mask
    (height, width), box = mask.shape, (round(BOX_UNITS * unit),) * 2
    half = (-(-width // 2), -(-height // 2))

    def pooled(plane: Array) -> Array:
        return np.asarray(cv2.blur(cv2.resize(plane, half), box))

    net = reduce(cv2.max, map(cv2.absdiff, map(pooled, frame), map(pooled, expected)))
    one_sided = net > cv2.convertScaleAbs(pooled(contrast), alpha=SURVIVING)
    small = cv2.resize(mask, half)
    one_sided &= cv2.erode(small, np.ones((2, 2), np.uint8)) > 0
    count, labels = cv2.connectedComponents(small)
    votes, areas = (np.bincount(labels[where], None, count) for where in (one_sided, small > 0))
    kept = ((votes > SOLID_SHARE * areas) * np.uint8(255))[labels]
    return np.asarray(mask & cv2.resize(kept, (width, height), interpolation=cv2.INTER_NEAREST))
