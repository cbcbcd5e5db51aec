"""Each pixel's median over time, for 8-bit frames."""

from itertools import product

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.jit import kernel
from rpcabg.matrix import Columns

STRETCH = 8192


def median(data: Columns, chosen: Array | None = None) -> Planes:
    """Each pixel's median over its `chosen` (n, h, w) frames; by default all that see it."""
    count, channels = data.pixels.shape[:2]
    if chosen is None:
        chosen = np.ones((count, *data.shape), np.uint8) if data.seen is None else data.seen
    pixels, flags = data.pixels.reshape(count, channels, -1), chosen.reshape(count, -1)
    out = np.empty((channels, flags.shape[1]), np.uint8)
    tasks = product(range(channels), range(0, flags.shape[1], STRETCH))
    data.workers.map(lambda task: _chosen_median(pixels, flags, *task, out), tasks)
    return out.reshape(data.pixels.shape[1:])


@kernel
def _chosen_median(pixels: Array, chosen: Array, channel: int, start: int, out: Array) -> None:
    """A stretch of lower medians, found bit by bit: no sort, all SIMD.

    `pixels` is (n, channels, h·w) uint8 and `chosen` (n, h·w) of 0 and 1, with n < 32768.
    """
    median = out[channel, start : start + STRETCH]
    balance = np.empty(median.size, np.int16)
    for i in range(median.size):
        median[i], balance[i] = 128, 0
    for bit in range(7, -1, -1):
        for j in range(len(pixels)):
            values, flags = pixels[j, channel, start:], chosen[j, start:]
            for i in range(median.size):
                vote = np.int16(flags[i])
                balance[i] += -vote if values[i] < median[i] else vote
        tried = np.uint8(1 << bit)
        for i in range(median.size):
            median[i], balance[i] = median[i] - tried * (balance[i] <= 0) + (tried >> 1), 0
