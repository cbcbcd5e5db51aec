"""What is usual among a clip's objects, measured on the tracklets that travel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import (
    BANDS,
    CHROMA_BINS,
    LUMA_BINS,
    Blobs,
    Chains,
    lengths_of,
    ranges,
)

# The most rows of each kind that are remembered from earlier frames.
MOST_SIGHTINGS, MOST_CHANGES, MOST_DOORS = 4000, 500, 200
# Of the turn in sizes a second, the change of colour, and that of the area's log: what is assumed
# until something has been seen, and the least that is believed.
GUESSED_CHANGES, LEAST_CHANGES = (0.5, 0.02, 0.2), (0.1, 0.001, 0.03)
# Colour counts not at all, and in full, if objects differ these many times as much as one changes.
TELLING = (6.0, 12.0)
# The tracklets that travel count only if they hold this share of all marked pixels.
LEAST_SHARE = 0.01
# What flits lasts under these seconds, at over these sizes a second. It fills less than this of a
# square of its length, and its area changes by this share from frame to frame.
FLIT_TIME, FLIT_SPEED, STREAK, FLICKER = 1.0, 15.0, 0.5, 0.08


def _blur(bins: int) -> Array:
    weights = np.exp(-np.square(np.subtract.outer(np.arange(bins), np.arange(bins))) / 0.8)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


_BAND_BLUR = np.zeros((LUMA_BINS + CHROMA_BINS**2,) * 2)
_BAND_BLUR[:LUMA_BINS, :LUMA_BINS] = _blur(LUMA_BINS)
_BAND_BLUR[LUMA_BINS:, LUMA_BINS:] = np.kron(_blur(CHROMA_BINS), _blur(CHROMA_BINS))
_COLOUR_BLUR = np.kron(_blur(BANDS), _BAND_BLUR).astype(np.float32)


def looks_of(blobs: Blobs, chosen: Array, weights: Array) -> Array:
    """For each row of `chosen`, a unit vector: the root of those blobs' mean colour histogram."""
    shares = (weights / weights.sum(axis=-1, keepdims=True)).astype(np.float32)
    mean = np.einsum("...k,...kc->...c", shares, blobs.colours[chosen].astype(np.float32))
    blurred = mean @ _COLOUR_BLUR
    return np.asarray(np.sqrt(blurred / blurred.sum(axis=-1, keepdims=True)))


def unlikeness(first: Array, second: Array) -> Array:
    return np.asarray(np.maximum(1 - np.einsum("...c,...c", first, second), 0))


def sizes_of(blobs: Blobs, chains: Chains) -> Array:
    """A thread is as large as a third of its length."""
    return chains.medians(np.maximum(np.sqrt(blobs.area), blobs.side / 3))


def travel_of(blobs: Blobs, chains: Chains) -> Array:
    """In sizes: how far both sides of the box went. A patch that only swells has gone nowhere."""
    spans = chains.spans(blobs.box)
    both = lengths_of(np.minimum(spans[:, :2], spans[:, 2:]))
    return np.asarray(both / sizes_of(blobs, chains))


def flits(blobs: Blobs, chains: Chains, rate: float) -> Array:
    """Which are the brief, fast streaks that insects and raindrops draw close to the lens."""
    is_brief = (chains.lengths > 2) & (chains.lengths < FLIT_TIME * rate)
    if not is_brief.any():
        return np.asarray(is_brief)
    before = np.arange(len(blobs.area))
    before[chains.members[1:]] = chains.members[:-1]
    speeds = lengths_of(blobs.place - blobs.place[before]) / np.sqrt(blobs.area) * rate
    fills = blobs.area / np.square(blobs.side)
    is_streak = (chains.medians(speeds) > FLIT_SPEED) & (chains.medians(fills) < STREAK)
    flickers = chains.medians(np.abs(np.log(blobs.area / blobs.area[before]))) > FLICKER
    return np.asarray(is_brief & is_streak & flickers)


@dataclass(frozen=True)
class Usual:
    """The first column of each table is the frame."""

    sightings: Array
    """Then the height in the picture, the area and the contrast."""
    changes: Array
    """Then the three changes of one object, and how unlike another object it looked."""
    doors: Array
    """Then x, y, and how many objects appeared there; negative if they vanished."""

    def adding(
        self, blobs: Blobs, tracklets: Chains, is_new: Array, span: int, rate: float
    ) -> "Usual":
        """With what the tracklets that are new show. Motion is measured over `span` frames."""
        moves = is_new & (tracklets.lengths > span) & (travel_of(blobs, tracklets) > 1)
        moves &= ~flits(blobs, tracklets, rate)
        # A few specks that drift beside someone who stands say nothing of what is usual.
        moves &= (
            tracklets.sums(blobs.area) @ moves
            > LEAST_SHARE * blobs.area[is_new[blobs.tracklet]].sum()
        )
        seen = tracklets.members[moves[tracklets.labels]]
        sightings = [blobs.frame, blobs.place[:, 1], blobs.area, blobs.contrast]
        owners, steps = ranges(0 * tracklets.lengths, (tracklets.lengths // span - 2) * moves)
        firsts = tracklets.bounds[owners] + steps * span
        early, late = (
            tracklets.members[firsts[:, None] + np.arange(span) + lag] for lag in (0, 2 * span)
        )
        middle = tracklets.members[firsts + span]
        bend = blobs.place[early[:, 0]] - 2 * blobs.place[middle] + blobs.place[late[:, 0]]
        before, after = (looks_of(blobs, own, np.ones(own.shape)) for own in (early, late))
        others = np.argsort(np.random.default_rng(0).random(len(owners)))
        changes = [
            blobs.frame[middle],
            lengths_of(bend) / np.sqrt(blobs.area[middle]) * rate / span,
            unlikeness(before, after),
            np.abs(np.log(blobs.area[early].sum(axis=1) / blobs.area[late].sum(axis=1))),
            np.where(owners[others] == owners, np.nan, unlikeness(before, after[others])),
        ]
        return Usual(
            np.vstack([self.sightings, np.column_stack(sightings)[seen]]),
            np.vstack([self.changes, np.column_stack(changes)]),
            self.doors,
        )

    def until(self, frame: int) -> "Usual":
        """The latest of what was seen up to this frame."""
        tables = (
            (self.sightings, MOST_SIGHTINGS),
            (self.changes, MOST_CHANGES),
            (self.doors, MOST_DOORS),
        )
        earlier = ((rows[rows[:, 0] <= frame], most) for rows, most in tables)
        return Usual(
            *(rows[np.argsort(rows[:, 0], kind="stable")[-most:]] for rows, most in earlier)
        )

    def areas_at(self, blobs: Blobs) -> Array:
        """One object's area at each blob's height in the picture."""
        if not len(self.sightings):
            # That of the blob in which the typical pixel lies.
            areas = np.sort(blobs.area)
            return np.full(len(areas), areas[np.searchsorted(areas.cumsum(), areas.sum() / 2)])
        return self._area_at(blobs.place[:, 1])

    @cached_property
    def variety(self) -> float:
        """How far the log of an object's area typically is from the usual one."""
        _, heights, areas, _ = self.sightings.T
        return (
            float(np.median(np.abs(np.log(areas / self._area_at(heights))))) if len(areas) else 1.0
        )

    @cached_property
    def largest_area(self) -> float:
        """The usual one where objects are nearest; 0 unless they grow all the way down."""
        grows = len(self.sightings) > 0 and (np.diff(self._profile[1]) > 0).all()
        return float(self._profile[1, -2]) if grows else 0.0

    @cached_property
    def contrast(self) -> float:
        return float(np.median(self.sightings[:, 3])) if len(self.sightings) else 0.0

    @cached_property
    def own_changes(self) -> Array:
        measured = np.median(self.changes[:, 1:4], axis=0) if len(self.changes) else GUESSED_CHANGES
        return np.asarray(np.maximum(measured, LEAST_CHANGES))

    @cached_property
    def colour_weight(self) -> float:
        """From 0 to 1: how well colour tells this clip's objects apart."""
        between = self.changes[np.isfinite(self.changes[:, 4]), 4]
        if len(between) < MOST_CHANGES // 10:
            return 1.0
        return float(np.interp(np.median(between) / self.own_changes[1], TELLING, (0, 1)))

    def traffic_at(self, places: Array, areas: Array) -> Array:
        """How many more objects have appeared than vanished near each place."""
        doors, places = (own.astype(np.float32) for own in (self.doors[-2 * MOST_DOORS :], places))
        squares = np.square(places[:, :1] - doors[:, 1]) + np.square(places[:, 1:] - doors[:, 2])
        return np.asarray(
            np.exp(np.maximum(-squares / (4.5 * areas[:, None]).astype(np.float32), -20))
            @ doors[:, 3]
        )

    def _area_at(self, heights: Array) -> Array:
        return np.asarray(np.interp(heights, *self._profile))

    @cached_property
    def _profile(self) -> Array:
        """The median height and area in each of seven overlapping quarters of the sightings."""
        ordered = self.sightings[np.argsort(self.sightings[:, 1]), 1:3]
        ends = np.linspace(0, len(ordered) - 1, 9).astype(int)
        parts = (np.sort(ordered[a : b + 1], axis=0) for a, b in zip(ends, ends[2:], strict=False))
        return np.transpose([part[len(part) // 2] for part in parts])


NOTHING_SEEN = Usual(np.zeros((0, 4)), np.zeros((0, 5)), np.zeros((0, 4)))
