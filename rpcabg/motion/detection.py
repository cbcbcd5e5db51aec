"""Does the camera move, and how? Decided from a few of the sampled frames.

A scene's corners are many and span the frame, and an object's do not. So a few frames are matched
to the middle one, and the largest move that such corners agree on names the camera.
"""

from enum import IntEnum
from functools import cached_property

import cv2
import numpy as np

from rpcabg.arrays import Array, Shape, Transform, evenly
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.motion import transforms as tf
from rpcabg.motion.cuts import edges_of
from rpcabg.motion.features import LEAST_OF_CORNERS, Keyframe
from rpcabg.motion.shake import REACH, WORST_MISFIT, ShakeAligner
from rpcabg.runtime.parallel import Workers

SMALLEST_MOVING_SIDE = 16
SPREAD_FRAMES = 5
ODD_FRAMES = 4
SUSPECTED_CUTS = 3
# If more of the tested frames match nothing, the view is changing, not merely hidden at times.
MOST_UNMATCHED = 0.6
# A frame without corners that differs from the median in less of its area shows the same scene.
BARE_SCENE_CHANGE = 1 / 3
# In pixels: the direct fit is this uncertain, so only a larger move shows a moving camera.
LEAST_DIRECT_MOVE = 2
# Two chance corners may rest on the median; three show the scene.
CORNERS_OF_A_SCENE = 3
# A shaking camera's samples fit one picture well, bar a few that are blurred.
GOOD_MISFIT, LEAST_FITTING = 0.6 * WORST_MISFIT, 0.75
# A larger change of scale is a zoom.
MOST_SHAKE_STRETCH = 1.1
# A swarm stands this far above the typical residual. This share of it has one sign, and lies in
# specks of at most this many pixels.
SWARM_CONTRAST, SWARM_PURITY, SPECK_AREA = 10, 0.9, 150


class CameraMotion(IntEnum):
    STILL = 0
    SHAKING = 1
    """It stays on one view."""
    TRAVELLING = 2
    """It pans, zooms or cuts."""


def classify(grays: list[Array], workers: Workers) -> CameraMotion:
    """`grays` are in the order of time. The evenly spread and the oddest ones are examined."""
    samples = _Samples(grays)
    if shows_a_swarm(grays[samples.middle], samples.median.gray):
        return CameraMotion.STILL
    # Far apart in time, a followed subject is all that two frames share, and it seems to rest.
    pairs = (
        samples[at].match(samples[at + 1], "affine")
        for at in (len(grays) // 3, 2 * len(grays) // 3 - 1)
    )
    if all(match and match.surrounds for match in pairs):
        return CameraMotion.TRAVELLING
    outlines = np.array(workers.map(edges_of, grays))
    odd = np.argsort(outlines @ outlines[samples.middle])[:ODD_FRAMES]
    spread = evenly(len(grays), SPREAD_FRAMES)
    tested = sorted({*spread.tolist(), *odd.tolist()} - {samples.middle})
    verdicts = []
    for verdict in workers.stream(samples.verdict, tested):
        verdicts.append(verdict)
        if verdict == CameraMotion.TRAVELLING or verdicts.count(None) > MOST_UNMATCHED * len(
            tested
        ):
            return CameraMotion.TRAVELLING
    breaks = np.argsort((outlines[:-1] * outlines[1:]).sum(axis=1))[:SUSPECTED_CUTS]
    if any(map(samples.cuts_after, breaks.tolist())):
        return CameraMotion.TRAVELLING
    return max((verdict for verdict in verdicts if verdict), default=CameraMotion.STILL)


def cuts_before(grays: list[Array], index: int) -> bool:
    return _Samples(grays).cuts_after(index - 1)


class _Samples:
    def __init__(self, grays: list[Array]) -> None:
        self._grays, self.middle = grays, len(grays) // 2
        self._keys: dict[int, Keyframe] = {}

    def __getitem__(self, index: int) -> Keyframe:
        index = min(max(index, 0), len(self._grays) - 1)
        if index not in self._keys:
            self._keys[index] = Keyframe(self._grays[index])
        return self._keys[index]

    def verdict(self, index: int) -> CameraMotion | None:
        """None for a frame that shows something else than the others, whatever the reason."""
        frame, middle = self[index], self[self.middle]
        match = middle.match(frame, "affine") or middle.match(frame, "projective")
        if (match and match.at_rest) or self._rests_on_the_median(index):
            return CameraMotion.STILL
        if match:
            return _camera_of(match.transform, frame.shape)
        # Hidden, blurred, or too far from the middle frame to be followed: ask its neighbour.
        match = self[index + (1 if index < self.middle else -1)].match(frame, "affine")
        if match and match.at_rest:
            return CameraMotion.STILL
        if frame.changed_share(self.median) < BARE_SCENE_CHANGE:  # the same scene, but a bare one
            return _camera_of(match.transform, frame.shape) if match else CameraMotion.STILL
        transform, misfit = self._aligner.locate(frame.gray, np.eye(3))
        if (
            misfit <= WORST_MISFIT
            and tf.distance(transform, np.eye(3), frame.shape) > LEAST_DIRECT_MOVE
        ):
            return _camera_of(transform, frame.shape) if match else None
        return CameraMotion.TRAVELLING if match else None

    def cuts_after(self, index: int) -> bool:
        """No frame shortly before has anything in common with one shortly after."""

        def differ(gap: int) -> bool:
            before, after = self[index - gap], self[index + 1 + gap]
            if not before.is_unlike(after):
                return False
            match = before.match(after, "affine")
            return not match or _camera_of(match.transform, before.shape) == CameraMotion.TRAVELLING

        if not all(map(differ, (0, 1, 3))):
            return False
        # Someone close to the lens can hide all that two frames have in common.
        for nearest, next_out in ((index, index - 1), (index + 1, index + 2)):
            if 0 <= next_out < len(self._grays):
                frame, other = self[nearest], self[next_out]
                is_a_scene = frame.looks_like(other) or bool(frame.match(other, "affine"))
            else:
                is_a_scene = self.median.resting_points(self[nearest]) < CORNERS_OF_A_SCENE
            if not is_a_scene:
                return False
        sides = range(index - 3, index + 1), range(index + 1, index + 5)
        return not all(any(map(self._rests_on_the_median, side)) for side in sides)

    def _rests_on_the_median(self, index: int) -> bool:
        """The median shows a still scene without its crowd, and of a moving one only a blur."""
        frame = self[index]
        return self._rests(frame) or self._rests(Keyframe(_unbanded(frame.gray, self.median.gray)))

    def _rests(self, frame: Keyframe) -> bool:
        match = self.median.match(frame, "affine")
        return bool(
            match and match.at_rest and match.agreeing >= LEAST_OF_CORNERS * len(frame.points)
        )

    @cached_property
    def median(self) -> Keyframe:
        some = self._grays[:: 1 + len(self._grays) // 16]
        return Keyframe(median(Columns(np.stack(some)[:, None]))[0])

    @cached_property
    def _aligner(self) -> ShakeAligner:
        return ShakeAligner(self._grays[self.middle], "affine", None, self[self.middle].shape)


def shows_a_swarm(gray: Array, usual: Array) -> bool:
    """Specks that drift as one would outvote a plain scene, but leave it whole in the median.

    Under a moving camera, frames differ from their median, `usual`, both ways and in large patches.
    """
    residual = cv2.blur(cv2.subtract(gray, usual, dtype=cv2.CV_16S), (3, 3))
    drawn = np.sort(np.abs(residual[::2, ::2]), axis=None)
    typical, peak = drawn[drawn.size // 2], drawn[drawn.size * 199 // 200]
    if peak < SWARM_CONTRAST * max(typical, 1):
        return False
    outliers = np.abs(residual) > peak // 2
    areas = cv2.connectedComponentsWithStats(outliers.view(np.uint8))[2][1:, cv2.CC_STAT_AREA]
    in_specks = areas[areas <= SPECK_AREA].sum() / areas.sum()
    return bool(min(in_specks, abs(np.sign(residual[outliers]).mean())) > SWARM_PURITY)


def only_shakes(located: list[tuple[Transform, float]], shape: Shape) -> bool:
    """A second look, at where an anchor has placed every sample and with what misfit."""
    fitting = [transform for transform, misfit in located if misfit < GOOD_MISFIT]
    near = all(_camera_of(transform, shape) == CameraMotion.SHAKING for transform in fitting)
    return near and len(fitting) >= LEAST_FITTING * len(located)


def vibrates(transforms: Array, shape: Shape, least: float = LEAST_DIRECT_MOVE) -> bool:
    """Its samples lie further from each other than from its usual position. A hand wanders.

    Only the frame's centre is asked, since heat haze throws a fit's corners about.
    """
    centres = tf.apply(transforms, np.array([shape[::-1]]) / 2)[:, 0]
    moves = np.diff(centres, axis=0), centres - np.median(centres, axis=0)
    step, stray = (np.median(np.linalg.norm(move, axis=1)) for move in moves)
    return bool(step > max(stray, least))


def _unbanded(gray: Array, usual: Array) -> Array:
    """Flickering lamps draw bands that roll like a tilting camera. Each row's gain undoes them."""
    gains = np.median((usual[:, ::4] + np.float32(1)) / (gray[:, ::4] + np.float32(1)), axis=1)
    return np.asarray(cv2.convertScaleAbs(gray * gains[:, None]))


def _camera_of(transform: Transform, shape: Shape) -> CameraMotion:
    near = tf.distance(transform, np.eye(3), shape) <= REACH * min(shape)
    return (
        CameraMotion.SHAKING
        if near and tf.is_plausible(transform, shape, MOST_SHAKE_STRETCH)
        else CameraMotion.TRAVELLING
    )
