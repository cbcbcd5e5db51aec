"""Each pixel's median over time, for 8-bit frames."""

from itertools import product

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import kernel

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
    """A stretch of medians, found bit by bit: no sort, all SIMD.

    `pixels` is (n, channels, h·w) uint8 and `chosen` (n, h·w) of 0 and 1, with n < 32768. Of an
    even number the last is left out: in a tie, the channels could side with different pictures.
    """
    median = out[channel, start : start + STRETCH]
    balance, left_out = np.empty(median.size, np.int16), np.empty(median.size, np.int16)
    for i in range(median.size):
        median[i], balance[i], left_out[i] = 128, 0, -1
    for j in range(len(pixels)):
        flags = chosen[j, start:]
        for i in range(median.size):
            balance[i] ^= flags[i]
            left_out[i] = (-1 if balance[i] else j) if flags[i] else left_out[i]
    balance[:] = 0
    for bit in range(7, -1, -1):
        for j in range(len(pixels)):
            values, flags, frame = pixels[j, channel, start:], chosen[j, start:], np.int16(j)
            for i in range(median.size):
                vote = np.int16(flags[i] & (left_out[i] != frame))
                balance[i] += -vote if values[i] < median[i] else vote
        tried = np.uint8(1 << bit)
        for i in range(median.size):
            median[i], balance[i] = median[i] - tried * (balance[i] <= 0) + (tried >> 1), 0
