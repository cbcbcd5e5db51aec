"""How much each background pixel varies by itself, in luma and chroma."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, evenly
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.planes import luma, white_of
from rpcabg.runtime.jit import f32, kernel

# The least noise assumed, as shares of the scene's white: compression alone causes this much.
LUMA_FLOOR = 0.012
CHROMA_FLOOR = 0.007
# What light bouncing off passers-by adds, as a share of a pixel's brightness.
BOUNCE = 0.02
# The rough estimate takes this quantile over time, and multiplies it to make up for being low.
QUIET_SHARE, QUIET_FACTOR = 0.1, 3
CLIP_SIGMAS = 5
CELL = 4
UNSEEN = 1e9
"""Far beyond any real square, even after averaging over a cell."""
TO_YCC = np.array([[0.299, 0.587, 0.114], [0.5, -0.419, -0.081], [-0.169, -0.331, 0.5]], np.float32)

Expected = Callable[[int], Planes]


@dataclass(frozen=True)
class Noise:
    variance: Array
    """(channels, h, w) of Y, Cr and Cb, on 0..255."""

    def precision(self, background: Planes, misalignment: float) -> Array:
        """1 / variance, with its floors. An error of `misalignment` pixels shows at edges."""
        brightness = luma(background)
        white = max(white_of(brightness), 64.0)
        floors = f32([LUMA_FLOOR, CHROMA_FLOOR, CHROMA_FLOOR][: len(background)]) * white
        variance = np.maximum(self.variance, np.maximum(floors, 0.8)[:, None, None] ** 2)
        variance[0] += np.square(brightness * f32(BOUNCE))
        if misalignment:
            components = np.tensordot(TO_YCC, background, 1) if len(background) == 3 else background
            for plane, component in zip(variance, components, strict=True):
                span = cv2.morphologyEx(component, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
                plane += np.square(span * f32(misalignment / 2))
        return np.asarray(1 / variance, np.float32)


def rough_noise(data: Columns, expected: Expected) -> Noise:
    """From each neighbourhood's quietest frames, so objects may cover it most of the time."""
    height, width = data.shape
    grid = (-(-width // CELL), -(-height // CELL))
    unlimited = np.full(data.pixels.shape[1:], UNSEEN, np.float32)

    def local_energy(index: int) -> Array:
        squares = np.zeros_like(unlimited)
        if data.seen is not None:
            np.copyto(squares, UNSEEN * CELL**2, where=data.seen[index] == 0)
        _add_squares(data.pixels[index], expected(index), data.seen_in(index), unlimited, squares)
        halved = (cv2.resize(plane, (2 * grid[0], 2 * grid[1])) for plane in squares)
        return np.array([cv2.resize(plane, grid) for plane in halved])

    indices = evenly(len(data), 100)
    energies = np.sort(np.stack(data.workers.map(local_energy, indices), axis=-1), axis=-1)
    counts = (energies < 256**2).sum(axis=-1, keepdims=True)
    # The very quietest frame may be the background itself.
    place = np.minimum(np.ceil(counts * QUIET_SHARE), np.maximum(counts - 1, 0)).astype(int)
    quiet = np.take_along_axis(energies, place, axis=-1)[..., 0]
    quiet = np.where(quiet < 256**2, quiet, 0) * f32(QUIET_FACTOR)
    return Noise(np.stack([cv2.resize(plane, (width, height)) for plane in quiet]))


def measured_noise(data: Columns, expected: Expected, before: Array) -> Noise:
    """The mean square of the seen entries, clipped at a few sigmas of the precision `before`."""
    limits = CLIP_SIGMAS**2 / before
    stretches = [range(at, len(data), 4) for at in range(min(4, len(data)))]

    def add_up(indices: range) -> Array:
        sums = np.zeros_like(limits)
        for j in indices:
            _add_squares(data.pixels[j], expected(j), data.seen_in(j), limits, sums)
        return sums

    sums = np.sum(data.workers.map(add_up, stretches), axis=0)
    counts = _pooled(data.seen_counts.astype(np.float32))
    # Where hardly any frame shows the background, the earlier estimate stands.
    prior = f32(0.25)
    pooled = np.stack([_pooled(plane) for plane in sums])
    return Noise((pooled + prior / before) / (counts + prior))


def _pooled(plane: Array) -> Array:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), 1.0))


@kernel
def _add_squares(frame: Planes, expected: Planes, seen: Mask, limits: Array, sums: Array) -> None:
    channels, flags = len(frame), seen.reshape(-1)
    middle, last = np.uint64(channels // 2), np.uint64(channels - 1)
    a, m = frame.reshape(channels, -1), expected.reshape(channels, -1)
    most, total = limits.reshape(channels, -1), sums.reshape(channels, -1)
    for c in range(channels):
        # A grey frame is its own red, green and blue.
        red, green, blue = TO_YCC[c, 0], TO_YCC[c, 1], TO_YCC[c, 2]
        for i in range(flags.size):
            residual = red * (f32(a[0, i]) - f32(m[0, i]))
            residual += green * (f32(a[middle, i]) - f32(m[middle, i]))
            residual += blue * (f32(a[last, i]) - f32(m[last, i]))
            total[c, i] += min(residual * residual, most[c, i]) * f32(flags[i])
