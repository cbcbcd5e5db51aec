"""Parts for planted scenes: shapes, soft fields and noise."""

import cv2
import numpy as np

from rpcabg.evaluation.synthetic import texture

SHAPE = (120, 160)


def noisy(frames, sigma, seed=0):
    frames = np.asarray(frames, np.float32)
    noise = np.random.default_rng(seed).standard_normal(frames.shape, np.float32)
    return np.rint(frames + sigma * noise).clip(0, 255).astype(np.uint8)


def field(shape, sigma, seed=0):
    """Smooth noise of deviation 1."""
    values = np.random.default_rng(seed).standard_normal(shape, np.float32)
    values = cv2.GaussianBlur(values, (0, 0), sigma)
    return values / values.std()


def ellipse(x, y, across, down, shape=SHAPE):
    mask = np.zeros(shape, np.uint8)
    return cv2.ellipse(mask, (round(x), round(y)), (across, down), 0, 0, 360, 1, -1) > 0


def walking(count, y=70, size=(7, 16), shape=SHAPE):
    """(count, h, w): one figure crosses the frame."""
    places = np.linspace(10, shape[1] - 10, count)
    return np.array([ellipse(x, y, *size, shape) for x in places])


def painted(background, truth, colour):
    """Float frames: `background`, one picture or one a frame, with `colour` on the truth."""
    is_colour = np.ndim(colour) > 0
    frames = np.broadcast_to(background, truth.shape + (3,) * is_colour).astype(np.float32)
    frames[truth] = colour
    return frames


def yard(shape=SHAPE, seed=0):
    """A colour scene with grain."""
    return texture(shape, seed) + 4 * field(shape, 0.8, seed)[..., None]
