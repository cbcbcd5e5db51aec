"""The still start: the true background, even where objects cover it most of the time.

Each pixel takes its median over the calmest frames. An object that stands quite still is as calm
as the scene, so wherever a second steady picture exists the two are compared along their common
outline: an object has an edge there, and the background runs on into its neighbours.
"""

from functools import reduce

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import luma, white_of

CALM_SHARE = 1 / 3
CALM_BOXES_ACROSS = 12
# Two pictures that differ by less than this share of the scene's white show the same thing.
DISTINCT_SHARE = 1 / 15
# How much stronger its outline must be for a region to count as a ghost.
GHOST_EDGE_RATIO = 1.4
UNKNOWN_CHANGE = 16
RESTLESS_SHARE = 0.04
_SQUARE = np.ones((3, 3), np.uint8)


def still_background(data: Columns, usual: Planes | None = None) -> Planes:
    """`data` is uint8, in the order of time if it has one. `usual` is its median, if known."""
    if len(data) < 3:
        return median(data)
    changes = data.workers.map(
        lambda j: _distance(data.pixels[j], data.pixels[j + 1]), range(len(data) - 1)
    )
    background = median(data, _calm_frames(data, changes))
    # On water or among leaves, whatever pauses is calmer than the scene.
    usual = median(data) if usual is None else usual
    differs = _distance(background, usual) > _distinct(usual)
    ghosts = _ghosts(differs, background, usual, differs)
    background[:, ghosts] = usual[:, ghosts]
    _replace_ghosts(data, background, changes)
    return background


def outliers(data: Columns, background: Planes) -> Array:
    """(n, h, w): the entries clearly unlike the background, slightly grown."""
    distances = data.workers.map(lambda frame: _distance(frame, background), data.pixels)
    typical = np.quantile(np.array([distance[::4, ::4] for distance in distances]), 0.25)
    limit = max(_distinct(background), 5 * float(typical))
    solid = (cv2.medianBlur((distance > limit).view(np.uint8), 3) for distance in distances)
    return np.stack([cv2.dilate(mask, _SQUARE) for mask in solid])


def _box_side(data: Columns) -> float:
    return float(np.sqrt(data.shape[0] * data.shape[1] * 4 / 3)) / CALM_BOXES_ACROSS


def _distinct(background: Planes) -> int:
    return max(5, round(DISTINCT_SHARE * white_of(luma(background))))


def _distance(first: Planes, second: Planes) -> Array:
    return np.asarray(reduce(cv2.max, map(cv2.absdiff, first, second)))


def _calm_frames(data: Columns, changes: list[Array]) -> Array:
    """For each pixel, the frames with the least change around it, before or after."""
    height, width = data.shape
    step = max(1, round(_box_side(data) / 5))
    grid = (max(1, width // step), max(1, height // step))

    def unrest_between(j: int) -> Array:
        change = changes[j]
        if data.seen is not None:
            change = np.where(data.seen[j] & data.seen[j + 1], change, np.uint8(UNKNOWN_CHANGE))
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
    chosen = np.stack(
        [cv2.resize(c, (width, height), interpolation=cv2.INTER_NEAREST) for c in calm.view("u1")]
    )
    if data.seen is not None:
        chosen &= data.seen
        chosen |= data.seen & ~chosen.any(axis=0)
    return chosen


def _tolerance(changes: list[Array], least: int) -> Array:
    """How far each pixel may differ from itself: more on water and leaves."""
    usual = median(Columns(np.stack(changes[:: max(1, len(changes) // 16)])[:, None]))[0]
    usual = cv2.blur(usual, (5, 5))
    return np.asarray(np.clip(usual.astype(np.int16) * 2, least, 3 * least), np.uint8)


def _replace_ghosts(data: Columns, background: Planes, changes: list[Array]) -> None:
    """Swap in the second steady picture wherever it fits the surroundings better."""
    tolerance, box = _tolerance(changes, _distinct(background)), round(1.5 * _box_side(data)) + 1
    steady, chosen, lasting = np.empty((3, len(changes), *data.shape), np.uint8)

    def mark_steady(j: int) -> None:
        changed = cv2.compare(changes[j], tolerance, cv2.CMP_GT)
        steady[j] = (changed == 0) & data.seen_in(j) & data.seen_in(j + 1)
        chosen[j] = steady[j] & (_distance(data.pixels[j], background) > tolerance)
        # The inside of a plain object looks steady as it passes, but its surroundings do not.
        lasting[j] = chosen[j] & (cv2.blur(changed, (box, box)) < 255 * RESTLESS_SHARE)

    data.workers.map(mark_steady, range(len(changes)))
    votes, least = chosen.sum(axis=0, dtype=np.uint16), max(2, len(data) // 20)
    lasts = lasting.sum(axis=0, dtype=np.uint16) >= least
    if not cv2.medianBlur(lasts.view(np.uint8), 3).any():
        return
    earlier = Columns(data.pixels[:-1], None, data.workers)
    other = np.where(votes > 0, median(earlier, chosen), background)
    other_is_commoner = 2 * votes > steady.sum(axis=0, dtype=np.uint16)
    # The start may hold a patchwork of both pictures. Taking the commoner one first makes an object
    # whole, so that the rarer one is then judged by the object's true outline.
    for commoner in (None, True, False):
        candidates = votes >= least
        if commoner is not None:
            candidates &= other_is_commoner == commoner
        ghosts = _ghosts(candidates, background, other, lasts)
        background[:, ghosts], other[:, ghosts] = other[:, ghosts], background[:, ghosts]
        other_is_commoner ^= ghosts


def _ghosts(candidates: Array, background: Planes, other: Planes, lasts: Array) -> Array:
    """The regions of `candidates` where `other` mostly `lasts`, and has the weaker outline."""
    regions = cv2.medianBlur(candidates.view(np.uint8), 3)
    if not regions.any():
        return np.zeros_like(candidates)
    regions = cv2.morphologyEx(regions, cv2.MORPH_CLOSE, _SQUARE)
    _part_where_pictures_cross(regions, background, other)
    count, labels = cv2.connectedComponents(regions)
    edges = _outline_edges(labels, count, background, other)
    # The constant asks small regions for more evidence than large ones.
    evidence = 8 * _distinct(background) * len(background)
    is_ghost = edges[:, 0] > GHOST_EDGE_RATIO * edges[:, 1] + evidence
    lasting, areas = (np.bincount(labels[where], None, count) for where in (lasts, regions > 0))
    ghosts = (is_ghost & (3 * lasting >= areas)).view(np.uint8)[labels]
    return np.asarray((ghosts | cv2.dilate(ghosts, _SQUARE) & candidates) > 0)


def _part_where_pictures_cross(regions: Mask, first: Planes, second: Planes) -> None:
    """Where each picture continues as the other one, a ghost borders on the object's trail."""
    for down, right in ((1, 0), (0, 1)):
        (a, b), (next_a, next_b) = (
            [np.roll(picture, (way * down, way * right), (1, 2)) for picture in (first, second)]
            for way in (1, -1)
        )
        crossed = cv2.add(_distance(a, next_b), _distance(b, next_a))
        straight = np.minimum(_distance(a, next_a), _distance(b, next_b))
        along = (1 + 6 * down, 1 + 6 * right)  # one gap in the cut would undo it
        regions &= (crossed >= straight) & (cv2.blur(crossed, along) >= cv2.blur(straight, along))


def _outline_edges(labels: Array, count: int, current: Planes, other: Planes) -> Array:
    """For each region, the summed steps across its outline with either picture inside."""
    edges = np.zeros((count, 2))
    for turned in (np.asarray, np.transpose):
        places, regions = turned(np.arange(labels.size).reshape(labels.shape)), turned(labels)
        ys, xs = np.nonzero(regions[1:-2] != regions[2:-1])
        first, second = regions[ys + 1, xs], regions[ys + 2, xs]
        inside, outside = (places[ys + np.where(first, at, 3 - at), xs] for at in (0, 3))
        beyond = current.reshape(len(current), -1)[:, outside].astype(int)
        for column, picture in enumerate((current, other)):
            steps = np.abs(picture.reshape(len(picture), -1)[:, inside] - beyond).sum(axis=0)
            edges[:, column] += np.bincount(first + second, steps, count)
    return edges
