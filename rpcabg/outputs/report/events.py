"""A run's events, each with a picture of its busiest frame."""

import heapq
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from rpcabg.arrays import Image, Shape
from rpcabg.objects.events import Event, EventFinder
from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.outputs.pictures import OVERLAY, draw_box
from rpcabg.outputs.report.thumbnails import encode_jpeg
from rpcabg.outputs.report.videos import resized

# They bound the memory, and the number of files.
MOST_EVENTS, MOST_BOXES = 10_000, 20
PICTURE_SIDE = 360


@dataclass
class _Pictured:
    event: Event
    busiest: int
    """A position among the run's frames, from 0."""
    largest: list[TrackedObject] = field(default_factory=list)
    area: int = 0


class EventList:
    def __init__(self, finder: EventFinder) -> None:
        self.count = 0
        """Also of those beyond `MOST_EVENTS`."""
        self._finder = finder
        self._listed: list[_Pictured] = []
        self._times = array("d")

    def add(self, position: int, frame: TrackedFrame) -> None:
        self._finder.update(frame)
        self._times.append(frame.time)
        event = self._finder.current
        if event is None or not frame.objects:
            return
        self.count = event.event
        if self.count > MOST_EVENTS:
            return
        if self.count > len(self._listed):
            self._listed.append(_Pictured(event, position))
        newest = self._listed[-1]
        if event.peak_area > newest.area:
            newest.busiest, newest.area = position, event.peak_area
            newest.largest = heapq.nlargest(MOST_BOXES, frame.objects, lambda found: found.area)

    def save_pictures(
        self,
        read: Callable[[list[int]], Iterable[Image]],
        full: Shape,
        save: Callable[[str, bytes], None],
    ) -> list[dict[str, Any]]:
        """Returns the events as the page takes them. `read` gives the frames at some positions."""
        described = []
        self._finder.finish()
        pictures = read([listed.busiest for listed in self._listed])
        for listed, picture in zip(self._listed, pictures, strict=True):
            name = f"event{listed.event.event:04d}.jpg"
            save(name, encode_jpeg(_with_boxes(picture, listed.largest, full)))
            first, last = (
                bisect_left(self._times, own) for own in (listed.event.start, listed.event.end)
            )
            places = {"first": first, "last": last, "busiest": listed.busiest}
            described.append(asdict(listed.event) | places | {"picture": name})
        return described


def _with_boxes(picture: Image, objects: list[TrackedObject], full: Shape) -> Image:
    height, width = (round(side * PICTURE_SIDE / max(picture.shape)) for side in picture.shape[:2])
    small = np.array(resized(picture, (height, width)))
    scale = np.tile([width / full[1], height / full[0]], 2)
    for found in objects:
        box = found.left, found.top, found.left + found.width, found.top + found.height
        draw_box(small, scale * box, OVERLAY, 2)
    return small
