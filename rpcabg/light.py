"""The light on a frame: a gain and an offset for each channel, times a smooth field.

Light is to intensity what τ is to position. It is taken out of the samples before a solver sees
them and put back on L, so every method follows exposure, flicker and clouds.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.jit import kernel

CELLS_ACROSS = 40
# Added before taking ratios, so that noise in the dark does not look like a change of light.
DARK = 16.0
# The share by which a cell may differ from its surroundings and still count as lit background.
TOLERANCE = 0.1
# Values from here up may be clipped: the scene is at least this bright.
SATURATED = 250


@dataclass(frozen=True)
class Light:
    """frame ≈ (gain · reference + offset) · field, on 0..255."""

    gain: Array
    offset: Array
    field: Array
    """A coarse grid that spans the frame."""

    @staticmethod
    def unchanged(channels: int) -> "Light":
        ones = np.ones(channels, np.float32)
        return Light(ones, np.zeros_like(ones), np.ones((1, 1), np.float32))

    def field_at(self, shape: Shape) -> Array:
        return cv2.resize(self.field, shape[::-1], interpolation=cv2.INTER_LINEAR)

    @property
    def level(self) -> float:
        """How bright a mid grey becomes, as a factor."""
        return max(float(self.gain.sum() + self.offset.sum() / 128) / len(self.gain), 0.0)

    def put_on(self, reference: Planes) -> Planes:
        """A float32 reference as it looks in this light."""
        lit = reference * self.gain[:, None, None]
        lit += self.offset[:, None, None]
        lit *= self.field_at(reference.shape[1:])
        return np.asarray(lit)

    def take_off(self, frame: Planes, reference: Planes) -> Planes:
        """The frame as it would look in the reference's light."""
        field = self.field_at(frame.shape[1:])
        unlit = np.empty_like(frame)
        for channel, (gain, offset) in enumerate(zip(self.gain, self.offset, strict=True)):
            _take_off(frame[channel], reference[channel], gain, offset, field, unlit[channel])
        return unlit


def fit_light(frame: Planes, reference: Planes, usable: Mask | None = None) -> Light:
    """The light that turns `reference` into `frame` (both uint8), ignoring objects."""
    height, width = frame.shape[1:]
    cell = max(1, min(round((height * width * 4 / 3) ** 0.5 / CELLS_ACROSS), height, width))
    observed, expected = cell_means(frame, cell), cell_means(reference, cell)
    valid = (np.maximum(observed, expected).min(axis=0) < SATURATED).astype(np.float32)
    if usable is not None:
        valid *= cell_means(cv2.compare(usable, 0, cv2.CMP_EQ)[None], cell)[0] == 0
    log_expected = np.log(expected.mean(axis=0) + DARK)
    log_ratio = np.log(observed.mean(axis=0) + DARK) - log_expected
    structure = _visible_structure(log_ratio, log_expected) * valid
    gain, offset = _fit_exposure(observed, expected, valid, log_ratio, structure)
    lit = np.clip(expected * gain[:, None, None] + offset[:, None, None], 0, 255)
    return Light(gain, offset, _fit_field(observed, lit, valid, structure))


def _fit_field(observed: Array, lit: Array, valid: Array, structure: Array) -> Array:
    """Grow a smooth gain outward from the cells that fit: it climbs slopes, but not outlines."""
    ratios = (observed + DARK) / (lit + DARK)
    ratio = ratios.mean(axis=0)
    untinted = valid * (ratios.max(axis=0) - ratios.min(axis=0) < TOLERANCE * ratio)
    field = np.ones_like(ratio)
    sums = np.empty((*ratio.shape, 2), np.float32)
    # Where the background's own pattern shows, the ratio is light however far it is from 1.
    trusted = untinted * (cv2.blur((structure > 0).astype(np.float32), (5, 5)) > 0.7)
    for _ in range(4):
        _weigh_deviations(ratio, field, untinted, trusted, sums)
        pooled = cv2.GaussianBlur(sums, (0, 0), 2.0, borderType=cv2.BORDER_REPLICATE)
        field += pooled[..., 0] / (pooled[..., 1] + 0.05)
    brightness = cv2.blur(lit.mean(axis=0), (5, 5)) + 1
    return np.maximum(1 + (field - 1) * np.minimum(1 + DARK / brightness, 1.5), 0.1)


@kernel
def cell_means(planes: Planes, cell: int) -> Array:
    channels, height, width = planes.shape
    means = np.empty((channels, height // cell, width // cell), np.float32)
    sums = np.empty(width, np.int32)
    for channel in range(channels):
        for row in range(height // cell):
            sums[:] = 0
            for y in range(row * cell, (row + 1) * cell):
                line = planes[channel, y]
                for x in range(width):
                    sums[x] += line[x]
            for column in range(width // cell):
                total = 0
                for x in range(column * cell, (column + 1) * cell):
                    total += sums[x]
                means[channel, row, column] = total / (cell * cell)
    return means


@kernel
def _visible_structure(log_ratio: Array, log_expected: Array) -> Array:
    """How much of the background's contrast at each cell cancels in the ratio."""
    rows, columns = log_ratio.shape
    structure = np.zeros((rows, columns), np.float32)
    for y in range(rows):
        for x in range(columns):
            contrast, left_over = 0.0, 0.0
            for v in range(max(y - 1, 0), min(y + 2, rows)):
                for u in range(max(x - 1, 0), min(x + 2, columns)):
                    contrast += abs(log_expected[v, u] - log_expected[y, x])
                    left_over += abs(log_ratio[v, u] - log_ratio[y, x])
            structure[y, x] = min(max(contrast - 2 * left_over, 0.0), 0.5)
    return structure


@kernel
def _fit_exposure(
    observed: Array, expected: Array, valid: Array, log_ratio: Array, structure: Array
) -> tuple[Array, Array]:
    """Start at the commonest ratio, then fit a line per channel with Tukey weights."""
    channels, rows, columns = observed.shape
    bins_per_unit, centre = 25, 75
    votes = np.zeros(2 * centre + 1)
    for y in range(rows):
        for x in range(columns):
            position = int(log_ratio[y, x] * bins_per_unit + centre + 0.5)
            votes[position] += valid[y, x] * (structure[y, x] + 0.01)
    best, most = centre, 0.0
    for position in range(1, 2 * centre):
        near = votes[position - 1] + 2 * votes[position] + votes[position + 1]
        if near > most:
            best, most = position, near
    start = np.exp((best - centre) / bins_per_unit)
    gain, offset = np.empty(channels, np.float32), np.empty(channels, np.float32)
    counts = valid.reshape(-1)
    for channel in range(channels):
        ys, xs = observed[channel].reshape(-1), expected[channel].reshape(-1)
        slope, level = start, (start - 1) * DARK
        for step in range(5):
            width = np.float32(TOLERANCE * max(2.0 - 0.5 * step, 1.0))
            total = sum_x = sum_y = sum_xx = sum_xy = np.float32(0)
            for i in range(xs.size):
                fitted = np.float32(slope) * xs[i] + np.float32(level)
                miss = (ys[i] - fitted) / (width * (abs(fitted) + np.float32(DARK)))
                weight = counts[i] * max(np.float32(1) - miss * miss, np.float32(0)) ** 2
                total += weight
                sum_x += weight * xs[i]
                sum_y += weight * ys[i]
                sum_xx += weight * xs[i] * xs[i]
                sum_xy += weight * xs[i] * ys[i]
            # A slight pull toward no offset decides the line when the scene has one brightness.
            stiff = total * 1.002
            determinant = sum_xx * stiff - 1.0 * sum_x * sum_x
            if total > 1 and determinant > 1:
                slope = max((sum_xy * stiff - 1.0 * sum_x * sum_y) / determinant, 0.02)
                level = (sum_y - slope * sum_x) / stiff
        gain[channel], offset[channel] = slope, level
    return gain, offset


@kernel
def _weigh_deviations(ratio: Array, field: Array, valid: Array, trusted: Array, out: Array) -> None:
    for y in range(ratio.shape[0]):
        for x in range(ratio.shape[1]):
            deviation = ratio[y, x] - field[y, x]
            miss = deviation / (TOLERANCE * field[y, x])
            weight = max(valid[y, x] * max(1 - miss * miss, 0.0) ** 2, trusted[y, x])
            out[y, x, 0], out[y, x, 1] = weight * deviation, weight


@kernel
def _take_off(
    frame: Array, reference: Array, gain: float, offset: float, field: Array, out: Array
) -> None:
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            value = (np.float32(frame[y, x]) / field[y, x] - offset) / gain
            least = np.float32(reference[y, x]) * np.float32(frame[y, x] >= SATURATED)
            out[y, x] = np.int32(min(max(value, least) + np.float32(0.5), np.float32(255)))
