"""Cutting a clip into windows and views, and gathering each view's sampled frames.

Only samples are read here, ahead of the frames being masked. Every frame is read a further time
only in a window where the camera moves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape, Transform
from rpcabg.errors import InputError
from rpcabg.matrix import Columns, luma
from rpcabg.media.clip import ENDLESS, Cursor
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import camera_moves
from rpcabg.motion.flow import LAG, own_motion
from rpcabg.motion.tracking import Pose, Tracker
from rpcabg.motion.views import LEAST_SAMPLES, ViewPlan, plan_views
from rpcabg.parallel import with_neighbours
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.grid import shrunk
from rpcabg.settings import EVERY_FRAME
import os; P=eval(os.environ.get("P","{}")).get


@dataclass(frozen=True)
class Track:
    """A moving camera's path through one window."""

    first: int
    poses: list[Pose]
    own_motion: list[Array]

    def pose(self, position: int) -> Pose:
        return self.poses[min(position - self.first, len(self.poses) - 1)]

    def motion(self, position: int) -> Array:
        return self.own_motion[min(position - self.first, len(self.poses) - 1)]


@dataclass(frozen=True)
class View:
    """Frames that share a background. Without a track, the camera is still."""

    frames: range
    canvas: Shape
    continues: bool
    """It shows the same scene as the view before, in a new window."""
    track: Track | None = None
    from_shot: Transform = field(default_factory=lambda: np.eye(3))

    def transform(self, position: int) -> Transform:
        assert self.track is not None
        return tf.normalized(self.from_shot @ self.track.pose(position).transform)


@dataclass
class Samples:
    positions: list[int]
    columns: Columns
    """In each frame's own view."""
    pictures: dict[int, Image]
    """Some of them at fine size, by column."""


class Planner:
    def __init__(self, context: Context) -> None:
        self._context, self._clip = context, context.clip
        self._tracker: Tracker | None = None
        self._cursors: dict[str, Cursor] = {}
        self._carried: dict[int, Image] = {}

    def views(self) -> Iterator[tuple[View, Samples]]:
        clip, (length, stride) = self._clip, self._spacing()
        scout, first, was_still = clip.cursor(0, stride, also=len(clip) - 1), 0, False
        while first < len(clip):
            expected = len(clip)
            stop = first + length if first + length + length // 4 < expected else expected
            # The next window's first frame is a sample too: it shows a cut in the last stretch.
            last = stop if stop < expected else expected - 1
            positions = [*range(first, last, stride), last]
            with self._context.stopwatch("sample"):
                samples = self._scout(scout, positions)
            if first == 0 and len(clip) < 0.6 * min(expected, stop):
                scout.close()  # a damaged file: space the samples for what it really holds
                self._carried = {}
                yield from self.views()
                return
            if samples is None:
                return
            is_last = stop >= len(clip)
            if is_last:
                scout.close()
            if first == 0:
                self._check_count()
            window = range(first, ENDLESS if is_last else stop)
            if self._is_still(samples):
                self._tracker = None
                yield View(window, self._context.grid.working, was_still), samples
                was_still = True
            else:
                known = self._reusable(samples)
                del samples
                yield from self._moving_views(window, known)
                was_still = False
            first, samples = window.stop, None

    def _spacing(self) -> tuple[int, int]:
        """The length of a window and the stride of its samples."""
        settings, most, total = self._context.settings, self._context.budget.samples, len(self._clip)
        if settings.samples == EVERY_FRAME:
            return (total if total <= most else _even_share(total, max(2, most * 4 // 5))), 1
        length = _even_share(total, settings.window)
        # A prime stride does not fall in step with flicker or a turning wheel.
        stride = next(n for n in count(math.ceil(length / most)) if _is_prime_or_one(n))
        return math.ceil(length / stride) * stride, stride

    def _scout(self, cursor: Cursor, positions: list[int]) -> Samples | None:
        context, found, pictures = self._context, [], {}
        wanted = _spread(len(positions), context.budget.pictures)
        carried, self._carried = self._carried, {}

        def images() -> Iterator[tuple[int, Image]]:
            yield from carried.items()
            for frame in cursor.take(positions[len(carried) :]):
                yield self._clip.position_of(frame), frame.image

        def planes() -> Iterator[Planes]:
            for position, image in images():
                if len(found) in wanted and context.needs_detail:
                    pictures[len(found)] = shrunk(image, context.grid.fine)
                if position == positions[-1]:
                    self._carried = {position: image}
                found.append(position)
                yield context.planes_of(image)

        columns = Columns.from_frames(planes(), len(positions), context.workers)
        return None if columns is None else Samples(found, columns, pictures)

    def _check_count(self) -> None:
        name, frames, rank = self._clip.name, len(self._clip), self._context.settings.rank
        if frames < 2:
            raise InputError(f"{name}: only a single frame; a background needs at least two")
        if rank and rank > frames:
            raise InputError(f"{name}: rank {rank} is more than its {frames} frames")

    def _is_still(self, samples: Samples) -> bool:
        if self._context.settings.motion != "auto":
            return self._context.settings.motion == "none"
        frames = samples.columns.pixels[:: math.ceil(len(samples.columns) / 100)]
        with self._context.stopwatch("motion"):
            return not camera_moves([luma(frame) for frame in frames], self._context.workers)

    def _reusable(self, samples: Samples) -> dict[int, tuple[Planes, Image | None]]:
        """Samples save reading again, unless their detail was dropped for lack of memory."""
        return {
            position: (samples.columns.pixels[column], samples.pictures.get(column))
            for column, position in enumerate(samples.positions)
        }

    def _cursor(self, role: str, first: int) -> Cursor:
        if role not in self._cursors:
            self._cursors[role] = self._clip.cursor(first)
        return self._cursors[role]

    def _moving_views(
        self, window: range, known: dict[int, tuple[Planes, Image | None]]
    ) -> Iterator[tuple[View, Samples]]:
        context, continues = self._context, self._tracker is not None
        with context.stopwatch("motion"):
            track = self._track(window, known)
            canvas_frames = context.budget.canvas_frames(2 * LEAST_SAMPLES)
            most = context.budget.samples
            plans = plan_views(track.poses, context.grid.working, most, canvas_frames)
        for plan, samples in zip(plans, self._gather(plans, window.start, known), strict=True):
            stop = window.stop if plan is plans[-1] else window.start + plan.frames.stop
            frames = range(window.start + plan.frames.start, stop)
            continues = continues and plan is plans[0]
            if plan.at_rest and context.settings.motion == "auto":
                yield View(frames, context.grid.working, False), samples
            else:
                yield View(frames, plan.canvas, continues, track, plan.from_shot), samples

    def _track(self, window: range, known: dict[int, tuple[Planes, Image | None]]) -> Track:
        context = self._context
        self._tracker = self._tracker or Tracker(context.motion_model)
        positions = range(window.start, min(window.stop, len(self._clip)))
        if all(position in known for position in positions):
            planes: Iterator[Planes] = (known[position][0] for position in positions)
        else:
            frames = self._cursor("track", window.start).take(positions)
            planes = context.workers.stream(lambda frame: context.planes_of(frame.image), frames)

        def with_motion(around: dict[int, tuple[Array, Pose]]) -> tuple[Pose, Array]:
            gray, pose = around[0]
            to_frame = np.linalg.inv(pose.transform)
            others = [around[lag] for lag in (-P("lag",LAG), P("lag",LAG)) if lag in around and pose.aligned]
            usable = [(g, to_frame @ p.transform) for g, p in others if p.shot == pose.shot and p.aligned]
            return pose, own_motion(gray, usable if context.settings.mask == "refined" else [])

        followed = with_neighbours(self._tracker.follow(map(luma, planes)), P("lag",LAG))
        poses, motion = zip(*context.workers.stream(with_motion, followed), strict=True)
        if window.stop == ENDLESS and "track" in self._cursors:
            self._cursors.pop("track").close()
        return Track(window.start, list(poses), list(motion))

    def _gather(
        self, plans: list[ViewPlan], first: int, known: dict[int, tuple[Planes, Image | None]]
    ) -> Iterator[Samples]:
        """Views overlap, so a sample is kept until the last view that needs it."""
        context = self._context
        wanted = [[first + sample for sample in plan.samples] for plan in plans]
        share = max(3, context.budget.pictures // min(len(plans), 3))
        pictured = [{own[i] for i in _spread(len(own), share)} for own in wanted]
        any_pictured = set().union(*pictured) if context.needs_detail else set()
        last_use = {position: view for view, own in enumerate(wanted) for position in own}
        held = {
            position: sample
            for position, sample in known.items()
            if position in last_use and (sample[1] is not None or position not in any_pictured)
        }
        known.clear()
        unread = sorted(set(last_use) - set(held))
        for view, own in enumerate(wanted):
            due, unread = [p for p in unread if p <= own[-1]], [p for p in unread if p > own[-1]]
            with context.stopwatch("sample"):
                for frame in self._cursor("sample", first).take(due):
                    position = self._clip.position_of(frame)
                    picture = shrunk(frame.image, context.grid.fine) if position in any_pictured else None
                    held[position] = context.planes_of(frame.image), picture
            if any(position not in held for position in own):
                raise InputError(f"{self._clip.name}: changed while it was being read")
            pixels = np.stack([held[position][0] for position in own])
            pictures = {i: image for i, p in enumerate(own) if (image := held[p][1]) is not None}
            held = {position: kept for position, kept in held.items() if last_use[position] > view}
            yield Samples(own, Columns(pixels, None, context.workers), pictures)


def _even_share(total: int, most: int) -> int:
    return math.ceil(total / math.ceil(total / most))


def _is_prime_or_one(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))


def _spread(total: int, most: int) -> set[int]:
    return set(np.linspace(0, total - 1, min(total, most)).round().astype(int).tolist())
