"""What moves on its own: the optical flow that is left once the camera's motion is taken out."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Transform
from rpcabg.motion import transforms as tf

SMALLEST_SIDE = 48
REDUCTION = 3
# A speed counts from the largest of these up: so many flow pixels a frame more than twice what
# most of the picture shows, which is parallax and error; or this share of the fastest things.
LEAST_SPEED, SHARE_OF_FASTEST = 0.12, 0.3


def own_motion(gray: Array, neighbours: list[tuple[Array, Transform]]) -> Array:
    """A coarse uint8 map: 0 where the frame moves with the scene, 255 where it clearly does not.

    Each neighbour comes with its transform to this frame. The least of their answers counts:
    background that one of them hides, another sees.
    """
    if not neighbours or min(gray.shape) < SMALLEST_SIDE:
        return np.zeros((1, 1), np.uint8)
    factor = max(1 / REDUCTION, SMALLEST_SIDE / min(gray.shape))
    size = (round(gray.shape[1] * factor), round(gray.shape[0] * factor))
    down = tf.resizing(gray.shape, size[::-1])
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    flow.setFinestScale(0)
    flow.setGradientDescentIterations(8)
    small = cv2.warpPerspective(cv2.blur(gray, (3, 3)), down, size)
    speed = np.full(small.shape, np.inf, np.float32)
    for neighbour, transform in neighbours:
        # Where the neighbour has no pixels, the frame's own stand in and show no motion.
        aligned = small.copy()
        blurred = cv2.blur(neighbour, (3, 3))
        cv2.warpPerspective(
            blurred, down @ transform, size, aligned, borderMode=cv2.BORDER_TRANSPARENT
        )
        speed = np.minimum(speed, cv2.magnitude(*cv2.split(flow.calc(small, aligned, None))))
        if speed.max() < LEAST_SPEED:
            break
    drawn = np.sort(speed[::3, ::3], axis=None)
    common, fastest = drawn[drawn.size * 3 // 5], drawn[drawn.size * 49 // 50]
    level = float(max(LEAST_SPEED + 2 * common, SHARE_OF_FASTEST * fastest))
    return np.asarray(cv2.addWeighted(speed, 255 / level, speed, 0, -255, dtype=cv2.CV_8U))
