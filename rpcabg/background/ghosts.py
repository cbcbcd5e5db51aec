"""Which of two pictures of one place shows the background.

They are compared along the outline of where they differ. An object has an edge there, and the
background runs on into its neighbours.
"""

from functools import reduce

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.motion.transforms import Box

# In pixels of distinct step. It asks small regions for more evidence than large ones.
LEAST_OUTLINE = 8
MARGIN = 6
_SQUARE = np.ones((3, 3), np.uint8)


def distance(first: Planes, second: Planes) -> Array:
    rows = (-1, first.shape[-1])
    apart = cv2.absdiff(first.reshape(rows), second.reshape(rows)).reshape(first.shape)
    return np.asarray(reduce(np.maximum, apart))


def find_ghosts(
    candidates: Array,
    background: Planes,
    other: Planes,
    lasts: Array,
    ratio: float,
    distinct: int,
    lasting_share: float = 1 / 3,
) -> Array:
    """The regions of `candidates` where `other` `lasts`, and has an outline `ratio` times weaker.

    The flags are (h, w) bool. `distinct` is the least step, in levels, that is more than noise.
    """
    regions = cv2.medianBlur(candidates.view(np.uint8), 3)
    if not regions.any():
        return np.zeros_like(candidates)
    # Only the box that holds them is looked at, with room for the steps that reach beyond a region.
    box = Box(*cv2.boundingRect(regions)).grown(MARGIN).within(regions.shape)
    regions = cv2.morphologyEx(box.of(regions), cv2.MORPH_CLOSE, _SQUARE)
    background, other, found = box.cut(background), box.cut(other), np.zeros_like(candidates)
    _part_where_pictures_cross(regions, background, other)
    count, labels = cv2.connectedComponents(regions)
    edges = _outline_edges(regions, labels, count, background, other)
    evidence = LEAST_OUTLINE * distinct * len(background)
    is_ghost = edges[:, 0] > ratio * edges[:, 1] + evidence
    if not is_ghost.any():
        return found
    inside = regions > 0
    own = labels[inside]
    lasting, areas = np.bincount(own, box.of(lasts)[inside], count), np.bincount(own, None, count)
    regions[inside] = (is_ghost & (lasting >= lasting_share * areas))[own]
    box.of(found)[:] = regions | cv2.dilate(regions, _SQUARE) & box.of(candidates)
    return found


def _part_where_pictures_cross(regions: Mask, first: Planes, second: Planes) -> None:
    """Where each picture continues as the other one, a ghost borders on the object's trail."""
    for down, right in ((1, 0), (0, 1)):
        (a, b), (next_a, next_b) = (
            [np.roll(picture, (way * down, way * right), (1, 2)) for picture in (first, second)]
            for way in (1, -1)
        )
        crossed = cv2.add(distance(a, next_b), distance(b, next_a))
        straight = np.minimum(distance(a, next_a), distance(b, next_b))
        along = (1 + 6 * down, 1 + 6 * right)  # one gap in the cut would undo it
        regions &= (crossed >= straight) & (cv2.blur(crossed, along) >= cv2.blur(straight, along))


def _outline_edges(
    regions: Mask, labels: Array, count: int, current: Planes, other: Planes
) -> Array:
    """For each region, the summed steps across its outline with either picture inside."""
    edges, width, numbers = np.zeros((count, 2)), regions.shape[1], labels.reshape(-1)
    for step, here, beside in (
        (width, np.s_[1:-2], np.s_[2:-1]),
        (1, np.s_[:, 1:-2], np.s_[:, 2:-1]),
    ):
        crossings = np.zeros(regions.shape, bool)
        crossings[here] = regions[here] != regions[beside]
        places = np.flatnonzero(crossings)
        first, second = numbers[places], numbers[places + step]
        inside, outside = (places + step * np.where(first, at, 1 - at) for at in (-1, 2))
        beyond = current.reshape(len(current), -1).take(outside, axis=1).astype(np.int16)
        for column, picture in enumerate((current, other)):
            steps = np.abs(picture.reshape(len(picture), -1).take(inside, axis=1) - beyond)
            edges[:, column] += np.bincount(first + second, steps.sum(axis=0), count)
    return edges
