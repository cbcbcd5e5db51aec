"""Cutting regions into tracklets. A tracklet ends wherever regions merge or split."""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Transform
from rpcabg.motion import transforms as tf
from rpcabg.objects.blobs import NONE, Blobs, least_of_each, lengths_of, pairs_within
from rpcabg.objects.detections import REGION, Detections

# Regions of two frames join if they share this much of the smaller one. Those that overlap nothing
# join if each is the other's nearest, within this many sizes. A size is the root of an area.
OVERLAP, REACH = 0.25, 2.0
# One whose speed is not yet known may go this far, if its area stays within this factor.
FIRST_REACH, ALIKE = 6.0, 1.3


class Touches(NamedTuple):
    """Which tracklet runs into which at a merge or a split, and how much they overlap."""

    parents: Array
    children: Array
    shares: Array


NO_TOUCHES = Touches(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class TrackletCutter:
    """Feed it the frames in order."""

    def __init__(self) -> None:
        self._count = 0
        self._last: tuple[Blobs, Array, Array] | None = None

    def forget(self) -> None:
        self._last = None

    def add(self, found: Detections, blobs: Blobs, camera_move: Transform | None) -> Touches:
        """Fills in the tracklets of the `blobs`, which are those of `found` in its own pixels."""
        velocities, touches = np.zeros((len(found), 2)), NO_TOUCHES
        if self._last is not None:
            before, points, speeds = self._last
            places, spots = before.place, points[:, :2]
            if camera_move is not None:
                places, spots = tf.apply(camera_move, places), tf.apply(camera_move, spots)
            old, new, shares = _overlaps(before, spots, points[:, REGION], speeds, found, blobs)
            old, new, shares = _with_nearest(old, new, shares, before, places, speeds, blobs)
            stays = before.arena[old] == blobs.arena[new]
            old, new, shares = old[stays], new[stays], shares[stays]
            goes_on = (np.bincount(old)[old] == 1) & (np.bincount(new)[new] == 1)
            blobs.tracklet[new[goes_on]] = before.tracklet[old[goes_on]]
            best = least_of_each(new, -shares)
            velocities[new[best]] = speeds[old[best]]
            steps = blobs.place[new[goes_on]] - places[old[goes_on]]
            earlier = speeds[old[goes_on]]
            velocities[new[goes_on]] = np.where(
                earlier.any(axis=1)[:, None], (earlier + steps) / 2, steps
            )
            touches = Touches(before.tracklet[old[~goes_on]], new[~goes_on], shares[~goes_on])
        is_new = blobs.tracklet == NONE
        blobs.tracklet[is_new] = self._count + np.arange(count := int(is_new.sum()))
        self._count, self._last = self._count + count, (blobs, found.points, velocities)
        return touches._replace(children=blobs.tracklet[touches.children])


def _overlaps(
    before: Blobs, spots: Array, owners: Array, speeds: Array, found: Detections, blobs: Blobs
) -> tuple[Array, Array, Array]:
    """Each may have stopped, or have gone on as it was going."""
    hits = found.regions_at(np.vstack([spots, spots + speeds[owners]])).reshape(2, -1)
    keys = 2 * (owners.astype(np.int64) * len(found) + hits) + np.array([[0], [1]])
    keys, counts = np.unique(keys[hits != NONE], return_counts=True)
    best = least_of_each(keys // 2, -counts)
    old, new = np.divmod(keys[best] // 2, len(found))
    shares = (
        counts[best] / np.bincount(owners)[old] * np.maximum(before.area[old] / blobs.area[new], 1)
    )
    return old[shares > OVERLAP], new[shares > OVERLAP], np.minimum(shares[shares > OVERLAP], 1)


def _with_nearest(
    old: Array, new: Array, shares: Array, before: Blobs, places: Array, speeds: Array, blobs: Blobs
) -> tuple[Array, Array, Array]:
    expected = places + speeds
    is_lost = np.bincount(old, None, len(expected)) == 0
    is_new = np.bincount(new, None, len(blobs.area)) == 0
    if not (is_lost.any() and is_new.any()):
        return old, new, shares
    now = np.zeros(len(expected), int)
    own, other = pairs_within(expected, now, now, blobs.place, 0 * blobs.frame)
    sizes = np.sqrt(np.minimum(before.area[own], blobs.area[other]))
    misses = lengths_of(blobs.place[other] - expected[own]) / sizes
    is_alike = np.maximum(before.area[own], blobs.area[other]) < ALIKE * sizes**2
    reach = np.where(is_alike & ~speeds[own].any(axis=1), FIRST_REACH, REACH)
    mutual = np.intersect1d(least_of_each(own, misses), least_of_each(other, misses))
    mutual = mutual[(misses[mutual] < reach[mutual]) & is_lost[own[mutual]] & is_new[other[mutual]]]
    return np.append(old, own[mutual]), np.append(new, other[mutual]), np.append(shares, 0 * mutual)
