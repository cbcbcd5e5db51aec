"""Which objects cross each line, and which way."""

import math
from dataclasses import dataclass

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.layout import Layout, clearance_of
from rpcabg.objects.measures.rows import Row, Sorter
from rpcabg.objects.measures.scene import scene_places

DIRECTIONS = {1: "forward", -1: "backward"}


@dataclass
class _Passage:
    """Of one object at one line."""

    place: complex
    """Relative to the line."""
    side: int = 0
    net: int = 0
    """Its crossings forward less those backward, since it was last clear of the line."""
    frame: TrackedFrame | None = None
    """That of the last one."""

    def move(self, place: complex, length: float, frame: TrackedFrame) -> None:
        # A point exactly on the line has not crossed yet.
        side = self.side if abs(place.imag) < 1e-9 else 1 if place.imag > 0 else -1
        if side == -self.side != 0:
            share = self.place.imag / (self.place.imag - place.imag)
            if -1e-9 <= (self.place + share * (place - self.place)).real <= length + 1e-9:
                self.net, self.frame = self.net + side, frame
        self.place, self.side = place, side


class CrossingRows:
    """In the order of time; or for a stream, as the objects get clear of the lines."""

    columns: tuple[str, ...] = ("line", "id", "frame", "time", "direction")

    def __init__(self, layout: Layout, is_live: bool = False) -> None:
        self._lines, self._sorter = layout.lines, Sorter(is_live)
        self._passages: dict[int, list[_Passage]] = {}
        self._wavering: dict[tuple[int, int], int] = {}
        """By id and line: the index of the frame whose crossing may yet be taken back."""

    def add(self, frame: TrackedFrame) -> list[Row]:
        if not self._lines:
            return []
        self._end(list(self._passages) * frame.is_cut)
        for found, point in zip(frame.objects, scene_places(frame), strict=True):
            passages = self._passages.setdefault(found.id, [_Passage(0j) for _ in self._lines])
            for at, (line, passage) in enumerate(zip(self._lines, passages, strict=True)):
                passage.move(line.relative(point), line.length, frame)
                if passage.frame and abs(passage.place.imag) > clearance_of(found):
                    self._count(found.id, at, passage)
                elif passage.frame:
                    self._wavering[found.id, at] = passage.frame.index
        self._end(frame.ended)
        return self._sorter.before(min(self._wavering.values(), default=math.inf))

    def finish(self) -> list[Row]:
        self._end(list(self._passages))
        return self._sorter.before(math.inf)

    def _end(self, ids: list[int]) -> None:
        for number in ids:
            for at, passage in enumerate(self._passages.pop(number, ())):
                self._count(number, at, passage)

    def _count(self, number: int, at: int, passage: _Passage) -> None:
        if (frame := passage.frame) and passage.net * passage.side > 0:
            row = self._lines[at].name, number, frame.number, frame.time, DIRECTIONS[passage.side]
            self._sorter.put((frame.index, at, number), row)
        passage.net, passage.frame = 0, None
        self._wavering.pop((number, at), None)
