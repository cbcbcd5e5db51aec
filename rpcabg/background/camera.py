"""How the camera moved while a background's samples were taken."""

from dataclasses import dataclass, field

import numpy as np

from rpcabg.arrays import Array, Mask, Shape, Transform
from rpcabg.masks.movement import Movement
from rpcabg.motion import transforms as tf
from rpcabg.motion.shake import shake_canvas
from rpcabg.motion.tracking import Pose


@dataclass(frozen=True)
class Still:
    """The canvas is the frame."""


@dataclass(frozen=True)
class Moving:
    canvas: Shape
    to_canvas: Transform
    """From a travelling camera's shot, or from a shaking camera's usual position."""
    transforms: Array
    """(n, 3, 3): from each sample to the canvas. The fit refines them."""
    known: Mask = field(default_factory=lambda: np.ones((0, 0), np.uint8), kw_only=True)
    """Where the samples see the canvas. The fit finds it."""


@dataclass(frozen=True)
class Shaking(Moving):
    """It stays on one view, so each frame can be aligned to the background by itself."""

    @staticmethod
    def around(transforms: Array, shape: Shape) -> "Shaking":
        """With a canvas that is centred on where these samples usually point."""
        box, transforms = shake_canvas(transforms, shape)
        return Shaking(box.shape, box.inward, transforms)


@dataclass(frozen=True)
class TrackedPath:
    """A travelling camera's path through one window."""

    first: int
    poses: list[Pose]
    own_motion: list[Array]
    """Each frame's coarse map of what moves against the scene. Empty if no flow was measured."""

    def pose(self, position: int) -> Pose:
        return self.poses[min(position - self.first, len(self.poses) - 1)]

    def motion(self, position: int) -> Array | None:
        last = len(self.own_motion) - 1
        return self.own_motion[min(position - self.first, last)] if self.own_motion else None


@dataclass(frozen=True)
class Travelling(Moving):
    """It pans or zooms, so it was tracked from frame to frame."""

    path: TrackedPath
    positions: list[int]
    """The samples' places on the path."""
    movement: Movement | None = None
    """What the fit makes of the samples' flow, if there is any."""

    def tracked(self, pose: Pose) -> Transform:
        return tf.normalized(self.to_canvas @ pose.transform)

    @property
    def parallax(self) -> float:
        """How far the scene strays from one plane between the first and last sample, in pixels."""
        first, last = (self.path.pose(self.positions[end]) for end in (0, -1))
        return last.parallax - first.parallax


Camera = Still | Shaking | Travelling
