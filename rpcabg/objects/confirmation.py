"""Which tentative tracks are pieces of another object, and which deserve an id."""

from dataclasses import dataclass

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.detections import Detections
from rpcabg.objects.matching import NONE, overlapping
from rpcabg.objects.tracks import likeness, new_tracks

# How long an object must last, in seconds, and the most frames that this may take.
USUAL_DURATION, MOST_FRAMES = 0.6, 15
# Of the root of the larger one's area: the widest gap between pieces that are alike in size, and
# beside a crumb, which has at most this share of that area.
PIECE_GAP, CRUMB_GAP, CRUMB = 0.2, 0.5, 0.25
PIECES_SPAN = 1.3
# A thing has travelled once it is this share of its length from where it began.
TRAVEL = 0.3
# A thing that stays in place is an object if its area is this steady, and it is not this thin.
MOST_FLICKER, THREAD = 0.25, 0.05
# One that travels needs only so many frames, if it overlaps itself from each to the next, or if its
# predictions miss by less than this share of its speed. An insect at the lens does neither.
FEWEST_TRAVELLING, SMOOTH = 5, 0.12
# Of the frame: in photos of unknown spacing, an object of this size counts however brief it is.
LARGE = 0.003
# A lost object is known again if its colours are this alike, its area within this factor, and its
# place within this many times its size.
ALIKE, AREA_FACTOR, NEAR = 0.8, 2.5, 3


@dataclass(frozen=True)
class Rules:
    rate: float
    """Frames a second."""
    least_frames: int | None = None
    """How long an object must last. None leaves it to the rate and to the object's behaviour."""
    count: int = 0
    """How many objects there are, if that is known."""
    is_untimed: bool = False
    """The frames are photos, and the rate is only a guess."""

    @property
    def frames_to_confirm(self) -> int:
        if self.least_frames is not None:
            return self.least_frames
        return min(round(USUAL_DURATION * self.rate), MOST_FRAMES)


def patience(tracks: Array) -> Array:
    """How many frames a tentative track may miss. With gaps, raindrops could be strung together."""
    is_slow = np.hypot(*tracks["velocity"].T) < np.sqrt(tracks["area"])
    return np.asarray(np.minimum(tracks["sightings"] // 2, 5) * is_slow)


def parents_of(tracks: Array, found: Detections, regions: Array) -> Array:
    """For each tentative track, the row of the object that it lies beside, or NONE."""
    parents, seen = np.full(len(tracks), NONE), np.flatnonzero(regions != NONE)
    is_confirmed = tracks["is_confirmed"][seen]
    if is_confirmed.all() or len(seen) < 2:
        return parents
    boxes, areas = found.boxes[regions[seen]], found.areas[regions[seen]]
    grown = boxes + (CRUMB_GAP * np.sqrt(areas))[:, None] * (-1, -1, 1, 1)
    sizes = tracks["box"][seen, 2:] - tracks["box"][seen, :2]
    rank = np.argsort(np.lexsort((areas, is_confirmed)))
    pieces, others = overlapping(boxes[~is_confirmed], grown)
    pieces, nearest = np.flatnonzero(~is_confirmed)[pieces], np.ones(len(seen))
    for piece, other in zip(pieces.tolist(), others.tolist(), strict=True):
        if rank[other] > rank[piece]:
            share = CRUMB_GAP if areas[piece] < CRUMB * areas[other] else PIECE_GAP
            gap = found.gap(*regions[seen[[piece, other]]]) / (
                share * max(areas[[piece, other]]) ** 0.5
            )
            # Behind a pole the gap is wider, but the pieces still span only the object's size.
            span = np.ptp(boxes[[piece, other]].reshape(-1, 2), axis=0)
            if is_confirmed[other] and (span <= PIECES_SPAN * sizes[other]).all():
                gap /= 2
            if gap < nearest[piece]:
                parents[seen[piece]], nearest[piece] = seen[other], gap
    return parents


def ready(tracks: Array, found: Detections, regions: Array, parents: Array, rules: Rules) -> Array:
    """The rows of the tracks that are to be confirmed now."""
    rows = np.flatnonzero(~tracks["is_confirmed"] & (regions != NONE) & (parents == NONE))
    if rules.frames_to_confirm <= 1 or not len(rows):
        return rows
    own, at = tracks[rows], regions[rows]
    length = (found.boxes[at, 2:] - found.boxes[at, :2]).max(axis=1)
    travel = np.hypot(*(own["centre"] - own["origin"]).T) / length
    is_solid = (own["flicker"] < MOST_FLICKER) & (found.thickness[at] > THREAD * length)
    speed, size = np.hypot(*own["velocity"].T), np.sqrt(own["area"])
    is_followed = own["error"] < np.maximum(size, 2 * SMOOTH * speed)
    is_ready = (
        (own["apart"] >= rules.frames_to_confirm) & is_followed & (is_solid | (travel > TRAVEL))
    )
    if rules.least_frames is None:
        is_steady = (np.maximum(speed, 2 * own["error"]) < 0.75 * size) | (
            own["error"] < SMOOTH * speed
        )
        is_ready |= (own["apart"] >= FEWEST_TRAVELLING) & (travel > TRAVEL) & is_steady
        is_ready |= rules.is_untimed & (own["area"] > LARGE * np.prod(found.shape))
    return np.asarray(rows[is_ready])


def same_as(track: np.void, lost: Array) -> int:
    """The row of a like object that was `lost` before this one began, near that place; or NONE."""
    distance = np.hypot(*(lost["centre"] - track["origin"]).T) / np.sqrt(lost["area"])
    fits = (distance < NEAR) & (likeness(lost["colours"], track["colours"]) > ALIKE)
    fits &= np.abs(np.log(lost["area"] / track["area"])) < np.log(AREA_FACTOR)
    fits &= lost["missing"] >= track["sightings"]
    return int(np.where(fits, distance, np.inf).argmin()) if fits.any() else NONE


def counted(found: Detections, count: int) -> tuple[Array, Array]:
    """`count` confirmed tracks and their regions. A large region is taken to hold several."""
    shares = np.zeros(len(found), int)
    for _ in range(count):
        shares[np.argmax(found.body_areas / (shares + 0.5))] += 1
    regions = np.repeat(np.arange(len(found)), shares)
    tracks = new_tracks(found, regions)
    for region in np.flatnonzero(shares > 1).tolist():
        points, axis = (
            found.body_of(region)[:, :2],
            np.linalg.eigh(found.covariances[region])[1][:, 1],
        )
        parts = np.array_split(points[np.argsort(points @ axis)], shares[region])
        for row, part in zip(np.flatnonzero(regions == region), parts, strict=True):
            part = part if len(part) else points
            centre = tracks["centre"][row] = tracks["last_seen"][row] = part.mean(axis=0)
            tracks["box"][row] = np.hstack(
                [part.min(axis=0) - centre, part.max(axis=0) + 1 - centre]
            )
            tracks["covariance"][row] = (part - centre).T @ (part - centre) / len(part) + np.eye(2)
            tracks["area"][row] /= shares[region]
    tracks["is_confirmed"] = True
    for number, label in enumerate(tracks["label"], 1):
        label.id = number
    return regions, tracks


def spare(tracks: Array, regions: Array) -> Array:
    """The rows of the tentative tracks that are large enough to be one of the counted objects."""
    is_confirmed = tracks["is_confirmed"]
    least = np.median(tracks["area"][is_confirmed]) / AREA_FACTOR if is_confirmed.any() else 0
    return np.flatnonzero(~is_confirmed & (regions != NONE) & (tracks["area"] > least))


def donor_for(tracks: Array, row: int, found: Detections, regions: Array) -> int:
    """The nearest counted track that its region has no room for, or that has none; or NONE."""
    seen = tracks["is_confirmed"] & (regions != NONE)
    typical = np.median(tracks["area"][tracks["is_confirmed"]])
    sharers = np.bincount(regions[seen], None, len(found) + 1)[regions]
    room = np.append(found.body_areas, 0)[regions] / np.maximum(sharers, 1)
    # Far away, an id is taken only once the spare region has shown that it is no speck.
    distance = np.hypot(*(tracks["centre"] - tracks["centre"][row]).T) / np.sqrt(typical)
    is_free = (sharers != 1) & tracks["is_confirmed"] | seen & (
        room < tracks["area"][row] / AREA_FACTOR
    )
    is_free &= (distance < 2 * tracks["sightings"][row]) & (room < tracks["area"][row])
    return (
        int(np.where(is_free, distance + 4 * room / typical, np.inf).argmin())
        if is_free.any()
        else NONE
    )
