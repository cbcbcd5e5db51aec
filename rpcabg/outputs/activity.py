"""The tables of objects, tracks and events. A row is written as soon as its frame is settled."""

import heapq
from collections import deque
from dataclasses import astuple, dataclass, fields
from pathlib import Path

from rpcabg.objects.events import JOINED_FRAMES, Event, EventFinder
from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Table
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds

OBJECT_COLUMNS = ("frame", "time", *TrackedObject._fields, "merged")
EVENT_COLUMNS = tuple(column.name for column in fields(Event))
TRACK_COLUMNS = (
    *("id", "first_frame", "last_frame", "start", "end"),
    *("frames", "distance", "mean_speed", "mean_area"),
)
# So many finished tracks may wait for a lower id, to keep the table in order.
MOST_WAITING = 10_000


def event_finder(settings: Settings) -> EventFinder:
    gap = settings.event_gap
    if not isinstance(gap, Seconds):
        return EventFinder(-1.0, gap)
    return EventFinder(gap.value, JOINED_FRAMES * (gap == Settings().event_gap))


class _SettledTable(Table):
    """It gets each frame once the tracker has seen enough of those after it."""

    def __init__(self, path: Path, columns: tuple[str, ...] | None) -> None:
        super().__init__(path, columns)
        self._waiting: deque[TrackedFrame] = deque()

    def write(self, result: FrameResult, prepared: None) -> None:
        self._waiting.append(result.tracked)
        while self._waiting and self._waiting[0].is_settled:
            self.add_frame(self._waiting.popleft())

    def finish(self) -> None:
        while self._waiting:
            self.add_frame(self._waiting.popleft())
        self.add_last_rows()
        super().finish()

    def add_frame(self, frame: TrackedFrame) -> None:
        raise NotImplementedError

    def add_last_rows(self) -> None:
        pass


class ObjectTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        super().__init__(target.path, OBJECT_COLUMNS)

    def add_frame(self, frame: TrackedFrame) -> None:
        self.add_rows(
            [
                frame.number,
                frame.time,
                own,
                round(x, 3),
                round(y, 3),
                *rest,
                int(own in frame.merged),
            ]
            for own, x, y, *rest in frame.known_objects
        )


class MotTable(_SettledTable):
    """MOTChallenge counts frames and pixels from 1, and has no header."""

    def __init__(self, target: Target) -> None:
        super().__init__(target.path, None)

    def add_frame(self, frame: TrackedFrame) -> None:
        self.add_rows(
            [
                frame.index + 1,
                own.id,
                own.left + 1,
                own.top + 1,
                own.width,
                own.height,
                1,
                -1,
                -1,
                -1,
            ]
            for own in frame.known_objects
        )


class EventTable(_SettledTable):
    def __init__(self, target: Target) -> None:
        super().__init__(target.path, EVENT_COLUMNS)
        self._finder = event_finder(target.settings)

    def add_frame(self, frame: TrackedFrame) -> None:
        if ended := self._finder.update(frame):
            self.add_rows([astuple(ended)])

    def add_last_rows(self) -> None:
        if ended := self._finder.finish():
            self.add_rows([astuple(ended)])


@dataclass
class _Track:
    first: tuple[int, float]
    last: tuple[int, float]
    frames: int = 0
    distance: float = 0.0
    area: int = 0

    def row(self, number: int) -> list[float]:
        (first, start), (last, end) = self.first, self.last
        speed = self.distance / (end - start) if end > start else 0.0
        means = (round(value, 3) for value in (self.distance, speed, self.area / self.frames))
        return [number, first, last, start, end, self.frames, *means]


class TrackTable(_SettledTable):
    """A stream's rows are written as the tracks end, and a clip's in the order of their ids."""

    def __init__(self, target: Target) -> None:
        super().__init__(target.path, TRACK_COLUMNS)
        self._most_waiting, self._next_id = 0 if target.is_live else MOST_WAITING, 1
        self._open: dict[int, _Track] = {}
        self._ended: list[list[float]] = []

    def add_frame(self, frame: TrackedFrame) -> None:
        now = frame.number, frame.time
        for found in frame.objects:
            track = self._open.setdefault(found.id, _Track(now, now))
            track.distance += frame.steps[found.id] * (track.frames > 0)
            track.last, track.frames, track.area = now, track.frames + 1, track.area + found.area
        self._end(frame.ended)

    def add_last_rows(self) -> None:
        self._end(sorted(self._open))
        self.add_rows(sorted(self._ended))

    def _end(self, ids: list[int]) -> None:
        for number in ids:
            heapq.heappush(self._ended, self._open.pop(number).row(number))
        while self._ended and (
            self._ended[0][0] <= self._next_id or len(self._ended) > self._most_waiting
        ):
            self._next_id = max(self._next_id, int(self._ended[0][0]) + 1)
            self.add_rows([heapq.heappop(self._ended)])
