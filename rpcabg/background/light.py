"""The light on a frame: a gain and an offset for each channel, times a smooth field.

Light is to intensity what τ is to position: a few numbers a frame. They take up what L does not,
such as exposure at rank 1, or a light that no sample showed. `patterns.py` has the rest.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.runtime.jit import f32, helper, i32, i64, kernel

CELLS = 1200
# Added before taking ratios, so that noise in the dark does not look like a change of light.
DARK = f32(16)
# The share by which a cell may differ from its surroundings and still count as lit background.
TOLERANCE = 0.1
# While the light is steady, the field tolerates only this many times what this share of cells show.
STEADY_FACTOR, STEADY_SHARE = 2.5, 0.9
# Where this share of the nearby cells keep the scene's pattern, a change is light however large.
PATTERNED = 0.7
# In mean distances from the line: where a cell loses all its weight.
TUKEY_WIDTH = 6
# Values from here up may be clipped: the scene is at least this bright.
SATURATED = 250
# Passes of a 3×3 mean over the cells that smooth the field: a sigma of two cells.
SMOOTHING = i64(6)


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

    @property
    def level(self) -> float:
        """How bright a mid grey becomes, as a factor."""
        return max(
            (sum(self.gain.tolist()) + sum(self.offset.tolist()) / 128) / len(self.gain), 0.0
        )

    def put_on(self, reference: Planes) -> Planes:
        """A float32 reference as it looks in this light."""
        lit = reference * self.gain[:, None, None]
        lit += self.offset[:, None, None]
        lit *= cv2.resize(self.field, reference.shape[:0:-1])
        return np.asarray(lit)

    def take_off(self, frame: Planes, reference: Planes) -> Planes:
        """The frame as it would look in the reference's light."""
        return _take_off(frame, reference, self.gain, self.offset, self.field)


def fit_light(frame: Planes, reference: Planes, usable: Mask | None = None) -> Light:
    """The light that turns `reference` into `frame` (both uint8), ignoring objects."""
    height, width = frame.shape[1:]
    cell = max(1, min(round((height * width / CELLS) ** 0.5), height, width, 255))
    observed, expected = _cell_means(frame, cell), _cell_means(reference, cell)
    seen = np.ones((1, 1, 1), np.float32) if usable is None else _cell_means(usable[None], cell)
    valid, log_ratio, structure = _compare_cells(observed, expected, seen[0])
    gain, offset = _fit_exposure(observed, expected, valid, log_ratio, structure)
    return Light(gain, offset, _fit_field(observed, expected, gain, offset, valid, structure))


@kernel
def _cell_means(planes: Planes, cell: int) -> Array:
    channels, height, width = planes.shape
    means = np.empty((channels, height // cell, width // cell), np.float32)
    sums = np.empty(width, np.uint16)
    for channel in range(channels):
        for row in range(height // cell):
            sums[:] = 0
            for y in range(row * cell, (row + 1) * cell):
                line = planes[channel, y]
                for x in range(width):
                    sums[x] += line[x]
            for column in range(width // cell):
                total, first = np.uint64(0), np.uint64(column * cell)
                for x in range(first, first + np.uint64(cell)):
                    total += sums[x]
                means[channel, row, column] = f32(total) * f32(1 / cell**2)
    return means


@kernel
def _compare_cells(observed: Array, expected: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Which cells count, their log ratio, and how much of the scene's contrast cancels in it."""
    channels, rows, columns = observed.shape
    valid, log_ratio = np.empty((rows, columns), np.float32), np.empty((rows, columns), np.float32)
    log_expected, structure = np.empty_like(valid), np.empty_like(valid)
    for y in range(rows):
        for x in range(columns):
            frame = model = DARK
            unclipped = False
            for c in range(channels):
                frame += observed[c, y, x] / f32(channels)
                model += expected[c, y, x] / f32(channels)
                unclipped |= max(observed[c, y, x], expected[c, y, x]) < SATURATED
            valid[y, x] = unclipped and (seen.size == 1 or seen[y, x] > 0.999)
            log_expected[y, x], log_ratio[y, x] = np.log(model), np.log(frame / model)
    for y in range(rows):
        for x in range(columns):
            contrast = left_over = f32(0)
            for v, u in (
                (max(y - 1, 0), x),
                (min(y + 1, rows - 1), x),
                (y, max(x - 1, 0)),
                (y, min(x + 1, columns - 1)),
            ):
                contrast += abs(log_expected[v, u] - log_expected[y, x])
                left_over += abs(log_ratio[v, u] - log_ratio[y, x])
            structure[y, x] = valid[y, x] * min(max(contrast - 2 * left_over, 0.0), 0.25)
    return valid, log_ratio, structure


@kernel
def _fit_exposure(
    observed: Array, expected: Array, valid: Array, log_ratio: Array, structure: Array
) -> tuple[Array, Array]:
    """Start at the commonest ratio, then fit a line per channel with Tukey weights."""
    channels, rows, columns = observed.shape
    bins_per_unit, centre = 25, 75
    votes = np.empty(2 * centre + 1, np.float32)
    votes[:] = 0
    for y in range(rows):
        for x in range(columns):
            position = int(log_ratio[y, x] * bins_per_unit + centre + 0.5)
            votes[position] += valid[y, x] * (structure[y, x] + 0.005)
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
        scatter = 1.0
        for step in range(7):
            width = f32(TOLERANCE * max(2.0 - 0.5 * step, 1.0))
            if step > 2:  # a faint object must not tilt the line either
                width = f32(min(max(TUKEY_WIDTH * scatter, TOLERANCE / 10), TOLERANCE))
            total = sum_x = sum_y = sum_xx = sum_xy = misses = f32(0)
            for i in range(xs.size):
                fitted = f32(slope) * xs[i] + f32(level)
                miss = (ys[i] - fitted) / (width * (abs(fitted) + DARK))
                weight = max(f32(1) - miss * miss, f32(0))
                weight *= weight * counts[i] * f32(ys[i] < SATURATED)
                total += weight
                misses += weight * abs(miss)
                sum_x += weight * xs[i]
                sum_y += weight * ys[i]
                sum_xx += weight * xs[i] * xs[i]
                sum_xy += weight * xs[i] * ys[i]
            scatter = width * misses / max(total, f32(1))
            # A slight pull toward no offset decides the line when the scene has one brightness.
            stiff = total * 1.002
            determinant = sum_xx * stiff - 1.0 * sum_x * sum_x
            if total > 1 and determinant > 1:
                slope = max((sum_xy * stiff - 1.0 * sum_x * sum_y) / determinant, 0.02)
                level = (sum_y - slope * sum_x) / stiff
        gain[channel], offset[channel] = slope, level
    return gain, offset


@kernel
def _fit_field(
    observed: Array, expected: Array, gain: Array, offset: Array, valid: Array, structure: Array
) -> Array:
    """Grow a smooth gain outward from the cells that fit: it climbs slopes, but not outlines."""
    channels, rows, columns = observed.shape
    ratio, untinted, patterned = np.empty_like(valid), np.empty_like(valid), np.empty_like(valid)
    field, weights, deviations = np.empty_like(valid), np.empty_like(valid), np.empty_like(valid)
    for y in range(rows):
        for x in range(columns):
            total, least, most = 0.0, 1e9, 0.0
            for c in range(channels):
                lit = min(max(gain[c] * expected[c, y, x] + offset[c], 0.0), 255.0)
                own = (observed[c, y, x] + DARK / 2) / (lit + DARK / 2)
                total, least, most = total + own / channels, min(least, own), max(most, own)
            ratio[y, x], field[y, x] = total, 1
            untinted[y, x] = valid[y, x] * (most - least < TOLERANCE * total)
            patterned[y, x] = structure[y, x] > 0
    _smooth(patterned, SMOOTHING // 2)
    tolerance = _tolerance(ratio, valid)
    for _ in range(4):
        for y in range(rows):
            for x in range(columns):
                deviation = ratio[y, x] - field[y, x]
                miss = deviation / (tolerance * field[y, x])
                is_light = patterned[y, x] > PATTERNED and tolerance >= f32(TOLERANCE)
                fit = max(f32(1) - miss * miss, f32(is_light))
                weights[y, x] = untinted[y, x] * fit * fit
                deviations[y, x] = weights[y, x] * deviation
        _smooth(weights, SMOOTHING)
        _smooth(deviations, SMOOTHING)
        for y in range(rows):
            for x in range(columns):
                step = deviations[y, x] / (weights[y, x] + f32(0.05))
                field[y, x] = max(field[y, x] + step, f32(0.1))
    return field


@helper
def _tolerance(ratio: Array, valid: Array) -> float:
    """Narrow while the light is steady, so that the field takes nothing from a faint object."""
    ratios, counts, tolerance = ratio.reshape(-1), valid.reshape(-1), f32(TOLERANCE)
    for _ in range(8):
        balance, limit = f32(0), tolerance / f32(STEADY_FACTOR)
        for i in range(ratios.size):
            balance += counts[i] * (f32(abs(ratios[i] - f32(1)) < limit) - f32(STEADY_SHARE))
        if balance < 0:
            break
        tolerance *= f32(0.75)
    return tolerance


@helper
def _smooth(grid: Array, passes: int) -> None:
    rows, columns = grid.shape
    padded = np.empty((rows + 2, columns + 2), np.float32)
    for _ in range(passes):
        for y in range(rows + 2):
            line, into = grid[min(max(y - 1, 0), rows - 1)], padded[y]
            into[0], into[columns + 1] = line[0], line[columns - 1]
            for x in range(columns):
                into[x + 1] = line[x]
        for y in range(rows):
            for x in range(columns):
                sides = (
                    padded[y, x + 1]
                    + padded[y + 2, x + 1]
                    + padded[y + 1, x]
                    + padded[y + 1, x + 2]
                )
                corners = padded[y, x] + padded[y, x + 2] + padded[y + 2, x] + padded[y + 2, x + 2]
                grid[y, x] = (sides + corners + padded[y + 1, x + 1]) * f32(1 / 9)


@kernel
def _take_off(frame: Planes, reference: Planes, gain: Array, offset: Array, field: Array) -> Planes:
    channels, height, width = frame.shape
    rows, columns = field.shape
    unlit, wide = np.empty_like(frame), np.empty((rows, width), np.float32)
    for x in range(width):
        u = min(max((x + 0.5) * columns / width - 0.5, 0.0), columns - 1.0)
        left, right, across = int(u), min(int(u) + 1, columns - 1), f32(u - int(u))
        for row in range(rows):
            wide[row, x] = field[row, left] + across * (field[row, right] - field[row, left])
    inverse = np.empty(width, np.float32)
    for y in range(height):
        v = min(max((y + 0.5) * rows / height - 0.5, 0.0), rows - 1.0)
        upper, lower, down = wide[int(v)], wide[min(int(v) + 1, rows - 1)], f32(v - int(v))
        for x in range(width):
            inverse[x] = f32(1) / (upper[x] + down * (lower[x] - upper[x]))
        for c in range(channels):
            values, model, out = frame[c, y], reference[c, y], unlit[c, y]
            level, scale = offset[c], f32(1) / gain[c]
            for x in range(width):
                value = (f32(values[x]) * inverse[x] - level) * scale + f32(0.5)
                least = f32(model[x]) * f32(values[x] >= SATURATED)
                out[x] = i32(min(max(value, least), f32(255)))
    return unlit


@kernel
def relit_like(frame: Planes, unlit: Planes, other: Planes, level: float) -> Planes:
    """`other` in about the light that was taken off `frame` to give `unlit`."""
    lit = np.empty_like(frame)
    own, base, new, out = frame.reshape(-1), unlit.reshape(-1), other.reshape(-1), lit.reshape(-1)
    for i in range(out.size):
        value = f32(own[i]) + level * (f32(new[i]) - f32(base[i])) + f32(0.5)
        out[i] = i32(min(max(value, f32(0)), f32(255)))
    return lit
