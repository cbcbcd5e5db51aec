"""The shadows that a mask leaves out, for callers that want them labelled.

As in MOG2, a shadow is the background's own colour, dimmed by no more than a given factor.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.matrix.planes import shrunk

# A shadow takes at least this share of the light, and this many deviations of the noise.
LEAST_DIMMING, LEAST_SIGMAS = 0.04, 4.0
# What is left when the dimmed background is taken off, as a share of that background's length.
MOST_TINT = 0.12
MAD_TO_SIGMA = 1.4826
# Shadows are soft, so a frame is shrunk by a whole factor to no less than this many pixels a side.
SMALLEST_SIDE = 240


def find_shadows(image: Image, background: Image, darkest: float) -> Array:
    """(h, w) bool. `darkest` is the least share of the background's brightness that is left."""
    height, width = image.shape[:2]
    factor = max(1, min(height, width) // SMALLEST_SIDE)
    small = (shrunk(own, (height // factor, width // factor)) for own in (image, background))
    seen, known = (np.atleast_3d(cv2.boxFilter(picture, cv2.CV_32F, (3, 3))) for picture in small)
    energy = np.maximum(_dot(known, known), np.finfo(np.float32).tiny)
    ratio, length = _dot(seen, known) / energy, np.sqrt(energy)
    loss = (1 - ratio) * length
    noise = LEAST_SIGMAS * MAD_TO_SIGMA * float(np.median(np.abs(loss[::4, ::4])))
    tint = np.sqrt(np.maximum(_dot(seen, seen) - ratio * ratio * energy, 0))
    is_dimmed = (ratio >= darkest) & (ratio < 1 - LEAST_DIMMING) & (loss > noise)
    shadows = (is_dimmed & (tint <= MOST_TINT * ratio * length + noise)).view(np.uint8)
    # Smoothing gives every dark object a thin rim of what looks like shade.
    shadows = cv2.morphologyEx(shadows, cv2.MORPH_OPEN, None)
    return np.asarray(cv2.resize(shadows, (width, height), interpolation=cv2.INTER_NEAREST) > 0)


def _dot(first: Array, second: Array) -> Array:
    return np.asarray(np.einsum("ijk,ijk->ij", first, second))
