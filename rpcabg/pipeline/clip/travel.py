"""The views of a travelling camera. Its windows are read twice more: to track, then to sample."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from rpcabg.arrays import Image, Planes, spread
from rpcabg.background.camera import TrackedPath, Travelling
from rpcabg.errors import InputError
from rpcabg.matrix.columns import Columns
from rpcabg.media.clip import ENDLESS, Cursor
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import vibrates
from rpcabg.motion.flow import Stretch
from rpcabg.motion.shake import JUMP
from rpcabg.motion.views import ViewPlan, plan_views
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.clip.following import PathTracker
from rpcabg.pipeline.view import Samples, View
from rpcabg.solvers.registry import traits_of

Held = dict[int, tuple[Planes, Image | None]]
# What a fit needs besides its samples, counted in samples.
FITTING_FRAMES = 10
NOTHING_RIGID = (
    "nothing rigid can be followed, so the camera is taken as still; --motion affine insists"
)


class TravelPlanner:
    """Consecutive windows in which the camera travels."""

    def __init__(self, context: Context, first: int) -> None:
        self._context = context
        self._follower = PathTracker(
            context.settings.motion_model,
            context.workers,
            traits_of(context.settings.method).is_quick,
        )
        self._tracking: Cursor = context.clip.cursor(first)
        self._sampling: Cursor = context.clip.cursor(first)
        self._last_shot: int | None = None

    def close(self) -> None:
        self._tracking.close()
        self._sampling.close()

    def views(self, window: range, held: Held) -> Iterator[list[tuple[View, Samples]]]:
        """In groups to be fitted at once. `held` are the frames already read; it is emptied."""
        context, budget = self._context, self._context.budget
        with context.stopwatch("motion"):
            path = self._track(window, held)
            plans = plan_views(
                path.poses, context.grid.working, budget.samples, budget.matrix_frames
            )
        sampled = self._sampled(window, path, plans, held)
        for count in self._group_sizes(plans):
            yield list(islice(sampled, count))

    def _group_sizes(self, plans: list[ViewPlan]) -> Iterator[int]:
        """Much of a short view's fit is serial, so each thread takes a view if there is room."""
        context, count, used = self._context, 0, 0.0
        for plan in plans:
            area = math.prod(plan.canvas) / math.prod(context.grid.working)
            needed = area * (len(plan.samples) + FITTING_FRAMES)
            is_full = count == context.workers.count or used + needed > context.budget.matrix_frames
            if count and is_full:
                yield count
                count, used = 0, 0.0
            count, used = count + 1, used + needed
        yield count

    def _sampled(
        self, window: range, path: TrackedPath, plans: list[ViewPlan], held: Held
    ) -> Iterator[tuple[View, Samples]]:
        context = self._context
        continues, self._last_shot = path.poses[0].shot == self._last_shot, path.poses[-1].shot
        wanted = [[window.start + sample for sample in plan.samples] for plan in plans]
        for plan, samples in zip(plans, self._gather(wanted, held), strict=True):
            stop = window.stop if plan is plans[-1] else window.start + plan.frames.stop
            frames = range(window.start + plan.frames.start, stop)
            if not (plan.at_rest and context.settings.motion == "auto"):
                poses = np.array([path.pose(at).transform for at in samples.positions])
                placed = plan.canvas, plan.from_shot, tf.normalized(plan.from_shot @ poses)
                samples = replace(samples, camera=Travelling(*placed, path, samples.positions))
            yield View(frames, continues), samples
            continues = False

    def _track(self, window: range, held: Held) -> TrackedPath:
        context = self._context
        positions = range(window.start, min(window.stop, len(context.clip)))
        frames = self._tracking.take(position for position in positions if position not in held)
        read = context.workers.stream(lambda frame: context.planes_of(frame), frames)
        planes = (held[at][0] if at in held else next(read, None) for at in positions)
        poses, own_motion, is_untrackable = self._follower.follow(
            (frame for frame in planes if frame is not None),
            Stretch.of(sample for sample, _ in held.values()),
            with_flow=context.settings.cleans_masks,
            may_rest=context.settings.motion == "auto",
        )
        if is_untrackable:
            context.clip.source.warn(NOTHING_RIGID)
        # Across the jumps between photos, flow fails and is no evidence.
        steps = np.array([pose.transform for pose in poses])
        if len(poses) > 2 and vibrates(steps, context.grid.working, JUMP):
            own_motion = []
        if window.stop == ENDLESS:
            self._tracking.close()
        return TrackedPath(window.start, poses, own_motion)

    def _gather(self, wanted: list[list[int]], held: Held) -> Iterator[Samples]:
        """Views overlap, so a sample is kept until the last view that needs it."""
        context = self._context
        share = max(3, context.budget.pictures // min(len(wanted), 3)) * context.needs_detail
        pictured = {own[i] for own in wanted for i in spread(len(own), share)}
        last_use = {position: view for view, own in enumerate(wanted) for position in own}
        for position, (planes, picture) in list(held.items()):
            if position not in last_use or (picture is None and position in pictured):
                del held[position]
            elif position not in pictured:
                held[position] = planes, None
        unread = sorted(set(last_use) - set(held))
        for view, own in enumerate(wanted):
            due, unread = [p for p in unread if p <= own[-1]], [p for p in unread if p > own[-1]]
            with context.stopwatch("sample"):
                for position, frame in zip(due, self._sampling.take(due), strict=False):
                    picture = frame.reduced(context.grid.fine) if position in pictured else None
                    held[position] = context.planes_of(frame), picture
            if any(position not in held for position in own):
                raise InputError(f"{context.clip.name}: changed while it was being read")
            pixels = np.stack([held[position][0] for position in own])
            pictures = {i: image for i, p in enumerate(own) if (image := held[p][1]) is not None}
            for position in [position for position in held if last_use[position] == view]:
                del held[position]
            yield Samples(own, Columns(pixels, None, context.workers), pictures)
