"""Making moving subjects whole, from their own colours and the neighbouring frames.

Flow is blunt at outlines, and silent on a limb that pauses or a plain flank. But a subject keeps
its colours. So each pixel is classified by whether its colour, near this place and time, mostly
belongs to what moves.
"""

from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array
from rpcabg.motion.layers import OwnMotion
from rpcabg.runtime.jit import f32, kernel
from rpcabg.runtime.parallel import Workers

LUMA_BINS, CHROMA_BINS = 10, 5
BINS = LUMA_BINS * CHROMA_BINS**2
# Colours are counted within this many flow pixels and frames, plus this share of the whole frame's.
CELL, POOLED_FRAMES, FROM_ANYWHERE = 14, 9, 0.2
# The weight of a pixel at rest, since subjects pause too; and, for the scene's colours, that of a
# moving one, since flow spills over outlines.
AT_REST, UNPROVEN = 0.3, 0.03
# For that reason too, flow alone is surer of rest than of motion.
SUREST, MOTION_WEIGHT = (0.02, 0.8), 0.7


class Moment(NamedTuple):
    """One frame, at the size of its flow."""

    colours: Array
    motion: OwnMotion


def subject_maps(moments: list[Moment], workers: Workers) -> list[Array]:
    """For each of these consecutive frames, (h, w) uint8: how surely a pixel is a subject's."""
    moving = [moment.motion.moving for moment in moments]
    tables = _bin_tables(moments)
    bins = [cv2.transform(cv2.LUT(moment.colours, tables), np.ones((1, 3))) for moment in moments]
    prior = [_log_odds(cv2.GaussianBlur(plane, (0, 0), 1.5)) for plane in moving]

    def by_colour(inside: list[Array], outside: list[Array]) -> list[Array]:
        """Each pixel counts for its colour with these two weights; then each is judged by that."""
        frames = range(len(moments))
        counts = np.array(
            workers.map(lambda j: _count_colours(bins[j], inside[j], outside[j]), frames)
        )
        pooled = cv2.blur(counts.reshape(len(counts), -1), (1, POOLED_FRAMES)).reshape(counts.shape)

        def judge(index: int) -> Array:
            own = pooled[index] + f32(FROM_ANYWHERE) * pooled[index].mean(axis=(0, 1))
            odds = np.clip(cv2.log(_colour_odds(bins[index], own)), -3, 3)
            return np.asarray(cv2.blur(1 / (1 + cv2.exp(-odds - prior[index])), (3, 3)))

        return workers.map(judge, frames)

    first = by_colour(
        [
            share * share * moment.motion.texture / 2
            for share, moment in zip(moving, moments, strict=True)
        ],
        [np.square(1 - share) * f32(AT_REST) + share * f32(UNPROVEN) for share in moving],
    )
    second = by_colour(
        [
            known * (f32(AT_REST) + f32(1 - AT_REST) * share)
            for known, share in zip(first, moving, strict=True)
        ],
        [1 - known for known in first],
    )
    return [cv2.convertScaleAbs(plane, alpha=255) for plane in second]


def _log_odds(moving: Array) -> Array:
    moving = np.clip(moving, SUREST[0], SUREST[1])
    return np.asarray(f32(MOTION_WEIGHT) * cv2.log(moving / (1 - moving)))


def _bin_tables(moments: list[Moment]) -> Array:
    """What each level of Y, Cr and Cb adds to a colour's bin. A chroma bin is one sigma wide."""
    drawn = np.concatenate([moment.colours[::4, ::4, 1:].reshape(-1, 2) for moment in moments[::4]])
    levels = np.arange(256)[:, None]
    chroma = (levels - np.median(drawn, axis=0)) / np.maximum(
        drawn.std(axis=0), 3
    ) + CHROMA_BINS / 2
    places = np.hstack([levels * LUMA_BINS // 256, np.clip(chroma, 0, CHROMA_BINS - 1).astype(int)])
    return np.asarray(places * [CHROMA_BINS**2, CHROMA_BINS, 1], np.uint8)[None]


@kernel
def _count_colours(bins: Array, inside: Array, outside: Array) -> Array:
    """(rows, columns, BINS, 2): each pixel's two weights, shared among the nearest four nodes."""
    height, width = bins.shape
    counts = np.zeros((height // CELL + 2, width // CELL + 2, BINS, 2), np.float32)
    for y in range(height):
        row, down = y // CELL, f32(y % CELL / CELL)
        for x in range(width):
            column = int(x * f32(1 / CELL))
            across = x * f32(1 / CELL) - column
            for j in range(2):
                for i in range(2):
                    share = (down if j else 1 - down) * (across if i else 1 - across)
                    counts[row + j, column + i, bins[y, x], 0] += share * inside[y, x]
                    counts[row + j, column + i, bins[y, x], 1] += share * outside[y, x]
    return counts


@kernel
def _colour_odds(bins: Array, counts: Array) -> Array:
    height, width = bins.shape
    odds = np.empty((height, width), np.float32)
    for y in range(height):
        row, down = y // CELL, f32(y % CELL / CELL)
        for x in range(width):
            column = int(x * f32(1 / CELL))
            across = x * f32(1 / CELL) - column
            inside = outside = 0.1
            for j in range(2):
                for i in range(2):
                    share = (down if j else 1 - down) * (across if i else 1 - across)
                    inside += share * counts[row + j, column + i, bins[y, x], 0]
                    outside += share * counts[row + j, column + i, bins[y, x], 1]
            odds[y, x] = inside / outside
    return odds
