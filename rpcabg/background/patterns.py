"""Light that a gain cannot follow, as further columns of L: sun and cloud, lamps, infrared.

Light keeps the scene's edges and changes much of the frame at once. An object replaces the edges,
and comes and goes on its own. So the patterns in time are read off the entries that hold no
object. Each pixel then follows them, and an entry that was held out as an object is given back only
where those same patterns explain it.
"""

from functools import partial

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, Shape
from rpcabg.background import light
from rpcabg.background.survey import MARGIN
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import AREA, find_regions
from rpcabg.masks.texture import BARE, fine_detail, has_new_texture
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.filters import GROW, SQUARE, filtered
from rpcabg.motion.transforms import Box
from rpcabg.solvers.base import LowRank

MOST_RANK = 8
SURE = 2
"""Marks a held-out entry that no pattern may explain."""
SAMPLES_PER_RANK = 4
# A region is an object if it owns its outline, and this share of its detail is new; or
# if it replaces the second share of a strong texture.
OBJECT_VOTES, ALL_VOTES = 0.7, 0.9
# Light correlates this well from cell to cell. Swaying leaves and a codec's noise do not.
SMOOTH = 0.45
# Light changes this share of the frame at once, and this many pixels. A flashing cell does not.
LEAST_SPREAD, LEAST_PIXELS = 0.04, 500
# Waves and leaves give many patterns of like strength. Light's stand this far above their median.
ABOVE_THE_BULK = 2.9
# The weight that a held-out entry starts with. It is explained if the patterns leave this share of
# it, and given back if they explain this share of its pixel's held-out entries.
DOUBT, UNEXPLAINED, MOSTLY = 0.3, 0.35, 0.5
# And only if they are this share of the samples: brief patterns would explain any passer-by.
RECURRING = 0.15
# A cell is free if this share of it is. Cells that are free this often have a say in the patterns.
FREE_AREA, FREE_OFTEN = 0.9, 0.5
PIXELS_PER_TASK = 16384


def objects_among(found: Array, data: Columns, background: Planes, unit: float) -> Array:
    """(n, h, w) uint8: what of `found` may be no light.

    It is SURE on a region with its own outline and detail. Elsewhere it is 1 where a pixel's fine
    detail, in log brightness, is not the background's.
    """
    side, usual = 2 * round(4 * unit) + 1, fine_detail(background)
    held = np.zeros(found.shape, np.uint8)
    margin = round(MARGIN * unit)

    def judge(index: int) -> None:
        if not cv2.hasNonZero(found[index]):
            return
        box = Box(*cv2.boundingRect(found[index])).grown(side).within(data.shape)
        marked, frame = (box.of(found[index]) > 0) * np.uint8(255), box.cut(data.pixels[index])
        regions = find_regions(cv2.erode(marked, None, iterations=margin))
        is_new = has_new_texture(fine_detail(frame), box.of(usual), side)
        votes = regions.sums(is_new) / (areas := regions.table[:, AREA])
        is_object = votes > OBJECT_VOTES
        # Against a busy ground no outline stands out. But light does not wipe such a texture out.
        is_wiped = (votes > ALL_VOTES) & (regions.sums(np.abs(box.of(usual))) > 4 * BARE * areas)
        is_object &= is_wiped | (outline_lead(regions, frame, box.cut(background)) > LEAST_LEAD)
        sure = filtered(regions.without(~is_object).mask, GROW, margin, SQUARE)
        box.of(held[index])[:] = np.maximum(sure & SURE, is_new & marked)

    data.workers.map(judge, range(len(data)))
    return held


def cell_means(data: Columns, held: Array | None) -> tuple[Array, Array]:
    """(n, channels·cells) means in levels, and whether each cell is all seen and free."""

    def reduce(index: int) -> tuple[Array, Array]:
        means, seen = light.cell_means(data.pixels[index]), data.seen_in(index)
        free = seen if held is None else seen & (held[index] == 0)
        return means, light.cell_means(free[None]).repeat(len(means), axis=0)

    means, free = zip(*data.workers.map(reduce, range(len(data))), strict=True)
    return np.reshape(means, (len(data), -1)), np.reshape(free, (len(data), -1)) > FREE_AREA


def without_exposure(means: Array, free: Array, channels: int) -> Array:
    """Each sample's cells minus what a gain and an offset for each channel explain."""
    means, weights = (part.reshape(len(means), channels, -1) for part in (means, free.astype("f4")))
    usual = (means * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1)

    def mean(values: Array) -> Array:
        return np.asarray(
            (values * weights).sum(-1, keepdims=True) / (weights.sum(-1, keepdims=True) + 1e-6)
        )

    xs, ys = usual - mean(usual), means - mean(means)
    return np.asarray(ys - xs * mean(xs * ys) / (mean(xs * xs) + 1e-3)).reshape(len(means), -1)


def count_patterns(means: Array, free: Array, threshold: float, shape: Shape) -> int:
    """How many patterns beyond the mean would move much of a frame by `threshold` levels."""
    usual = (means * free).sum(axis=0) / np.maximum(free.sum(axis=0), 1)
    residual = np.where(free, means - usual, 0).astype(np.float32)
    least = max(LEAST_SPREAD, LEAST_PIXELS / (shape[0] * shape[1]))
    # In steady light no sample strays in that many cells, and nothing needs to be decomposed.
    if (np.abs(residual) > threshold / 2).mean(axis=1).max() < least:
        return 0
    energies, in_time = np.linalg.eigh(residual @ residual.T)
    count, grid = 0, light.cell_means(np.zeros((1, *shape), np.uint8)).shape[1:]
    for at in range(1, min(MOST_RANK, len(means) // SAMPLES_PER_RANK + 1)):
        pattern = in_time[:, -at] @ residual
        swing = np.ptp(in_time[:, -at]) * np.abs(pattern)
        if pattern[1:] @ pattern[:-1] < SMOOTH * (pattern @ pattern):
            break
        if energies[-at] <= ABOVE_THE_BULK**2 * np.median(energies):
            break
        # Many small flashes add up to as much, but not in one piece.
        moved = (swing > threshold).reshape(-1, *grid)
        widest = find_regions(moved.any(axis=0).view(np.uint8)).table[:, AREA].max(initial=0)
        if moved.mean() < least or widest < least * moved[0].size / 2:
            break
        count += 1
    return count


def patterns_in_time(means: Array, free: Array, rank: int) -> Array:
    """(n, rank), orthonormal. Missing cells are filled from the fit, which grows rank by rank."""
    usual = (means * free).sum(axis=0) / np.maximum(free.sum(axis=0), 1)
    often = free.mean(axis=0)
    known = often >= min(FREE_OFTEN, np.median(often))
    means, free, usual = means[:, known], free[:, known], usual[known]
    fitted = np.broadcast_to(usual, means.shape)
    constant = np.full((len(means), 1), len(means) ** -0.5)
    for size in np.repeat(np.arange(1, rank + 1), 3):
        filled = np.where(free, means, fitted).astype(np.float64)
        centred = filled - filled.mean(axis=0)
        strongest = np.linalg.eigh(centred @ centred.T)[1][:, :-size:-1]
        in_time = np.linalg.qr(np.hstack([constant, strongest]))[0]
        fitted = in_time @ (in_time.T @ filled)
    return np.asarray(in_time, np.float32)


def follow(
    data: Columns,
    held: Array,
    in_time: Array,
    lights: int,
    usual: Planes,
    tolerance: Array,
) -> LowRank:
    """Each pixel's mix of the patterns `in_time`.

    Only the first `lights` of them are light, and can explain an entry.
    `tolerance` is (h, w), in levels.
    """
    count, channels = data.pixels.shape[:2]
    pixels, flags = data.pixels.reshape(count, channels, -1), held.reshape(count, -1)
    seen = data.seen_or_ones.reshape(len(data.seen_or_ones), -1)
    basis = np.empty((in_time.shape[1], channels, pixels.shape[2]), np.float32)

    # What an object hides for a whole phase of the light is lit as its surroundings are.
    guesses = np.stack(data.workers.map(partial(light.roughly_lit, usual), data.pixels))
    guesses, lit = guesses.reshape(pixels.shape), np.ascontiguousarray(in_time[:, :lights])

    def fit(first: int) -> None:
        part = np.s_[..., first : first + PIXELS_PER_TASK]
        values, there = (
            pixels[part].astype(np.float32),
            np.broadcast_to(seen[part], flags[part].shape) > 0,
        )
        basis[part] = np.tensordot(in_time.T, values, 1)
        hard = np.flatnonzero(((flags[part] > 0) | ~there).any(axis=0))
        if not hard.size:
            return
        values, there, objects = values[..., hard], there[:, hard], flags[part][:, hard] > 0
        prior = usual.reshape(channels, -1)[part][:, hard].astype(np.float32)
        guess = guesses[part][..., hard]
        limit = tolerance.reshape(-1)[part][hard]
        weights = there * np.where(objects, np.float32(DOUBT), np.float32(1))
        for _ in range(3):
            misses = np.abs(
                values - np.tensordot(lit, _regress(values, weights, lit, guess), 1)
            ).max(axis=1)
            weights = there / (1 + np.square(misses / limit))
        changes = np.abs(values - prior).max(axis=1)
        explained = misses < np.maximum(limit, UNEXPLAINED * changes)
        needed = np.maximum(MOSTLY * objects.sum(axis=0), RECURRING * count)
        is_light = (explained & objects).sum(axis=0) >= needed
        weights = there & (~objects | (explained & is_light & (flags[part][:, hard] != SURE)))
        basis[part][..., hard] = _regress(values, weights.astype(np.float32), in_time, guess)

    data.workers.map(fit, range(0, pixels.shape[2], PIXELS_PER_TASK))
    scale = np.float32(np.sqrt(count))
    return LowRank(basis.reshape(len(basis), -1) / (255 * scale), in_time * scale)


def _regress(values: Array, weights: Array, in_time: Array, prior: Array) -> Array:
    """Weighted least squares for each pixel. What no entry decides stays as in `prior`."""
    count, rank = in_time.shape
    slight = np.float32(0.003)
    products = (in_time[:, :, None] * in_time[:, None]).reshape(count, -1)
    grams = ((weights + slight).T @ products).reshape(-1, rank, rank)
    sides = np.tensordot(in_time.T, values * weights[:, None] + slight * prior, 1)
    return np.asarray(np.linalg.solve(grams, sides.transpose(2, 0, 1)).transpose(1, 2, 0))
