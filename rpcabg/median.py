"""Each pixel's median over time, for 8-bit frames."""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.jit import kernel
from rpcabg.matrix import Columns

STRETCH = 4096


def median(data: Columns, chosen: Array | None = None) -> Planes:
    """Each pixel's median over its `chosen` (n, h, w) frames; by default all that see it."""
    count, channels = data.pixels.shape[:2]
    if chosen is None:
        chosen = np.ones((count, *data.shape), np.uint8) if data.seen is None else data.seen
    pixels, flags = data.pixels.reshape(count, channels, -1), chosen.reshape(count, -1)
    out = np.empty((channels, flags.shape[1]), np.uint8)
    data.workers.map(lambda c: _chosen_median(pixels, flags, c, out[c]), range(channels))
    return out.reshape(data.pixels.shape[1:])


@kernel
def _chosen_median(pixels: Array, chosen: Array, channel: int, out: Array) -> None:
    """Each pixel's lower median over its chosen frames, found bit by bit: no sort, all SIMD.

    `pixels` is (n, channels, h·w) uint8 and `chosen` (n, h·w) of 0 and 1, with n < 65536.
    """
    half, below = np.empty(STRETCH, np.uint16), np.empty(STRETCH, np.uint16)
    trial = np.empty(STRETCH, np.uint8)
    for start in range(0, out.size, STRETCH):
        median = out[start : start + STRETCH]
        median[:] = 0
        half[:] = 0
        for j in range(len(pixels)):
            flags = chosen[j, start : start + STRETCH]
            for i in range(median.size):
                half[i] += flags[i]
        for bit in range(7, -1, -1):
            for i in range(median.size):
                trial[i] = median[i] | (1 << bit)
                below[i] = 0
            for j in range(len(pixels)):
                values = pixels[j, channel, start : start + STRETCH]
                flags = chosen[j, start : start + STRETCH]
                for i in range(median.size):
                    below[i] += (values[i] < trial[i]) & flags[i]
            for i in range(median.size):
                median[i] = trial[i] if 2 * below[i] < half[i] else median[i]
