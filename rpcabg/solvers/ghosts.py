"""Which of two pictures of one place shows the background.

They are compared along the outline of where they differ. An object has an edge there, and the
background runs on into its neighbours.
"""

from functools import reduce

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes

# In pixels of distinct step. It asks small regions for more evidence than large ones.
LEAST_OUTLINE = 8
_SQUARE = np.ones((3, 3), np.uint8)


def distance(first: Planes, second: Planes) -> Array:
    return np.asarray(reduce(cv2.max, map(cv2.absdiff, first, second)))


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
    regions = cv2.morphologyEx(regions, cv2.MORPH_CLOSE, _SQUARE)
    _part_where_pictures_cross(regions, background, other)
    count, labels = cv2.connectedComponents(regions)
    edges = _outline_edges(labels, count, background, other)
    evidence = LEAST_OUTLINE * distinct * len(background)
    is_ghost = edges[:, 0] > ratio * edges[:, 1] + evidence
    lasting, areas = (np.bincount(labels[where], None, count) for where in (lasts, regions > 0))
    ghosts = (is_ghost & (lasting >= lasting_share * areas)).view(np.uint8)[labels]
    return np.asarray((ghosts | cv2.dilate(ghosts, _SQUARE) & candidates) > 0)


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
