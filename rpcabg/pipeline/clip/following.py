"""One pass over a travelling camera's frames, for its path and for what moves on its own.

Flow comes first, so that the tracker can leave the subjects' corners alone.
"""

from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.planes import luma
from rpcabg.motion.coherence import Moment, subject_maps
from rpcabg.motion.features import Keyframe
from rpcabg.motion.flow import Coarse, Stretch, coarse, flow_to
from rpcabg.motion.layers import LayerSplitter
from rpcabg.motion.tracking import CameraTracker, Pose
from rpcabg.runtime.parallel import Workers, read_ahead, with_neighbours

# Subjects are made whole in stretches of this many frames, which bounds the maps that are held.
# Each looks this far into the next.
STRETCH, OVERLAP = 56, 5
# If this share of the frames cannot be aligned, as on open water, the camera is taken as still.
MOSTLY_LOST = 0.5
# There, a cut is a frame that changes this many times as much as most do.
CUT_CHANGE = 8


class TrackedStretch(NamedTuple):
    poses: list[Pose]
    own_motion: list[Array]
    is_untrackable: bool
    """Nothing rigid could be followed, so the poses are those of a still camera."""


class PathTracker:
    """A later call carries on from the last frame of the one before."""

    def __init__(self, model: str, workers: Workers, is_quick: bool) -> None:
        self._with_flow = partial(_with_flow, is_quick)
        self._tracker, self._splitter, self._workers = (
            CameraTracker(model),
            LayerSplitter(),
            workers,
        )

    def follow(
        self, frames: Iterable[Planes], stretch: Stretch, with_flow: bool, may_rest: bool
    ) -> TrackedStretch:
        if not with_flow:
            poses = [pose for _, pose in self._tracker.follow(Keyframe(luma(f)) for f in frames)]
            return TrackedStretch(poses, [], False)
        maps: list[Array] = []
        changes: list[float] = []

        def keyframes() -> Generator[Keyframe, None, None]:
            moments: list[Moment] = []
            prepared = self._workers.stream(
                lambda frame: (Keyframe(luma(frame)), coarse(frame, stretch)), frames
            )
            for frame, (gray, colours), before, flows in self._workers.stream(
                self._with_flow, with_neighbours(prepared, 1)
            ):
                motion = self._splitter.split(gray, flows)
                moments.append(Moment(colours, motion))
                changes.append(cv2.norm(gray, before, cv2.NORM_L1))
                if len(moments) == STRETCH + 2 * OVERLAP:
                    maps.extend(
                        subject_maps(moments, self._workers)[OVERLAP * bool(maps) : -OVERLAP]
                    )
                    del moments[:STRETCH]
                frame.subjects = self._splitter.covered
                yield frame
            maps.extend(subject_maps(moments, self._workers)[OVERLAP * bool(maps) :])

        # Splitting and tracking each go frame by frame, so they get a thread each.
        with closing(
            read_ahead(keyframes(), 2) if self._workers.count > 1 else keyframes()
        ) as split:
            poses = [pose for _, pose in self._tracker.follow(split)]
        lost = np.mean([not pose.aligned for pose in poses])
        if not (may_rest and lost > MOSTLY_LOST):
            return TrackedStretch(poses, maps, False)
        cuts = np.cumsum(np.array(changes) > CUT_CHANGE * np.median(changes) + 1)
        return TrackedStretch(
            [Pose(np.eye(3), poses[0].shot + int(cut)) for cut in cuts], maps, True
        )


def _with_flow(
    is_quick: bool,
    around: dict[int, tuple[Keyframe, Coarse]],
) -> tuple[Keyframe, Coarse, Array, list[Array]]:
    """Adds the grey frame before, and both flows. At an end, one neighbour serves for both."""
    frame, small = around[0]
    others = [around.get(lag, around.get(-lag, around[0]))[1].gray for lag in (-1, 1)]
    return frame, small, others[0], [flow_to(small.gray, other, is_quick) for other in others]
