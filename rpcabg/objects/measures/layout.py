"""The lines, zones and arenas of one recording, as geometry. A point is x + iy."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.objects.frames import TrackedObject
from rpcabg.settings.areas import Outline
from rpcabg.settings.values import Length

# In sizes, and at least in pixels: an object has left a line or a border once its centre is this
# far from it, which is about when its body is clear. Until then it only wavers.
CLEARANCE, LEAST_CLEARANCE = 0.5, 3.0


def clearance_of(found: TrackedObject) -> float:
    return max(CLEARANCE * math.sqrt(found.area), LEAST_CLEARANCE)


class Line:
    def __init__(self, outline: Outline) -> None:
        self.name, self._start = outline.name, complex(*outline.numbers[:2])
        along = complex(*outline.numbers[2:]) - self._start
        self.length, self._direction = abs(along), along / abs(along)

    def relative(self, point: complex) -> complex:
        """How far a point is along the line, and how far to its right."""
        return (point - self._start) / self._direction

    def drawn(self, shape: Shape) -> Mask:
        end = self._start + self.length * self._direction
        first, last = ((round(z.real), round(z.imag)) for z in (self._start, end))
        return cv2.line(np.zeros(shape, np.uint8), first, last, (255,), 3)


class Area:
    """A circle, a rectangle, a polygon, or else the `image`."""

    def __init__(self, outline: Outline, image: Mask | None = None) -> None:
        self.name, self._image = outline.name, image
        self._circle = outline.numbers if len(outline.numbers) == 3 else None
        self._corners = np.array([] if self._circle else outline.corners, np.float32)

    def depth(self, point: complex) -> float:
        """How far inside the border a point lies; negative if outside."""
        if self._circle:
            return self._circle[2] - abs(point - complex(*self._circle[:2]))
        if self._image is None:
            return cv2.pointPolygonTest(self._corners, (point.real, point.imag), True) + 0.5
        x, y, (height, width) = round(point.real), round(point.imag), self._image.shape
        return float(self._depths[y, x]) if 0 <= x < width and 0 <= y < height else -math.inf

    def drawn(self, shape: Shape) -> Mask:
        if self._image is not None:
            return self._image
        if self._circle:
            (x, y, radius), (rows, columns) = self._circle, np.ogrid[: shape[0], : shape[1]]
            return np.asarray(((columns - x) ** 2 + (rows - y) ** 2 <= radius**2) * np.uint8(255))
        corners = np.rint(self._corners).astype(np.int32)
        return cv2.fillPoly(np.zeros(shape, np.uint8), [corners], (255,))

    @cached_property
    def _depths(self) -> Array:
        assert self._image is not None
        sides = self._image, ~self._image
        inward, outward = (cv2.distanceTransform(own, cv2.DIST_L2, 5) for own in sides)
        return np.asarray(inward - outward)


@dataclass(frozen=True)
class Layout:
    period: float
    """The usual seconds from frame to frame."""
    lines: list[Line] = field(default_factory=list)
    zones: list[Area] = field(default_factory=list)
    arenas: list[Area] = field(default_factory=list)
    bin_seconds: float | None = None
    pixel_width: Length = field(default_factory=lambda: Length(1.0, "px"))
    pixel_height: float = 1.0
    """In the unit of the width."""
    events_before: int = 0
    """Those of the result that the run is appended to."""

    def arena_of(self, found: TrackedObject) -> str:
        """The nearest one, since the centre of a bent body may lie outside them all."""
        point = complex(found.x, found.y)
        return max(self.arenas, key=lambda own: own.depth(point)).name if self.arenas else ""
