"""A camera that shakes in place: each frame is aligned to one picture, with no tracking."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape, Transform
from rpcabg.motion import transforms as tf
from rpcabg.motion.gauss_newton import POINTS, Template

REACH = 0.2
"""The largest shift looked for, as a share of the frame's shorter side."""
# A typical residual above this share of the contrast means that the frame does not fit.
WORST_MISFIT = 0.5
# Of the frame's shorter side: room on the canvas for frames that shake further than any sample.
SHAKE_MARGIN = 0.03
# In pixels.
JUMP = 12
_HALVING, _DOUBLING = np.diag([0.5, 0.5, 1]), np.diag([2.0, 2, 1])


class ShakeAligner:
    """A reference picture, prepared at three sizes."""

    def __init__(self, gray: Array, model: str, usable: Mask | None, frame: Shape) -> None:
        points = POINTS * gray.size // (frame[0] * frame[1])
        self.template = Template.of(gray, model, usable, points)
        half = cv2.pyrDown(gray)
        simpler = "affine" if model == "projective" else model
        self._coarse = Template.of(
            half, simpler, None if usable is None else usable[::2, ::2], points // 3
        )
        self._outline = _outline(cv2.pyrDown(half))
        self._margin = max(1, round(REACH * min(frame) / 4))

    def locate(self, gray: Array, usual: Transform) -> tuple[Transform, float]:
        """The frame's transform, or the `usual` one if it fits nowhere; and its misfit."""
        half = cv2.pyrDown(gray)
        starts = [self._best_shift(cv2.pyrDown(half), usual)]
        # On a plain scene a large object can make a false peak, so a jump must beat staying put.
        starts += [usual] * bool(tf.distance(starts[0], usual, gray.shape) > JUMP)
        coarse = [self._coarse.refine(half, _HALVING @ start @ _DOUBLING, 10) for start in starts]
        fits = [self.template.fit(gray, _DOUBLING @ own @ _HALVING, 5) for own in coarse]
        transform, misfit = min(fits, key=lambda fit: fit[1])
        return transform if misfit <= WORST_MISFIT else usual, misfit

    def _best_shift(self, quarter: Array, usual: Transform) -> Transform:
        """Correlates the signs of fine detail, so a bright object has no more say than road."""
        margin, (height, width) = self._margin, quarter.shape
        left, top = (round(value / 4) - margin for value in usual[:2, 2])
        searched = tf.warp(
            self._outline, tf.shift(-left, -top), (height + 2 * margin, width + 2 * margin)
        )
        x, y = cv2.minMaxLoc(cv2.matchTemplate(searched, _outline(quarter), cv2.TM_CCORR))[3]
        return tf.shift(4 * (left + x), 4 * (top + y))


def holding_last_good(located: list[tuple[Transform, float]]) -> Array:
    """The transforms of frames in order. One that did not fit keeps the last that did."""
    fits = [index * (misfit <= WORST_MISFIT) for index, (_, misfit) in enumerate(located)]
    return np.array([located[index][0] for index in np.maximum.accumulate(fits)])


def shake_canvas(transforms: Array, shape: Shape) -> tuple[tf.Box, Array]:
    """A canvas centred on where the camera usually points, and the `transforms` onto it."""
    usual = tf.shift(*-np.median(transforms[:, :2, 2], axis=0))
    box = tf.footprint(usual @ transforms, shape)
    right, bottom = box.left + box.width - shape[1], box.top + box.height - shape[0]
    margin = max(-box.left, -box.top, right, bottom) + round(SHAKE_MARGIN * min(shape))
    box = tf.Box(0, 0, *shape[::-1]).grown(margin)
    return box, box.inward @ usual @ transforms


def _outline(gray: Array) -> Array:
    detail = cv2.subtract(gray, cv2.blur(gray, (5, 5)), dtype=cv2.CV_32F)
    return np.asarray(detail / (np.abs(detail) + 3))
