"""The light on a frame: a gain and an offset for each channel, times a smooth field.

Light is to intensity what τ is to position: a few numbers a frame. They take up what L does not,
such as exposure at rank 1, or a light that no sample showed. `patterns.py` has the rest.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.runtime.jit import brief, f32, greater, helper, i16, i32, inlined, lean, lesser, u8, u64

CELLS = 1200
# Added before taking ratios, so that noise in the dark does not look like a change of light.
DARK = f32(16)
# The share by which a cell may differ from its surroundings and still count as lit background.
TOLERANCE = 0.1
# While the light is steady, the field tolerates only this many times what this share of cells show.
# It then strays from 1 by only as many times what it does in the second share.
STEADY_FACTOR, STEADY_SHARE, FLAT_SHARE = 2.5, 0.9, 0.6
# Where this share of the nearby cells keep the scene's pattern, a change is light however large.
PATTERNED = 0.7
# In mean distances from the line: where a cell loses all its weight.
TUKEY_WIDTH = 6
# Values from here up may be clipped: the scene is at least this bright.
SATURATED = 250
# The field grows by one smoothing's reach a turn, so a changed light needs more of them.
STEADY_TURNS, CHANGED_TURNS = 4, 16
# Passes of a 3×3 mean over the cells that smooth the field: a sigma of two cells.
SMOOTHING = 6
# A local median takes this many cells a side, of log ratios in bytes of this many steps to a unit.
MEDIAN_CELLS, PER_LOG = 9, 50
# The commonest log ratio is found among bins of this many to a unit, from -3 to 3.
BINS_PER_UNIT, CENTRE_BIN = 25, 75
_ALL_CELLS = np.zeros(0, np.float32)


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
        unlit = np.empty_like(frame)
        wide = np.empty((len(self.field) + 1, frame.shape[2]), np.float32)
        _take_off(frame, reference, 1 / self.gain, self.offset, self.field, wide, unlit)
        return unlit


def fit_light(
    frame: Planes, reference: Array, usable: Mask | None = None, is_even: bool = False
) -> Light:
    """The light that turns a picture into `frame`, ignoring objects.

    `reference` is that picture's `cell_means`. An even light has no field.
    """
    (channels, rows, columns), cells = reference.shape, cell_means(frame)
    counted = _ALL_CELLS if usable is None else cell_means(usable[None]).reshape(-1)
    gain, offset = np.empty(channels, np.float32), np.empty(channels, np.float32)
    work, field = np.empty((7, rows * columns), np.float32), np.empty(rows * columns, np.float32)
    both = cells.reshape(channels, -1), reference.reshape(channels, -1)
    votes = np.zeros(2 * CENTRE_BIN + 1, np.float32)
    _fit(*both, counted, columns, is_even, work, votes, gain, offset, field)
    return Light(gain, offset, field.reshape(rows, columns))


def cell_side(planes: Planes) -> int:
    _, height, width = planes.shape
    return int(max(1, min(round((height * width / CELLS) ** 0.5), height, width, 255)))


def cell_means(planes: Planes, cell: int = 0) -> Array:
    """Light is fitted on these: (channels, rows, columns) float32, of uint8 planes."""
    (channels, height, width), cell = planes.shape, cell or cell_side(planes)
    means = np.empty((channels, height // cell, width // cell), np.float32)
    _average_cells(planes, cell, np.zeros(width, np.uint16), means)
    return means


def roughly_lit(picture: Planes, frame: Planes) -> Planes:
    """`picture` in the light of `frame`, however strong and coloured: a local median of ratios."""
    ratios = np.log((cell_means(frame) + 2) / (cell_means(picture) + 2))
    coded = np.clip(ratios * PER_LOG + 128.5, 0, 255).astype(np.uint8)
    lit = np.empty_like(picture)
    for plane, cells, out in zip(picture, coded, lit, strict=True):
        smooth = cv2.blur(cv2.medianBlur(cells, MEDIAN_CELLS).astype(np.float32), (3, 3))
        gains = cv2.resize(np.exp((smooth - 128) / PER_LOG), plane.shape[::-1])
        cv2.multiply(plane, gains, out, dtype=cv2.CV_8U)
    return lit


def relit_like(frame: Planes, unlit: Planes, other: Planes, level: float) -> Planes:
    """`other` in about the light that was taken off `frame` to give `unlit`."""
    lit, factor = np.empty_like(frame), i16(min(level, 31) * 2**10 + 0.5)
    _relight(frame.reshape(-1), unlit.reshape(-1), other.reshape(-1), factor, lit.reshape(-1))
    return lit


@brief
def _average_cells(planes: Planes, cell: int, sums: Array, means: Array) -> None:
    channels, rows, columns = means.shape
    for channel in range(channels):
        for row in range(rows):
            for y in range(row * cell, (row + 1) * cell):
                line, kept = planes[channel, y], np.uint16(y > row * cell)
                for x in range(len(line)):
                    sums[x] = sums[x] * kept + line[x]
            for column in range(columns):
                total, first = u64(0), u64(column * cell)
                for x in range(first, first + u64(cell)):
                    total += sums[x]
                means[channel, row, column] = f32(i32(total)) * f32(1 / (cell * cell))


@inlined
def _compare_cells(observed: Array, expected: Array, columns: int, work: Array) -> None:
    """Which cells count, their log ratio, and how much of the scene's contrast cancels in it."""
    valid, structure, log_ratio, log_expected = work[0], work[1], work[2], work[3]
    channels, cells = observed.shape
    for i in range(cells):
        frame = model = DARK
        unclipped = False
        for c in range(channels):
            frame += observed[c, i] / f32(channels)
            model += expected[c, i] / f32(channels)
            unclipped |= greater(observed[c, i], expected[c, i]) < SATURATED
        valid[i], structure[i] = valid[i] * f32(unclipped), 0
        log_expected[i], log_ratio[i] = math.log(model), math.log(frame / model)
    for y in range(cells // columns):
        for x in range(columns):
            i = u64(y * columns + x)
            for down in range(2):
                j = i + u64(columns * (i + columns < cells) if down else 1 * (x + 1 < columns))
                contrast = abs(log_expected[j] - log_expected[i])
                contrast -= f32(2) * abs(log_ratio[j] - log_ratio[i])
                structure[i] += contrast
                structure[j] += contrast
            structure[i] = valid[i] * lesser(greater(structure[i], f32(0)), f32(0.25))


@lean
def _fit(
    observed: Array,
    expected: Array,
    counted: Array,
    columns: int,
    is_even: bool,
    work: Array,
    votes: Array,
    gain: Array,
    offset: Array,
    field: Array,
) -> None:
    for i in range(len(field)):
        work[0, i], field[i] = len(counted) == 0 or counted[i] > 0.999, 1
    _fit_exposure(observed, expected, columns, work, votes, gain, offset)
    if not is_even:
        _fit_field(observed, expected, columns, work, gain, offset, field)


@inlined
def _fit_exposure(
    observed: Array,
    expected: Array,
    columns: int,
    work: Array,
    votes: Array,
    gain: Array,
    offset: Array,
) -> None:
    """Start at the commonest ratio, then fit a line per channel with Tukey weights."""
    _compare_cells(observed, expected, columns, work)
    counts, structure, log_ratio = work[0], work[1], work[2]
    for i in range(len(counts)):
        position = int(log_ratio[i] * BINS_PER_UNIT + CENTRE_BIN + 0.5)
        votes[position] += counts[i] * (structure[i] + 0.005)
    best, most = CENTRE_BIN, 0.0
    for position in range(1, 2 * CENTRE_BIN):
        near = votes[position - 1] + 2 * votes[position] + votes[position + 1]
        if near > most:
            best, most = position, near
    start = math.exp((best - CENTRE_BIN) / BINS_PER_UNIT)
    for channel in range(len(observed)):
        ys, xs = observed[channel], expected[channel]
        slope, level = start, (start - 1) * DARK
        scatter = 1.0
        for step in range(7):
            width = f32(TOLERANCE * greater(2.0 - 0.5 * step, 1.0))
            if step > 2:  # a faint object must not tilt the line either
                width = f32(lesser(greater(TUKEY_WIDTH * scatter, TOLERANCE / 10), TOLERANCE))
            total = sum_x = sum_y = sum_xx = sum_xy = misses = f32(0)
            for i in range(xs.size):
                fitted = f32(slope) * xs[i] + f32(level)
                miss = (ys[i] - fitted) / (width * (abs(fitted) + DARK))
                weight = greater(f32(1) - miss * miss, f32(0))
                weight *= weight * counts[i] * f32(ys[i] < SATURATED)
                total += weight
                misses += weight * abs(miss)
                sum_x += weight * xs[i]
                sum_y += weight * ys[i]
                sum_xx += weight * xs[i] * xs[i]
                sum_xy += weight * xs[i] * ys[i]
            scatter = width * misses / greater(total, f32(1))
            # A slight pull toward no offset decides the line when the scene has one brightness.
            stiff = total * 1.002
            determinant = sum_xx * stiff - 1.0 * sum_x * sum_x
            if total > 1 and determinant > 1:
                slope = greater((sum_xy * stiff - 1.0 * sum_x * sum_y) / determinant, 0.02)
                level = (sum_y - slope * sum_x) / stiff
        gain[channel], offset[channel] = slope, level


@inlined
def _fit_field(
    observed: Array,
    expected: Array,
    columns: int,
    work: Array,
    gain: Array,
    offset: Array,
    field: Array,
) -> None:
    """Grow a smooth gain outward from the cells that fit: it climbs slopes, but not outlines."""
    valid, patterned, weights, deviations = work[0], work[1], work[2], work[3]
    ratio, untinted, (channels, cells) = work[4], work[5], observed.shape
    for i in range(cells):
        total, least, most = f32(0), f32(1e9), f32(0)
        for c in range(channels):
            lit = lesser(greater(gain[c] * expected[c, i] + offset[c], f32(0)), f32(255))
            own = (observed[c, i] + f32(DARK / 2)) / (lit + f32(DARK / 2))
            total, least, most = total + own / f32(channels), lesser(least, own), greater(most, own)
        ratio[i], patterned[i], field[i] = total, patterned[i] > 0, 1
        untinted[i] = valid[i] * f32(most - least < TOLERANCE * total)
    tolerance = _tolerance(ratio, valid, STEADY_SHARE)
    for turn in range(
        1 + (CHANGED_TURNS if tolerance >= f32(TOLERANCE) else STEADY_TURNS)
    ):  # the first only smooths `patterned`
        for i in range(cells * (turn > 0)):
            deviation = ratio[i] - field[i]
            miss = deviation / (tolerance * field[i])
            is_light = (patterned[i] > f32(PATTERNED)) & (tolerance >= f32(TOLERANCE))
            fit = greater(f32(1) - miss * miss, f32(is_light))
            weights[i] = untinted[i] * fit * fit
            deviations[i] = weights[i] * deviation
        for grid in range(2 if turn else 1, 4 if turn else 2):
            _smooth(work[grid], work[6], columns, SMOOTHING if turn else SMOOTHING // 2)
        for i in range(cells * (turn > 0)):
            field[i] = greater(field[i] + deviations[i] / (weights[i] + f32(0.05)), f32(0.1))
    # Grain widens the tolerance, so the field may have taken in a faint object after all.
    _smooth(ratio, work[6], columns, 1)
    if lesser(tolerance, _tolerance(ratio, valid, STEADY_SHARE)) < f32(TOLERANCE):
        limit = _tolerance(field, valid, FLAT_SHARE)
        for i in range(cells):
            field[i] = lesser(greater(field[i], f32(1) - limit), f32(1) + limit)


@helper
def _tolerance(ratios: Array, counts: Array, share: float) -> float:
    """Narrow while the light is steady, so that the field takes nothing from a faint object."""
    tolerance = f32(TOLERANCE)
    for _ in range(8):
        balance, limit = f32(0), tolerance / f32(STEADY_FACTOR)
        for i in range(ratios.size):
            balance += counts[i] * (f32(abs(ratios[i] - f32(1)) < limit) - f32(share))
        if balance < 0:
            break
        tolerance *= f32(0.75)
    return tolerance


@inlined
def _smooth(grid: Array, spare: Array, columns: int, passes: int) -> None:
    """Means of three, across and down in turn: as one long row, and then each line's two ends."""
    cells, third = grid.size, f32(1 / 3)
    for at in range(2 * passes):
        old, new = (spare, grid) if at % 2 else (grid, spare)
        step, lines, gap, span = (
            (columns, columns, 1, cells - columns)
            if at % 2
            else (1, cells // columns, columns, columns - 1)
        )
        for i in range(cells - 2 * step):
            new[u64(i + step)] = (old[i] + old[u64(i + step)] + old[u64(i + 2 * step)]) * third
        inward = u64(step * (span > 0))
        for line in range(lines):
            first, last = u64(line * gap), u64(line * gap + span)
            new[first] = (f32(2) * old[first] + old[first + inward]) * third
            new[last] = (f32(2) * old[last] + old[last - inward]) * third


@lean
def _take_off(
    frame: Planes,
    reference: Planes,
    scales: Array,
    offset: Array,
    field: Array,
    wide: Array,
    unlit: Planes,
) -> None:
    """`scales` is 1 / gain. `wide` gets the field's rows at the frame's width, and has one more."""
    (channels, height, width), (rows, columns) = frame.shape, field.shape
    for x in range(width):
        u = lesser(greater((x + 0.5) * columns / width - 0.5, 0.0), columns - 1.0)
        left, right, across = u64(u), u64(lesser(int(u) + 1, columns - 1)), f32(u - int(u))
        for row in range(rows):
            wide[row, x] = field[row, left] + across * (field[row, right] - field[row, left])
    inverse = wide[rows]
    for y in range(height):
        v = lesser(greater((y + 0.5) * rows / height - 0.5, 0.0), rows - 1.0)
        upper, lower, down = wide[int(v)], wide[lesser(int(v) + 1, rows - 1)], f32(v - int(v))
        for x in range(width):
            inverse[x] = f32(1) / (upper[x] + down * (lower[x] - upper[x]))
        for c in range(channels):
            values, model, out = frame[c, y], reference[c, y], unlit[c, y]
            scale, level = scales[c], f32(0.5) - offset[c] * scales[c]
            for x in range(width):
                value = i32(f32(values[x]) * inverse[x] * scale + level)
                out[x] = lesser(greater(value, i32(0)), i32(255))
            brightest = u8(0)
            for x in range(width):
                brightest = greater(brightest, values[x])
            for x in range(width * (brightest >= SATURATED)):
                own, usual = out[x], model[x]
                out[x] = greater(own, usual) if values[x] >= u8(SATURATED) else own


@brief
def _relight(frame: Array, unlit: Array, other: Array, factor: int, lit: Array) -> None:
    """`factor` has 10 bits of fraction. A vector multiplies 16 bits by 16, and keeps the top."""
    for i in range(lit.size):
        change = i16((i16(other[i]) - i16(unlit[i])) << 7)
        halves = i16(np.multiply(i32(change), i32(factor)) >> 16)
        value = np.add(i16(frame[i]), np.right_shift(np.add(halves, i16(1)), i16(1)))
        lit[i] = lesser(greater(value, i16(0)), i16(255))
