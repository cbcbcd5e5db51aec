"""Filling what is camouflaged, from the objects' own colours.

Where an object passes something of its own colour, the residual fades and leaves a bay in its mask.
That colour is common in the rest of the object and rare in the scene as a whole. The ground seen
between two legs is the other way round.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes

BINS = 12
# A bay is found on a mask this much smaller.
REDUCTION = 4
# A colour this many times as common in the objects fills a bay by itself. One that is at least this
# share as common fills it where some contrast is left.
OWN_COLOUR, POSSIBLE_COLOUR = 3.0, 0.5


def with_own_colours(
    mask: Mask, frame: Planes, contrast: Array, radius: float, least_contrast: float
) -> Mask:
    """`radius` is that of the widest bay, in pixels."""
    left, top, width, height = cv2.boundingRect(mask)
    box = np.s_[..., top : top + height, left : left + width]
    side = 2 * round(radius / REDUCTION) + 1
    small = cv2.resize(mask, [-(-length // REDUCTION) for length in mask.shape[::-1]])
    hull = cv2.morphologyEx(
        small, cv2.MORPH_CLOSE, cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (side, side))
    )
    bays = cv2.compare(cv2.resize(hull, mask.shape[::-1])[box], 200, cv2.CMP_GT) & ~mask[box]
    ys, xs = np.divmod(np.flatnonzero(bays), width)
    if not len(ys):
        return mask
    drawn = np.s_[..., ::3, ::3]
    colours, inside = _bins(frame[drawn]), mask[drawn] > 0
    own, other = (
        np.bincount(colours[where], None, BINS**3) / (where.sum() + 1) + 1e-4
        for where in (inside, ~inside)
    )
    odds = (own / other)[_bins(frame[box][:, ys, xs])]
    needed = np.where(contrast[box][ys, xs] > least_contrast, POSSIBLE_COLOUR, OWN_COLOUR)
    filled = mask.copy()
    filled[box][ys, xs] = (odds > needed) * np.uint8(255)
    # Single pixels agree by chance. The median keeps the patches, and may only add to the mask.
    filled[box] = cv2.medianBlur(filled[box], 5) & bays | mask[box]
    return filled


def _bins(pixels: Array) -> Array:
    """(channels, ...) uint8 to the number of each colour's bin."""
    levels = pixels.astype(np.uint16) * BINS >> 8
    return np.asarray((levels[0] * BINS + levels[len(levels) // 2]) * BINS + levels[-1])
