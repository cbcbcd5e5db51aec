"""How unlike the background each pixel is, in units of its own noise."""

from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.jit import kernel
from rpcabg.masks.noise import luma_and_chroma
from rpcabg.matrix import luma
import os

P = eval(os.environ.get("P", "{}")).get

PER_SIGMA = 12
"""Scores are uint8, with this many steps to one sigma."""
# A pixel of the background's colour and texture is a shadow or a sheen within these brightnesses.
DARKEST = np.float32(P("dk", 0.62))
BRIGHTEST = np.float32(P("br", 1.1))
TEXTURE_WEIGHT = np.float32(P("tw", 8))


class Evidence(NamedTuple):
    score: Array
    contrast: Array
    """The plain size of the residual, which says where exactly an outline runs."""


def weigh(frame: Planes, expected: Planes, precision: Array, gain: float) -> Evidence:
    """All are (channels, h, w). `gain` multiplies the score."""
    observed, modelled = luma(frame), luma(expected)
    texture = np.empty_like(observed)
    blurred = (cv2.blur(image, (3, 3)) for image in (observed, modelled))
    _texture_change(observed, modelled, *blurred, precision[0], texture)
    texture = cv2.blur(texture, (5, 5))
    evidence = Evidence(np.empty_like(observed), np.empty_like(observed))
    compare = _compare_gray if len(frame) == 1 else _compare_colour
    compare(frame, expected, precision, texture, np.float32(gain * PER_SIGMA), *evidence)
    return evidence


def with_motion(evidence: Evidence, own_motion: Array) -> Evidence:
    """Under a moving camera, believe what moves on its own and doubt what moves with the scene."""
    motion = cv2.resize(own_motion, evidence.score.shape[::-1])
    near = cv2.resize(
        cv2.dilate(own_motion, np.ones((P("md", 3),) * 2, np.uint8)), evidence.score.shape[::-1]
    )
    factor = cv2.addWeighted(
        near, (P("g1", 1.5) - P("g0", 0.6)) * 64 / 255, near, 0, P("g0", 0.6) * 64
    )
    score = cv2.multiply(evidence.score, factor, scale=1 / 64)
    return evidence._replace(
        score=cv2.addWeighted(score, 1, motion, P("gb", 2.5) * PER_SIGMA / 255, 0)
    )


@kernel
def _texture_change(
    observed: Array, modelled: Array, local: Array, local_model: Array, precision: Array, out: Array
) -> None:
    """The squared change in fine detail, once the model is dimmed as a shadow would dim it."""
    for y in range(out.shape[0]):
        for x in range(out.shape[1]):
            mean, model_mean = np.float32(local[y, x]), np.float32(local_model[y, x])
            dimming = min((mean + np.float32(4)) / (model_mean + np.float32(4)), np.float32(1))
            detail = np.float32(observed[y, x]) - mean
            change = detail - dimming * (np.float32(modelled[y, x]) - model_mean)
            squared = TEXTURE_WEIGHT * change * change * precision[y, x]
            out[y, x] = np.int32(min(squared, np.float32(255)))


@kernel
def _shade(observed: float, modelled: float) -> float:
    return min(max((observed + np.float32(1)) / (modelled + np.float32(1)), DARKEST), BRIGHTEST)


@kernel
def _as_byte(square: float, scale: float) -> int:
    return np.int32(min(np.sqrt(square) * scale, np.float32(255)))


@kernel
def _compare_colour(
    frame: Planes,
    model: Planes,
    precision: Array,
    texture: Array,
    scale: float,
    score: Array,
    contrast: Array,
) -> None:
    """The smaller of two distances: to the background, and to the background in shade."""
    scores, contrasts = np.empty(score.shape[1], np.int32), np.empty(score.shape[1], np.int32)
    for y in range(score.shape[0]):
        for x in range(score.shape[1]):
            ay, ar, ab = luma_and_chroma(
                np.float32(frame[0, y, x]), np.float32(frame[1, y, x]), np.float32(frame[2, y, x])
            )
            my, mr, mb = luma_and_chroma(
                np.float32(model[0, y, x]), np.float32(model[1, y, x]), np.float32(model[2, y, x])
            )
            py, pr, pb, shade = (
                precision[0, y, x],
                precision[1, y, x],
                precision[2, y, x],
                _shade(ay, my),
            )
            dy, dr, db = (ay - my) ** 2, (ar - mr) ** 2, (ab - mb) ** 2
            shaded = py * (ay - shade * my) ** 2 + pr * (ar - shade * mr) ** 2
            shaded += pb * (ab - shade * mb) ** 2 + np.float32(texture[y, x])
            scores[x] = _as_byte(min(py * dy + pr * dr + pb * db, shaded), scale)
            contrasts[x] = _as_byte(dy + dr + db, np.float32(1))
        for x in range(score.shape[1]):
            score[y, x], contrast[y, x] = scores[x], contrasts[x]


@kernel
def _compare_gray(
    frame: Planes,
    model: Planes,
    precision: Array,
    texture: Array,
    scale: float,
    score: Array,
    contrast: Array,
) -> None:
    for y in range(score.shape[0]):
        for x in range(score.shape[1]):
            observed, modelled = np.float32(frame[0, y, x]), np.float32(model[0, y, x])
            plain = (observed - modelled) ** 2
            shaded = precision[0, y, x] * (observed - _shade(observed, modelled) * modelled) ** 2
            squared = min(precision[0, y, x] * plain, shaded + np.float32(texture[y, x]))
            score[y, x], contrast[y, x] = _as_byte(squared, scale), _as_byte(plain, np.float32(1))
