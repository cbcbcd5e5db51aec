"""Keeping each id in one arena: before tracking by cutting the mask, or afterwards in the table."""

from typing import Any

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.errors import SettingsError
from rpcabg.masks.regions import FIRST, OWNER, ROW, Regions, find_regions
from rpcabg.objects.measures.layout import Area

# Of an arena: so much may lie in earlier ones, as where circles touch.
MOST_OVERLAP = 0.1


class ArenaMap:
    def __init__(self, arenas: list[Area], shape: Shape) -> None:
        self.labels = np.zeros(shape, np.uint16)
        """Each pixel's arena, from 1; or 0."""
        for number, arena in enumerate(arenas, 1):
            box = cv2.boundingRect(drawn := arena.drawn(shape))
            around = np.s_[box[1] : box[1] + box[3], box[0] : box[0] + box[2]]
            labels, is_inside = self.labels[around], drawn[around] > 0
            if np.count_nonzero(labels[is_inside]) > MOST_OVERLAP * is_inside.sum():
                other = arenas[labels[is_inside].max() - 1]
                raise SettingsError(f"--arena: {other.name} and {arena.name} overlap")
            labels[is_inside] = number
        # A gap between neighbours parts the animals that touch through a thin wall.
        is_inner = (self.labels > 0) & (cv2.dilate(self.labels, None) == self.labels)
        self._inner = is_inner * np.uint8(255)

    def cut(self, mask: Mask) -> tuple[Regions, Array]:
        """The regions inside the arenas, and the arena of each, from 0."""
        regions = find_regions(mask & self._inner)
        arenas, runs = np.zeros(len(regions.table), int), regions.runs
        arenas[runs[:, OWNER]] = self.labels[runs[:, ROW], runs[:, FIRST]] - 1
        return regions, arenas

    def at(self, x: Array, y: Array) -> Array:
        """From 0, or -1 outside them all."""
        height, width = self.labels.shape
        rows, columns = np.rint(y).clip(0, height - 1), np.rint(x).clip(0, width - 1)
        return np.asarray(self.labels[rows.astype(int), columns.astype(int)].astype(int) - 1)


def regrouped(objects: np.recarray[Any, Any], arenas: Array, count: int) -> np.recarray[Any, Any]:
    """With a new id for each track's part in each arena. `arenas` has that of each row.

    With a `count`, the parts are joined into so many tracks, the longest first.
    """
    objects, arenas = objects[arenas >= 0].view(np.recarray), arenas[arenas >= 0]
    _, firsts, parts = np.unique(
        objects.id * (arenas.max(initial=0) + 1) + arenas, return_index=True, return_inverse=True
    )
    if not count:
        objects.id = np.argsort(np.argsort(firsts))[parts] + 1
        return objects
    members = np.split(np.argsort(parts, kind="stable"), np.cumsum(np.bincount(parts))[:-1])
    frames, places = np.unique(objects.time, return_inverse=True)[1], objects.x + 1j * objects.y
    ids, taken = np.zeros(len(objects), int), dict[int, Array]()

    def cost(rows: Array, number: int) -> tuple[int, float]:
        """The frames that the track has already, and how far off it is nearest in time."""
        if number not in taken:
            return 0, np.inf
        ends = rows[[0, -1], None]
        apart = np.abs(frames[ends] - frames[taken[number]])
        gap = np.abs(places[ends] - places[taken[number]]).flat[apart.argmin()]
        return int(np.isin(frames[rows], frames[taken[number]]).sum()), float(gap)

    for rows in sorted(filter(len, members), key=len, reverse=True):
        first = int(arenas[rows[0]]) * count + 1
        (shared, _), number = min((cost(rows, own), own) for own in range(first, first + count))
        if 2 * shared < len(rows):
            earlier = taken.get(number, rows[:0])
            rows = rows[~np.isin(frames[rows], frames[earlier])]
            ids[rows], taken[number] = number, np.append(earlier, rows)
    objects.id = ids
    return objects[ids > 0].view(np.recarray)
