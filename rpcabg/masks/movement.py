"""Optical flow as a second witness, for a travelling camera.

Parallax leaves residuals on things that stand still, and a slow object never uncovers its
background. Flow tells both cases apart from what the residual alone would say.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Shape, Transform
from rpcabg.masks.score import PER_SIGMA, Evidence
from rpcabg.motion import transforms as tf

MOVING = 127
"""On a map of own motion, 0 to 255."""
# The score's factor on what moves, and on what rests: without parallax, and with much of it.
IN_MOTION, AT_REST = 1.3, (0.7, 0.45)
MUCH_PARALLAX = 4.0
# The sigmas that motion adds by itself: where the background was seen, and where it never was.
BONUS, BLIND_BONUS = 1.4, 8.0


@dataclass(frozen=True)
class Movement:
    blind: Array
    """On the canvas, 0 to 255: how surely moving things always cover the background."""
    at_rest: float

    @staticmethod
    def of(motion: Array, seen: Array, parallax: float) -> "Movement":
        """From the samples' (n, h, w) motion on the canvas, and the view's parallax in pixels."""
        moving = ((motion > MOVING) & seen).sum(axis=0, dtype=np.uint16)
        share = moving / np.maximum(seen.sum(axis=0, dtype=np.uint16), 4, dtype=np.float32)
        blind = np.clip((share - 0.7) * (255 / 0.25), 0, 255).astype(np.uint8)
        return Movement(blind, float(np.interp(parallax, (0, MUCH_PARALLAX), AT_REST)))

    def weigh(self, evidence: Evidence, motion: Array, blind: Array) -> Evidence:
        """`motion` and `blind` are cut to the evidence."""
        near = cv2.dilate(motion, np.ones((5, 5), np.uint8))
        factor = cv2.convertScaleAbs(near, None, (IN_MOTION - self.at_rest) / 4, self.at_rest * 64)
        sigmas = cv2.convertScaleAbs(
            blind, None, (BLIND_BONUS - BONUS) * PER_SIGMA / 255, BONUS * PER_SIGMA
        )
        bonus = cv2.multiply(motion, sigmas, scale=1 / 255)
        return evidence._replace(
            score=cv2.add(cv2.multiply(evidence.score, factor, scale=1 / 64), bonus)
        )


def motion_in(own_motion: Array, frame: Shape, transform: Transform, box: tf.Box) -> Array:
    """A frame's coarse map of own motion, in a box of the canvas that `transform` takes it to."""
    onto = box.inward @ transform @ tf.resizing(own_motion.shape, frame)
    return tf.warp(own_motion, onto, box.shape)
