"""Following objects from mask to mask. Only the past is used.

- Confirmed tracks take their regions first. One that finds none may be inside another's region,
  which they then share. Otherwise it coasts, and is lost after a while.
- Any other region continues or starts a tentative track. While that stays beside a larger or older
  object, it is a piece of it.
- A tentative track is confirmed once it has lasted, and has behaved like an object. It gets the id
  of a like object that was lost there, or else the next one.
"""

from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Transform
from rpcabg.objects import confirmation
from rpcabg.objects.confirmation import Rules
from rpcabg.objects.detections import Detections
from rpcabg.objects.matching import MOST_COST, NONE, match, reach_of
from rpcabg.objects.touching import hosts_of, share_region
from rpcabg.objects.tracks import TRACK, Label, boxes_of, correct, new_tracks, predict

# In seconds: how long a track coasts unseen, stays wholly hidden by others, and is then remembered.
LONGEST_GAP, LONGEST_HIDDEN, LONGEST_LOST = 1.0, 3.0, 10.0
# In frames: the least that each of those is, however far apart the frames are.
FEWEST_FRAMES = 2
# Of the frame's longer side: how far an object of unknown speed is sought.
FIRST_REACH = 0.25


class Sightings(NamedTuple):
    """The tracks that one frame shows."""

    labels: list[Label]
    parents: list[Label | None]
    """What each is a piece of, unless it gets an id of its own."""
    rows: Array
    """(n, 9): x, y, left, top, right, bottom, area, whether it is merged, and its step."""
    ended: list[int]
    """The ids that will not be seen again."""


class ObjectTracker:
    """Call `update` with each frame in turn. Ids count from 1, without gaps."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._last_id = rules, 0
        self._tracks, self._lost = np.zeros(0, TRACK), np.zeros(0, TRACK)

    def update(self, found: Detections, camera_move: Transform | None = None) -> Sightings:
        """`camera_move` takes the last frame's pixels to this one's."""
        if not (len(found) or len(self._tracks) or len(self._lost)):
            return Sightings([], [], np.empty((0, 9)), [])
        for tracks in filter(len, (self._tracks, self._lost)):
            predict(tracks, camera_move)
        regions = self._assign(found)
        is_merged = self._correct(found, regions)
        if len(fresh := _unclaimed(found, regions)):
            self._tracks = np.concatenate([self._tracks, new_tracks(found, fresh)], dtype=TRACK)
            regions = np.append(regions, fresh)
            is_merged = np.append(is_merged, np.zeros(len(fresh), bool))
        tracks = self._tracks
        parents = confirmation.parents_of(tracks, found, regions)
        tracks["apart"] += (regions != NONE) & (parents == NONE)
        if self._rules.count:
            regions, is_merged, parents = self._keep_count(found, regions, is_merged, parents)
        else:
            self._confirm(found, regions, parents)
        return self._sightings(found, regions, is_merged, parents)

    def _assign(self, found: Detections) -> Array:
        """Each track's region, or NONE."""
        tracks, regions = self._tracks, np.full(len(self._tracks), NONE)
        reach, is_confirmed = reach_of(tracks), tracks["is_confirmed"]

        def take(chosen: Array, reaches: Array, most: float = MOST_COST) -> None:
            chosen = chosen & (regions == NONE)
            if chosen.any() and len(free := _unclaimed(found, regions)):
                regions[chosen] = match(tracks[chosen], reaches[chosen], found, free, most)

        # Among many regions, one further off than its neighbours would be a chance match.
        spacing = (found.shape[0] * found.shape[1] / max(len(found), 1)) ** 0.5
        take(is_confirmed, reach)
        if NONE not in regions:
            return regions
        if (unseen := is_confirmed & (regions == NONE)).any():
            seen = regions != NONE
            claimed = np.bincount(regions[seen], tracks["area"][seen], len(found))
            regions[unseen] = hosts_of(
                tracks[unseen], found, (found.body_areas - claimed) * (claimed > 0)
            )
        take(~is_confirmed, reach)
        # An object that is coming into view changes quickly, but overlaps itself.
        take(tracks["missing"] == 1, 0 * reach, 4 * MOST_COST)
        take(
            (tracks["sightings"] == 1) & (tracks["missing"] == 1),
            reach + min(FIRST_REACH * max(found.shape), spacing),
        )
        return regions

    def _correct(self, found: Detections, regions: Array) -> Array:
        """Returns which tracks share their region."""
        tracks, seen = self._tracks, regions != NONE
        sharers = np.bincount(regions[seen], None, len(found) + 1)
        is_merged = seen & (sharers[regions] > 1)
        if (alone := np.flatnonzero(seen & ~is_merged)).size:
            correct(tracks, alone, found, regions[alone])
        for region in np.flatnonzero(sharers > 1).tolist():
            share_region(tracks, np.flatnonzero(regions == region), found, region)
        tracks["sightings"] += seen
        tracks["missing"] *= ~seen
        return np.asarray(is_merged)

    def _confirm(self, found: Detections, regions: Array, parents: Array) -> None:
        tracks = self._tracks
        for row in confirmation.ready(tracks, found, regions, parents, self._rules):
            earlier = confirmation.same_as(tracks[row], self._lost)
            if earlier == NONE:
                self._last_id += 1
                tracks["label"][row].id = self._last_id
            else:
                tracks["label"][row].id = self._lost["label"][earlier].id
                self._lost = np.delete(self._lost, earlier)
            tracks["is_confirmed"][row] = True

    def _keep_count(
        self, found: Detections, regions: Array, is_merged: Array, parents: Array
    ) -> tuple[Array, Array, Array]:
        """All ids are given at once. A spare region later takes one that has none to itself."""
        tracks = self._tracks
        if not self._last_id and len(found):
            regions, self._tracks = confirmation.counted(found, self._rules.count)
            self._last_id = len(regions)
            return regions, np.bincount(regions)[regions] > 1, np.full(len(regions), NONE)
        for row in confirmation.spare(tracks, regions):
            donor = confirmation.donor_for(tracks, row, found, regions)
            if donor != NONE:
                tracks["label"][row] = tracks["label"][donor]
                tracks["is_confirmed"][[row, donor]], tracks["label"][donor] = (
                    (True, False),
                    Label(),
                )
                regions[donor], tracks["missing"][donor], parents[row] = NONE, 2**20, NONE
        return regions, is_merged, parents

    def _sightings(
        self, found: Detections, regions: Array, is_merged: Array, parents: Array
    ) -> Sightings:
        tracks, seen = self._tracks, regions != NONE
        own, at, merged = tracks[seen], regions[seen], is_merged[seen]
        places, boxes, areas = found.places[at], found.boxes[at], found.areas[at]
        if merged.any():
            inner = np.clip(boxes_of(own), boxes[:, (0, 1, 0, 1)], boxes[:, (2, 3, 2, 3)])
            boxes[merged], places[merged] = np.rint(inner[merged]), own["centre"][merged]
            # Those that touch divide their region, so the areas still add up to the mask's.
            areas *= own["area"] / np.bincount(at, own["area"])[at]
        steps = np.hypot(*(places - own["last_seen"]).T) * (own["sightings"] > 1)
        tracks["last_seen"][seen] = places
        labels = tracks["label"]
        return Sightings(
            own["label"].tolist(),
            [None if parent == NONE else labels[parent] for parent in parents[seen].tolist()],
            np.column_stack([places, boxes, areas, merged, steps]),
            self._retire(found),
        )

    def _retire(self, found: Detections) -> list[int]:
        tracks, lost, rules = self._tracks, self._lost, self._rules
        gap, hidden, memory = (
            max(FEWEST_FRAMES, rules.rate * s) for s in (LONGEST_GAP, LONGEST_HIDDEN, LONGEST_LOST)
        )
        is_confirmed = tracks["is_confirmed"]
        if rules.count:
            tracks["velocity"][tracks["missing"] > FEWEST_FRAMES] = 0
            self._tracks = tracks[
                is_confirmed | (tracks["missing"] <= confirmation.patience(tracks))
            ]
            return []
        if (
            not (tracks["missing"] | tracks["hidden"]).any()
            and not (lost["missing"] > memory).any()
        ):
            return []
        # What comes in where one has gone out is another object.
        boxes, velocity = boxes_of(tracks), tracks["velocity"]
        is_leaving = (boxes[:, :2] <= 0) & (velocity < 0) | (boxes[:, 2:] >= found.shape[::-1]) & (
            velocity > 0
        )
        has_left = is_leaving.any(axis=1) & (
            (tracks["missing"] > 0) | (tracks["hidden"] > FEWEST_FRAMES)
        )
        patience = np.where(
            is_confirmed, np.minimum(gap, 3 * tracks["sightings"]), confirmation.patience(tracks)
        )
        is_over = has_left | (tracks["missing"] > patience) | (tracks["hidden"] > hidden)
        is_forgotten = lost["missing"] > memory
        if not (is_over.any() or is_forgotten.any()):
            return []
        vanished = tracks[is_over & is_confirmed & ~has_left]
        vanished["centre"], vanished["velocity"] = vanished["last_seen"], 0
        self._tracks, self._lost = tracks[~is_over], np.concatenate([lost[~is_forgotten], vanished])
        return [
            label.id
            for label in (*tracks["label"][has_left & is_confirmed], *lost["label"][is_forgotten])
        ]


def _unclaimed(found: Detections, regions: Array) -> Array:
    return (np.bincount(regions + 1, None, len(found) + 1)[1:] == 0).nonzero()[0]
