"""Cutting a tracked stretch into reference views, each with a bounded canvas."""

from dataclasses import dataclass

import numpy as np

from rpcabg.arrays import Array, Shape, Transform, evenly
from rpcabg.motion import transforms as tf
from rpcabg.motion.tracking import Pose

CANVAS_FRAMES = (1.5, 5.0)
"""The largest canvas, in frames' area: with the least memory, and with enough."""
MOST_STRETCH = 1.3
MOST_PARALLAX_SHARE = 0.025
"""Of the frame's diagonal."""
SHORTEST_FOR_PARALLAX = 12
# A short view borrows frames on both sides: objects need time to uncover what they hide.
SHORTEST_SPAN = 32
LEAST_SAMPLES = 14
# In pixels: most frames of a still camera seem to stray by less.
SHIMMER = 0.8
# In frame sides a frame: a slower camera uncovers new ground no faster than time alone samples it.
LEAST_TRAVEL = 0.005


@dataclass(frozen=True)
class ViewPlan:
    """Frames are numbered as in the list of poses."""

    frames: range
    samples: list[int]
    canvas: Shape
    from_shot: Transform
    """From the shot's coordinates, which poses use, to the canvas."""
    at_rest: bool


def plan_views(
    poses: list[Pose], shape: Shape, samples: int, matrix_frames: float
) -> list[ViewPlan]:
    """`matrix_frames` is the room for a view's matrix, in frames."""
    canvas_frames = float(np.clip(matrix_frames / LEAST_SAMPLES, *CANVAS_FRAMES))
    transforms = np.array([pose.transform for pose in poses])
    starts = [i for i, pose in enumerate(poses) if i == 0 or pose.shot != poses[i - 1].shot]
    plans = []
    for shot in map(range, starts, [*starts[1:], len(poses)]):
        for frames in _split(shot, poses, transforms, shape, canvas_frames):
            to_middle = np.linalg.inv(transforms[frames[len(frames) // 2]])
            box = tf.footprint(to_middle @ transforms[frames], shape)
            at_rest = all(poses[i].at_rest for i in shot) or _only_shimmers(transforms[shot], shape)
            # The larger the canvas, the fewer samples fit in the matrix.
            most = min(
                samples, max(LEAST_SAMPLES, int(matrix_frames * shape[0] * shape[1] / box.area))
            )
            chosen = _choose_samples(frames, shot, poses, to_middle @ transforms, shape, most)
            plans.append(ViewPlan(frames, chosen, box.shape, box.inward @ to_middle, at_rest))
    return plans


def _only_shimmers(transforms: Array, shape: Shape) -> bool:
    """Heat haze moves corners about, but takes the frame nowhere."""
    inner = tf.corners(shape) / 2 + np.array(shape[::-1]) / 4
    places = tf.apply(transforms, inner)
    strays = np.linalg.norm(places - np.median(places, axis=0), axis=-1).mean(axis=1)
    return bool(np.quantile(strays, 0.8) < SHIMMER and strays.max() < 4 * SHIMMER)


def _split(
    frames: range, poses: list[Pose], transforms: Array, shape: Shape, canvas_frames: float
) -> list[range]:
    """Halve the stretch until each part fits one canvas."""
    relative = np.linalg.inv(transforms[frames[len(frames) // 2]]) @ transforms[frames]
    checked = relative[evenly(len(frames), 32)]
    fits = all(tf.is_plausible(transform, shape, MOST_STRETCH) for transform in checked)
    fits = fits and tf.footprint(relative, shape).area <= canvas_frames * shape[0] * shape[1]
    parallax = poses[frames[-1]].parallax - poses[frames[0]].parallax
    if len(frames) >= 2 * SHORTEST_FOR_PARALLAX:
        fits = fits and parallax <= MOST_PARALLAX_SHARE * float(np.hypot(*shape))
    if fits or len(frames) == 1:
        return [frames]
    halves = frames[: len(frames) // 2], frames[len(frames) // 2 :]
    return [
        part for half in halves for part in _split(half, poses, transforms, shape, canvas_frames)
    ]


def _choose_samples(
    frames: range, shot: range, poses: list[Pose], relative: Array, shape: Shape, most: int
) -> list[int]:
    """Even in time and in distance covered, so that a quick pan is not skipped."""
    length = max(len(frames), SHORTEST_SPAN)
    first = max(shot.start, min(frames.start - (length - len(frames)) // 2, shot.stop - length))
    span = [
        i
        for i in range(first, min(first + length, shot.stop))
        if poses[i].aligned and (i in frames or tf.is_plausible(relative[i], shape))
    ] or list(frames)
    count = min(most, max(LEAST_SAMPLES, len(span) // 4))
    if len(span) <= count:
        return span
    centres = tf.apply(relative[span], np.array([shape[::-1]]) / 2)[:, 0]
    # Measured over eight frames, so that shaking in place covers little distance.
    steps = np.linalg.norm(
        centres[min(8, len(span) - 1) :] - centres[: max(len(span) - 8, 1)], axis=1
    )
    travel = np.interp(np.arange(len(span)), np.arange(len(steps)) + 4, steps) / 8 / min(shape)
    progress = np.cumsum(1 / len(span) + np.where(travel > LEAST_TRAVEL, travel, 0))
    wanted = np.linspace(progress[0], progress[-1], count)
    picks = np.searchsorted(progress, wanted).clip(0, len(span) - 1)
    return [span[pick] for pick in np.unique(picks)]
