"""How unlike the background each pixel is, in units of its own noise."""

from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.filters import BLUR, GROW, SQUARE, filtered
from rpcabg.arrays import Array, Planes
from rpcabg.jit import helper, kernel
from rpcabg.masks.noise import TO_YCC
import os

P = eval(os.environ.get("P", "{}")).get

PER_SIGMA = 12
"""Scores are uint8, with this many steps to one sigma."""
# A pixel of the background's colour and texture is a shadow or a sheen within these brightnesses.
DARKEST, BRIGHTEST = np.float32(P("dk", 0.7)), np.float32(P("br", 1.1))
TEXTURE_WEIGHT = np.float32(P("tw", 14))
TB = np.int64(P("tb", 3))
# Under a travelling camera: the score's factor where nothing moves and where something does,
# and the sigmas that motion adds by itself.
AT_REST, IN_MOTION, MOTION_SIGMAS = P("g0", 0.7), P("g1", 1.4), P("gb", 1.5)
GRAY = np.float32(P("gray", 1.0))


class Evidence(NamedTuple):
    score: Array
    contrast: Array
    """The plain size of the residual, which says where exactly an outline runs."""


def weigh(frame: Planes, expected: Planes, precision: Array, gain: float) -> Evidence:
    """All are (channels, h, w). `gain` multiplies the score."""
    texture = _texture_change(frame, expected, precision[0])
    compare = _compare_gray if len(frame) == 1 else _compare_colour
    return Evidence(*compare(frame, expected, precision, texture, np.float32(gain * PER_SIGMA)))


def with_motion(evidence: Evidence, own_motion: Array) -> Evidence:
    """Under a moving camera, believe what moves on its own and doubt what moves with the scene."""
    motion = cv2.resize(own_motion, evidence.score.shape[::-1])
    return evidence._replace(score=_boosted(evidence.score, motion))


@kernel
def _boosted(score: Array, own_motion: Array) -> Array:
    boosted = filtered(own_motion, GROW, np.int64(2), SQUARE)
    near, scores, motion = boosted.reshape(-1), score.reshape(-1), own_motion.reshape(-1)
    for i in range(near.size):
        factor = np.float32(AT_REST) + np.float32((IN_MOTION - AT_REST) / 255) * np.float32(near[i])
        bonus = np.float32(MOTION_SIGMAS * PER_SIGMA / 255) * np.float32(motion[i])
        near[i] = np.int32(min(factor * np.float32(scores[i]) + bonus, np.float32(255)))
    return boosted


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
    """The squared change in fine detail nearby, once the model is dimmed as a shadow would dim it."""
    observed, modelled = _brightness(frame), _brightness(model)
    local = filtered(observed, BLUR, np.int64(1), SQUARE).reshape(-1)
    local_model = filtered(modelled, BLUR, np.int64(1), SQUARE).reshape(-1)
    change = np.empty_like(observed)
    out, weights = change.reshape(-1), precision.reshape(-1)
    seen, expected = observed.reshape(-1), modelled.reshape(-1)
    for i in range(out.size):
        mean, model_mean = np.float32(local[i]), np.float32(local_model[i])
        dimming = min((mean + np.float32(4)) / (model_mean + np.float32(4)), np.float32(1))
        step = np.float32(seen[i]) - mean - dimming * (np.float32(expected[i]) - model_mean)
        out[i] = np.int32(min(TEXTURE_WEIGHT * step * step * weights[i], np.float32(255)))
    return filtered(change, BLUR, TB, SQUARE)


@helper
def _luma_and_chroma(red: float, green: float, blue: float) -> tuple[float, float, float]:
    return (
        TO_YCC[0, 0] * red + TO_YCC[0, 1] * green + TO_YCC[0, 2] * blue,
        TO_YCC[1, 0] * red + TO_YCC[1, 1] * green + TO_YCC[1, 2] * blue,
        TO_YCC[2, 0] * red + TO_YCC[2, 1] * green + TO_YCC[2, 2] * blue,
    )


@helper
def _shade(observed: float, modelled: float) -> float:
    return min(max((observed + np.float32(1)) / (modelled + np.float32(1)), DARKEST), BRIGHTEST)


@helper
def _as_byte(square: float, scale: float) -> int:
    return np.int32(min(np.sqrt(square) * scale, np.float32(255)))


@kernel
def _compare_colour(
    frame: Planes, model: Planes, precision: Array, texture: Array, scale: float
) -> tuple[Array, Array]:
    """The smaller of two distances: to the background, and to the background in shade."""
    score, contrast = np.empty_like(texture), np.empty_like(texture)
    a, m, p = frame.reshape(3, -1), model.reshape(3, -1), precision.reshape(3, -1)
    scores, contrasts, detail = score.reshape(-1), contrast.reshape(-1), texture.reshape(-1)
    for i in range(scores.size):
        ay, ar, ab = _luma_and_chroma(np.float32(a[0, i]), np.float32(a[1, i]), np.float32(a[2, i]))
        my, mr, mb = _luma_and_chroma(np.float32(m[0, i]), np.float32(m[1, i]), np.float32(m[2, i]))
        shade, dy, dr, db = _shade(ay, my), (ay - my) ** 2, (ar - mr) ** 2, (ab - mb) ** 2
        shaded = p[0, i] * (ay - shade * my) ** 2 + p[1, i] * (ar - shade * mr) ** 2
        shaded += p[2, i] * (ab - shade * mb) ** 2 + np.float32(detail[i])
        scores[i] = _as_byte(min(p[0, i] * dy + p[1, i] * dr + p[2, i] * db, shaded), scale)
        contrasts[i] = _as_byte(dy + dr + db, np.float32(1))
    return score, contrast


@kernel
def _compare_gray(
    frame: Planes, model: Planes, precision: Array, texture: Array, scale: float
) -> tuple[Array, Array]:
    score, contrast = np.empty_like(texture), np.empty_like(texture)
    a, m, p = frame.reshape(-1), model.reshape(-1), precision.reshape(-1)
    scores, contrasts, detail = score.reshape(-1), contrast.reshape(-1), texture.reshape(-1)
    for i in range(scores.size):
        observed, modelled = np.float32(a[i]), np.float32(m[i])
        plain = (observed - modelled) ** 2
        shaded = p[i] * (observed - _shade(observed, modelled) * modelled) ** 2
        scores[i] = _as_byte(min(p[i] * plain, shaded + np.float32(detail[i])), scale * GRAY)
        contrasts[i] = _as_byte(plain, np.float32(1))
    return score, contrast
