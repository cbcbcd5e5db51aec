"""The regions of many frames as one table, and the array steps that the tracker shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array

NONE = -1
# Colours are counted in bands of a blob's height: in bins of the root of luma, and of two chromas.
BANDS, LUMA_BINS, CHROMA_BINS = 3, 12, 5
# Beyond so many pairs for each item, only its nearest few are tried, which keeps the cost linear.
MOST_PAIRS, NEAREST = 150, 12


class Blobs(NamedTuple):
    """One row for each connected region in each frame."""

    frame: Array
    tracklet: Array
    id: Array
    """The id that it has been given so far, or 0."""
    place: Array
    box: Array
    """Left, top, right and bottom. Like `place`, it has the camera's shift taken off."""
    area: Array
    contrast: Array
    thickness: Array
    margin: Array
    """From its box to the picture's edge."""
    colours: Array
    arena: Array
    intensity: Array

    @property
    def side(self) -> Array:
        """The longer one of its box."""
        return np.asarray((self.box[:, 2:] - self.box[:, :2]).max(axis=1))

    def rows(self, chosen: Array) -> "Blobs":
        return Blobs(*(column[chosen] for column in self))

    @staticmethod
    def joined(parts: Sequence["Blobs"]) -> "Blobs":
        return Blobs(*map(np.concatenate, zip(*parts, strict=True)))


class Chains(NamedTuple):
    """Lists of blobs, each in the order of time and not empty: tracklets, or tracks."""

    members: Array
    bounds: Array
    """Where each list begins among the `members`, and where the last one ends."""

    @staticmethod
    def of(labels: Array, frames: Array) -> "Chains":
        """Each blob's label counts from 0 without gaps, or is NONE."""
        members = np.lexsort((frames, labels))[np.count_nonzero(labels == NONE) :]
        return Chains(members, np.append(0, np.cumsum(np.bincount(labels[members]))))

    @property
    def lengths(self) -> Array:
        return np.asarray(self.bounds[1:] - self.bounds[:-1])

    @property
    def labels(self) -> Array:
        """Of each member."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def at(self, steps: Array | int, way: int = 1) -> Array:
        """(chains, steps): the blobs this far from each start; or each end, with `way` -1."""
        ends = self.bounds[:-1] if way > 0 else self.bounds[1:] - 1
        return self.members[ends[:, None] + way * np.minimum(steps, self.lengths[:, None] - 1)]

    def sums(self, values: Array) -> Array:
        """Of a value for each blob."""
        return np.bincount(self.labels, values[self.members], len(self.lengths))

    def medians(self, values: Array) -> Array:
        ordered = values[self.members][np.lexsort((values[self.members], self.labels))]
        return np.asarray(ordered[self.bounds[:-1] + self.lengths // 2])

    def spans(self, values: Array) -> Array:
        """The range of each column of `values`, after a running median that drops outliers."""
        around = np.arange(len(self.members))[:, None] + np.arange(-2, 3)
        around = around.clip(self.bounds[self.labels, None], self.bounds[self.labels + 1, None] - 1)
        steady, starts = np.sort(values[self.members[around]], axis=1)[:, 2], self.bounds[:-1]
        return np.asarray(np.maximum.reduceat(steady, starts) - np.minimum.reduceat(steady, starts))


def ranges(starts: Array, stops: Array) -> tuple[Array, Array]:
    """All ranges one after another: each number's range, and the number."""
    lengths = np.maximum(stops - starts, 0)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) + (starts + lengths - np.cumsum(lengths))[owners]


def pairs_within(
    places: Array, firsts: Array, lasts: Array, other_places: Array, other_frames: Array
) -> tuple[Array, Array]:
    """For each of the `places`, the others whose frames lie from its first to its last."""
    order = np.argsort(other_frames, kind="stable")
    frames = other_frames[order]
    starts, stops = np.searchsorted(frames, firsts), np.searchsorted(frames, lasts, "right")
    if np.maximum(stops - starts, 0).sum() <= MOST_PAIRS * len(places):
        own, others = ranges(starts, stops)
        return own, order[others]
    from scipy.spatial import KDTree

    # Stretches of time as long as the longest range lie far apart, and each range meets two.
    stretch, apart = int((lasts - firsts).max()) + 1, 1e7
    tree = KDTree(np.column_stack([other_places, other_frames // stretch * apart]))
    found = []
    for ends in (firsts, lasts) if stretch > 1 else (firsts,):
        nearest = tree.query(np.column_stack([places, ends // stretch * apart]), NEAREST)[1]
        found.append(np.arange(len(places))[:, None] * len(order) + nearest)
    own, others = np.divmod(np.unique(found), len(order))
    is_within = (firsts[own] <= other_frames[others]) & (other_frames[others] <= lasts[own])
    return own[is_within], others[is_within]


def least_of_each(groups: Array, costs: Array) -> Array:
    """The index of the cheapest item of each group."""
    order = np.lexsort((costs, groups))
    ordered, is_first = groups[order], np.ones(len(order), bool)
    is_first[1:] = ordered[1:] != ordered[:-1]
    return np.asarray(order[is_first])


def gaps_between(first: Array, second: Array) -> Array:
    """Of boxes."""
    apart = np.maximum(first[..., :2] - second[..., 2:], second[..., :2] - first[..., 2:])
    return lengths_of(np.maximum(apart, 0))


def lengths_of(vectors: Array) -> Array:
    return np.asarray(np.hypot(vectors[..., 0], vectors[..., 1]))
