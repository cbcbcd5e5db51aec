"""A∘τ, and the τ step of the alternating loop."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape, Transform
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.planes import luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.features import Keyframe
from rpcabg.motion.gauss_newton import POINTS, Template, coarse_to_fine
from rpcabg.motion.tracking import CameraTracker
from rpcabg.runtime.parallel import Workers

STEPS = 5


@dataclass(frozen=True)
class Alignment:
    frames: Sequence[Planes]
    transforms: Array
    """(n, 3, 3): τ, from each frame to the canvas."""
    canvas: Shape
    model: str
    workers: Workers
    settled: float = 0.01
    """The typical move, in pixels, below which τ is left alone."""
    inset: float = 0.0
    """The width of each frame's rim that counts as unseen."""
    adjust: Callable[[int, Planes, Mask], None] | None = None
    """Gets each warped frame's index, pixels and coverage, and may change the pixels."""
    focus: Mask | None = None
    """The part of the canvas that τ is fitted on; by default all."""

    @cached_property
    def columns(self) -> Columns:
        first = self.frames[0]
        pixels = np.zeros((len(self.frames), len(first), *self.canvas), first.dtype)
        seen = np.zeros((len(self.frames), *self.canvas), np.uint8)

        def place(index: int) -> None:
            frame, transform = self.frames[index], self.transforms[index]
            box = tf.footprint(transform, frame.shape[1:]).within(self.canvas)
            box.of(pixels[index])[:] = tf.warp_planes(frame, box.inward @ transform, box.shape)
            seen[index] = tf.coverage(frame.shape[1:], transform, self.canvas, self.inset)
            if self.adjust is not None:
                self.adjust(index, pixels[index], seen[index])

        self.workers.map(place, range(len(self.frames)))
        return Columns(pixels, seen, self.workers)

    def refined(
        self, data: Columns, background: Callable[[int], Array], rank: int
    ) -> "Alignment | None":
        """One τ step toward the columns of L, on the entries `data` has. None once τ has settled.

        Aligning to L + S weighs a residual down as it grows; the robust weights do the same.
        """

        def template_of(index: int) -> Template:
            target = luma(background(index).reshape(-1, *self.canvas))
            points = POINTS * known.size // self.frames[0][0].size
            return Template.of(target, self.model, known, points)

        known = (data.seen_counts > 0).view(np.uint8) & (1 if self.focus is None else self.focus)
        # Columns of rank 1 differ by a gain alone, and that is fitted anyway.
        shared = template_of(len(self.frames) // 2) if rank == 1 else None

        def step(index: int) -> Transform:
            frame, transform = self.frames[index], self.transforms[index]
            template = shared or template_of(index)
            return template.where(data.seen_in(index)).refine(luma(frame), transform, STEPS)

        moved = pinned(np.array(self.workers.map(step, range(len(self.frames)))), self.transforms)
        updates = moved @ np.linalg.inv(self.transforms)
        if np.mean(tf.distance(updates, np.eye(3), self.canvas)) < self.settled:
            return None
        return replace(self, transforms=moved)


def pinned(moved: Array, before: Array) -> Array:
    """Take out what all frames did together, so that they cannot shrink or drift as one."""
    common = tf.normalized(moved @ np.linalg.inv(before)).mean(axis=0)
    return tf.normalized(np.linalg.inv(common) @ moved)


def prealign(grays: Sequence[Array], model: str, workers: Workers) -> Array:
    """Each uint8 frame's transform to the middle one: tracked outward, then fitted directly."""
    middle = len(grays) // 2
    earlier, later = (
        [
            pose.transform if pose.shot == 0 else np.eye(3)
            for _, pose in CameraTracker(model).follow(map(Keyframe, run))
        ]
        for run in (grays[middle::-1], grays[middle:])
    )
    tracked = earlier[:0:-1] + later
    template = Template.of(grays[middle], model)

    def polish(index: int) -> Transform:
        if index == middle:
            return np.eye(3)
        start = tracked[index]
        if np.array_equal(start, tracked[index + (1 if index < middle else -1)]):
            return coarse_to_fine(grays[index], grays[middle], model, start)
        return template.refine(grays[index], start, 10)

    return np.array(workers.map(polish, range(len(grays))))
