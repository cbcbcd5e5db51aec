"""Each object's entries, time and distance in each zone, in all or in bins of time."""

import math
from dataclasses import dataclass, field

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.layout import Layout, clearance_of
from rpcabg.objects.measures.rows import ById, Row
from rpcabg.objects.measures.scene import scene_places
from rpcabg.objects.measures.tracks import Strides


@dataclass
class _Stay:
    """Of one object, in one zone and bin."""

    entries: int = 0
    time: float = 0.0
    first_entry: float = math.nan
    distance: float = 0.0


@dataclass
class _Visitor:
    start: float
    seen: float
    """The time of its last row."""
    is_inside: list[bool]
    has_entered: list[bool]
    """It has not been clear of the zone since it last entered."""
    strides: Strides = field(default_factory=Strides)
    bins: dict[int, list[_Stay]] = field(default_factory=dict)


class ZoneRows:
    """By id, zone and bin; or for a stream, as the tracks and the bins end."""

    columns: tuple[str, ...] = (
        *("zone", "id", "start", "end"),
        *("entries", "time", "first_entry", "distance"),
    )

    def __init__(self, layout: Layout, is_live: bool = False) -> None:
        self._zones, self._period, self._length = layout.zones, layout.period, layout.bin_seconds
        self._is_live, self._sorter = is_live, ById(is_live)
        self._visitors: dict[int, _Visitor] = {}
        self._origin = self._before = math.nan

    def add(self, frame: TrackedFrame) -> list[Row]:
        if not self._zones:
            return []
        now, count = frame.time, len(self._zones)
        self._origin = now if math.isnan(self._origin) else self._origin
        for found, point in zip(frame.objects, scene_places(frame), strict=True):
            depths = [zone.depth(point) for zone in self._zones]
            is_inside = [depth >= 0 for depth in depths]
            visitor = self._visitors.setdefault(
                found.id, _Visitor(now, now, is_inside, [False] * count)
            )
            self._add_time(visitor, is_inside, now)
            stride = abs(visitor.strides.add(frame.steps[found.id], found.area))
            for at, stay in enumerate(self._stays(visitor, self._bin(now))):
                stay.distance += stride * (visitor.is_inside[at] + is_inside[at]) / 2
                if is_inside[at] and not visitor.has_entered[at]:
                    stay.first_entry = stay.first_entry if stay.entries else now
                    stay.entries, visitor.has_entered[at] = stay.entries + 1, True
                visitor.has_entered[at] &= depths[at] > -clearance_of(found)
            visitor.seen, visitor.is_inside = now, is_inside
            if self._is_live:
                self._close_bins(found.id, visitor, self._bin(now))
        self._before = now
        self._end(frame.ended)
        return self._sorter.after(frame.ended)

    def finish(self) -> list[Row]:
        self._end(list(self._visitors))
        return self._sorter.before(math.inf)

    def _bin(self, time: float) -> int:
        return math.floor((time - self._origin + 2e-6) / self._length) if self._length else 0

    def _bounds(self, visitor: _Visitor, number: int) -> tuple[float, float]:
        if not self._length:
            return visitor.start, visitor.seen
        start = self._origin + number * self._length
        return round(start, 6), round(start + self._length, 6)

    def _stays(self, visitor: _Visitor, number: int) -> list[_Stay]:
        if number not in visitor.bins:
            visitor.bins[number] = [_Stay() for _ in self._zones]
        return visitor.bins[number]

    def _add_time(self, visitor: _Visitor, is_inside: list[bool], now: float) -> None:
        """A row lasts until the next frame. What vanishes and returns in a zone has stayed."""
        since, first = visitor.seen, self._bin(visitor.seen)
        unseen = now if since in (now, self._before) else min(since + self._period, now)
        for stay, was_inside in zip(self._stays(visitor, first), visitor.is_inside, strict=True):
            stay.time += (unseen - since) * was_inside
        for number in range(first, self._bin(now) + 1) if unseen < now else ():
            start, end = self._bounds(visitor, number) if self._length else (unseen, now)
            seconds = max(min(end, now) - max(start, unseen), 0)
            for at, stay in enumerate(self._stays(visitor, number)):
                stay.time += seconds * (visitor.is_inside[at] and is_inside[at])

    def _end(self, ids: list[int]) -> None:
        for number in ids:
            visitor = self._visitors.pop(number)
            stays = self._stays(visitor, self._bin(visitor.seen))
            for stay, is_inside in zip(stays, visitor.is_inside, strict=True):
                stay.time += self._period * is_inside
                stay.distance += abs(visitor.strides.last) * is_inside
            self._close_bins(number, visitor, math.inf)

    def _close_bins(self, number: int, visitor: _Visitor, first_open: float) -> None:
        for own in [own for own in visitor.bins if own < first_open]:
            for at, stay in enumerate(visitor.bins.pop(own)):
                sums = stay.entries, round(stay.time, 5), stay.first_entry, round(stay.distance, 3)
                row = self._zones[at].name, number, *self._bounds(visitor, own), *sums
                self._sorter.put((number, at, own), row)
