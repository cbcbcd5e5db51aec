"""The stage that gives each result of a stream its `objects`.

Ids depend on every earlier frame, yet most callers never ask for them. So a passing frame's
regions only wait in a backlog. Reading a frame's objects tracks the backlog up to that frame. The
ids are the same whichever frames are read, in whatever order.
"""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from rpcabg.arrays import Array, Shape
from rpcabg.objects.tracks import ObjectTracker, TrackedObject, as_objects
from rpcabg.pipeline.result import FrameResult

# Beyond this the oldest frames are tracked unasked, so that memory stays flat.
BACKLOG_BYTES = 4 * 2**20
# What Python needs for a waiting frame besides its regions.
ENTRY_BYTES = 400


def with_objects(results: Iterable[FrameResult]) -> Iterator[FrameResult]:
    """Each result is passed on at once: nothing waits for a later frame."""
    backlog = _Backlog()
    for result in results:
        entry = backlog.add(result.regions, result.mask_bytes.shape)
        result.read_objects = partial(backlog.objects_of, entry)
        yield result


@dataclass(slots=True)
class _Entry:
    regions: Array
    shape: Shape
    ids: Array | None = None
    objects: list[TrackedObject] | None = None


class _Backlog:
    """Writers read objects on any thread."""

    def __init__(self) -> None:
        self._tracker, self._lock = ObjectTracker(), threading.Lock()
        self._waiting: deque[_Entry] = deque()
        self._bytes = 0

    def add(self, regions: Array, shape: Shape) -> _Entry:
        entry = _Entry(regions, shape)
        with self._lock:
            self._waiting.append(entry)
            self._bytes += entry.regions.nbytes + ENTRY_BYTES
            while self._bytes > BACKLOG_BYTES:
                self._track_oldest()
        return entry

    def objects_of(self, entry: _Entry) -> list[TrackedObject]:
        with self._lock:
            while entry.ids is None:
                self._track_oldest()
            if entry.objects is None:
                entry.objects = as_objects(entry.regions, entry.ids)
            return entry.objects

    def _track_oldest(self) -> None:
        entry = self._waiting.popleft()
        self._bytes -= entry.regions.nbytes + ENTRY_BYTES
        entry.ids = self._tracker.identify(entry.regions, entry.shape)
