"""`--object-size`: a background that is smooth in space, as with ImageJ's rolling ball."""

import cv2
import numpy as np

from rpcabg.arrays import Planes
from rpcabg.matrix.planes import distance


def without_small_things(picture: Planes, size: float, least: int) -> Planes:
    """Whatever is up to `size` pixels across and stands out by `least` levels is painted over.

    It fills at most a fifth of a window of twice its size, so the window's median is the ground.
    The rest of the picture keeps its own fine texture.
    """
    step = max(1, int(size // 16))
    small = picture[:, step // 2 :: step, step // 2 :: step]
    side = 2 * max(round(size / step), 1) + 1
    # A mirrored border, or a thing at the edge would be repeated until it is the majority.
    padded = np.pad(small, ((0, 0), (side, side), (side, side)), "symmetric")
    medians = (cv2.medianBlur(plane, side)[side:-side, side:-side] for plane in padded)
    ground = np.array([cv2.resize(plane, picture.shape[:0:-1]) for plane in medians])
    apart = cv2.blur(distance(picture, ground), (3, 3))
    stands_out = apart > max(least, 4 * float(np.median(apart)))
    return np.where(cv2.dilate(stands_out.view(np.uint8), None, iterations=2), ground, picture)
