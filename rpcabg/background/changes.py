"""A lasting change of the scene itself, such as a nudged box, as one more column of L.

The place shows one steady picture and then another, and neither owns the outline between them.
What was put down or taken away has an outline of its own, and stays an object.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background.ghosts import LEAST_DISTINCT, SKIRT, differing
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import AREA, HIGH, LOW, Regions, find_regions
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import luma
from rpcabg.motion.flow import SMALLEST_SIDE, fetched, flow_to
from rpcabg.motion.transforms import Box
from rpcabg.solvers.base import LowRank

# So many samples at each end show the scene before and after.
END_SAMPLES = 3
# Of the frame's longer side: the shortest change. An animal that shifts its place is no scene.
LEAST_EXTENT = 0.25
# A pixel shows a picture if it is within this share of the change. This share of them must.
NEAR, STEADY = 0.3, 0.75


def extents_of(regions: Regions) -> Array:
    return np.asarray((regions.table[:, HIGH:AREA] - regions.table[:, LOW:HIGH]).max(axis=1))


def is_scene_change(
    regions: Regions, lead: Array, before: Planes, after: Planes, least_extent: float = LEAST_EXTENT
) -> Array:
    """Which regions are long, own no outline, and show the same things in other places."""
    is_long = extents_of(regions) >= least_extent * max(regions.mask.shape)
    found = is_long & (np.abs(lead) < LEAST_LEAD)
    if not found.any():
        return np.asarray(found)
    # Flow is slow, so it is measured only round those regions.
    corners, margin = regions.table[found, LOW:AREA].astype(int), SMALLEST_SIDE
    (left, top), (right, bottom) = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
    box = Box(left, top, right - left, bottom - top).grown(margin).within(regions.mask.shape)
    old, new = luma(before), luma(after)
    followed = old.copy()
    box.of(followed)[:] = fetched(box.cut(old), flow_to(box.cut(new), box.cut(old)))
    unmoved, moved = (regions.sums(cv2.absdiff(own, new)) for own in (old, followed))
    return np.asarray(found & (moved < NEAR * unmoved))


def lasting_change(data: Columns, background: Planes) -> LowRank | None:
    """L of rank 2 whose columns show the scene before and after its largest change, if any."""
    count = len(data)
    if count < 3 * END_SAMPLES:
        return None
    first, last = _medians(data, END_SAMPLES, count - END_SAMPLES)
    known = None if data.seen is None else np.asarray(data.seen.min(axis=0))
    regions = find_regions(differing(first, last, LEAST_DISTINCT, known))
    regions = regions.without(
        ~is_scene_change(regions, outline_lead(regions, first, last), first, last)
    )
    if not len(regions.table):
        return None
    moments = _moments(data, regions, first, last)
    moment = moments[np.argmax(regions.table[:, AREA] * (moments > 0))]
    if not END_SAMPLES <= moment <= count - END_SAMPLES:
        return None
    # Whatever else changed for good at that moment is part of it, with an outline or without.
    before, after = _medians(data, moment, moment)
    regions = find_regions(differing(before, after, LEAST_DISTINCT, known))
    changed = regions.without(np.abs(_moments(data, regions, before, after) - moment) > 1).mask
    changed = cv2.dilate(changed, None, iterations=SKIRT) > 0
    old, new = (np.where(changed, own, background) / np.float32(255) for own in (before, after))
    weights = np.array([np.ones(count), np.arange(count) >= moment], np.float32).T
    return LowRank(np.array([old.ravel(), (new - old).ravel()]), np.ascontiguousarray(weights))


def _medians(data: Columns, stop: int, start: int) -> tuple[Planes, Planes]:
    return median(Columns(data.pixels[:stop])), median(Columns(data.pixels[start:]))


def _moments(data: Columns, regions: Regions, before: Planes, after: Planes) -> Array:
    """For each region, the sample from which on it shows `after`; 0 if it is not one clean step."""
    places, owners, count = regions.places(), regions.owners(), len(regions.table)
    pictures = np.array([own.reshape(len(own), -1)[:, places] for own in (before, after)], np.int16)
    change = np.abs(pictures[0] - pictures[1]).max(axis=0)

    def shares(frame: Planes) -> list[Array]:
        misses = np.abs(frame.reshape(len(frame), -1).take(places, axis=1) - pictures).max(axis=1)
        return [np.bincount(owners, change * (own <= NEAR * change), count) for own in misses]

    old, new = np.transpose(data.workers.map(shares, data.pixels), (1, 0, 2))
    moments, whole = (
        np.cumsum(old - new, axis=0).argmax(axis=0) + 1,
        np.bincount(owners, change, count),
    )
    is_earlier = np.arange(len(data))[:, None] < moments
    is_step = (old * is_earlier).sum(axis=0) > STEADY * whole * moments
    is_step &= (new * ~is_earlier).sum(axis=0) > STEADY * whole * (len(data) - moments)
    return np.asarray(moments * is_step)
