"""Each pixel's median over time, for 8-bit frames."""

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import greater, i16, lean, lesser, u8, u64

# In pixels: a block of all frames stays in the cache, and a task is worth handing to a thread.
BLOCK, TASK = 1024, 16384


def median(data: Columns, chosen: Array | None = None) -> Planes:
    """Each pixel's median over its `chosen` (n, h, w) frames; by default all that see it."""
    count, channels = data.pixels.shape[:2]
    chosen = data.seen_or_ones if chosen is None else chosen
    pixels, flags = data.pixels.reshape(count, channels, -1), chosen.reshape(len(chosen), -1)
    out = np.empty((channels, flags.shape[1]), np.uint8)

    def find(start: int) -> None:
        block, counts = np.empty((count + 1, BLOCK), np.uint8), np.empty((3, BLOCK), np.int16)
        for first in range(start, min(start + TASK, flags.shape[1]), BLOCK):
            _chosen_median(pixels, flags, first, block, counts, out)

    data.workers.map(find, range(0, flags.shape[1], TASK))
    return out.reshape(data.pixels.shape[1:])


@lean
def _chosen_median(
    pixels: Array, chosen: Array, first: int, block: Array, counts: Array, out: Array
) -> None:
    """A block of medians, found bit by bit: no sort, all SIMD.

    `pixels` is (n, channels, h·w) uint8 and `chosen` (n or 1, h·w) of 0 and 1, with n < 32768. Of
    an even number the last is left out: in a tie, the channels could side with different pictures.
    """
    frames, size = len(pixels), lesser(BLOCK, out.shape[1] - first)
    voters, left_out, below, tally = counts[0], counts[1], counts[2], block[frames]
    for i in range(BLOCK):
        voters[i] = left_out[i] = below[i] = tally[i] = 0
    for j in range(frames):
        flags, number = chosen[j % len(chosen)], i16(j + 1)
        for i in range(size):
            voters[i] += flags[u64(first + i)]
            left_out[i] = greater(left_out[i], i16(flags[u64(first + i)] * number))
    for i in range(size):
        left_out[i] *= 1 - (voters[i] & 1)
    for channel in range(len(out)):
        median = out[channel, first : first + size]
        for j in range(frames):  # what has no vote is never below any guess
            flags, values, frame = chosen[j % len(chosen)], pixels[j, channel], i16(j + 1)
            for i in range(size):
                is_silent = (flags[u64(first + i)] == 0) | (left_out[i] == frame)
                block[j, i] = values[u64(first + i)] | 255 * is_silent
        for i in range(size):
            median[i] = 128
        for bit in range(8):
            for j in range(frames):
                for i in range(size):
                    tally[i] += block[j, i] < median[i]
                if j % 255 == 254 or j == frames - 1:
                    for i in range(size):
                        below[i], tally[i] = below[i] + tally[i], 0
            # Two loops, or LLVM would work in 64 bits.
            tried, following = u8(128 >> bit), u8(64 >> bit)
            for i in range(size):
                is_too_high = below[i] >= i16(voters[i] - below[i])
                tally[i], below[i] = tried if is_too_high else u8(0), 0
            for i in range(size):
                median[i], tally[i] = median[i] ^ tally[i] | following, 0
