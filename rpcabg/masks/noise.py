"""How much each background pixel varies by itself, in luma and chroma."""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.jit import kernel
from rpcabg.matrix import Columns, luma
import os

P = eval(os.environ.get("P", "{}")).get

# The least noise assumed, as shares of the scene's white: compression alone causes this much.
LUMA_FLOOR = P("fy", 0.012)
CHROMA_FLOOR = P("fc", 0.007)
# What light bouncing off passers-by adds, as a share of a pixel's brightness.
BOUNCE = P("rel", 0.025)
QUIET_SHARE = 0.1
CLIP_SIGMAS = 4
CELL = 4

Expected = Callable[[int], Planes]


@dataclass(frozen=True)
class Noise:
    variance: Array
    """(channels, h, w) of Y, Cr and Cb, on 0..255."""

    def precision(self, background: Planes, misalignment: float) -> Array:
        """1 / variance, with its floors. An error of `misalignment` pixels shows at edges."""
        brightness = luma(background)
        white = max(float(np.quantile(brightness[::4, ::4], 0.99)), 64.0)
        floors = np.float32([LUMA_FLOOR, CHROMA_FLOOR, CHROMA_FLOOR][: len(background)]) * white
        variance = np.maximum(self.variance, np.maximum(floors, 0.8)[:, None, None] ** 2)
        variance[0] += np.square(brightness * np.float32(BOUNCE))
        if misalignment:
            for plane, component in zip(variance, _components(background), strict=True):
                span = cv2.morphologyEx(component, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8))
                plane += np.square(span * np.float32(misalignment / 2))
        return np.asarray(1 / variance, np.float32)


def rough_noise(data: Columns, expected: Expected) -> Noise:
    """From each neighbourhood's quietest frames, so objects may cover it most of the time."""
    height, width = data.shape

    def local_energy(index: int) -> Array:
        energy = np.zeros((len(data.pixels[0]), -(-height // CELL), -(-width // CELL)), np.float32)
        _cell_energy(data.pixels[index], expected(index), data.seen_in(index), energy)
        return energy

    indices = np.unique(np.linspace(0, len(data) - 1, 100).astype(int))
    energies = np.sort(np.stack(data.workers.map(local_energy, indices), axis=-1), axis=-1)
    counts = (energies < UNSEEN).sum(axis=-1, keepdims=True)
    # The very quietest frame may be the background itself.
    place = np.minimum(np.ceil(counts * QUIET_SHARE), np.maximum(counts - 1, 0)).astype(int)
    quiet = np.take_along_axis(energies, place, axis=-1)[..., 0]
    quiet = np.where(quiet < UNSEEN, quiet, 0) * np.float32(P("nq", 3))
    return Noise(np.stack([cv2.resize(plane, (width, height)) for plane in quiet]))


def measured_noise(data: Columns, expected: Expected, before: Array) -> Noise:
    """The mean square of the seen entries, each clipped at a few sigmas of the precision `before`."""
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
    prior = np.float32(0.25)
    pooled = np.stack([_pooled(plane) for plane in sums])
    return Noise((pooled + prior / before) / (counts + prior))


def _pooled(plane: Array) -> Array:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), P("pool", 1.0)))


def _components(planes: Planes) -> Array:
    values = planes.astype(np.float32)
    if len(planes) == 1:
        return values
    brightness = luma(values)
    return np.stack(
        [brightness, 0.713 * (values[0] - brightness), 0.564 * (values[2] - brightness)]
    )


UNSEEN = np.float32(1e9)


@kernel
def luma_and_chroma(red: float, green: float, blue: float) -> tuple[float, float, float]:
    y = np.float32(0.299) * red + np.float32(0.587) * green + np.float32(0.114) * blue
    return y, np.float32(0.713) * (red - y), np.float32(0.564) * (blue - y)


@kernel
def _row_squares(frame: Planes, expected: Planes, y: int, out: Array) -> None:
    if len(frame) == 1:
        for x in range(frame.shape[2]):
            out[0, x] = (np.float32(frame[0, y, x]) - np.float32(expected[0, y, x])) ** 2
        return
    for x in range(frame.shape[2]):
        dy, dr, db = luma_and_chroma(
            np.float32(frame[0, y, x]) - np.float32(expected[0, y, x]),
            np.float32(frame[1, y, x]) - np.float32(expected[1, y, x]),
            np.float32(frame[2, y, x]) - np.float32(expected[2, y, x]),
        )
        out[0, x], out[1, x], out[2, x] = dy * dy, dr * dr, db * db


@kernel
def _add_squares(frame: Planes, expected: Planes, seen: Mask, limits: Array, sums: Array) -> None:
    channels, height, width = frame.shape
    squares = np.empty((channels, width), np.float32)
    for y in range(height):
        _row_squares(frame, expected, y, squares)
        for c in range(channels):
            for x in range(width):
                sums[c, y, x] += min(squares[c, x], limits[c, y, x]) * np.float32(seen[y, x])


@kernel
def _cell_energy(frame: Planes, expected: Planes, seen: Mask, energy: Array) -> None:
    """The mean square in each cell; at least UNSEEN if part of the cell is missing."""
    channels, height, width = frame.shape
    squares = np.empty((channels, width), np.float32)
    sums = np.zeros((channels, width), np.float32)
    for y in range(height):
        _row_squares(frame, expected, y, squares)
        for c in range(channels):
            for x in range(width):
                sums[c, x] += squares[c, x] + np.float32(seen[y, x] == 0) * np.float32(1e12)
        if y % CELL == CELL - 1 or y == height - 1:
            for c in range(channels):
                for x in range(width):
                    energy[c, y // CELL, x // CELL] += sums[c, x] * np.float32(1 / CELL**2)
            sums[:] = 0
