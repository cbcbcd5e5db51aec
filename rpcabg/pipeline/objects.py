"""The stage that gives each result of a stream its `objects`.

Ids depend on earlier frames and on later ones, yet most callers never ask for them. So a passing
frame's regions only wait in a backlog. Reading a frame's objects tracks the backlog, and reads
ahead as far as is needed. The ids are the same whichever frames are read, in whatever order.
"""

import math
import pickle
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import IO, cast

from rpcabg.arrays import Shape
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import Rules, TrackedFrame, TrackedObject
from rpcabg.objects.measures.arenas import ArenaMap
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.measures.scene import CameraPath
from rpcabg.objects.totals import Totals
from rpcabg.objects.tracker import Tracker
from rpcabg.pipeline.areas import check_in_sight
from rpcabg.pipeline.checks.of_tracks import TrackChecks
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

# Beyond half of the first size, regions wait in a temporary file of up to the second. Beyond that
# the oldest frames are tracked unasked, so that memory stays flat.
BACKLOG_BYTES, SPOOL_BYTES = 16 * 2**20, 2**29
# What Python needs for a waiting frame besides its regions.
ENTRY_BYTES = 1000
# Pictures are held back for at most so many frames, with so many pixels in all.
MOST_HELD, MOST_HELD_PIXELS = 30, 16 * 2**20


def rules_of(settings: Settings, rate: float, shape: Shape, is_untimed: bool = False) -> Rules:
    given = settings.min_duration
    least = None if given is None else math.ceil(settings.seconds_of(given, rate) * rate - 1e-6)
    is_known = bool(settings.object_size or settings.background or settings.count)
    rules = Rules(rate, shape[0] * shape[1], least, settings.count or 0, is_untimed, is_known)
    # Where frames are seconds apart, even a slow object may show in only one.
    return (
        replace(rules, least_frames=0)
        if least is None and rules.is_sparse and not is_untimed
        else rules
    )


def in_order(frames: Iterable[TrackedFrame]) -> Iterator[TrackedFrame]:
    """Each as soon as it is settled. All must be by the time that `frames` ends."""
    waiting: deque[TrackedFrame] = deque()
    for frame in frames:
        waiting.append(frame)
        while waiting and waiting[0].is_settled:
            yield waiting.popleft()
    yield from waiting


def most_held(shape: tuple[int, ...]) -> int:
    return min(MOST_HELD, MOST_HELD_PIXELS // (shape[0] * shape[1]))


class ObjectStage:
    """Iterate over it once.

    A result's `objects` are those known `lag` frames later. Without a lag only its `tracked` may be
    used, which is settled much later, with all the hindsight that the tracker can take.
    """

    def __init__(
        self,
        results: Iterable[FrameResult],
        settings: Settings,
        shape: Shape,
        rules: Rules,
        layout: Layout,
        lag: int | None,
        workers: Workers | None = None,
        batch: int = 1,
    ) -> None:
        self.totals, self.layout, self.rules = Totals(layout, settings), layout, rules
        self.checks = TrackChecks(settings, rules, shape)
        self._tracker, self._lag, self._camera = Tracker(rules, lag), lag, CameraPath(shape)
        self._arenas = ArenaMap(layout.arenas, shape) if layout.arenas else None
        self._has_intensity, self._is_first = "objects" in settings.outputs, True
        self._results: Iterator[tuple[FrameResult, Detections]] = (
            workers.stream(self._detect, results, batch) if workers else map(self._detect, results)
        )
        self._ahead: deque[FrameResult] = deque()
        self._backlog: deque[tuple[TrackedFrame, Detections | int]] = deque()
        self._unsettled: deque[TrackedFrame] = deque()
        self._spool: IO[bytes] | None = None
        self._bytes, self._lock = 0, threading.RLock()

    def __iter__(self) -> Iterator[FrameResult]:
        try:
            while self._has_next():
                yield self._ahead.popleft()
        finally:  # objects may still be asked for, but nothing more can be read
            self._results = iter(())

    def tracked(self) -> Iterator[FrameResult]:
        """With each frame's objects found before it is passed on, so any thread may read them."""
        for result in self:
            while self._lag is None and self._backlog:
                self._track_oldest()
            if self._lag is not None:
                self._objects_of(result.tracked)
            yield result
        self.finish()

    def settled(self) -> Iterator[TrackedFrame]:
        return in_order(result.tracked for result in self.tracked())

    @property
    def highest_id(self) -> int:
        return self._tracker.highest_id

    def finish(self) -> None:
        """Settles every frame that has been read."""
        while self._backlog:
            self._track_oldest()
        self._tracker.finish()
        self._sum_up()
        self.totals.finish()

    def _detect(self, result: FrameResult) -> tuple[FrameResult, Detections]:
        regions, arenas = (
            self._arenas.cut(result.mask_bytes) if self._arenas else (result.regions, 0)
        )
        intensities = result.intensities(regions) if self._has_intensity else math.nan
        return result, Detections(regions, result.planes, result.contrast, arenas, intensities)

    def _has_next(self) -> bool:
        with self._lock:
            return bool(self._ahead) or self._read()

    def _read(self) -> bool:
        if (detected := next(self._results, None)) is None:
            return False
        result, found = detected[0], self._put_aside(detected[1])
        frame, pose = result.frame, result.pose
        if self._is_first and pose is None:
            check_in_sight(self.layout, detected[1].shape)
        self._is_first = False
        result.tracked = TrackedFrame(
            frame.index, frame.number, round(frame.time, 6), result.is_cut
        )
        result.read_objects = partial(self._objects_of, result.tracked)
        self._camera.add(result.tracked, pose)
        self._ahead.append(result)
        self._backlog.append((result.tracked, found))
        self._bytes += _bytes_of(found)
        while self._bytes > BACKLOG_BYTES:
            self._track_oldest()
        return True

    def _put_aside(self, found: Detections) -> Detections | int:
        """Itself while there is room, and otherwise its place in the temporary file."""
        if len(found) and self._bytes > BACKLOG_BYTES // 2:
            with suppress(OSError):
                if self._spool is None:
                    self._spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                    weakref.finalize(self, self._spool.close)
                place, data = self._spool.seek(0, 2), pickle.dumps(found)
                if place < SPOOL_BYTES and self._spool.write(data) == len(data):
                    return place
        return found

    def _objects_of(self, frame: TrackedFrame) -> list[TrackedObject]:
        # Writers ask on the workers' threads. The lock's holder may be waiting for those workers.
        if frame.shown is not None:
            return frame.shown
        with self._lock:
            while frame.shown is None:
                if self._backlog:
                    self._track_oldest()
                elif not self._read():
                    self.finish()
            return frame.shown

    def _track_oldest(self) -> None:
        frame, found = self._backlog.popleft()
        self._bytes -= _bytes_of(found)
        if isinstance(found, int):
            assert self._spool is not None
            self._spool.seek(found)
            found = cast(Detections, pickle.load(self._spool))
        self._tracker.update(frame, found)
        self._unsettled.append(frame)
        self._sum_up()

    def _sum_up(self) -> None:
        while self._unsettled and self._unsettled[0].is_settled:
            self.totals.add(frame := self._unsettled.popleft())
            self.checks.add(frame)


def _bytes_of(found: Detections | int) -> int:
    return ENTRY_BYTES + (0 if isinstance(found, int) else found.nbytes)
