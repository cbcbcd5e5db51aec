"""How unlike the background each pixel is, in units of its own noise.

The score is the length of the smoothed residual, each channel divided by its sigma. Two things are
suppressed first, and only in the cells where the score is raised at all:

- Shade, as `shade.py` tells it.
- Sway: where residuals cancel within a few pixels, the scene has only moved about, as leaves do in
  a gust. There a pixel counts from the nearest value that the background has around it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks import shade
from rpcabg.masks.cells import ACROSS, WIDTH, Patch, bounds_of, busy_cells, grid_of
from rpcabg.masks.residual import PER_LEVEL, PER_SIGMA, STEP, as_byte, smoothed
from rpcabg.motion.transforms import Box
from rpcabg.runtime.jit import f32, greater, helper, i32, i64, inlined, kernel, lesser, u64

# In units: the side of a cell, and how far leaves sway.
CELL, SWAY = 7, 2
# The scene sways where this share of the luma residual is its own pattern, moved about.
SWAYING_SHARE = 0.5
# In levels: a picture with less mean chroma is grey footage that was stored in colour.
LEAST_CHROMA = 1.0


class Evidence(NamedTuple):
    """All are (h, w) uint8."""

    score: Array
    contrast: Array
    """The plain size of the residual in levels, which says where an outline runs."""
    dimming: Array
    """The frame's brightness as 255ths of the background's; 0 where that can be no shadow."""


@dataclass(frozen=True)
class Expectation:
    """What a frame should look like. The arrays end in the axes (channels, h, w)."""

    picture: Planes
    smooth: Planes
    precision: Array
    """1 / variance."""
    envelope: Array
    """(2, channels, h, w): how far below and above `smooth` the background reaches nearby."""
    unit: float
    in_colour: bool

    @staticmethod
    def of(picture: Planes, precision: Array, unit: float) -> "Expectation":
        smooth, square = smoothed(picture), np.ones((2 * round(SWAY * unit) + 1,) * 2, np.uint8)
        envelope = [[reach(p, square) - p for p in smooth] for reach in (cv2.erode, cv2.dilate)]
        in_colour = (
            len(smooth) == 3 and np.abs(smooth[1:, ::4, ::4]).mean() > LEAST_CHROMA * PER_LEVEL
        )
        return Expectation(picture, smooth, precision, np.array(envelope), unit, bool(in_colour))

    def showing(self, picture: Planes) -> "Expectation":
        """The same scene and noise, in another light."""
        if picture is self.picture:
            return self
        return replace(self, picture=picture, smooth=smoothed(picture))

    def weigh(self, frame: Planes, gain: float = 1.0, box: Box | None = None) -> Evidence:
        """`frame` is (channels, h, w) uint8, and shows this `box`. `gain` multiplies the score."""
        (_, height, width), across = frame.shape, self.picture.shape[2]
        origin = 0 if box is None else box.top * across + box.left
        patch = height, width, origin, across, round(CELL * self.unit)
        maps, scale = np.empty((3, height, width), np.uint8), f32(gain * PER_SIGMA)
        model = self.picture, self.smooth, self.precision, self.envelope
        _weigh(frame, smoothed(frame), *model, scale, self.in_colour, patch, maps)
        return Evidence(maps[0], maps[1], maps[2])


@kernel
def _weigh(
    frame: Planes,
    observed: Planes,
    picture: Planes,
    smooth: Planes,
    precision: Array,
    envelope: Array,
    scale: float,
    in_colour: bool,
    patch: Patch,
    evidence: Array,
) -> None:
    """The steps work on flat planes: `a` is observed, `m` is the model, `p` its precision."""
    flat, maps = (len(frame), -1), evidence.reshape(3, -1)
    a, m, p = observed.reshape(flat), smooth.reshape(flat), precision.reshape(flat)
    _distances(a, m, p, scale, patch, maps)
    busy = busy_cells(maps[0], patch)
    if len(busy):
        (rows, columns), reaches = grid_of(patch), envelope.reshape(2 * len(frame), -1)
        sums = np.empty(((rows + 2) * (columns + 2), 3))
        _suppress_sway(a, m, p, reaches, scale, busy, patch, sums, maps[0])
        pictures = frame.reshape(flat), picture.reshape(flat)
        shade.suppress_shadows(pictures, a, m, p, scale, in_colour, busy, patch, maps)


@helper
def _distances(a: Array, m: Array, p: Array, scale: float, patch: Patch, maps: Array) -> None:
    (height, width, origin, across, _), score, contrast = patch, maps[0], maps[1]
    for i in range(len(score)):
        maps[2, i] = 0
    # A grey frame reads its one plane three times, and counts it once.
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for y in range(height):
        for x in range(width):
            i, j = u64(y * width + x), u64(origin + y * across + x)
            dy = f32(i32(a[0, i] - m[0, j])) ** 2
            do = f32(i32(a[second, i] - m[second, j])) ** 2 * colour
            dg = f32(i32(a[third, i] - m[third, j])) ** 2 * colour
            score[i] = as_byte(p[0, j] * dy + p[second, j] * do + p[third, j] * dg, scale * STEP)
            contrast[i] = as_byte(dy + do + dg, STEP)


@helper
def _suppress_sway(
    a: Array,
    m: Array,
    p: Array,
    envelope: Array,
    scale: float,
    busy: Array,
    patch: Patch,
    sums: Array,
    score: Array,
) -> None:
    """In the busy cells round which the luma residual cancels."""
    low, high, across = envelope[: len(a)], envelope[len(a) :], grid_of(patch)[1] + 2
    for cell in range(len(sums)):
        sums[cell, 0] = 0
    for cell in range(len(busy)):
        net = excess = 0.0
        for at in range(9):
            row, column = busy[cell, 0] + at // 3, busy[cell, 1] + at % 3
            own = sums[row * across + column]  # whether it is measured yet, and its two sums
            if not own[0]:
                own[0] = 1
                own[1], own[2] = _sway_in(a[0], m[0], low[0], high[0], row - 1, column - 1, patch)
            net, excess = net + own[1], excess + own[2]
        if excess <= abs(net):
            continue
        first, model, rows, columns = bounds_of(busy[cell, 0], busy[cell, 1], patch)
        for y in range(rows):
            for x in range(columns):
                i, j, total = (
                    u64(first + y * patch[WIDTH] + x),
                    u64(model + y * patch[ACROSS] + x),
                    f32(0),
                )
                for c in range(len(a)):
                    residual = i64(a[c, i]) - m[c, j]
                    beyond = f32(residual - lesser(greater(residual, low[c, j]), high[c, j]))
                    total += p[c, j] * beyond * beyond
                score[i] = as_byte(total, scale * STEP)


@inlined
def _sway_in(
    a: Array, m: Array, low: Array, high: Array, row: int, column: int, patch: Patch
) -> tuple[float, float]:
    """A cell's net sway, and the sway's size beyond its share of the whole residual's."""
    first, model, rows, columns = bounds_of(row, column, patch)
    net = size = whole = i32(0)
    for y in range(rows):
        for x in range(columns):
            i, j = u64(first + y * patch[WIDTH] + x), u64(model + y * patch[ACROSS] + x)
            residual = i32(a[i] - m[j])
            sway = lesser(greater(residual, i32(low[j])), i32(high[j]))
            net, size, whole = i32(net + sway), i32(size + abs(sway)), i32(whole + abs(residual))
    return 1.0 * net, size - SWAYING_SHARE * whole
