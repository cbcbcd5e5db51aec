"""What the tracker knows of one mask: its regions, and a grid of coloured points on each."""

import math
from functools import cached_property

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.regions import AREA, FIRST, LOW, OWNER, ROW, STOP, Regions
from rpcabg.runtime.jit import greater, helper, i32, kernel, lesser

# A region gets between this many points and four times as many.
POINTS = 80
# The columns of a point.
X, Y, COLOUR, THICKNESS, REGION = range(5)
# Colours are counted in bins of the root of luma, and of two chromas in steps of these levels.
LUMA_BINS, CHROMA_BINS, CHROMA_STEP = 12, 5, 10
COLOURS = LUMA_BINS * CHROMA_BINS**2
# What is this much thinner than its region's thick parts is too slight to be tracked.
SLIGHT = 0.22
# Parts this much thinner than the thickest are a tail or a cable, if this share of the region is
# such parts beyond so many times the size of the rest. Legs do not reach that far.
THIN, TAIL_SHARE, TAIL_REACH = 0.55, 0.04, 1.6


def _blur(bins: int) -> Array:
    weights = np.exp(-np.square(np.subtract.outer(np.arange(bins), np.arange(bins))) / 0.8)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


_LUMA_BLUR, _CHROMA_BLUR = _blur(LUMA_BINS).T, np.kron(_blur(CHROMA_BINS), _blur(CHROMA_BINS))


class Detections:
    """Making one is cheap, and keeps nothing of the frame. `planes` may be a smaller copy of it."""

    def __init__(self, regions: Regions, planes: Planes) -> None:
        self.shape, self._table = regions.mask.shape, regions.table
        self.strides, self._points = _grids(*regions, planes)
        self.nbytes = self._points.nbytes + self._table.nbytes

    def __len__(self) -> int:
        return len(self._table)

    @property
    def boxes(self) -> Array:
        """(n, 4): left, top, right and bottom, the last two one past the end."""
        return self._table[:, LOW:AREA]

    @property
    def areas(self) -> Array:
        return self._table[:, AREA]

    @cached_property
    def thickness(self) -> Array:
        """That of each region's thick parts, in pixels."""
        own = self._points[:, THICKNESS].astype(np.float64)
        return np.asarray(self._sum(self._points, own**3) / self._sum(self._points, own**2))

    @cached_property
    def bodies(self) -> Array:
        """The points that are tracked, sorted by region."""
        points = self._points
        thick = points[points[:, THICKNESS] >= SLIGHT * self.thickness[points[:, REGION]]]
        return np.asarray(thick[np.argsort(thick[:, REGION], kind="stable")])

    @cached_property
    def body_areas(self) -> Array:
        return np.asarray(self.areas * self._counts / self._sum(self._points, None))

    @cached_property
    def centres(self) -> Array:
        """(n, 2): the centroids of the tracked points; exact where those are all."""
        is_whole = self.body_areas > (1 - TAIL_SHARE) * self.areas
        return np.where(is_whole[:, None], self._table[:, :LOW], self._means)

    @cached_property
    def places(self) -> Array:
        """(n, 2): where each region is said to be: its centroid, without a tail or cable."""
        points, owners = self._points, self._points[:, REGION]
        sizes, counts = points[:, THICKNESS].astype(np.float64), self._sum(points, None)
        is_thick = (
            sizes >= THIN * (self._sum(points, sizes**6) / self._sum(points, sizes**5))[owners]
        )
        thick = self._sum(points, is_thick)
        cores = np.array(
            [self._sum(points, points[:, axis] * is_thick) / thick for axis in (X, Y)]
        ).T
        distances = np.hypot(*(points[:, :2] - cores[owners]).T)
        is_far = distances > TAIL_REACH * np.sqrt(self.areas * thick / counts)[owners]
        has_tail = self._sum(points, is_far & ~is_thick) > TAIL_SHARE * counts
        return np.where(has_tail[:, None], cores, self._table[:, :LOW])

    @cached_property
    def covariances(self) -> Array:
        """(n, 2, 2), of the bodies."""
        dx, dy = (self.bodies[:, :2] - self._means[self.bodies[:, REGION]]).T
        sums = np.array(
            [self._sum(self.bodies, own) for own in (dx * dx, dx * dy, dx * dy, dy * dy)]
        )
        return np.asarray((sums / self._counts).T.reshape(-1, 2, 2) + np.eye(2) / 2)

    @cached_property
    def colours(self) -> Array:
        """(n, COLOURS): each body's histogram, slightly blurred."""
        places = self.bodies[:, REGION] * COLOURS + self.bodies[:, COLOUR]
        counts = np.bincount(places, None, len(self) * COLOURS).reshape(-1, COLOURS)
        shares = (counts / self._counts[:, None]).astype(np.float32)
        blurred = _LUMA_BLUR @ shares.reshape(-1, LUMA_BINS, CHROMA_BINS**2) @ _CHROMA_BLUR
        return np.asarray(blurred.reshape(-1, COLOURS))

    def body_of(self, region: int) -> Array:
        return self._by_region[0][region]

    def gap(self, first: int, second: int) -> float:
        """About the shortest distance between two regions, in pixels."""
        a, b = (self._by_region[1][own] for own in (first, second))
        return float(
            np.abs(a[:, None] - b).min() - (self.strides[first] + self.strides[second]) / 2
        )

    @cached_property
    def _by_region(self) -> tuple[list[Array], list[Array]]:
        """Each region's tracked points, and the places of all its points as complex numbers."""
        places = self._points[np.argsort(self._points[:, REGION], kind="stable"), :2] @ (1, 1j)
        stops = np.cumsum(self._counts), np.cumsum(self._sum(self._points, None))
        return np.split(self.bodies, stops[0][:-1]), np.split(places, stops[1][:-1])

    @cached_property
    def _counts(self) -> Array:
        return self._sum(self.bodies, None)

    @cached_property
    def _means(self) -> Array:
        sums = np.array([self._sum(self.bodies, self.bodies[:, axis]) for axis in (X, Y)])
        return np.asarray((sums / self._counts).T)

    def _sum(self, points: Array, values: Array | None) -> Array:
        return np.bincount(points[:, REGION], values, len(self._table))


@kernel
def _grids(mask: Array, runs: Array, table: Array, planes: Planes) -> tuple[Array, Array]:
    """Each region's stride, and the points of them all."""
    strides, counts, room = np.empty(len(table), np.int64), np.zeros(len(table), np.int64), 0
    for region in range(len(table)):
        strides[region] = greater(int(math.sqrt(table[region, AREA] / POINTS)), 1)
        room += lesser(int(table[region, AREA]), 8 * POINTS)
    points = np.empty((room, 5), np.int32)
    return strides, points[: _sample(mask, runs, strides, planes, counts, points)].copy()


@helper
def _sample(
    mask: Array, runs: Array, strides: Array, planes: Planes, counts: Array, points: Array
) -> int:
    """A point's thickness is the shorter of the row and the column of the mask through it."""
    found, (height, width), (channels, rows, columns) = 0, mask.shape, planes.shape
    for run in range(len(runs)):
        y, first, stop, region = runs[run, ROW], runs[run, FIRST], runs[run, STOP], runs[run, OWNER]
        stride, is_first = strides[region], counts[region] == 0
        # Each row of the grid is shifted, or an upright cable could slip between the columns.
        x = first if is_first else first + (y // stride - first) % stride
        while x < stop and (is_first or y % stride == 0) and counts[region] < 8 * POINTS:
            top, bottom = y, y + 1
            while top > 0 and mask[top - 1, x] and bottom - top < stop - first:
                top -= 1
            while bottom < height and mask[bottom, x] and bottom - top < stop - first:
                bottom += 1
            v, u = y * rows // height, x * columns // width
            r, g, b = (
                i32(planes[0, v, u]),
                i32(planes[channels // 2, v, u]),
                i32(planes[channels - 1, v, u]),
            )
            colour = i32(math.sqrt(r + 2 * g + b) * (LUMA_BINS / 32))
            for chroma in (r - b, 2 * g - r - b):
                place = (chroma + CHROMA_BINS * CHROMA_STEP) // (2 * CHROMA_STEP)
                colour = colour * CHROMA_BINS + lesser(greater(place, 0), CHROMA_BINS - 1)
            point = points[found]
            point[X], point[Y], point[COLOUR], point[THICKNESS], point[REGION] = (
                x,
                y,
                colour,
                bottom - top,
                region,
            )
            found, counts[region], x = (
                found + 1,
                counts[region] + 1,
                x + stride if y % stride == 0 else stop,
            )
    return found
