"""Cutting a clip into windows, and sampling each ahead of the frames being masked."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain, count, pairwise

import numpy as np

from rpcabg.arrays import Array, Image, Planes, evenly, spread
from rpcabg.background.camera import Shaking
from rpcabg.background.dropouts import detail_of_scene, rows_with_scene
from rpcabg.errors import InputError
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.planes import luma
from rpcabg.media.clip import ENDLESS, Cursor
from rpcabg.media.frame import Frame
from rpcabg.motion.detection import (
    SMALLEST_MOVING_SIDE,
    CameraMotion,
    classify,
    only_shakes,
    vibrates,
)
from rpcabg.motion.shake import ShakeAligner, holding_last_good
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.clip.kept import Spool
from rpcabg.pipeline.clip.shots import shot_starts
from rpcabg.pipeline.clip.travel import TravelPlanner
from rpcabg.pipeline.view import Samples, View
from rpcabg.runtime.heap import release_freed_memory
from rpcabg.settings.table import EVERY_FRAME

# In a shorter window objects uncover little, so even a shaking camera gets optical flow's help.
# Not one that vibrates: across its jumps, flow takes one bar of a fence for the next.
SHORTEST_WITHOUT_FLOW = 200
# A file that holds less than this share of its stated frames is sampled again, more densely. So
# is a shot that has less than the second share of its window's samples.
LEAST_OF_STATED, MOST_OF_SAMPLES = 0.6, 0.75
# In frames: samples that lie closer are cheap to reach anyway.
LEAST_KEY_STRIDE = 16


class Planner:
    def __init__(self, context: Context) -> None:
        self._context, self._clip = context, context.clip
        self._carried: dict[int, Frame] = {}
        self._shot_starts: set[int] = set()
        self._detail: Array | None = None

    def views(self) -> Iterator[list[tuple[View, Samples]]]:
        """In groups that may be fitted at once."""
        travel, before = None, None
        for window, samples in self._shots(self._windows()):
            with self._context.stopwatch("motion"):
                camera, located = self._camera(window, samples)
            if camera == CameraMotion.TRAVELLING:
                travel = travel or TravelPlanner(self._context, window.start)
                held = {
                    position: (samples.columns.pixels[column], samples.pictures.pop(column, None))
                    for column, position in enumerate(samples.positions)
                }
                yield from travel.views(window, held)
            else:
                if travel is not None:
                    travel.close()
                if located is not None:
                    samples = replace(
                        samples, camera=Shaking.around(located, samples.columns.shape)
                    )
                travel = None
                continues = camera == before and window.start not in self._shot_starts
                yield [(View(window, continues), samples)]
            samples.pictures.clear()
            before = camera
            del samples
            release_freed_memory()
        if travel is not None:
            travel.close()

    def _shots(self, windows: Iterator[tuple[range, Samples]]) -> Iterator[tuple[range, Samples]]:
        """Split at cuts, and without the samples that show no scene.

        A window that has no others joins the next.
        """
        first = None
        for window, samples in windows:
            first, pixels = window.start if first is None else first, samples.columns.pixels
            if self._context.settings.cleans_masks and (own := detail_of_scene(pixels)) is not None:
                self._detail = own
            if (detail := self._detail) is not None:
                shows = [rows_with_scene(frame, detail) == pixels.shape[2] for frame in pixels]
                if sum(shows) < 2 and window.start:
                    continue
                if 2 <= sum(shows) < len(shows):
                    samples = samples.only(np.flatnonzero(shows).tolist())
            del pixels
            window, first = range(first, window.stop), None
            with self._context.stopwatch("motion"):
                starts = shot_starts(self._context, window, samples)
            if starts:
                self._shot_starts.update(starts)
                shots = self._sampled_anew([window.start, *starts, window.stop], samples)
                del samples
                yield from self._shots(shots)
            else:
                yield window, samples
                del samples

    def _sampled_anew(self, bounds: list[int], samples: Samples) -> Iterator[tuple[range, Samples]]:
        """A shot that has most of the window's `samples` keeps them, and the others take fewer."""
        shots = np.searchsorted(bounds, samples.positions, "right") - 1
        longest, most = int(np.bincount(shots).argmax()), self._context.budget.samples
        kept = np.flatnonzero(shots == longest).tolist()
        held = [samples.only(kept)] if len(kept) >= MOST_OF_SAMPLES * most else []
        most = max(most // 4, 2) if held else most
        del samples
        for shot, (first, stop) in enumerate(pairwise(bounds)):
            if shot == longest and held:
                yield range(first, stop), held.pop()
                continue
            last = min(stop, len(self._clip)) - 1
            stride = self._stride(last + 1 - first, most)
            with closing(self._clip.cursor(first, stride, also=last)) as cursor:
                carried, self._carried = self._carried, {}
                with self._context.stopwatch("sample"):
                    found = self._read_samples(cursor, [*range(first, last, stride), last])
                self._carried = carried
            if found:
                yield range(first, stop), found.pop()

    def _windows(self) -> Iterator[tuple[range, Samples]]:
        clip, (length, stride) = self._clip, self._spacing()
        keeps = self._keeps_frames(stride)
        cursor, first = clip.cursor(0, 1 if keeps else stride, also=len(clip) - 1), 0
        while first < len(clip):
            expected = len(clip)
            stop = first + length if first + length + length // 4 < expected else expected
            # The next window's first frame is a sample too: it shows a cut in the last stretch.
            last = min(stop, expected - 1)
            with self._context.stopwatch("sample"):
                found = self._read_samples(cursor, self._positions(first, last, stride), keeps)
            if first == 0 and 0 < len(clip) < LEAST_OF_STATED * stop:
                self._carried = {}  # a damaged file: space the samples for what it really holds
                yield from self._windows()
                return
            if not found:
                return
            if stop >= len(clip):
                cursor.close()
                stop, self._carried = ENDLESS, {}
            self._check_count()
            yield range(first, stop), found.pop()
            first = stop

    def _spacing(self) -> tuple[int, int]:
        """The length of a window and the stride of its samples."""
        settings, most, total = (
            self._context.settings,
            self._context.budget.samples,
            len(self._clip),
        )
        if settings.samples == EVERY_FRAME:
            return (total if total <= most else _even_share(total, max(2, most * 4 // 5))), 1
        length = _even_share(total, settings.window)
        stride = self._stride(length, most)
        return math.ceil(length / stride) * stride, stride

    def _positions(self, first: int, last: int, stride: int) -> list[int]:
        """Key frames, if a long video has enough of them, and they are evenly spread."""
        even = [*range(first, last, stride), last]
        keys = [first, *(at for at in self._clip.key_positions if first < at < last), last]
        if stride < LEAST_KEY_STRIDE or np.diff(keys).max() > 2 * stride:
            return even
        return [keys[at] for at in evenly(len(keys), len(even))]

    def _keeps_frames(self, stride: int) -> bool:
        """If taking the samples decodes most of a large video, and nothing needs its pixels."""
        context, last = self._context, len(self._clip) - 1
        is_large = self._clip.source.is_video and context.grid.working != context.grid.full
        by_keys = self._positions(0, last, stride) != [*range(0, last, stride), last]
        return is_large and not (context.settings.needs_outlines or by_keys)

    def _stride(self, length: int, most: int) -> int:
        """A prime one does not fall in step with flicker or a turning wheel."""
        least = math.ceil(length / most)
        return next(n for n in count(least) if _is_prime_or_one(n))

    def _read_samples(
        self, cursor: Cursor, positions: list[int], keeps: bool = False
    ) -> list[Samples]:
        """One item, or none if the clip has ended. Popping it leaves no reference behind."""
        context = self._context
        found: list[int] = []
        pictures: dict[int, Image] = {}
        wanted = spread(len(positions), context.budget.pictures * context.needs_detail)
        carried, self._carried = self._carried, {}

        column_of = {position: column for column, position in enumerate(positions)}
        read: Sequence[int] = range(positions[0], positions[-1] + 1) if keeps else positions
        grid = context.grid
        spool = Spool.with_room_for(len(read), grid.working, grid.full) if keeps else None
        read = positions if spool is None else read

        def frames() -> Iterator[Frame]:
            for frame in chain(carried.values(), cursor.take(read[len(carried) :])):
                if (position := self._clip.position_of(frame)) == positions[-1]:
                    self._carried = {position: frame}
                if position in column_of:
                    found.append(position)
                yield frame

        def planes_of(frame: Frame) -> Planes | None:
            position, planes = self._clip.position_of(frame), context.planes_of(frame)
            if spool and (kept := spool.keep(frame, planes)):
                context.kept[position] = kept
            if (column := column_of.get(position)) in wanted:
                pictures[column] = frame.reduced(grid.fine)
            return None if column is None else planes

        batch = context.budget.batch if spool else 1
        planes = (p for p in context.workers.stream(planes_of, frames(), batch) if p is not None)
        columns = Columns.from_frames(planes, len(positions), context.workers)
        pictures = dict(sorted(pictures.items()))
        return [] if columns is None else [Samples(found, columns, pictures)]

    def _check_count(self) -> None:
        name, frames, rank = self._clip.name, len(self._clip), self._context.settings.rank
        if frames < 2:
            raise InputError(f"{name}: only a single frame; a background needs at least two")
        if rank and rank > frames:
            raise InputError(f"{name}: rank {rank} is more than its {frames} frames")

    def _camera(self, window: range, samples: Samples) -> tuple[CameraMotion, Array | None]:
        """For a shaking camera, also each sample's transform to the middle one."""
        context, pixels, shape = self._context, samples.columns.pixels, samples.columns.shape
        if (
            context.settings.motion == "none"
            or len(pixels) < 2
            or min(shape) < SMALLEST_MOVING_SIDE
        ):
            return CameraMotion.STILL, None
        grays = [luma(pixels[column]) for column in sorted(spread(len(pixels), 100))]
        camera = classify(grays, context.workers)
        if camera == CameraMotion.STILL and context.settings.motion == "auto":
            return camera, None
        if camera == CameraMotion.TRAVELLING:
            return CameraMotion.TRAVELLING, None
        aligner = ShakeAligner(grays[len(grays) // 2], context.settings.motion_model, None, shape)
        located = context.workers.map(lambda frame: aligner.locate(luma(frame), np.eye(3)), pixels)
        if camera == CameraMotion.SHAKING and not only_shakes(located, shape):
            return CameraMotion.TRAVELLING, None
        transforms = holding_last_good(located)
        length = min(window.stop, len(self._clip)) - window.start
        if length < SHORTEST_WITHOUT_FLOW and not vibrates(transforms, shape):
            return CameraMotion.TRAVELLING, None
        return CameraMotion.SHAKING, transforms


def _even_share(total: int, most: int) -> int:
    return math.ceil(total / math.ceil(total / most))


def _is_prime_or_one(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
