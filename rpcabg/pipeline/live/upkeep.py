"""Repairs to a stream's background between two fits, from the frame at hand."""

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.background.changes import STEADY, extents_of, is_scene_change
from rpcabg.background.ghosts import LEAST_DISTINCT, SKIRT, differing
from rpcabg.background.light import cell_means, fit_light, roughly_lit
from rpcabg.background.masker import ObjectStats
from rpcabg.background.model import Background
from rpcabg.background.survey import CLEAR, CONTRAST_QUANTILE
from rpcabg.masks.ownership import LEAST_LEAD, outline_lead
from rpcabg.masks.regions import AREA, find_regions
from rpcabg.matrix.planes import distance

# What a smooth light leaves of a shadow's edge is this much thinner than it is long.
THIN = 0.12
# Of the frame's longer side. A stream mends a change piece by piece, so the last pieces are short.
SHORTEST_CHANGE = 0.1
# Objects are measured only if this many pixels are clear.
FEWEST_PIXELS = 20


def repaired(
    background: Background,
    frame: Planes,
    expected: Planes,
    earlier: Planes,
    marked: Mask,
    light_changes: bool,
) -> Background:
    """Takes in what holds still where the background has a ghost, or the scene has shifted.

    While the light changes, so it does the edge of a shadow, and whatever has no outline.

    All lie on the canvas, in the background's light. `earlier` is a recent frame.
    """
    change, residual = (cv2.blur(distance(frame, other), (3, 3)) for other in (earlier, expected))
    steady = change < residual // 3 + LEAST_DISTINCT // 2
    near = cv2.dilate(marked, None, iterations=SKIRT) > 0
    regions = find_regions(differing(frame, expected, LEAST_DISTINCT // 2, near))
    regions = regions.without(regions.sums(steady) <= STEADY * regions.table[:, AREA])
    if not len(regions.table):
        return background
    lead = outline_lead(regions, frame, expected)
    is_stale = (lead < -LEAST_LEAD) | is_scene_change(
        regions, lead, expected, frame, SHORTEST_CHANGE
    )
    is_thin = regions.table[:, AREA] < THIN * extents_of(regions) ** 2
    is_stale |= light_changes & (is_thin | (lead < LEAST_LEAD))
    if not is_stale.any():
        return background
    taken = steady & (cv2.dilate(regions.without(~is_stale).mask, None, iterations=SKIRT) > 0)
    return background.patched(taken, frame.astype(np.float32) - expected)


def relit(background: Background, frame: Planes) -> Background:
    """In the light of `frame`, which lies on the canvas. Each channel is fitted by itself."""
    rough = roughly_lit(background.mean, frame)[:, None]
    lit = [
        fit_light(own[None], cell_means(plane)).put_on(plane)[0]
        for own, plane in zip(frame, rough, strict=True)
    ]
    return background.patched(
        np.ones(frame.shape[1:], bool), np.clip(lit, 0, 255) - background.mean
    )


def object_stats_in(mask: Mask, envelope_score: Array, contrast: Array) -> ObjectStats | None:
    """What one frame's objects are like, if it has any."""
    regions = find_regions(mask)
    places, areas = regions.places(), regions.table[:, AREA]
    clear = contrast.take(places[envelope_score.take(places) > CLEAR])
    if len(clear) < FEWEST_PIXELS:
        return None
    typical = np.dot(areas, areas) / np.sum(areas)
    level = np.searchsorted(np.bincount(clear).cumsum(), CONTRAST_QUANTILE * len(clear))
    return ObjectStats(float(level), float(np.sqrt(typical)))
