"""How unlike the background each pixel is, in units of its own noise.

The score is the length of the smoothed residual, each channel divided by its sigma. Two things are
forgiven first, and only in the cells where the score is raised at all:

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
from rpcabg.masks.residual import PER_LEVEL, PER_SIGMA, STEP, as_byte, smoothed
from rpcabg.matrix.filters import GROW, SQUARE, filtered
from rpcabg.motion.transforms import Box
from rpcabg.runtime.jit import f32, helper, i64, inlined, kernel, u64

# In units: the side of a cell, and how far leaves sway.
CELL, SWAY = 7, 2
# Cells with no score above this are left as they are.
BUSY = 4 * PER_SIGMA
# The scene sways where this share of the luma residual is its own pattern, moved about.
SWAYING_SHARE = f32(0.5)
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

    def within(self, box: Box) -> "Expectation":
        if box.shape == self.picture.shape[1:]:
            return self
        picture, smooth, precision, envelope = map(box.cut, self._arrays)
        return Expectation(picture, smooth, precision, envelope, self.unit, self.in_colour)

    def weigh(self, frame: Planes, gain: float = 1.0) -> Evidence:
        """`frame` is (channels, h, w) uint8. `gain` multiplies the score."""
        scale, cell = f32(gain * PER_SIGMA), round(CELL * self.unit)
        return Evidence(*_weigh(frame, smoothed(frame), *self._arrays, scale, cell, self.in_colour))

    @property
    def _arrays(self) -> tuple[Array, Array, Array, Array]:
        return self.picture, self.smooth, self.precision, self.envelope


@kernel
def _weigh(
    frame: Planes,
    observed: Planes,
    picture: Planes,
    smooth: Planes,
    precision: Array,
    envelope: Array,
    scale: float,
    cell: int,
    in_colour: bool,
) -> tuple[Array, Array, Array]:
    """The steps work on flat planes: `a` is observed, `m` is the model, `p` its precision."""
    channels, height, width = frame.shape
    a, m = observed.reshape(channels, -1), smooth.reshape(channels, -1)
    p = precision.reshape(channels, -1)
    low, high = envelope[0].reshape(channels, -1), envelope[1].reshape(channels, -1)
    score, contrast = np.empty((height, width), np.uint8), np.empty((height, width), np.uint8)
    _distances(a, m, p, scale, score.reshape(-1), contrast.reshape(-1))
    busy, swaying = _survey_cells(a[0], m[0], low[0], high[0], score, cell)
    _forgive_sway(
        a, m, p, low, high, scale, _spans(swaying, cell, height, width), score.reshape(-1)
    )
    spans, dimming = _spans(busy, cell, height, width), _zeros(height, width)
    if len(spans):
        unshaded = shade.score_in_shade(
            frame, picture, a, m, p, scale, spans, _zeros(height, width)
        )
        if in_colour:
            shade.measure_dimming(a, m, spans, dimming.reshape(-1))
            shade.forgive_proven(
                score, dimming, observed[0], smooth[0], busy, cell, _zeros(*busy.shape)
            )
        shade.forgive_cast(score, contrast, unshaded, busy, cell, _zeros(*busy.shape))
    return score, contrast, dimming


@helper
def _zeros(height: int, width: int) -> Array:
    plane = np.empty((height, width), np.uint8)
    flat = plane.reshape(-1)
    for i in range(flat.size):
        flat[i] = 0
    return plane


@inlined
def _distances(a: Array, m: Array, p: Array, scale: float, scores: Array, contrasts: Array) -> None:
    # A grey frame reads its one plane three times, and counts it once.
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for i in range(scores.size):
        dy = (f32(a[0, i]) - f32(m[0, i])) ** 2
        do = (f32(a[second, i]) - f32(m[second, i])) ** 2 * colour
        dg = (f32(a[third, i]) - f32(m[third, i])) ** 2 * colour
        scores[i] = as_byte(p[0, i] * dy + p[second, i] * do + p[third, i] * dg, scale * STEP)
        contrasts[i] = as_byte(dy + do + dg, STEP)


@inlined
def _survey_cells(
    a: Array, m: Array, low: Array, high: Array, score: Array, cell: int
) -> tuple[Array, Array]:
    """Which cells have a raised score, and which of those lie where the luma residual cancels."""
    height, width = score.shape
    rows, columns, scores = -(-height // cell), -(-width // cell), score.reshape(-1)
    busy, swaying = _zeros(rows, columns), _zeros(rows, columns)
    # With a border of empty cells: the net sway, and the sway's size beyond its share of all.
    net, excess = (
        np.empty((rows + 2, columns + 2), np.float32),
        np.empty((rows + 2, columns + 2), np.float32),
    )
    for row in range(rows + 2):
        for column in range(columns + 2):
            net[row, column] = excess[row, column] = 0
    nets, excesses, peaks = (
        np.empty(width, np.float32),
        np.empty(width, np.float32),
        np.empty(width, np.uint8),
    )
    for row in range(rows):
        for x in range(width):
            peaks[x] = 0
        for y in range(row * cell, min(row * cell + cell, height)):
            first = u64(y * width)
            for x in range(u64(width)):
                peaks[x] = max(peaks[x], scores[first + x])
        for column in range(columns):
            peak = np.uint8(0)
            for x in range(u64(column * cell), u64(min(column * cell + cell, width))):
                peak = max(peak, peaks[x])
            busy[row, column] = peak > BUSY
    near = filtered(busy, GROW, i64(1), SQUARE)
    for row in range(rows):
        left, right = columns, 0
        for column in range(columns):
            if near[row, column]:
                left, right = min(left, column), column + 1
        start, stop = u64(left * cell), u64(min(right * cell, width))
        for x in range(start, stop):
            nets[x] = excesses[x] = 0
        for y in range(row * cell, min(row * cell + cell, height)):
            first = u64(y * width)
            for x in range(start, stop):
                residual = f32(a[first + x]) - f32(m[first + x])
                sway = min(max(residual, f32(low[first + x])), f32(high[first + x]))
                nets[x] += sway
                excesses[x] += abs(sway) - SWAYING_SHARE * abs(residual)
        for column in range(left, right):
            total_net = total_excess = f32(0)
            for x in range(u64(column * cell), u64(min(column * cell + cell, width))):
                total_net, total_excess = total_net + nets[x], total_excess + excesses[x]
            net[row + 1, column + 1], excess[row + 1, column + 1] = total_net, total_excess
    for row in range(rows):
        for column in range(columns):
            total_net = total_excess = f32(0)
            for at in range(9 * busy[row, column]):
                total_net += net[row + at // 3, column + at % 3]
                total_excess += excess[row + at // 3, column + at % 3]
            swaying[row, column] = total_excess > abs(total_net)
    return busy, swaying


@helper
def _spans(cells: Array, cell: int, height: int, width: int) -> Array:
    """The flat start and stop of each stretch of a pixel row that lies in nonzero cells."""
    rows, columns = cells.shape
    spans, count = np.empty((height * (columns // 2 + 1), 2), np.uint64), 0
    for row in range(rows):
        first = -1
        for column in range(columns + 1):
            inside = column < columns and cells[row, column] > 0
            if inside and first < 0:
                first = column * cell
            elif not inside and first >= 0:
                for y in range(row * cell, min(row * cell + cell, height)):
                    spans[count, 0] = y * width + first
                    spans[count, 1] = y * width + min(column * cell, width)
                    count += 1
                first = -1
    return spans[:count]


@inlined
def _forgive_sway(
    a: Array, m: Array, p: Array, low: Array, high: Array, scale: float, spans: Array, scores: Array
) -> None:
    for span in range(len(spans)):
        for i in range(spans[span, 0], spans[span, 1]):
            total = f32(0)
            for c in range(len(a)):
                residual = f32(a[c, i]) - f32(m[c, i])
                total += (
                    p[c, i] * (residual - min(max(residual, f32(low[c, i])), f32(high[c, i]))) ** 2
                )
            scores[i] = as_byte(total, scale * STEP)
