"""Frames in the form that residuals are measured in: lightly smoothed luma and two chromas.

Sensor and codec noise differ from pixel to pixel, and an object does not. A 3×3 binomial blur cuts
such noise to under a half, and leaves most of a line two pixels wide.
"""

import math

import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.runtime.jit import f32, greater, helper, i16, i32, lean, lesser, u64

PER_LEVEL = 64
"""Smoothed planes are int16, with this many steps to one 8-bit level."""
STEP = f32(1 / PER_LEVEL)
PER_SIGMA = 12
"""Scores are uint8, with this many steps to one sigma."""
EDGE = int(2.6 * PER_SIGMA)
"""Above this, a score is raised. A region ends here."""


def smoothed(frame: Planes) -> Planes:
    """(channels, h, w) uint8 to int16 planes of Y, Co and Cg; of Y alone for grey."""
    out = np.empty(frame.shape, np.int16)
    smooth_into(frame, np.empty((3, 4, frame.shape[2] + 2), np.int16), out)
    return out


@lean
def smooth_into(frame: Planes, rows: Array, out: Planes) -> None:
    """For each of Y, Co and Cg, `rows` holds the last three rows, and their weighted sum."""
    channels, height, width = frame.shape
    for step in range(height + 2):
        y, newest = u64(lesser(greater(step - 1, 0), height - 1)), u64(step % 3)
        # In quarters of a level. A grey frame is its own red, green and blue.
        red, green, blue = frame[0, y], frame[u64(channels // 2), y], frame[channels - 1, y]
        for x in range(width):  # unlike + and -, NumPy's functions stay in 16 bits
            r, g, b = i16(red[x]), i16(green[x]), i16(blue[x])
            ends, twice, apart = np.add(r, b), np.add(g, g), np.subtract(r, b)
            rows[0, newest, x], rows[1, newest, x] = np.add(twice, ends), np.add(apart, apart)
            rows[2, newest, x] = np.subtract(twice, ends)
        for c in range(channels * (step >= 2)):
            upper, middle, total = rows[c, (step + 1) % 3], rows[c, (step + 2) % 3], rows[c, 3]
            for x in range(width):
                total[x + 1] = upper[x] + 2 * middle[x] + rows[c, newest, x]
            total[0], total[width + 1], line = total[1], total[width], out[c, step - 2]
            for x in range(width):
                line[x] = total[x] + 2 * total[x + 1] + total[x + 2]


@lean
def add_squares(first: Planes, second: Planes, seen: Mask, limits: Array, sums: Array) -> None:
    """Add the squared difference of two smoothed frames, in levels and up to `limits`."""
    channels, height, width = first.shape
    for c in range(channels):
        for y in range(height):
            for x in range(width):
                residual = f32(i16(first[c, y, x] - second[c, y, x])) * STEP
                sums[c, y, x] += lesser(residual * residual, limits[c, y, x]) * f32(seen[y, x])


@helper
def as_byte(square: float, scale: float) -> int:
    return i32(lesser(f32(math.sqrt(square)) * scale + f32(0.5), f32(255)))
