"""Following the camera from frame to frame, through bad frames and across cuts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from rpcabg.arrays import Array, Shape, Transform
from rpcabg.motion import transforms as tf
from rpcabg.motion.features import Keyframe, Match
from rpcabg.motion.gauss_newton import coarse_to_fine, smoothed

# Blurred or hidden frames go by way of the frame before; after this many the keyframe is renewed.
PATIENCE = 25
# In pixels: the most parallax that one keyframe adds.
MOST_PARALLAX = 2.4
# Endless forward motion would overflow the chain of transforms, so it begins a new shot.
WORST_CONDITION = 1e10
# So many frames in a row must belong together, and not to the keyframe, to make a cut.
FRAMES_FOR_A_CUT = 4
# Corners are lost beyond this move, in frame sides, and this zoom.
KEY_REACH, KEY_STRETCH = 0.2, 1.12
# A direct match needs this share of the frame to overlap, and this share of that to agree: to
# differ by less than a share of its contrast, with half a level for rounding.
LEAST_OVERLAP, LEAST_AGREEING, AGREEING_CONTRAST = 0.5, 0.5, 0.3
# In pixels: the direct fit of a frame at rest errs by less.
DIRECT_REST = 0.4


@dataclass(frozen=True)
class Pose:
    transform: Transform
    """From the frame to the first frame of its shot."""
    shot: int = 0
    aligned: bool = True
    """False if the transform is only that of a nearby frame."""
    at_rest: bool = True
    parallax: float = 0.0
    """Summed since the shot began, in pixels."""


class CameraTracker:
    """Frames are matched to a keyframe, not to each other, so a shaking camera does not drift."""

    def __init__(self, model: str) -> None:
        self._model = model
        self._key: tuple[Keyframe, Pose] | None = None
        self._last: tuple[Keyframe, Pose] | None = None
        self._misses = 0

    def follow(self, frames: Iterable[Keyframe]) -> Iterator[tuple[Array, Pose]]:
        """Each frame with its pose. A later call carries on from the last frame of this one."""
        lost: list[Keyframe] = []
        for frame in frames:
            pose = self._place(frame)
            if pose is not None:
                yield from self._give_up(lost, len(lost), pose)
                yield frame.gray, pose
                continue
            if lost and not (lost[-1].looks_like(frame) or self._match(lost[-1], frame)):
                yield from self._give_up(lost, len(lost))
            lost.append(frame)
            if len(lost) == FRAMES_FOR_A_CUT:
                yield from self._start_over(lost)
        yield from self._start_over(lost) if len(lost) > 1 else self._give_up(lost, len(lost))

    def _give_up(
        self, lost: list[Keyframe], count: int, following: Pose | None = None
    ) -> Iterator[tuple[Array, Pose]]:
        for _ in range(count):
            assert self._last is not None
            yield lost.pop(0).gray, replace(following or self._last[1], aligned=False)

    def _start_over(self, lost: list[Keyframe]) -> Iterator[tuple[Array, Pose]]:
        assert self._last is not None
        frame, pose = self._last
        # If it still looks the same, the scene was only hidden or bare, and the shot goes on.
        pose = Pose(np.eye(3), pose.shot + 1) if frame.is_unlike(lost[0]) else pose
        self._key = self._last = (lost[0], pose)
        self._misses = 0
        yield lost.pop(0).gray, pose
        while lost:
            placed = self._place(lost[0])
            yield lost.pop(0).gray, placed or replace(self._last[1], aligned=False)

    def _place(self, frame: Keyframe) -> Pose | None:
        if self._key is None or self._last is None:
            self._key = self._last = (frame, Pose(np.eye(3)))
            return self._last[1]
        (key, base), (last, last_pose) = self._key, self._last
        guess = tf.inverse(base.transform) @ last_pose.transform
        match = key.match(frame, self._model, guess) if key is not last else None
        self._misses = 0 if match else self._misses + 1
        if match is None:
            match, base = self._match(last, frame), last_pose
        if match is None:
            return None
        # Scaled by the determinant: the last entry passes through 0 as a pan turns a corner.
        transform = base.transform @ match.transform
        transform /= np.cbrt(np.linalg.det(transform))
        at_rest = base.at_rest and match.at_rest
        parallax = self._key[1].parallax + min(match.parallax, MOST_PARALLAX)
        self._last = (frame, Pose(transform, base.shot, True, at_rest, parallax))
        if self._misses >= PATIENCE or _has_left(guess, frame.shape):
            if np.linalg.cond(transform) > WORST_CONDITION:
                self._last = (frame, Pose(np.eye(3), base.shot + 1, at_rest=False))
            self._key, self._misses = self._last, 0
        return self._last[1]

    def _match(self, key: Keyframe, frame: Keyframe) -> Match | None:
        return key.match(frame, self._model) or _direct_match(key, frame, self._model)


def _has_left(to_key: Transform, shape: Shape) -> bool:
    """The keyframe no longer shows the same picture."""
    moved = float(tf.distance(to_key, np.eye(3), shape)) / min(shape)
    return moved > KEY_REACH or not tf.is_plausible(to_key, shape, KEY_STRETCH)


def _direct_match(key: Keyframe, frame: Keyframe, model: str) -> Match | None:
    """For frames too small or too smooth to have corners."""
    model = "affine" if model == "projective" else model
    transform = coarse_to_fine(frame.gray, key.gray, model, np.eye(3))
    overlap = tf.coverage(frame.shape, transform, key.shape, 2) > 0
    if overlap.mean() < LEAST_OVERLAP:
        return None
    first = smoothed(key.picture)[overlap] - 128
    second = smoothed(tf.warp(frame.picture, transform, key.shape))[overlap] - 128
    # Counting pixels, not energy, keeps one bright object from speaking for a bare scene.
    agreeing = np.abs(first - second) < AGREEING_CONTRAST * (np.abs(first) + np.abs(second)) - 0.5
    if agreeing.mean() < LEAST_AGREEING:
        return None
    return Match(
        transform, 0, at_rest=bool(tf.distance(transform, np.eye(3), key.shape) < DIRECT_REST)
    )
