"""The still start: the true background, even where objects cover it most of the time.

Each cell starts from the picture that recurs most. Other pictures then challenge it region by
region, and the one that owns a region's outline loses it.
"""

from itertools import chain

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, evenly
from rpcabg.background.ghosts import LEAST_DISTINCT, differing, replace_ghosts, with_scenery_of
from rpcabg.background.recurrence import CELL, most_recurring
from rpcabg.masks.ownership import CLEAR_LEAD, outline_lead
from rpcabg.masks.regions import find_regions
from rpcabg.matrix.columns import Columns
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import distance, inpainted
from rpcabg.motion.transforms import Box

# In multiples of the typical change from sample to sample.
DISTINCT_NOISES = 3
# In levels: more than a codec leaves from one keyframe to the next.
SURELY_DISTINCT = 10
# Under a travelling camera, flow has removed what moves, and fewer samples need to be tried.
CHALLENGERS, FEW_CHALLENGERS = 24, 4
# A thing of the scene shows this share of its outline in two samples or more.
WHOLLY = 0.75


def still_background(
    data: Columns, usual: Planes | None = None, most_tried: int = CHALLENGERS
) -> Planes:
    """`data` is uint8, in the order of time if it has one. `usual` is its median, if known."""
    usual = median(data) if usual is None else usual
    if len(data) < 2:
        return usual
    indices, frames = evenly(len(data), most_tried).tolist(), data.pixels
    distinct = _distinct([distance(frames[j - 1], frames[j]) for j in indices[1::2]])
    background = most_recurring(data, usual).copy()
    # What has only just left its place still touches it. The second round parts the two.
    for by_sign, challengers in ((False, indices), (True, [0, len(data) - 1])):
        # One sample of water or leaves is all outlines. The median of those that differ is not.
        unlike = _unlike(data, background, distinct)
        second = np.where(unlike.sum(axis=0, dtype=np.uint16) > 2, median(data, unlike), background)
        changing = unlike.max(axis=0)
        del unlike
        for other in chain((usual, second), (_shown(data, j, background) for j in challengers)):
            replace_ghosts(background, other, data, distinct, by_sign)
    # A door may be open for most of the time, but it is shut in the sample that others repeat most.
    small = frames[indices, :, ::4, ::4].reshape(len(indices), -1)
    apart = np.array([[cv2.norm(own, other, cv2.NORM_L1) for other in small] for own in small])
    commonest = indices[int(np.quantile(apart, 1 / 3, axis=1).argmin())]
    for other in (usual, _shown(data, commonest, background)):
        background = with_scenery_of(background, other, data)
    if data.seen is None:
        _inpaint_slow_objects(background, data, changing, distinct)
    return background


def _shown(data: Columns, index: int, background: Planes) -> Planes:
    frame = data.pixels[index]
    return frame if data.seen is None else background ^ (frame ^ background) * data.seen[index]


def inpaint_plain_subjects(background: Planes, data: Columns, moving: Array) -> None:
    """Flow sees only the rim of a plain subject, so its middle may have passed for scenery."""
    moving = moving.view(np.uint8) & data.seen_or_ones
    apart, passed = distance(background, median(data, moving)), moving.max(axis=0)
    contrast = np.quantile(apart[passed > 0], 0.9) if passed.any() else 0
    is_alike = apart < min(contrast / 5, 2 * SURELY_DISTINCT)
    places = cv2.morphologyEx(passed & is_alike, cv2.MORPH_OPEN, None, iterations=3)
    if places.any():
        _inpaint_slow_objects(background, data, places, 2 * SURELY_DISTINCT)


def _inpaint_slow_objects(background: Planes, data: Columns, changing: Mask, distinct: int) -> None:
    """One that overlaps itself never uncovers its middle, and no two frames share its outline."""
    square = np.ones((min(int(changing.sum() ** 0.5), min(changing.shape) // 4) | 1,) * 2, np.uint8)
    paths = cv2.dilate(cv2.morphologyEx(changing, cv2.MORPH_CLOSE, square), None, iterations=2)
    guess = inpainted(background, (paths > 0) | (data.seen_counts == 0))
    regions = find_regions(differing(background, guess, distinct, paths))
    lead = outline_lead(regions, background, guess)
    regions, lead = regions.without(lead < CLEAR_LEAD), lead[lead >= CLEAR_LEAD]
    if not len(lead):
        return
    frames = [_shown(data, j, guess) for j in evenly(len(data), CHALLENGERS)]
    shown = np.sort([outline_lead(regions, frame, guess) for frame in frames], axis=0)[-2]
    ghosts = cv2.dilate(regions.without(shown > WHOLLY * lead).mask, None, iterations=2) > 0
    # Where any frame shows the ground, that is better than a guess.
    places = np.flatnonzero(ghosts)
    options = np.array([frame.reshape(len(frame), -1)[:, places] for frame in frames])
    ground = guess[:, ghosts].astype(np.int16)
    misses = np.abs(options - ground).max(axis=1)
    nearest = np.take_along_axis(options, misses.argmin(axis=0)[None, None], 0)[0]
    background[:, ghosts] = np.where(2 * misses.min(axis=0) < misses.max(axis=0), nearest, ground)


def showing_ghosts(data: Columns, usual: Planes, background: Planes) -> Array | None:
    """(n, h, w): the entries that show what the median holds and the `background` does not."""
    window, apart = (CELL + 1,) * 2, distance(usual, background)
    # Where leaves have only swayed, the difference cancels within a cell.
    net = distance(*(np.stack([cv2.blur(p, window) for p in own]) for own in (usual, background)))
    ghosts = ((apart > SURELY_DISTINCT) & (net > apart // 2)).view(np.uint8)
    ghosts = cv2.morphologyEx(ghosts, cv2.MORPH_OPEN, None, iterations=2)
    regions = find_regions(differing(usual, background, SURELY_DISTINCT))
    ghosts |= regions.without(outline_lead(regions, usual, background) < CLEAR_LEAD).mask & 1

    if not ghosts.any():
        return None
    box = Box(*cv2.boundingRect(ghosts)).grown(CELL).within(ghosts.shape)
    pictures, flags = (box.cut(usual), box.cut(background)), box.cut(ghosts)

    def judge(frame: Planes) -> Array:
        part, shows = box.cut(frame), np.zeros_like(ghosts)
        near, far = (cv2.blur(distance(part, own) * flags, window) for own in pictures)
        box.of(shows)[:] = cv2.compare(near, far, cv2.CMP_LT)
        return shows

    return data.masks_by(judge)


def outliers(data: Columns, background: Planes) -> Array:
    """(n, h, w): the entries clearly unlike the background, slightly grown."""
    drawn = data.pixels[:: 1 + len(data) // 16]
    distinct = _distinct([distance(frame, background) for frame in drawn])
    return np.stack([cv2.dilate(mask, None) for mask in _unlike(data, background, distinct)])


def _unlike(data: Columns, background: Planes, distinct: int) -> Array:
    def judge(frame: Planes) -> Array:
        return cv2.medianBlur((distance(frame, background) > distinct).view(np.uint8), 3)

    unlike = data.masks_by(judge)
    unlike &= data.seen_or_ones
    return unlike


def _distinct(distances: list[Array]) -> int:
    """Two pictures that differ by fewer levels than this show the same thing."""
    typical = float(np.median([apart[::4, ::4] for apart in distances]))
    return min(max(LEAST_DISTINCT, round(DISTINCT_NOISES * typical)), 255)
