"""The stage that gives each result of a stream its `objects`.

Ids depend on every earlier frame and on a few later ones, yet most callers never ask for them. So
a passing frame's regions only wait in a backlog. Reading a frame's objects tracks the backlog, and
reads ahead as far as is needed. The ids are the same whichever frames are read, in whatever order.
"""

import math
import pickle
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, cast

from rpcabg.arrays import Transform
from rpcabg.motion import transforms as tf
from rpcabg.objects.confirmation import Rules
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import DelayedTracker, TrackedFrame, TrackedObject
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds

# Beyond half of the first size, regions wait in a temporary file of up to the second. Beyond that
# the oldest frames are tracked unasked, so that memory stays flat.
BACKLOG_BYTES, SPOOL_BYTES = 16 * 2**20, 2**29
# What Python needs for a waiting frame besides its regions.
ENTRY_BYTES = 1000
# Pictures are held back for at most so many frames, with so many pixels in all.
MOST_HELD, MOST_HELD_PIXELS = 30, 16 * 2**20


def rules_of(settings: Settings, rate: float, is_untimed: bool = False) -> Rules:
    least = settings.min_duration
    if isinstance(least, Seconds):
        least = math.ceil(least.value * rate - 1e-6)
    return Rules(rate, least, settings.count or 0, is_untimed)


def most_held(shape: tuple[int, ...]) -> int:
    return min(MOST_HELD, MOST_HELD_PIXELS // (shape[0] * shape[1]))


class ObjectStage:
    """Iterate over it once. A picture waits for at most `most_look_ahead` later frames."""

    def __init__(self, results: Iterable[FrameResult], rules: Rules, most_look_ahead: int) -> None:
        self._results, self._tracker = iter(results), DelayedTracker(rules, most_look_ahead)
        self._ahead: deque[FrameResult] = deque()
        self._backlog: deque[tuple[TrackedFrame, Detections | int, Transform | None]] = deque()
        self._spool: IO[bytes] | None = None
        self._bytes, self._lock = 0, threading.RLock()
        self._camera: Transform | None = None

    def __iter__(self) -> Iterator[FrameResult]:
        try:
            while self._has_next():
                yield self._ahead.popleft()
        finally:  # objects may still be asked for, but nothing more can be read
            self._results = iter(())

    def tracked(self) -> Iterator[FrameResult]:
        """With each frame's objects found before it is passed on, so any thread may read them."""
        for result in self:
            self._objects_of(result.tracked)
            yield result
        self.finish()

    def finish(self) -> None:
        """Settles every frame that has been read."""
        while self._backlog:
            self._track_oldest()
        self._tracker.finish()

    def _has_next(self) -> bool:
        with self._lock:
            return bool(self._ahead) or self._read()

    def _read(self) -> bool:
        if (result := next(self._results, None)) is None:
            return False
        frame = result.frame
        result.tracked = TrackedFrame(frame.index, frame.number, round(frame.time, 6))
        result.read_objects = partial(self._objects_of, result.tracked)
        found = self._put_aside(Detections(result.regions, result.planes))
        self._ahead.append(result)
        self._backlog.append((result.tracked, found, self._camera_move(result)))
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

    def _camera_move(self, result: FrameResult) -> Transform | None:
        before, self._camera = self._camera, result.to_scene
        if before is None or self._camera is None:
            return None
        move, shape = tf.inverse(self._camera) @ before, result.mask_bytes.shape
        return move if tf.is_plausible(move, shape) else None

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
        frame, found, camera_move = self._backlog.popleft()
        self._bytes -= _bytes_of(found)
        if isinstance(found, int):
            assert self._spool is not None
            self._spool.seek(found)
            found = cast(Detections, pickle.load(self._spool))
        self._tracker.update(frame, found, camera_move)


def _bytes_of(found: Detections | int) -> int:
    return ENTRY_BYTES + (0 if isinstance(found, int) else found.nbytes)
