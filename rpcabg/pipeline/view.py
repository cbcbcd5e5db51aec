"""A view is a stretch of frames that share one background and one canvas."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rpcabg.arrays import Array, Image, Shape, Transform
from rpcabg.background.model import Background
from rpcabg.matrix.columns import Columns
from rpcabg.motion import transforms as tf
from rpcabg.motion.tracking import Pose


@dataclass(frozen=True)
class TrackedPath:
    """A travelling camera's path through one window."""

    first: int
    poses: list[Pose]
    own_motion: list[Array]

    def pose(self, position: int) -> Pose:
        return self.poses[min(position - self.first, len(self.poses) - 1)]

    def motion(self, position: int) -> Array:
        return self.own_motion[min(position - self.first, len(self.poses) - 1)]


@dataclass(frozen=True)
class View:
    frames: range
    canvas: Shape
    continues: bool = False
    """It shows the same scene as the view before, in a new window."""
    moving: bool = False
    path: TrackedPath | None = None
    """None if the camera is still, or only shakes."""
    to_canvas: Transform = field(default_factory=lambda: np.eye(3))
    """From the path's coordinates; without a path, from the camera's usual position."""

    def tracked(self, pose: Pose) -> Transform:
        return tf.normalized(self.to_canvas @ pose.transform)


@dataclass(frozen=True)
class Samples:
    positions: list[int]
    columns: Columns
    """In each frame's own view."""
    pictures: dict[int, Image]
    """Some of them at fine size, by column."""
    transforms: Array | None = None
    """A moving camera's pre-alignment to the canvas."""

    def only(self, kept: list[int]) -> "Samples":
        """These columns, moved up within the same memory. This object is spent."""
        pixels = self.columns.pixels
        for new, old in enumerate(kept):
            pixels[new] = pixels[old]
        return Samples(
            [self.positions[old] for old in kept],
            Columns(pixels[: len(kept)], None, self.columns.workers),
            {new: self.pictures.pop(old) for new, old in enumerate(kept) if old in self.pictures},
        )


@dataclass(frozen=True)
class FittedView:
    number: int
    view: View
    background: Background
    columns: dict[int, int]
    """Each sample's column, by its position in the clip."""
    last_located: Transform | None = None
    """A stream's last frame that could be aligned."""

    def last_transform(self, position: int) -> Transform:
        """That of the last sample up to this frame. It stands in where alignment fails."""
        transforms = self.background.transforms
        if transforms is None or not self.columns:
            return self.view.to_canvas if self.last_located is None else self.last_located
        earlier = (column for at, column in self.columns.items() if at <= position)
        return np.asarray(transforms[max(earlier, default=0)])

    @property
    def report(self) -> dict[str, Any]:
        return self.background.report
