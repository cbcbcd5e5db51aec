"""Giving each object in a stream of masks an id that stays with it. Only the past is used.

A track remembers an object's place, velocity and size. In each frame the tracks move on at their
velocity, and are matched one to one with the mask's regions by distance and area. Then:

- A track without a region coasts. It takes the object up again after a short gap.
- A track that has run into another's region is hidden there. The region says little about either
  object, so both coast, held inside its box, and come out on the side they were heading for.
- A region without a track is a piece of an object if it lies where that object should be.
  Otherwise it starts a track.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.masks.regions import AREA, CENTRE, HIGH, LOW, NOTE, find_regions
from rpcabg.objects.matching import NONE, cheapest_matching
from rpcabg.runtime.jit import helper, kernel

# In frames. A track seen only briefly may be noise, and is given up sooner.
LONGEST_GAP, GAP_PER_SIGHTING, LONGEST_MERGE = 25, 3, 100
# The newest frame's weight in a track's running means: they span about the last four.
GAIN = 0.25
# A track looks this many times as far as its predictions usually miss, and a few pixels at least.
REACH_IN_ERRORS, LEAST_REACH = 3.0, 3.0
# A new object's velocity is unknown. It is sought within its own size, or this share of the frame.
FIRST_REACH = 0.04
# An object may change its pace while unseen: by this share of the way it is thought to have gone.
UNSEEN_DRIFT = 0.5
# A match costs 1 for a miss by the track's radius plus its reach, and this for an e-fold area.
AREA_COST = 0.4
# Of two tracks that fit alike, the one seen in the last frame and the older one should win.
UNSEEN_COST, NEW_COST = 0.3, 0.3
MOST_COST = 2.0
# A track is hidden in a region whose box covers this share of its own.
HIDDEN_SHARE = 0.5
# Less than this share of a region is too slight to move its centroid, or to be another object.
SLIGHT_SHARE = 0.15
# Pieces are one object while they span no more than this many times its size, and for no more
# than so many frames in a row: two objects that came as one may part slowly.
PIECES_SPAN, LONGEST_SPLIT = 1.25, 6

_TRACK = np.dtype(
    [(name, np.int64) for name in ("id", "sightings", "unseen", "missing", "split")]
    + [(name, np.float64) for name in ("area", "error")]
    + [(name, np.float64, 2) for name in ("centre", "velocity", "corner", "size")]
)
"""`unseen` counts the frames since its last region, and `missing` those not spent hidden. `split`
counts the frames it has been in pieces. `corner` is the box's top left, from the centre. `error`
is how far its predictions miss."""


class TrackedObject(NamedTuple):
    """One object in one frame, in the mask's pixels. `x, y` is its centroid."""

    id: int
    x: float
    y: float
    left: int
    top: int
    width: int
    height: int
    area: int


class ObjectTracker:
    """Call `update` with each mask in turn. Ids count from 1 and are never used again."""

    def __init__(self) -> None:
        self._tracks = np.zeros(0, _TRACK)
        self._last_id = 0

    def update(self, mask: Mask) -> list[TrackedObject]:
        """The objects of the next (h, w) mask, by id."""
        regions = find_regions(mask).table
        return as_objects(regions, self.identify(regions, mask.shape))

    def identify(self, regions: Array, shape: Shape) -> Array:
        """The ids of the next mask's regions. The pieces of one object share theirs."""
        tracks = self._tracks
        owners = cheapest_matching(*_predict(tracks, regions), len(regions))
        ids, alive = _advance(tracks, regions, owners, shape[::-1])
        if not alive.all():
            tracks = tracks[alive]
        if not ids.all():
            is_new = ids == 0
            new = np.zeros(np.count_nonzero(is_new), _TRACK)
            ids[is_new] = new["id"] = self._last_id + 1 + np.arange(len(new))
            _start(new, regions[is_new], FIRST_REACH * max(shape))
            tracks, self._last_id = np.concatenate([tracks, new]), self._last_id + len(new)
        self._tracks = tracks
        return np.asarray(ids)


def as_objects(regions: Array, ids: Array) -> list[TrackedObject]:
    """Regions with the same id are measured as one."""
    order = np.argsort(ids, kind="stable")
    numbers, firsts = np.unique(ids[order], return_index=True)
    regions = regions[order]
    areas = np.add.reduceat(regions[:, AREA:NOTE], firsts)
    centres = np.add.reduceat(regions[:, :LOW] * regions[:, AREA:NOTE], firsts) / areas
    low = np.minimum.reduceat(regions[:, LOW:HIGH], firsts)
    high = np.maximum.reduceat(regions[:, HIGH:AREA], firsts)
    whole = np.hstack([low, high - low, areas]).astype(int)
    rows = zip(numbers.tolist(), centres.tolist(), whole.tolist(), strict=True)
    return [TrackedObject(number, *centre, *rest) for number, centre, rest in rows]


def _start(tracks: Array, regions: Array, reach: float) -> None:
    tracks["sightings"], tracks["area"], tracks["centre"] = 1, regions[:, AREA], regions[:, :LOW]
    tracks["corner"] = regions[:, LOW:HIGH] - regions[:, :LOW]
    tracks["size"] = regions[:, HIGH:AREA] - regions[:, LOW:HIGH]
    tracks["error"] = np.maximum(np.sqrt(regions[:, AREA]), reach) / REACH_IN_ERRORS


@kernel
def _predict(tracks: Array, regions: Array) -> tuple[Array, Array]:
    """Move the tracks on. Returns the pairs (2, k) of a track and a region in reach, with costs."""
    found = []
    for at in range(len(tracks)):
        track = tracks[at]
        for axis in range(2):
            track.centre[axis] += track.velocity[axis]
        reach = max(REACH_IN_ERRORS * track.error, LEAST_REACH) * math.sqrt(1 + track.missing)
        reach += UNSEEN_DRIFT * track.missing * math.hypot(track.velocity[0], track.velocity[1])
        left, top = _low(track, 0) - reach, _low(track, 1) - reach
        right, bottom = left + track.size[0] + 2 * reach, top + track.size[1] + 2 * reach
        scale = reach + math.hypot(track.size[0], track.size[1]) / 2
        for other in range(len(regions)):
            if regions[other, LOW + 1] >= bottom:
                break  # regions come from top to bottom
            if regions[other, HIGH + 1] <= top:
                continue
            if regions[other, HIGH] > left and regions[other, LOW] < right:
                x, y = regions[other, CENTRE], regions[other, CENTRE + 1]
                cost = math.hypot(x - track.centre[0], y - track.centre[1]) / scale
                cost += AREA_COST * abs(math.log(regions[other, AREA] / track.area))
                cost += UNSEEN_COST * (track.unseen > 0) + NEW_COST / track.sightings
                if cost < MOST_COST:
                    found.append((at, other, cost / MOST_COST))
    pairs, costs = np.empty((2, len(found)), np.int64), np.empty(len(found))
    for at in range(len(found)):
        pairs[0, at], pairs[1, at], costs[at] = found[at]
    return pairs, costs


@kernel
def _advance(tracks: Array, regions: Array, owners: Array, limits: Shape) -> tuple[Array, Array]:
    """Update the tracks. Returns each region's id, 0 if it is new, and which tracks live on."""
    ids, alive = np.empty(len(regions), np.int64), np.empty(len(tracks), np.bool_)
    hidden_area, wholes = np.empty(len(regions)), regions.copy()
    is_split = np.empty(len(regions), np.bool_)
    for at in range(len(tracks)):
        tracks[at].unseen += 1
        tracks[at].missing += 1
    for at in range(len(regions)):
        hidden_area[at], is_split[at], ids[at] = 0, False, 0
        if owners[at] != NONE:
            ids[at], tracks[owners[at]].missing = tracks[owners[at]].id, 0
    for at in range(len(regions)):
        main = _join_as_piece(regions[at], tracks, wholes, owners) if ids[at] == 0 else NONE
        if main != NONE:
            ids[at], is_split[main] = ids[main], True
    for at in range(len(tracks)):
        track = tracks[at]
        host = _host(track, regions) if track.missing == 1 and track.sightings > 1 else NONE
        if host != NONE:
            _confine(track, regions[host])
            hidden_area[host] += track.area
            track.missing = 0
        # One that has coasted out of the frame ends: what comes in there is another object.
        inside = -1 < track.centre[0] < limits[0] and -1 < track.centre[1] < limits[1]
        patience = min(LONGEST_GAP, GAP_PER_SIGHTING * track.sightings) if inside else 0
        alive[at] = track.missing <= patience and track.unseen <= LONGEST_MERGE
    for at in range(len(regions)):
        if owners[at] != NONE:
            track = tracks[owners[at]]
            if hidden_area[at] > SLIGHT_SHARE * wholes[at, AREA]:
                _confine(track, wholes[at])
            else:
                _learn(track, wholes[at])
            track.split = track.split + 1 if is_split[at] else 0
            track.unseen, alive[owners[at]] = 0, True
    return ids, alive


@helper
def _low(track: Any, axis: int) -> Any:
    return track.centre[axis] + track.corner[axis]


@helper
def _join_as_piece(piece: Array, tracks: Array, wholes: Array, owners: Array) -> int:
    """The region of the object whose way since the last frame holds the piece's centroid."""
    for at in range(len(owners)):
        if owners[at] == NONE or tracks[owners[at]].split >= LONGEST_SPLIT:
            continue
        track, whole, is_near, fits = tracks[owners[at]], wholes[at], True, True
        for axis in range(2):
            offset, step = piece[CENTRE + axis] - _low(track, axis), track.velocity[axis]
            is_near &= -max(step, 0.0) <= offset <= track.size[axis] - min(step, 0.0)
            low = min(piece[LOW + axis], whole[LOW + axis])
            high = max(piece[HIGH + axis], whole[HIGH + axis])
            fits &= high - low <= PIECES_SPAN * track.size[axis]
        if is_near and fits:
            _unite(whole, piece)
            return at
        # A crumb that trails the object is not learnt from, or the track would stretch to keep it.
        if is_near and piece[AREA] < SLIGHT_SHARE * whole[AREA]:
            return at
    return NONE


@helper
def _unite(whole: Array, piece: Array) -> None:
    whole[AREA] += piece[AREA]
    for axis in range(2):
        centre, low, high = CENTRE + axis, LOW + axis, HIGH + axis
        whole[centre] += (piece[centre] - whole[centre]) * piece[AREA] / whole[AREA]
        whole[low], whole[high] = min(whole[low], piece[low]), max(whole[high], piece[high])


@helper
def _host(track: Any, regions: Array) -> int:
    """The region whose box covers most of the track's, if that is enough to hide it."""
    host, most = NONE, HIDDEN_SHARE
    for at in range(len(regions)):
        covered = 1.0
        for axis in range(2):
            low = max(_low(track, axis), regions[at, LOW + axis])
            high = min(_low(track, axis) + track.size[axis], regions[at, HIGH + axis])
            covered *= max(high - low, 0.0) / track.size[axis]
        if covered > most:
            host, most = at, covered
    return host


@helper
def _confine(track: Any, region: Array) -> None:
    """Move the track's box the shortest way into the region's box."""
    for axis in range(2):
        first = region[LOW + axis] - track.corner[axis]
        last = region[HIGH + axis] - track.corner[axis] - track.size[axis]
        track.centre[axis] = min(max(track.centre[axis], min(first, last)), max(first, last))


@helper
def _learn(track: Any, region: Array) -> None:
    # Plain means at first, so that a young track is not held back by its starting guess.
    gain, squared_miss = max(GAIN, 1 / track.sightings), 0.0
    for axis in range(2):
        centre, low, high = region[CENTRE + axis], region[LOW + axis], region[HIGH + axis]
        miss = (centre - track.centre[axis]) / track.unseen
        squared_miss += miss * miss
        track.centre[axis] = centre
        track.velocity[axis] += gain * miss
        track.corner[axis] += gain * (low - centre - track.corner[axis])
        track.size[axis] += gain * (high - low - track.size[axis])
    track.error += GAIN * (math.sqrt(squared_miss) - track.error)
    track.area += gain * (region[AREA] - track.area)
    track.sightings += 1
