"""The still start: the true background, even where objects cover it most of the time.

Each pixel takes its median over the calmest frames. An object that stands quite still is as calm
as the scene, so the result is then checked for ghosts: against a second steady picture, and against
the last and the first sample.
"""

import math

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background.ghosts import distance, find_ghosts
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median

CALM_SHARE = 1 / 3
CALM_BOXES_ACROSS = 12
# In levels, and in multiples of the typical change from sample to sample.
LEAST_DISTINCT, DISTINCT_NOISES = 6, 3
# How much stronger its outline must be for a region to count as a ghost: against a steady picture,
# against a single sample, and against what was there first.
AGAINST_STEADY, AGAINST_A_SAMPLE, AGAINST_THE_FIRST = 1.4, 5.0, 1.0
# The first sample counts as first only where another frame agrees with this share of a region.
WHOLLY = 0.95
UNKNOWN_CHANGE = 16
RESTLESS_SHARE = 0.025
_SQUARE = np.ones((3, 3), np.uint8)


def still_background(
    data: Columns, usual: Planes | None = None, before: Planes | None = None
) -> Planes:
    """`data` is uint8, in the order of time if it has one.

    `usual` is its median, if known, and `before` the background of the stretch before it.
    """
    usual = median(data) if usual is None else usual
    if len(data) < 2:
        return usual
    changes = data.workers.map(
        lambda j: distance(data.pixels[j], data.pixels[j + 1]), range(len(data) - 1)
    )
    background, distinct = usual.copy(), _distinct(changes)
    if len(data) > 2:
        background = median(data, _calm_frames(data, changes))
        # On water or among leaves, whatever pauses is calmer than the scene.
        differs = distance(background, usual) > distinct
        ghosts = find_ghosts(differs, background, usual, differs, AGAINST_STEADY, distinct)
        np.copyto(background, usual, where=ghosts)
        _replace_ghosts(data, background, changes, distinct)
    # What rested and left is gone by the last sample. What came to stay is not in the first.
    _replace_ghosts_from_sample(data, len(data) - 1, None, background, distinct)
    _replace_ghosts_from_sample(
        data, 0, data.pixels[1] if before is None else before, background, distinct
    )
    return background


def _replace_ghosts_from_sample(
    data: Columns, index: int, confirming_frame: Planes | None, background: Planes, distinct: int
) -> None:
    """Take from one sample what fits the surroundings better, or ties and is confirmed.

    One sample has no trail, so a ghost stands apart there however slowly its object has left.
    """
    picture = _either(data.seen_in(index), data.pixels[index], background)
    apart, near = cv2.blur(distance(picture, background), (3, 3)), np.ones((5, 5), np.uint8)
    differs = apart > distinct
    cores = differs & (apart > cv2.dilate(apart, near) // 2)
    ghosts = find_ghosts(cores, background, picture, cores, AGAINST_A_SAMPLE, distinct)
    if confirming_frame is not None:
        steady = 3 * cv2.blur(distance(picture, confirming_frame), (3, 3)).astype(np.uint16) < apart
        ghosts |= find_ghosts(
            cores, background, picture, steady, AGAINST_THE_FIRST, distinct, WHOLLY
        )
    whole = cv2.morphologyEx(ghosts.view(np.uint8), cv2.MORPH_CLOSE, near, iterations=2)
    ghosts = (cv2.dilate(whole, near) > 0) & differs
    np.copyto(background, picture, where=ghosts)


def outliers(data: Columns, background: Planes) -> Array:
    """(n, h, w): the entries clearly unlike the background, slightly grown."""
    distances = data.workers.map(lambda frame: distance(frame, background), data.pixels)
    limit = _distinct(distances)
    solid = (cv2.medianBlur((apart > limit).view(np.uint8), 3) for apart in distances)
    return np.stack([cv2.dilate(mask, _SQUARE) for mask in solid])


def _either(flags: Array, flagged: Array, other: Array | np.uint8) -> Array:
    """As `np.where`, which is ten times slower on bytes. `flags` are 0 and 1."""
    return np.asarray(other ^ (flagged ^ other) * flags)


def _box_side(data: Columns) -> float:
    return float(np.sqrt(data.shape[0] * data.shape[1] * 4 / 3)) / CALM_BOXES_ACROSS


def _distinct(distances: list[Array]) -> int:
    """Two pictures that differ by fewer levels than this show the same thing."""
    drawn = np.array([apart[::4, ::4] for apart in distances[:: 1 + len(distances) // 16]])
    return max(LEAST_DISTINCT, round(DISTINCT_NOISES * float(np.median(drawn))))


def _calm_frames(data: Columns, changes: list[Array]) -> Array:
    """For each pixel, the frames with the least change around it, before or after."""
    height, width = data.shape
    step = max(1, round(_box_side(data) / 5))
    grid = (max(1, width // step), max(1, height // step))

    def unrest_between(j: int) -> Array:
        change = changes[j]
        if data.seen is not None:
            change = _either(data.seen[j] & data.seen[j + 1], change, np.uint8(UNKNOWN_CHANGE))
        pooled = cv2.boxFilter(change, cv2.CV_32F, (5 * step, 5 * step))
        return np.asarray(cv2.resize(pooled, grid, interpolation=cv2.INTER_NEAREST))

    between = np.stack(data.workers.map(unrest_between, range(len(changes))))
    unrest = np.minimum(np.vstack([between[:1], between]), np.vstack([between, between[-1:]]))
    if data.seen is not None:
        for cells, seen in zip(unrest, data.seen, strict=True):
            cells[cv2.resize(seen, grid, interpolation=cv2.INTER_NEAREST) == 0] = np.inf
    # A median needs three votes to overrule one.
    last = np.maximum(np.isfinite(unrest).sum(axis=0) * CALM_SHARE, 2).astype(int)
    calm = unrest <= np.take_along_axis(np.sort(unrest, axis=0), last[None], axis=0)
    chosen = np.empty((len(calm), height, width), np.uint8)
    for cells, plane in zip(calm.view(np.uint8), chosen, strict=True):
        cv2.resize(cells, (width, height), plane, interpolation=cv2.INTER_NEAREST)
    if data.seen is not None:
        chosen &= data.seen
        chosen |= data.seen & ~chosen.any(axis=0)
    return chosen


def _tolerance(changes: list[Array], least: int) -> Array:
    """How far each pixel may differ from itself: more on water and leaves."""
    usual = median(Columns(np.stack(changes[:: max(1, len(changes) // 16)])[:, None]))[0]
    usual = cv2.blur(usual, (5, 5))
    return np.asarray(np.clip(usual.astype(np.int16) * 2, least, 3 * least).clip(0, 255), np.uint8)


def _replace_ghosts(data: Columns, background: Planes, changes: list[Array], distinct: int) -> None:
    """Swap in the second steady picture wherever it fits the surroundings better."""
    tolerance, box = _tolerance(changes, distinct), round(1.5 * _box_side(data)) + 1
    chosen = np.empty((len(changes), *data.shape), np.uint8)
    steady_counts, lasting_counts = np.zeros((2, *data.shape), np.uint16)

    def mark_steady(j: int) -> tuple[Array, Array]:
        changed = cv2.compare(changes[j], tolerance, cv2.CMP_GT)
        steady = ~changed & data.seen_in(j) & data.seen_in(j + 1)
        chosen[j] = steady & (distance(data.pixels[j], background) > tolerance)
        # The inside of a plain object looks steady as it passes, but its surroundings do not.
        return steady, chosen[j] & (cv2.blur(changed, (box, box)) < math.ceil(255 * RESTLESS_SHARE))

    for steady, lasting in data.workers.stream(mark_steady, range(len(changes)), batch=4):
        steady_counts += steady
        lasting_counts += lasting
    votes, least = chosen.sum(axis=0, dtype=np.uint16), max(2, len(data) // 20)
    lasts = lasting_counts >= least
    if not cv2.medianBlur(lasts.view(np.uint8), 3).any():
        return
    earlier = Columns(data.pixels[:-1], None, data.workers)
    other = _either(votes > 0, median(earlier, chosen), background)
    other_is_commoner = 2 * votes > steady_counts
    # The start may hold a patchwork of both pictures. Taking the commoner one first makes an object
    # whole, so that the rarer one is then judged by the object's true outline.
    for commoner in (None, True, False):
        candidates = votes >= least
        if commoner is not None:
            candidates &= other_is_commoner == commoner
        ghosts = find_ghosts(candidates, background, other, lasts, AGAINST_STEADY, distinct)
        swapped = (background ^ other) * ghosts
        background ^= swapped
        other ^= swapped
        other_is_commoner ^= ghosts
