"""How unlike the background each pixel is, in units of its own noise."""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.noise import TO_YCC
from rpcabg.matrix.filters import BLUR, SQUARE, filtered
from rpcabg.runtime.jit import f32, helper, i32, i64, kernel

PER_SIGMA = 12
"""Scores are uint8, with this many steps to one sigma."""
# A pixel of the background's colour and texture is a shadow or a sheen within these brightnesses.
DARKEST, BRIGHTEST = f32(0.7), f32(1.1)
TEXTURE_WEIGHT = f32(14)


class Evidence(NamedTuple):
    score: Array
    contrast: Array
    """The plain size of the residual, which says where exactly an outline runs."""


def weigh(frame: Planes, expected: Planes, precision: Array, gain: float) -> Evidence:
    """All are (channels, h, w). `gain` multiplies the score."""
    texture = _texture_change(frame, expected, precision[0])
    compare = _compare_gray if len(frame) == 1 else _compare_colour
    return Evidence(*compare(frame, expected, precision, texture, f32(gain * PER_SIGMA)))


@helper
def _brightness(planes: Planes) -> Array:
    brightness, last = np.empty_like(planes[0]), len(planes) - 1
    red, green, blue = (
        planes[0].reshape(-1),
        planes[last // 2].reshape(-1),
        planes[last].reshape(-1),
    )
    out = brightness.reshape(-1)
    for i in range(out.size):
        out[i] = np.uint16(77 * red[i] + 150 * green[i] + 29 * blue[i] + 128) >> 8
    return brightness


@kernel
def _texture_change(frame: Planes, model: Planes, precision: Array) -> Array:
    """The squared change in fine detail nearby, with the model dimmed as by a shadow."""
    observed, modelled = _brightness(frame), _brightness(model)
    local = filtered(observed, BLUR, i64(1), SQUARE).reshape(-1)
    local_model = filtered(modelled, BLUR, i64(1), SQUARE).reshape(-1)
    change = np.empty_like(observed)
    out, weights = change.reshape(-1), precision.reshape(-1)
    seen, expected = observed.reshape(-1), modelled.reshape(-1)
    for i in range(out.size):
        mean, model_mean = f32(local[i]), f32(local_model[i])
        dimming = min((mean + f32(4)) / (model_mean + f32(4)), f32(1))
        step = f32(seen[i]) - mean - dimming * (f32(expected[i]) - model_mean)
        out[i] = i32(min(TEXTURE_WEIGHT * step * step * weights[i], f32(255)))
    return filtered(change, BLUR, i64(3), SQUARE)


@helper
def _luma_and_chroma(red: float, green: float, blue: float) -> tuple[float, float, float]:
    return (
        TO_YCC[0, 0] * red + TO_YCC[0, 1] * green + TO_YCC[0, 2] * blue,
        TO_YCC[1, 0] * red + TO_YCC[1, 1] * green + TO_YCC[1, 2] * blue,
        TO_YCC[2, 0] * red + TO_YCC[2, 1] * green + TO_YCC[2, 2] * blue,
    )


@helper
def _shade(observed: float, modelled: float) -> float:
    return min(max((observed + f32(1)) / (modelled + f32(1)), DARKEST), BRIGHTEST)


@helper
def _as_byte(square: float, scale: float) -> int:
    return i32(min(np.sqrt(square) * scale, f32(255)))


@kernel
def _compare_colour(
    frame: Planes, model: Planes, precision: Array, texture: Array, scale: float
) -> tuple[Array, Array]:
    """The smaller of two distances: to the background, and to the background in shade."""
    score, contrast = np.empty_like(texture), np.empty_like(texture)
    a, m, p = frame.reshape(3, -1), model.reshape(3, -1), precision.reshape(3, -1)
    scores, contrasts, detail = score.reshape(-1), contrast.reshape(-1), texture.reshape(-1)
    for i in range(scores.size):
        ay, ar, ab = _luma_and_chroma(f32(a[0, i]), f32(a[1, i]), f32(a[2, i]))
        my, mr, mb = _luma_and_chroma(f32(m[0, i]), f32(m[1, i]), f32(m[2, i]))
        shade, dy, dr, db = _shade(ay, my), (ay - my) ** 2, (ar - mr) ** 2, (ab - mb) ** 2
        shaded = p[0, i] * (ay - shade * my) ** 2 + p[1, i] * (ar - shade * mr) ** 2
        shaded += p[2, i] * (ab - shade * mb) ** 2 + f32(detail[i])
        scores[i] = _as_byte(min(p[0, i] * dy + p[1, i] * dr + p[2, i] * db, shaded), scale)
        contrasts[i] = _as_byte(dy + dr + db, f32(1))
    return score, contrast


@kernel
def _compare_gray(
    frame: Planes, model: Planes, precision: Array, texture: Array, scale: float
) -> tuple[Array, Array]:
    score, contrast = np.empty_like(texture), np.empty_like(texture)
    a, m, p = frame.reshape(-1), model.reshape(-1), precision.reshape(-1)
    scores, contrasts, detail = score.reshape(-1), contrast.reshape(-1), texture.reshape(-1)
    for i in range(scores.size):
        observed, modelled = f32(a[i]), f32(m[i])
        plain = (observed - modelled) ** 2
        shaded = p[i] * (observed - _shade(observed, modelled) * modelled) ** 2
        scores[i] = _as_byte(min(p[i] * plain, shaded + f32(detail[i])), scale)
        contrasts[i] = _as_byte(plain, f32(1))
    return score, contrast
