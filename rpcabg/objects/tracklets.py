"""Short tracks, which decide the regions that one frame leaves in doubt.

Every region continues the tracklet of the frame before that predicts it best, or starts a new one.

- A weak region is an object once its tracklet has travelled steadily. Glitter, a gust in a tree and
  a shifted edge stay where they are, or jump about.
- A strong speck is an object once its tracklet has lasted. So is a pale streak while many like it
  come and go, as rain does. Any other strong region is an object at once.

This runs on every frame, so it is compiled, and knows nothing of ids or of objects that touch.
"""

import math
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.regions import (
    AREA,
    BOTTOM,
    CENTRE,
    FIRST,
    LEFT,
    OWNER,
    RIGHT,
    ROW,
    STOP,
    TOP,
    Regions,
)
from rpcabg.runtime.intrinsics import squared
from rpcabg.runtime.jit import brief, greater, helper, i64, lesser

LOOK_AHEAD = 4
"""The later frames that may still confirm a region. A tracklet has lasted after as many."""
# In input pixels: the longest side of a speck. Two snowflakes that touch are still one.
SPECK_SIDE = 7
# A streak fills under this share of a square of its length. It is thin: under this many
# working pixels wide on average.
STREAK_FILL, THIN = 0.35, 6
# It rains while this many pale streaks begin a frame. Such rates keep this share of their past.
RAIN, MEMORY = 0.16, 0.96
# A long, thin region that stays within this share of the frame from its edge is never strong.
STRIP = 0.035
# Each weak region of like size that begins a frame adds this many lengths to the travel that is
# asked for, since one of many waves will always travel some way. Sizes are powers of two.
RIVALS, SIZES = 4, 32
# In working pixels: how far a speck may move in its first frame, and miss its prediction later.
FASTEST, SLACK = 12.0, 2.0
# From frame to frame, an object's area changes by under this factor.
AREA_FACTOR = 2.5
# The frames that a tracklet may go unseen, and the newest frame's weight in its running means.
LONGEST_GAP, GAIN = 2, 0.25
# Steady travel exceeds the region's largest length, and this many times the usual miss of a
# prediction, which is taken as at least these pixels.
TRAVEL, LEAST_ERROR = 8.0, 0.5
# Among many specks, a miss must be so small that chance gives it under this share of the time.
CHANCE = 0.04

TRACKLET = np.dtype(
    [(name, np.float64) for name in ("x", "y", "dx", "dy", "x0", "y0", "area", "error", "travel")]
    + [(name, np.float64) for name in ("width", "height")]
    + [(name, np.int64) for name in ("age", "missing", "parent")]
)
"""`x0, y0` is where it began, and `travel` the farthest that it has been from there. `error` is how
far predictions miss. `width` and `height` are the largest so far, since the centre of a patch that
shrinks moves too. `parent` is its row in the frame before, or -1."""


class Candidates(NamedTuple):
    """One frame's regions at working size, with a flag for each."""

    regions: Regions
    is_strong: Array
    is_speck: Array
    is_streak: Array


class Linked(NamedTuple):
    """One frame's tracklets: first its regions, then those that it does not show."""

    tracklets: Array
    parents: list[int]
    confirmed: list[int]
    """The rows that are confirmed by this frame. They are few, so lists are quickest."""
    births: Array
    """The rate at which weak tracklets of at least each size begin; and last, that of streaks."""


NOTHING = Linked(np.zeros(0, TRACKLET), [], [], np.zeros(SIZES + 1))
_NO_CANDIDATES = Candidates(
    Regions(np.zeros((0, 0), np.uint8), np.zeros((0, 4), np.int64), np.zeros((0, 8))),
    *np.zeros((3, 0), bool),
)


def candidates_of(
    regions: Regions, is_strong: Array, frame: Planes, reduction: float
) -> Candidates:
    """`reduction` is input ÷ working size. `is_strong` is changed in place."""
    flags = np.zeros((2, len(regions.table)), bool)
    paleness = np.zeros(len(regions.table))
    brightness, speck = frame[len(frame) // 2], SPECK_SIDE / reduction
    _classify(regions.runs, regions.table, brightness, speck, paleness, is_strong, flags)
    return Candidates(regions, is_strong, flags[0], flags[1])


def link(before: Linked, found: Candidates | None) -> Linked:
    found, earlier, births = found or _NO_CANDIDATES, before.tracklets, MEMORY * before.births
    if not (len(table := found.regions.table) or len(earlier)):
        return NOTHING._replace(births=births)
    tracklets = np.zeros(len(table) + len(earlier), TRACKLET)
    is_confirmed = np.zeros(len(tracklets), bool)
    count = _link(
        earlier,
        table,
        found.is_strong,
        found.is_streak,
        len(table) / max(found.regions.mask.size, 1),
        births,
        tracklets,
        is_confirmed,
    )
    own = tracklets[:count]
    return Linked(own, own["parent"].tolist(), is_confirmed.nonzero()[0].tolist(), births)


def unconfirmed(found: Candidates, frames: list[Linked]) -> list[int]:
    """The regions of the first of these frames that are no objects. Later ones may confirm them."""
    is_brief = found.is_speck | found.is_streak if frames[-1].births[-1] > RAIN else found.is_speck
    confirmed: set[int] = set()
    for later in frames[:0:-1]:
        confirmed = {later.parents[row] for row in confirmed.union(later.confirmed)} - {-1}
    confirmed.update(frames[0].confirmed)
    doubtful = (~found.is_strong | is_brief).nonzero()[0].tolist()
    return [region for region in doubtful if region not in confirmed]


@brief
def _classify(
    runs: Array,
    table: Array,
    brightness: Array,
    speck: float,
    paleness: Array,
    is_strong: Array,
    flags: Array,
) -> None:
    """Rain, snow and insects catch the light, so they are paler than what lies beside them."""
    height, width = brightness.shape
    for run in range(len(runs)):
        row, first, stop = brightness[runs[run, ROW]], runs[run, FIRST], runs[run, STOP]
        beside = i64(row[greater(first - 2, 0)]) + row[lesser(stop + 1, width - 1)]
        paleness[runs[run, OWNER]] += 2 * i64(row[(first + stop) // 2]) - beside
    for number in range(len(table)):
        region = table[number]
        length = _length(region)
        inward = lesser(region[RIGHT], width - region[LEFT]) / width
        inward = lesser(inward, lesser(region[BOTTOM], height - region[TOP]) / height)
        is_thin = region[AREA] < THIN * length
        is_strip = (inward <= STRIP) & (length >= 2 * inward * lesser(height, width))
        is_strong[number] &= not (is_strip and is_thin)
        flags[0, number] = length <= speck
        flags[1, number] = (
            is_thin & (region[AREA] < STREAK_FILL * length * length) & (paleness[number] > 0)
        )


@brief
def _link(
    earlier: Array,
    table: Array,
    is_strong: Array,
    is_streak: Array,
    density: float,
    births: Array,
    tracklets: Array,
    is_confirmed: Array,
) -> int:
    """Adds to the `births`, and returns the number of tracklets."""
    count = len(table)
    for number in range(count):
        own, x, y = tracklets[number], table[number, CENTRE], table[number, CENTRE + 1]
        own.x, own.y, own.x0, own.y0, own.area, own.age = x, y, x, y, table[number, AREA], 1
        own.width = table[number, RIGHT] - table[number, LEFT]
        own.height = table[number, BOTTOM] - table[number, TOP]
        own.parent = _best_parent(earlier, x, y, own.area)
        if own.parent >= 0:
            _continue(own, earlier[own.parent])
            tracklets[count + own.parent].age = 1
        size = int(math.log2(own.area))
        if own.parent < 0:
            births[SIZES] += (1 - MEMORY) * (is_strong[number] & is_streak[number])
            for smaller in range((size + 1) * (not is_strong[number])):
                births[smaller] += 1 - MEMORY
        region, across, down = table[number], abs(x - own.x0), abs(y - own.y0)
        along = across * own.width + down * own.height
        length = (
            (along + _length(region))
            / (across + down + 1)
            * (1 + RIVALS * births[greater(size - 1, 0)])
        )
        has_travelled = own.travel > greater(TRAVEL * greater(own.error, LEAST_ERROR), length)
        is_followed = math.pi * squared(own.error + LEAST_ERROR) * density < CHANCE
        is_seen = (own.age > LOOK_AHEAD) & is_followed
        is_confirmed[number] = is_seen & (is_strong[number] | has_travelled)
    for row in range(len(earlier)):
        was_continued, last = tracklets[len(table) + row].age, earlier[row]
        if not was_continued and last.missing < lesser(LONGEST_GAP, last.age - 2):
            tracklets[count] = last
            own, count = tracklets[count], count + 1
            own.x, own.y = last.x + last.dx, last.y + last.dy
            own.missing, own.parent = last.missing + 1, row
    return count


@helper
def _length(region: Array) -> float:
    return float(greater(region[RIGHT] - region[LEFT], region[BOTTOM] - region[TOP]))


@helper
def _best_parent(earlier: Array, x: float, y: float, area: float) -> int:
    """The row whose prediction is nearest, or -1. An older tracklet is preferred."""
    best, least, size = -1, 1e9, math.sqrt(area)
    for row in range(len(earlier)):
        last = earlier[row]
        reach = FASTEST + size if last.age == 1 else SLACK + size / 2
        # It may have gone on, or have stopped.
        square = squared(last.x + last.dx - x) + squared(last.y + last.dy - y)
        square = lesser(square, squared(last.x - x) + squared(last.y - y))
        if square < reach * reach and area / AREA_FACTOR < last.area < area * AREA_FACTOR:
            cost = (math.sqrt(square) + SLACK) / lesser(last.age, LOOK_AHEAD)
            if cost < least:
                best, least = row, cost
    return best


@helper
def _continue(own: np.record, last: np.record) -> None:
    """Plain means at first, so that a young tracklet is not held back by its starting guess."""
    across, down = own.x - last.x - last.dx, own.y - last.y - last.dy
    gain = greater(GAIN, 1 / last.age)
    own.dx, own.dy = last.dx + gain * across, last.dy + gain * down
    if last.age > 1:
        miss = math.sqrt(across * across + down * down)
        own.error = last.error + greater(GAIN, 1 / (last.age - 1)) * (miss - last.error)
    own.x0, own.y0, own.age = last.x0, last.y0, last.age + 1
    own.width, own.height = greater(own.width, last.width), greater(own.height, last.height)
    own.travel = greater(last.travel, math.sqrt(squared(own.x - own.x0) + squared(own.y - own.y0)))
