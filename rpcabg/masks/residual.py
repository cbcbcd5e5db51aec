"""Frames in the form that residuals are measured in: lightly smoothed luma and two chromas.

Sensor and codec noise differ from pixel to pixel, and an object does not. A 3×3 binomial blur cuts
such noise to under a half, and leaves most of a line two pixels wide.
"""

import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.runtime.jit import f32, helper, i32, kernel

PER_LEVEL = 64
"""Smoothed planes are int16, with this many steps to one 8-bit level."""
STEP = f32(1 / PER_LEVEL)
PER_SIGMA = 12
"""Scores are uint8, with this many steps to one sigma."""
# Rows are Y, Co and Cg in quarters. A grey frame is its own red, green and blue.
_MIXES = np.array([[1, 2, 1], [2, 0, -2], [-1, 2, -1]], np.int16)


@kernel
def smoothed(frame: Planes) -> Planes:
    """(channels, h, w) uint8 to int16 planes of Y, Co and Cg; of Y alone for grey."""
    channels, height, width = frame.shape
    out, mixed = np.empty(frame.shape, np.int16), np.empty((height, width), np.int16)
    padded = np.empty(width + 2, np.int16)
    inner, beyond = padded[1:], padded[2:]
    red, green, blue = (
        frame[0].reshape(-1),
        frame[channels // 2].reshape(-1),
        frame[channels - 1].reshape(-1),
    )
    flat = mixed.reshape(-1)
    for c in range(channels):
        r, g, b = _MIXES[c, 0], _MIXES[c, 1], _MIXES[c, 2]
        for i in range(flat.size):
            flat[i] = r * red[i] + g * green[i] + b * blue[i]
        for y in range(height):
            upper, middle, lower = mixed[max(y - 1, 0)], mixed[y], mixed[min(y + 1, height - 1)]
            for x in range(width):
                inner[x] = upper[x] + 2 * middle[x] + lower[x]
            padded[0], padded[width + 1] = padded[1], padded[width]
            line = out[c, y]
            for x in range(width):
                line[x] = padded[x] + 2 * inner[x] + beyond[x]
    return out


@kernel
def add_squares(first: Planes, second: Planes, seen: Mask, limits: Array, sums: Array) -> None:
    """Add the squared difference of two smoothed frames, in levels and up to `limits`."""
    flags = seen.reshape(-1)
    for c in range(len(first)):
        a, b, most, total = (
            first[c].reshape(-1),
            second[c].reshape(-1),
            limits[c].reshape(-1),
            sums[c].reshape(-1),
        )
        for i in range(flags.size):
            residual = (f32(a[i]) - f32(b[i])) * STEP
            total[i] += min(residual * residual, most[i]) * f32(flags[i])


@helper
def as_byte(square: float, scale: float) -> int:
    return i32(min(np.sqrt(square) * scale + f32(0.5), f32(255)))
