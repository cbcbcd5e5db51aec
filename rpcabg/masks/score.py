"""How unlike the background each pixel is, in units of its own noise.

The score is the length of the smoothed residual, each channel divided by its sigma. It is averaged
over the neighbouring pixels, and cleared in shadows and in the faint glow beside a strong object.
"""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.regions import FIRST, NONZERO, ROW, STOP, labelled
from rpcabg.masks.residual import EDGE, PER_LEVEL, PER_SIGMA, STEP, as_byte, smoothed
from rpcabg.masks.shadows import CELL, suppress_shadows
from rpcabg.masks.shapes import unit_of
from rpcabg.matrix.filters import BLUR, GROW, SQUARE, filtered
from rpcabg.motion.transforms import Box
from rpcabg.runtime.intrinsics import prefetch, squared
from rpcabg.runtime.jit import f32, greater, helper, i16, i64, kernel, lesser, u8, u64

# Scores are clipped before they are averaged, so that one loud pixel cannot speak for its
# neighbours. A pixel that is sure keeps its own score, which preserves thin things.
CLIP, SURE = (u8(sigmas * PER_SIGMA) for sigmas in (9, 12))
# This share of a frame's pixels score under a sigma, unless the frame is noisier than the samples,
# by up to this factor. That is tested on a lattice of this step.
QUIET, MOST_NOISE, LATTICE = 0.25, 4.0, 11
# A raised score is sway if nothing is novel within this many pixels of it.
SWAY_REACH = i64(8)
# The local contrast is that of the strongest cell within this many units. An object lights and
# shades its surroundings, and a codec smears it, by up to this share of that.
NEARBY, GLOW = 42, f32(0.1)
# Shorter loops are not vectorised.
LANES = 16


class Evidence(NamedTuple):
    """All are (h, w) uint8."""

    score: Array
    contrast: Array
    """The plain size of the residual in levels, which says where an outline runs."""
    envelope_score: Array
    """The score from the edge of the background's envelope, which sway cannot raise."""


def score_residual(
    frame: Planes,
    expected: Expectation,
    box: Box | None = None,
    gain: float = 1.0,
    keep_all: bool = False,
) -> Evidence:
    """`frame` is (channels, h, w) uint8, and shows this `box`. `gain` multiplies the score.

    With `keep_all`, shadows and sway keep their score.
    """
    channels, across = len(frame), expected.picture.shape[2]
    place = 0 if box is None else box.top * across + box.left, across
    a, m, p = (
        planes.reshape(channels, -1)
        for planes in (smoothed(frame), expected.smooth, expected.precision)
    )
    maps = np.empty((4, *frame.shape[1:]), np.uint8)
    envelope = expected.envelope.reshape(2 * channels, -1)
    reach = round(NEARBY * max(unit_of(frame.shape[1:]), 1) / CELL)
    spans, nearby = _score(a, m, p, envelope, float(gain), place, reach, keep_all, maps)
    if len(spans) and not keep_all:
        suppress_shadows(a, m, p, place, spans, nearby, maps)
    return Evidence(maps[0], maps[1], maps[2])


@helper
def _noise_factor(a: Array, m: Array, p: Array, place: tuple[int, int], width: int) -> float:
    """How much noisier than the samples this frame is, judged by its quietest pixels.

    A key frame, dim light that was brightened and a poor alignment all make it so.
    """
    factor, height = 1.0, a.shape[1] // width
    while factor < MOST_NOISE:
        balance = 0.0
        for y in range(LATTICE // 2 % height, height, LATTICE):
            for x in range(LATTICE // 2 % width, width, LATTICE):
                i, j, total = u64(y * width + x), u64(place[0] + y * place[1] + x), f32(0)
                for c in range(len(a)):
                    total += p[c, j] * squared(f32(a[c, i] - m[c, j]))
                balance += (total < squared(factor * PER_LEVEL)) - QUIET
        if balance >= 0:
            break
        factor *= 1.1
    return factor


@kernel
def _score(
    a: Array,
    m: Array,
    p: Array,
    envelope: Array,
    gain: float,
    place: tuple[int, int],
    reach: int,
    keep_sway: bool,
    maps: Array,
) -> tuple[Array, Array]:
    """Fills in the evidence, and a fourth map that is 1 where the score is raised.

    Returns spans that cover those pixels, and the local contrast along each row of cells.

    The planes are flat: `a` is observed, `m` is the model and `p` its precision. `place` is the
    model's index of the frame's first pixel, and the model's width.
    """
    (_, height, width), flat = maps.shape, maps.reshape(4, -1)
    scale = f32(gain * PER_SIGMA * STEP / _noise_factor(a, m, p, place, width))
    _distances(a, m, p, scale, place, width, flat)
    _pool(flat, filtered(maps[2], BLUR, i64(1), SQUARE).reshape(-1))
    runs, shape = labelled(maps[3], NONZERO)[0], (height // CELL + 1, width // CELL + 1)
    cells, nearby = np.empty(shape, np.uint8), np.empty((shape[0], width), np.uint8)
    _average_cells(runs, maps[1], np.empty(shape, np.int32), cells)
    _widen(filtered(cells, GROW, reach, SQUARE), nearby)
    spans = runs[: _join_into_spans(runs, width)]
    _drop_glow_and_find_novelty(a, m, p, envelope, scale, place, spans, nearby, flat)
    if len(spans) and not keep_sway:
        _drop_sway(flat[0], filtered(maps[2], GROW, SWAY_REACH, SQUARE).reshape(-1))
    return spans, nearby


@helper
def _drop_sway(score: Array, nearby_score: Array) -> None:
    """Or the leaves round an object would be joined to it."""
    for i in range(len(score)):
        score[i] *= (nearby_score[i] > PER_SIGMA) | (score[i] <= EDGE)


@helper
def _distances(
    a: Array, m: Array, p: Array, scale: float, place: tuple[int, int], width: int, maps: Array
) -> None:
    """The third map gets the clipped score for now."""
    # A grey frame reads its one plane three times, and counts it once.
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    score, contrast, clipped = maps[0], maps[1], maps[2]
    for y in range(len(score) // width):
        for x in range(width):
            i, j = u64(y * width + x), u64(place[0] + y * place[1] + x)
            dy = squared(f32(i16(a[0, i] - m[0, j])))
            do = squared(f32(i16(a[second, i] - m[second, j]))) * colour
            dg = squared(f32(i16(a[third, i] - m[third, j]))) * colour
            score[i] = as_byte(p[0, j] * dy + p[second, j] * do + p[third, j] * dg, scale)
            contrast[i] = as_byte(dy + do + dg, STEP)
    for i in range(len(score)):
        clipped[i] = lesser(score[i], CLIP)


@helper
def _pool(maps: Array, pooled: Array) -> None:
    score, envelope_score, raised = maps[0], maps[2], maps[3]
    for i in range(len(score)):
        own, around = score[i], pooled[i]
        value = own if own > SURE else around
        score[i], envelope_score[i], raised[i] = value, 0, value > EDGE


@helper
def _average_cells(runs: Array, contrast: Array, sums: Array, cells: Array) -> None:
    for filling in range(2):
        for row in range(len(sums)):
            for column in range(sums.shape[1]):
                cells[row, column], sums[row, column] = sums[row, column] // squared(CELL), 0
        for run in range(len(runs) * (not filling)):
            y = u64(runs[run, ROW])
            for x in range(u64(runs[run, FIRST]), u64(runs[run, STOP])):
                sums[y // u64(CELL), x // u64(CELL)] += contrast[y, x]


@helper
def _widen(cells: Array, wide: Array) -> None:
    for x in range(wide.shape[1]):
        column = u64(x) // u64(CELL)
        for row in range(len(cells)):
            wide[row, x] = cells[row, column]


@helper
def _join_into_spans(runs: Array, width: int) -> int:
    """In place, and returns their number. Most runs are too short to fill a vector."""
    count = 0
    for run in range(len(runs)):
        row, first, stop = runs[run, ROW], runs[run, FIRST], runs[run, STOP]
        last = runs[greater(count - 1, 0)]
        if (count > 0) & (last[ROW] == row) & (first < last[STOP] + LANES):
            first, count = last[FIRST], count - 1
        span, count = runs[count], count + 1
        span[ROW], span[FIRST], span[STOP] = (
            row,
            first,
            lesser(stop + (first - stop) % LANES, width),
        )
    return count


@helper
def _drop_glow_and_find_novelty(
    a: Array,
    m: Array,
    p: Array,
    envelope: Array,
    scale: float,
    place: tuple[int, int],
    spans: Array,
    nearby: Array,
    maps: Array,
) -> None:
    second, third, colour = u64(len(a) // 2), u64(len(a) - 1), f32(len(a) == 3)
    for span in range(len(spans)):
        _prefetch_span(envelope, place, spans[lesser(span + 2, len(spans) - 1)])
        y, around = spans[span, ROW], nearby[u64(spans[span, ROW]) // u64(CELL)]
        row, model_row = u64(y * len(around)), u64(place[0] + y * place[1])
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            i, j = row + x, model_row + x
            others = _beyond(a, m, p, envelope, second, i, j) + _beyond(
                a, m, p, envelope, third, i, j
            )
            total = _beyond(a, m, p, envelope, u64(0), i, j) + colour * others
            maps[2, i] = as_byte(total, scale)
        for x in range(u64(spans[span, FIRST]), u64(spans[span, STOP])):
            i = row + x
            score, is_raised = maps[0, i], maps[3, i] > 0
            is_glow = is_raised & (f32(maps[1, i]) < GLOW * f32(around[x]))
            maps[0, i] = score = u8(0) if is_glow else score
            maps[2, i] = lesser(maps[2, i], score if is_raised else u8(0))


@helper
def _prefetch_span(planes: Array, place: tuple[int, int], span: Array) -> None:
    for c in range(len(planes)):
        row = c * planes.shape[1] + place[0] + span[ROW] * place[1]
        for x in range(span[FIRST], span[STOP] + 2 * LANES - 1, 2 * LANES):
            prefetch(planes, row + x)


@helper
def _beyond(a: Array, m: Array, p: Array, envelope: Array, c: int, i: int, j: int) -> float:
    """The squared sigmas by which a pixel's channel lies outside the envelope."""
    residual, low, high = i16(a[c, i] - m[c, j]), envelope[c, j], envelope[u64(len(a)) + c, j]
    return p[c, j] * squared(f32(i16(residual - lesser(greater(residual, low), high))))
