"""The residual in units of its noise.

A pixel's score is the length of the smoothed residual, each channel divided by its sigma, and then
averaged over the neighbouring pixels.
"""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.residual import EDGE, PER_LEVEL, PER_SIGMA, STEP, as_byte, smooth_into
from rpcabg.matrix.filters import BLUR, SQUARE, filtered
from rpcabg.motion.transforms import Box
from rpcabg.runtime.intrinsics import squared
from rpcabg.runtime.jit import f32, helper, i16, i64, kernel, lesser, u8, u64

# Scores are clipped before they are averaged, so that one loud pixel cannot speak for its
# neighbours. A pixel that is sure keeps its own score, which preserves thin things.
CLIP, SURE = (u8(sigmas * PER_SIGMA) for sigmas in (9, 12))
# This share of a frame's pixels score under a sigma, unless the frame is noisier than the samples,
# by up to this factor. That is tested on a lattice of this step.
QUIET, MOST_NOISE, LATTICE = 0.25, 4.0, 11


class Evidence(NamedTuple):
    """All are (h, w) uint8."""

    score: Array
    contrast: Array
    """The plain size of the residual in levels, which says where an outline runs."""
    envelope_score: Array
    """The score from the edge of the background's envelope, which sway cannot raise."""


class Residual(NamedTuple):
    """One frame against its background. The S step and the cleaning change `maps` in place."""

    observed: Array
    model: Array
    precision: Array
    """These three are flat, smoothed planes. Kernels call them `a`, `m` and `p`."""
    place: tuple[int, int]
    """The model's index of the frame's first pixel, and the model's width."""
    scale: float
    """From the length of a weighted residual to its score."""
    maps: Array
    """(4, h, w) uint8: the evidence, and 1 on the candidates. Only they score above `EDGE`."""

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.maps[0], self.maps[1], self.maps[2])


def score_residual(
    frame: Planes, expected: Expectation, box: Box, gain: float = 1.0, is_part: bool = False
) -> Residual:
    """`frame` is (channels, h, w) uint8, and shows this `box`. `gain` multiplies the score.

    The candidates are those of a plain threshold, and the envelope score is still 0. A part of
    a frame is mostly objects, so it cannot tell how noisy the frame is.
    """
    channels, across = len(frame), expected.picture.shape[2]
    place = box.top * across + box.left, across
    a, m, p = (
        planes.reshape(channels, -1)
        for planes in (np.empty(frame.shape, np.int16), expected.smooth, expected.precision)
    )
    maps = np.empty((4, *frame.shape[1:]), np.uint8)
    scale = _score(frame, a, m, p, float(gain), is_part, place, maps)
    return Residual(a, m, p, place, scale, maps)


@kernel
def _score(
    frame: Planes,
    a: Array,
    m: Array,
    p: Array,
    gain: float,
    is_part: bool,
    place: tuple[int, int],
    maps: Array,
) -> float:
    width, flat = maps.shape[2], maps.reshape(4, -1)
    smooth_into(frame, np.empty((3, 4, width + 2), np.int16), a.reshape(frame.shape))
    scale = f32(
        gain * PER_SIGMA * STEP / (1.0 if is_part else _noise_factor(a, m, p, place, width))
    )
    _distances(a, m, p, scale, place, width, flat)
    _pool(flat, filtered(maps[2], BLUR, i64(1), SQUARE).reshape(-1))
    return scale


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
