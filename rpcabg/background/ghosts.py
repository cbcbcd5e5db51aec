"""Ghosts: regions of a background that hold an object, as another picture of the place shows."""

from functools import cache, partial

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, at_least, evenly
from rpcabg.background.recurrence import time_lead
from rpcabg.masks.ownership import CLEAR_LEAD, LEAST_LEAD, outline_lead
from rpcabg.masks.regions import find_regions, without_holes
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.filters import GROW, SQUARE, filtered
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import distance, luma

# In levels: pictures that differ by less show the same thing, however clean the camera is.
LEAST_DISTINCT = 6
# In pixels: how far blur spreads a region.
SKIRT = 3
MOST_PIXELS_ASKED = 2000
# A ghost lasts if it shows in this many of so many samples.
LASTING, CHECKED = 3, 16


def differing(first: Planes, second: Planes, distinct: int, seen: Mask | None = None) -> Mask:
    """Where two pictures differ, without the skirts. That parts an object from its faint shadow."""
    apart = cv2.blur(distance(first, second), (3, 3))
    if seen is not None:
        apart *= seen
    least = at_least(filtered(apart, GROW, SKIRT, SQUARE) // 3, distinct)
    return np.asarray(
        cv2.morphologyEx(cv2.compare(apart, least, cv2.CMP_GT), cv2.MORPH_CLOSE, None)
    )


def replace_ghosts(
    background: Planes, other: Planes, data: Columns, distinct: int, by_sign: bool
) -> None:
    """Takes from `other` each region where outline and time together speak against `background`.

    `by_sign` parts what is darker from what is brighter: an object from the place it has just left.
    """
    mask, signs = differing(background, other, distinct), cache(partial(_signs, background, other))
    if by_sign:
        highest, lowest = (reach(signs(), None, iterations=2) for reach in (cv2.dilate, cv2.erode))
        mask *= (highest < 128 + distinct) | (lowest > 128 - distinct)
    # A hole is where the object happens to match the scene. Its rim would count against the truth.
    regions = find_regions(without_holes(mask))
    lead = outline_lead(regions, background, other)
    if not (is_open := lead > -LEAST_LEAD).any():
        return
    regions, lead = regions.without(~is_open), lead[is_open]
    places = regions.places()
    asked = np.s_[:: 1 + len(places) // MOST_PIXELS_ASKED]
    owners, times = (
        regions.owners()[asked],
        time_lead(data, places[asked].copy(), other, background),
    )
    counts, votes = (np.bincount(owners, weights, len(lead)) for weights in (None, times))
    time = votes / np.maximum(counts, 1)
    is_ghost = (
        (lead + time > LEAST_LEAD) & ((lead > LEAST_LEAD) | (time > CLEAR_LEAD)) & (counts > 0)
    )
    if not is_ghost.any():
        return
    ghosts = regions.without(~is_ghost).mask
    # A skirt differs the same way as its ghost. What differs the other way is another object.
    differs = distance(background, other) > distinct
    for side in (signs() < 128, signs() >= 128):
        ghosts |= cv2.dilate(ghosts & side, None, iterations=SKIRT) & side & differs
    for own, source in zip(background, other, strict=True):
        cv2.copyTo(source, ghosts, own)


def _signs(first: Planes, second: Planes) -> Array:
    """The difference in luma, with 128 for none."""
    return np.asarray(cv2.addWeighted(luma(first), 1, luma(second), -1, 128))


def _lasting_ghosts(data: Columns, background: Planes, marked: Array) -> Array:
    """(n, h, w) bool: what stays `marked` in one place, with an outline in the background alone."""
    found = np.zeros(marked.shape, bool)

    def check(j: int) -> None:
        if marked[j].any():
            usable = (marked[j] > 0) & data.seen_in(j)
            regions = find_regions(differing(background, data.pixels[j], LEAST_DISTINCT, usable))
            lead = outline_lead(regions, background, data.pixels[j])
            found[j] = regions.without(lead < CLEAR_LEAD).mask

    data.workers.map(check, checked := evenly(len(data), CHECKED))
    lasts = (found[checked].sum(axis=0, dtype=np.uint8) >= LASTING).view(np.uint8)
    found[checked] &= cv2.medianBlur(lasts, 5) > 0
    return found


def with_scenery_of(background: Planes, usual: Planes, data: Columns) -> Planes:
    """`background`, but with `usual` wherever many samples show that and it is no visitor.

    A visitor leaves for good. A door that shuts again, and a road's marking, come back exactly.
    A piece that only a few samples show needs a whole outline to speak for it.
    """
    regions = find_regions(without_holes(differing(usual, background, LEAST_DISTINCT)))
    if not len(regions.table):
        return background
    asked = np.s_[:: 1 + len(regions.places()) // (10 * MOST_PIXELS_ASKED)]
    places, owners = regions.places()[asked], regions.owners()[asked]
    first, second = (p.reshape(len(p), -1).take(places, axis=1) for p in (usual, background))

    def total(one: Array, other: Array, seen: Array) -> Array:
        return np.bincount(owners, cv2.absdiff(one, other).max(axis=0) * seen, len(regions.table))

    shown = np.empty((3, len(data), len(regions.table)), bool)
    for j, frame in enumerate(data.pixels):
        values, seen = (
            frame.reshape(len(frame), -1).take(places, 1),
            data.seen_in(j).ravel()[places],
        )
        apart, off_usual, off_other = (
            total(a, b, seen) for a, b in ((first, second), (values, first), (values, second))
        )
        is_other = off_other < np.minimum(off_usual, apart / 2)
        shown[:, j] = apart > 0, off_usual < apart / 8, is_other
    is_seen, shows_usual, shows_other = shown
    before, after = (np.cumsum(shows_usual[::way], axis=0)[::way] > 1 for way in (1, -1))
    comes_back = (before & shows_other & after).any(axis=0)
    is_rare = shows_other.sum(axis=0) < LASTING
    is_rare &= outline_lead(regions, usual, background) < 1.5 * CLEAR_LEAD
    share = shows_usual.sum(axis=0) / np.maximum(is_seen.sum(axis=0), 1)
    is_scenery = (comes_back & (share > 1 / 3)) | (is_rare & (share > 0.5))
    scenery = cv2.dilate(regions.without(~is_scenery).mask, None, iterations=SKIRT)
    return np.where(scenery, usual, background)


def without_lasting_ghosts(data: Columns, background: Planes, marked: Array) -> Planes:
    """With the samples' own median in place of each ghost that lasts."""
    if not (ghosts := _lasting_ghosts(data, background, marked)).any():
        return background
    mended = np.where(ghosts.any(axis=0), median(data, ghosts.view(np.uint8)), background)
    return with_scenery_of(mended, background, data)
