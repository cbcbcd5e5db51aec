"""One row for each id: its distance, its speed, and how long it was still."""

import math
from dataclasses import dataclass

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.measures.rows import ById, Row

# In sizes, and at least in pixels: a path is measured in strides of this length, so that the jitter
# of an object at rest adds nothing.
STRIDE, LEAST_STRIDE = 0.15, 1.0
# In seconds: an object is still if it stays within one stride for this long.
STILL = 1.0


class Strides:
    """Of one object."""

    def __init__(self) -> None:
        self._begun, self._has_moved = 0j, False

    def add(self, step: complex, area: int) -> complex:
        """The stride that this step completes, or 0."""
        self._begun += step
        if abs(self._begun) <= max(STRIDE * area**0.5, LEAST_STRIDE):
            return 0j
        stride, self._begun, self._has_moved = self._begun, 0j, True
        return stride

    @property
    def last(self) -> complex:
        """The unfinished one."""
        return self._begun * self._has_moved


@dataclass
class _Track:
    arena: str
    first: tuple[int, float]
    last: tuple[int, float]
    still_since: float
    strides: Strides
    frames: int = 0
    area: int = 0
    distance: float = 0.0
    in_units: float = 0.0
    still_time: float = 0.0

    def add_stride(self, stride: complex, layout: Layout) -> None:
        width, height = layout.pixel_width.value, layout.pixel_height
        self.distance += abs(stride)
        self.in_units += math.hypot(width * stride.real, height * stride.imag)
        if (rest := self.last[1] - self.still_since) > STILL - 1e-6:
            self.still_time += rest


class TrackRows:
    """In the order of the ids; or for a stream, as the tracks end."""

    columns: tuple[str, ...] = (
        *("id", "first_frame", "last_frame", "start", "end"),
        *("frames", "distance", "mean_speed", "mean_area"),
        *("arena", "still_time", "unit", "distance_in_units", "speed_in_units"),
    )

    def __init__(self, layout: Layout, is_live: bool = False) -> None:
        self._layout, self._sorter = layout, ById(is_live)
        self._open: dict[int, _Track] = {}

    def add(self, frame: TrackedFrame) -> list[Row]:
        now = frame.number, frame.time
        for found in frame.objects:
            if (track := self._open.get(found.id)) is None:
                arena = self._layout.arena_of(found)
                track = self._open[found.id] = _Track(arena, now, now, frame.time, Strides())
            if stride := track.strides.add(frame.steps[found.id], found.area):
                track.add_stride(stride, self._layout)
                track.still_since = frame.time
            track.last, track.frames, track.area = now, track.frames + 1, track.area + found.area
        for number in frame.ended:
            self._end(number)
        return self._sorter.after(frame.ended)

    def finish(self) -> list[Row]:
        for number in list(self._open):
            self._end(number)
        return self._sorter.before(math.inf)

    def _end(self, number: int) -> None:
        track = self._open.pop(number)
        track.add_stride(track.strides.last, self._layout)
        (first, start), (last, end) = track.first, track.last
        seconds = end - start or math.inf
        pixels = (track.distance, track.distance / seconds, track.area / track.frames)
        units = (float(f"{own:.6g}") for own in (track.in_units, track.in_units / seconds))
        row = (number, first, last, start, end, track.frames, *(round(own, 3) for own in pixels))
        added = track.arena, round(track.still_time, 6), self._layout.pixel_width.unit
        self._sorter.put((number,), (*row, *added, *units))
