"""The tables of objects, tracks and events. Each is built row by row from the settled frames."""

import heapq
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from typing import Any, NamedTuple, Protocol

import numpy as np

from rpcabg.objects.events import Event, EventFinder
from rpcabg.objects.frames import TrackedFrame, TrackedObject

Row = tuple[float, ...]
# So many finished tracks may wait for a lower id, to keep the table in order.
MOST_WAITING = 10_000
# In sizes, and at least in pixels: a path is measured in strides of this length, so that the jitter
# of an object at rest adds nothing.
STRIDE, LEAST_STRIDE = 0.15, 1.0
_FRACTIONAL = ("time", "x", "y", "start", "end", "distance", "mean_speed", "mean_area")


class TableBuilder(Protocol):
    columns: tuple[str, ...]

    def add(self, frame: TrackedFrame) -> list[Row]:
        """The rows that are complete with this frame."""

    def finish(self) -> list[Row]: ...


class Tables(NamedTuple):
    """Record arrays with the columns of objects.csv, tracks.csv and events.csv."""

    objects: np.recarray[Any, Any]
    tracks: np.recarray[Any, Any]
    events: np.recarray[Any, Any]


def tables_of(frames: Iterable[TrackedFrame], finder: EventFinder) -> Tables:
    builders: list[TableBuilder] = [ObjectRows(), TrackRows(), EventRows(finder)]
    rows: list[list[Row]] = [[] for _ in builders]
    for frame in frames:
        for builder, own in zip(builders, rows, strict=True):
            own += builder.add(frame)
    return Tables(
        *(_records(own + b.finish(), b.columns) for b, own in zip(builders, rows, strict=True))
    )


def _records(rows: list[Row], columns: tuple[str, ...]) -> np.recarray[Any, Any]:
    types = [(name, np.float64 if name in _FRACTIONAL else np.int64) for name in columns]
    return np.array(rows, types).view(np.recarray)


class ObjectRows:
    columns: tuple[str, ...] = ("frame", "time", *TrackedObject._fields, "merged")

    def add(self, frame: TrackedFrame) -> list[Row]:
        return [
            (
                frame.number,
                frame.time,
                own,
                round(x, 3),
                round(y, 3),
                *rest,
                int(own in frame.merged),
            )
            for own, x, y, *rest in frame.known_objects
        ]

    def finish(self) -> list[Row]:
        return []


class EventRows:
    columns: tuple[str, ...] = tuple(column.name for column in fields(Event))

    def __init__(self, finder: EventFinder) -> None:
        self._finder = finder

    def add(self, frame: TrackedFrame) -> list[Row]:
        return [astuple(ended)] if (ended := self._finder.update(frame)) else []

    def finish(self) -> list[Row]:
        return [astuple(ended)] if (ended := self._finder.finish()) else []


@dataclass
class _Track:
    first: tuple[int, float]
    last: tuple[int, float]
    frames: int = 0
    distance: float = 0.0
    area: int = 0
    stride: complex = 0j

    def row(self, number: int) -> Row:
        (first, start), (last, end) = self.first, self.last
        distance = self.distance + abs(self.stride) * (self.distance > 0)
        speed = distance / (end - start) if end > start else 0.0
        means = (round(value, 3) for value in (distance, speed, self.area / self.frames))
        return number, first, last, start, end, self.frames, *means


class TrackRows:
    """In the order of the ids; or for a stream, as the tracks end."""

    columns: tuple[str, ...] = (
        *("id", "first_frame", "last_frame", "start", "end"),
        *("frames", "distance", "mean_speed", "mean_area"),
    )

    def __init__(self, is_live: bool = False) -> None:
        self._most_waiting, self._next_id = 0 if is_live else MOST_WAITING, 1
        self._open: dict[int, _Track] = {}
        self._ended: list[Row] = []

    def add(self, frame: TrackedFrame) -> list[Row]:
        now = frame.number, frame.time
        for found in frame.objects:
            track = self._open.setdefault(found.id, _Track(now, now))
            track.last, track.frames, track.area = now, track.frames + 1, track.area + found.area
            track.stride += frame.steps[found.id]
            if abs(track.stride) > max(STRIDE * found.area**0.5, LEAST_STRIDE):
                track.distance, track.stride = track.distance + abs(track.stride), 0j
        return self._end(frame.ended)

    def finish(self) -> list[Row]:
        return self._end(sorted(self._open)) + sorted(self._ended)

    def _end(self, ids: list[int]) -> list[Row]:
        for number in ids:
            heapq.heappush(self._ended, self._open.pop(number).row(number))
        rows = []
        while self._ended and (
            self._ended[0][0] <= self._next_id or len(self._ended) > self._most_waiting
        ):
            self._next_id = max(self._next_id, int(self._ended[0][0]) + 1)
            rows.append(heapq.heappop(self._ended))
        return rows
