"""What the tracker knows of one mask: its runs, and a grid of coloured points on each region."""

import math

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.regions import AREA, FIRST, LOW, OWNER, ROW, STOP, Regions
from rpcabg.objects.blobs import BANDS, CHROMA_BINS, LUMA_BINS, NONE, Blobs
from rpcabg.runtime.jit import greater, helper, i32, kernel, lesser

# A region gets between this many points and four times as many.
POINTS = 60
# The columns of a point.
X, Y, LUMA, CHROMA, CONTRAST, THICKNESS, REGION = range(7)
# In levels: the width of a chroma's bin.
CHROMA_STEP = 10
# Parts this much thinner than the region's thick parts count less for its place: a tail, a cable.
THIN = 0.35


class Detections:
    """Making one is cheap, and keeps nothing of the frame.

    `planes` and their (h, w) `contrast` to the background may be smaller than the mask. `arenas`
    and `intensities` have a value for each region.
    """

    def __init__(
        self,
        regions: Regions,
        planes: Planes,
        contrast: Array,
        arenas: Array | int = 0,
        intensities: Array | float = math.nan,
    ) -> None:
        self._arenas, self._intensities = arenas, intensities
        self.shape, self._table = regions.mask.shape, regions.table
        # Many frames of these may wait to be tracked.
        kind = np.int16 if max(*self.shape, len(self._table)) < 2**15 else np.int32
        self._points = _grids(*regions, planes, contrast).astype(kind)
        self._runs = regions.runs.astype(kind)
        self.nbytes = self._points.nbytes + self._table.nbytes + self._runs.nbytes

    def __len__(self) -> int:
        return len(self._table)

    @property
    def points(self) -> Array:
        return self._points.astype(np.int64)

    def regions_at(self, places: Array) -> Array:
        """The region at each of these (n, 2) places, or NONE."""
        (x, y), runs, width = np.rint(places).astype(np.int64).T, self._runs, self.shape[1]
        starts = runs[:, ROW].astype(np.int64) * width + runs[:, FIRST]
        row, first, stop, owner = runs[np.searchsorted(starts, y * width + x, "right") - 1].T
        return np.where((row == y) & (first <= x) & (x < stop), owner.astype(np.int64), NONE)

    def blobs(self, frame: int) -> Blobs:
        """They belong to no tracklet yet."""
        table, points, count = self._table, self.points, len(self)
        owners, boxes = points[:, REGION], table[:, LOW:AREA]

        def total(values: Array | None) -> Array:
            return np.bincount(owners, values, count)

        counts, widths = total(None), points[:, THICKNESS].astype(np.float64)
        thickness, contrast = (
            total(widths**3) / total(widths**2),
            total(points[:, CONTRAST]) / counts,
        )
        # What is fainter than the rest is a shadow or a reflection. What is stronger gets no more
        # say, or the place would jump with the ground behind it.
        weights = np.minimum((points[:, CONTRAST] + 1) / (contrast + 1)[owners], 1) ** 2
        weights *= np.minimum(widths / (THIN * thickness)[owners], 1) ** 3
        # The grid's own error can be taken off only as far as all points count alike.
        evenness = (total(weights) / counts) ** 8
        weights = weights / total(weights)[owners] - (evenness / counts)[owners]
        shifts = np.column_stack([total(weights * points[:, axis]) for axis in (X, Y)])
        bands = (points[:, Y] - boxes[owners, 1]) * BANDS // (boxes[:, 3] - boxes[:, 1])[owners]
        firsts = (owners * BANDS + bands.astype(int)) * (LUMA_BINS + CHROMA_BINS**2)
        bins = np.append(firsts + points[:, LUMA], firsts + LUMA_BINS + points[:, CHROMA])
        colours = np.bincount(bins, None, count * BANDS * (LUMA_BINS + CHROMA_BINS**2))
        margins = np.hstack([boxes[:, :2], self.shape[::-1] - boxes[:, 2:]]).min(axis=1)
        return Blobs(
            frame=np.full(count, frame),
            tracklet=np.full(count, NONE),
            id=np.zeros(count, int),
            place=table[:, :LOW] * evenness[:, None] + shifts,
            box=boxes.copy(),
            area=table[:, AREA].copy(),
            contrast=contrast,
            thickness=thickness,
            margin=margins,
            colours=(colours.reshape(count, -1) / counts[:, None] * 255 + 0.5).astype(np.uint8),
            arena=np.full(count, self._arenas),
            intensity=np.full(count, self._intensities),
        )


@kernel
def _grids(mask: Array, runs: Array, table: Array, planes: Planes, contrast: Array) -> Array:
    strides, counts, room = np.empty(len(table), np.int64), np.zeros(len(table), np.int64), 0
    for region in range(len(table)):
        strides[region] = greater(int(math.sqrt(table[region, AREA] / POINTS)), 1)
        room += lesser(int(table[region, AREA]), 8 * POINTS)
    points = np.empty((room, REGION + 1), np.int32)
    return points[: _sample(mask, runs, strides, planes, contrast, counts, points)].copy()


@helper
def _sample(
    mask: Array,
    runs: Array,
    strides: Array,
    planes: Planes,
    contrast: Array,
    counts: Array,
    points: Array,
) -> int:
    """A point's thickness is the shorter of the row and the column of the mask through it."""
    found, (height, width), (channels, rows, columns) = 0, mask.shape, planes.shape
    for run in range(len(runs)):
        y, first, stop, region = runs[run, ROW], runs[run, FIRST], runs[run, STOP], runs[run, OWNER]
        stride, is_first = strides[region], counts[region] == 0
        # Each row of the grid is shifted, or an upright cable could slip between the columns.
        x = first if is_first else first + (y // stride - first) % stride
        while x < stop and (is_first or y % stride == 0) and counts[region] < 8 * POINTS:
            top, bottom, point = y, y + 1, points[found]
            while top > 0 and mask[top - 1, x] and bottom - top < stop - first:
                top -= 1
            while bottom < height and mask[bottom, x] and bottom - top < stop - first:
                bottom += 1
            v, u = y * rows // height, x * columns // width
            r, g = i32(planes[0, v, u]), i32(planes[channels // 2, v, u])
            b, chroma = i32(planes[channels - 1, v, u]), 0
            for tint in (r - b, 2 * g - r - b):
                place = (tint + CHROMA_BINS * CHROMA_STEP) // (2 * CHROMA_STEP)
                chroma = chroma * CHROMA_BINS + lesser(greater(place, 0), CHROMA_BINS - 1)
            point[X], point[Y], point[REGION], point[THICKNESS] = x, y, region, bottom - top
            point[LUMA], point[CHROMA] = math.sqrt(r + 2 * g + b) * (LUMA_BINS / 32), chroma
            point[CONTRAST] = contrast[v, u]
            found, counts[region] = found + 1, counts[region] + 1
            x = x + stride if y % stride == 0 else stop
    return found
