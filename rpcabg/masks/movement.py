"""Optical flow as further evidence beside the residual, for a travelling camera.

Parallax leaves residuals on things that stand still, and a slow object never uncovers its
background. Flow tells both cases apart from what the residual alone would say.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, Shape, Transform
from rpcabg.masks.obvious import OBVIOUS
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import find_regions
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.masks.score import Evidence
from rpcabg.motion import transforms as tf

MOVING = 127
"""On a map of own motion, 0 to 255."""
# The score's factor on what moves, and on what rests: without parallax, and with much of it.
IN_MOTION, AT_REST = 1.3, (0.7, 0.45)
MUCH_PARALLAX = 4.0
# The sigmas that sure motion adds: where the residual can speak, and where it is blind.
BONUS, BLIND_BONUS = 1.3, 9.0
# Ramps from not at all to wholly: motion is sure, and moving things always cover a pixel.
SURE_MOTION, ALWAYS_COVERED = (0.4, 0.8), (0.7, 0.95)
# In levels: the contrast that sure motion stands for where the residual is blind.
STAND_IN_CONTRAST = 60
_SURENESS = np.interp(np.arange(256) / 255, SURE_MOTION, (0, 255)).astype(np.uint8)


@dataclass(frozen=True)
class Movement:
    blind: Array
    """On the canvas, 0 to 255: how little the residual can say."""
    parallax: float

    @staticmethod
    def of(motion: Array, seen: Array, parallax: float) -> "Movement":
        """From the samples' (n, h, w) motion on the canvas, and the view's parallax in pixels."""
        moving = ((motion > MOVING) & seen).sum(axis=0, dtype=np.uint16)
        share = moving / np.maximum(seen.sum(axis=0, dtype=np.uint16), 4, dtype=np.float32)
        return Movement(_ramp(share, ALWAYS_COVERED), parallax)

    def adjust(
        self, evidence: Evidence, motion: Array, box: tf.Box, pictures: tuple[Planes, Planes]
    ) -> Evidence:
        """All cover this box of the canvas. The `pictures` are the frame and its background."""
        blind, sure = box.cut(self.blind), cv2.LUT(motion, _SURENESS)
        at_rest = float(np.interp(self.parallax, (0, MUCH_PARALLAX), AT_REST))
        factor = cv2.convertScaleAbs(motion, None, (IN_MOTION - at_rest) / 4, at_rest * 64)
        sigmas = cv2.convertScaleAbs(
            blind, None, (BLIND_BONUS - BONUS) * PER_SIGMA / 255, BONUS * PER_SIGMA
        )
        bonus = cv2.multiply(sure, sigmas, scale=1 / 255)
        stand_in = cv2.multiply(sure, blind, scale=STAND_IN_CONTRAST / 255**2)
        score = cv2.add(cv2.multiply(evidence.score, factor, scale=1 / 64), bonus)
        # Parallax shifts edges. A plain difference that is wider than that shift is something new.
        width = np.ones((2 * round(MUCH_PARALLAX + self.parallax / 2) + 1,) * 2, np.uint8)
        differs = cv2.threshold(evidence.contrast, OBVIOUS, 255, cv2.THRESH_BINARY)[1]
        if len((wide := find_regions(cv2.morphologyEx(differs, cv2.MORPH_OPEN, width))).table):
            # Light has no outline of its own.
            objects = wide.without(outline_lead(wide, *pictures) < LEAST_LEAD).mask
            score = cv2.max(score, objects & np.uint8(10 * PER_SIGMA))
        return Evidence(score, cv2.max(evidence.contrast, stand_in), score)


def by_motion_alone(own_motion: Array, frame: Shape) -> Evidence:
    """For a frame that could not be aligned, and so has no residual."""
    sure = cv2.LUT(cv2.resize(own_motion, frame[::-1]), _SURENESS)
    return Evidence(sure, sure, sure)


def _ramp(values: Array, ends: tuple[float, float]) -> Array:
    return np.clip((values - ends[0]) * (255 / (ends[1] - ends[0])), 0, 255).astype(np.uint8)


def motion_in(own_motion: Array, frame: Shape, transform: Transform, box: tf.Box) -> Array:
    """A frame's coarse map of own motion, in a box of the canvas that `transform` takes it to."""
    onto = box.inward @ transform @ tf.resizing(own_motion.shape, frame)
    return tf.warp(own_motion, onto, box.shape)
