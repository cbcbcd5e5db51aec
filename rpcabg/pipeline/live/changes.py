"""Noticing that a stream's scene has changed, or that its camera has begun to shake."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import distance, luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import shows_a_swarm
from rpcabg.motion.gauss_newton import Template
from rpcabg.motion.shake import ShakeAligner
from rpcabg.pipeline.live.scene import Sample
from rpcabg.pipeline.live.screening import Screened

# In frames: how long another scene must last. One counts this much while the picture still moves.
PATIENCE, RESTLESS_WEIGHT = 8, 0.25
# It shakes if a frame lies this far off a sample of about this many frames ago, and aligning
# leaves this share of their difference. If it leaves more, it has only followed a large object.
SHAKE, ANCHOR_FRAMES, BETTER = 0.7, 100, 0.85


class ChangeDetector:
    """Another scene holds still. A lorry or a crowd that hides this one does not."""

    def __init__(self) -> None:
        self.changed_for = 0.0
        """How many frames in a row have seemed to show another scene."""
        self._previous: Planes | None = None
        self._unoutlined = 0

    @property
    def has_changed(self) -> bool:
        return self.changed_for >= PATIENCE

    def is_sudden(self, screened: Screened) -> bool:
        return screened.unoutlined > 2 * self._unoutlined

    def count(self, screened: Screened) -> Screened:
        """Takes the next frame. Its mask is emptied if it is flooded by the change."""
        planes, mask = screened.detection.planes, screened.detection.mask
        before = planes if self._previous is None else self._previous
        self._previous, self._unoutlined = planes, screened.unoutlined
        is_another = screened.is_another_scene()
        if not (is_another or (self.changed_for and screened.is_widely_marked())):
            self.changed_for = 0
            return screened
        residual = distance(planes, screened.background.at_rest).mean()
        is_steady = 4 * distance(planes, before).mean() < residual
        if not (is_another or is_steady):
            self.changed_for = 0
            return screened
        self.changed_for += 1 if is_steady else RESTLESS_WEIGHT
        if 2 * cv2.countNonZero(mask) < mask.size or not (is_steady or screened.may_be_light()):
            return screened
        return screened._replace(detection=screened.detection._replace(mask=np.zeros_like(mask)))


class ShakeDetector:
    """Compares frames with the newest sample. A background fitted through shake is too blurred."""

    def __init__(self, began: bool = False) -> None:
        self.began = began
        """Shake was seen too late for the fit under way."""
        self._anchored: tuple[int, Array, ShakeAligner] | None = None

    def sees_shake(self, frame: Planes, samples: list[Sample]) -> bool:
        sample, gray = samples[-1 - (samples[-1].planes is frame and len(samples) > 1)], luma(frame)
        if self._anchored is None or sample.age - self._anchored[0] > ANCHOR_FRAMES:
            earlier = luma(sample.planes)
            self._anchored = sample.age, earlier, ShakeAligner(earlier, "affine", None, gray.shape)
        _, earlier, anchor = self._anchored
        if _edges_stay(gray, earlier, anchor.template):
            return False
        transform = anchor.locate(gray, np.eye(3))[0]
        if tf.distance(transform, np.eye(3), gray.shape) < SHAKE:
            return False
        moved = tf.warp(gray, transform, gray.shape)
        # Only edges show a move. On a plain scene, noise would drown them.
        edges = np.square(cv2.morphologyEx(earlier, cv2.MORPH_GRADIENT, None), dtype=np.float32)
        before, after = (
            np.vdot(np.sqrt(cv2.absdiff(g, earlier), dtype=np.float32), edges)
            for g in (gray, moved)
        )
        if after > BETTER * before:
            return False
        grays = np.stack([luma(sample.planes) for sample in samples])
        return not shows_a_swarm(gray, median(Columns(grays[:, None]))[0])


def _edges_stay(gray: Array, earlier: Array, template: Template) -> bool:
    """A quick test that spares most frames the search: a move would change the steepest pixels."""
    xs, ys = template.points[:2].astype(int)
    slopes = np.hypot(*template.points[3:])
    stays = cv2.absdiff(gray, earlier)[ys, xs] < SHAKE / 4 * slopes
    return bool(slopes[stays].sum() > slopes.sum() / 2)
