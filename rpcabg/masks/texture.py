"""Whether a frame still shows the background's texture. Light keeps it; an object replaces it."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.planes import luma

# Fine detail that correlates this well with the background's is the background's.
SAME_DETAIL = 0.55
_LOG_BRIGHTNESS = np.log(np.arange(256, dtype=np.float32) + 8)


def fine_detail(planes: Planes) -> Array:
    """In log brightness, where a change of light leaves it as it was."""
    brightness = cv2.LUT(cv2.GaussianBlur(luma(planes), (3, 3), 0), _LOG_BRIGHTNESS)
    return np.asarray(brightness - cv2.blur(brightness, (5, 5)))


def has_new_texture(detail: Array, usual: Array, side: int) -> Array:
    """(h, w) bool, from the correlation in windows of this `side`. Noise alone counts as new."""
    both, own, other = (
        cv2.blur(p, (side, side)) for p in (detail * usual, detail * detail, usual * usual)
    )
    return np.asarray(both * np.abs(both) <= SAME_DETAIL**2 * own * other)
