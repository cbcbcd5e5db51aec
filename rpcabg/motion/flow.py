"""What moves on its own: the optical flow that is left once the camera's motion is taken out."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Transform

SMALLEST_SIDE = 64
FLOW_PIXELS = 14_000
import os

P = eval(os.environ.get("P", "{}")).get
LAG = P("lag", 2)


def own_motion(gray: Array, neighbours: list[tuple[Array, Transform]]) -> Array:
    """A coarse uint8 map: 0 where the frame moves with the scene, 255 where it clearly does not.

    Each neighbour comes with its transform to this frame. The least of their answers counts:
    background that one of them hides, another sees.
    """
    if not neighbours or min(gray.shape) < SMALLEST_SIDE:
        return np.zeros((1, 1), np.uint8)
    factor = min(
        1.0, max((P("fp", FLOW_PIXELS) / gray.size) ** 0.5, SMALLEST_SIDE / min(gray.shape))
    )
    shape = (round(gray.shape[0] * factor), round(gray.shape[1] * factor))
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    flow.setFinestScale(0)
    flow.setVariationalRefinementIterations(P("vr", 0))
    flow.setPatchStride(P("ps", 4))
    flow.setGradientDescentIterations(P("gd", 8))
    small = _reduced(gray, shape)
    speeds = []
    for neighbour, transform in neighbours:
        aligned = cv2.warpPerspective(
            neighbour, transform, gray.shape[::-1], gray.copy(), borderMode=cv2.BORDER_TRANSPARENT
        )
        speeds.append(cv2.magnitude(*cv2.split(flow.calc(small, _reduced(aligned, shape), None))))
    speed = np.minimum.reduce(speeds)
    # Parallax and flow errors set the level that an object has to exceed.
    usual = P("f0", 0.25) + P("f1", 2.0) * float(np.quantile(speed[::4, ::4], P("fq", 0.6)))
    usual = max(usual, P("f2", 0.2) * float(np.quantile(speed[::4, ::4], 0.98)))
    return np.asarray(np.clip((speed / usual - 1) * 255, 0, 255), np.uint8)


def _reduced(gray: Array, shape: tuple[int, int]) -> Array:
    return np.asarray(cv2.resize(cv2.blur(gray, (2, 2)), shape[::-1]))
