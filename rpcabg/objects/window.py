"""The frames that the tracker decides at once, and what it costs to end or to link things there.

Costs are roughly in nats, times in seconds, and lengths in sizes: the root of an area.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import (
    NONE,
    Blobs,
    Chains,
    gaps_between,
    least_of_each,
    lengths_of,
    pairs_within,
)
from rpcabg.objects.frames import Rules
from rpcabg.objects.overlap import Touches
from rpcabg.objects.usual import Usual, looks_of, unlikeness

# To begin or end: anywhere, at a way in or out, and where objects are known never to leave.
BIRTH, DOOR, CLOSED = 8.0, 1.5, 15.0
# To pass into another arena.
BARRED = 1e5
# The weights of a link's evidence.
MOTION, COLOUR, SIZE = 1.3, 4.2, 1.2
# The time over which looks are remembered, and that for which both sides of a post may show.
MEMORY, LONGEST_OVERLAP = 4.0, 1.0
# A blob this near a larger one may be a piece of it.
BESIDE = 0.35
# A stream marks nothing in its first frames, so what shows within these was there already. A new
# thing may be unseen for the second number times as long as it was seen.
FIRST_FRAMES, PATIENCE = 3, 4
# Of their area nearby: where perspective has made objects this small, they may vanish.
FAR = 0.2


class Tips(NamedTuple):
    """The state of each chain at its start, or at its end."""

    frame: Array
    place: Array
    velocity: Array
    area: Array
    looks: Array
    arena: Array
    inner_cost: Array
    """Of an object that appears or vanishes there."""
    cost: Array
    """The same, but less at the picture's edge, and nothing at the ends of what has been seen."""


class Links(NamedTuple):
    ends: Array
    starts: Array
    motion: Array
    looks: Array
    """These two are costs."""


@dataclass
class Window:
    """Its first tracklets are `carried`: each holds the last blobs of one earlier track."""

    blobs: Blobs
    tracklets: Chains
    touches: Touches
    carried: int
    first: int
    """The frame at which the shot began."""
    now: int
    rules: Rules
    usual: Usual

    @cached_property
    def usual_areas(self) -> Array:
        return self.usual.areas_at(self.blobs)

    @cached_property
    def beside(self) -> tuple[Array, Array]:
        """For each blob, the nearest larger one that is close by, or NONE; and the gap to that."""
        blobs, new = self.blobs, np.flatnonzero(self.blobs.tracklet >= self.carried)
        frames, places = blobs.frame[new], blobs.place[new]
        own, other = (new[part] for part in pairs_within(places, frames, frames, places, frames))
        is_larger = blobs.area[other] + (other < own) / 2 > blobs.area[own]
        is_larger &= blobs.arena[other] == blobs.arena[own]
        own, other = own[is_larger], other[is_larger]
        gaps = gaps_between(blobs.box[own], blobs.box[other]) / np.sqrt(blobs.area[other])
        best = least_of_each(own, gaps)
        best = best[gaps[best] < BESIDE]
        larger, gap = np.full(len(blobs.area), NONE), np.full(len(blobs.area), np.inf)
        larger[own[best]], gap[own[best]] = other[best], gaps[best]
        return larger, gap

    def tips(self, chains: Chains, way: int) -> Tips:
        """At the starts, or with `way` -1 at the ends."""
        blobs, span, lengths = self.blobs, self.rules.span, chains.lengths[:, None]
        near, spread = chains.at(np.arange(span + 1), way), np.linspace(0, 1, 8)
        is_real, tip = np.arange(span + 1) < lengths, near[:, 0]
        times = blobs.frame[near] - blobs.frame[tip, None]
        times = (
            times - (times * is_real).sum(1, keepdims=True) / is_real.sum(1, keepdims=True)
        ) * is_real
        velocity = np.einsum("nk,nkd->nd", times, blobs.place[near]) / (
            np.square(times).sum(1, keepdims=True) + 1
        )
        lately, remembered = (
            chains.at((spread * np.minimum(lengths - 1, frames)).astype(int), way)
            for frames in (3 * span, MEMORY * self.rules.pace)
        )
        # Parts go missing more often than they are added, so larger blobs are trusted more.
        area = np.sort(blobs.area[lately], axis=1)[:, 5]
        looks = looks_of(blobs, remembered, np.square(blobs.area[remembered]) * (1 - 0.8 * spread))
        tips = Tips(
            blobs.frame[tip], blobs.place[tip], velocity, area, looks, blobs.arena[tip], area, area
        )
        return self.priced(tips, tip, way)

    def priced(self, tips: Tips, blobs: Array, way: int) -> Tips:
        """With the costs of stopping at these `blobs`."""
        if self.rules.count:
            inner = cost = np.full(len(blobs), CLOSED)
        else:
            traffic = way * self.usual.traffic_at(tips.place, self.usual_areas[blobs])
            inner = DOOR + (BIRTH - DOOR) / (1 + np.square(np.maximum(traffic - 1, 0)) / 4)
            is_far = self.usual_areas[blobs] < FAR * self.usual.largest_area
            inner = np.where(is_far, DOOR, inner)
            reach = np.sqrt(self.blobs.area[blobs]) / 4 + lengths_of(tips.velocity)
            cost = np.where(self.blobs.margin[blobs] <= reach, DOOR, inner)
        is_free = tips.frame < self.first + FIRST_FRAMES if way > 0 else tips.frame == self.now
        return tips._replace(inner_cost=inner, cost=cost * ~is_free)

    def links(
        self, ends: Tips, starts: Tips, old: Array, new: Array, drift: Array | float = 0.0
    ) -> Links:
        """What it costs if each of the `old` ends goes on as its `new` start. Tails are heavy.

        An object's own velocity soon says little. After that it goes with its group's `drift`.
        """
        turn, tint, swell = self.usual.own_changes
        frames = starts.frame[new] - ends.frame[old]
        seconds, areas = np.abs(frames) / self.rules.pace, (ends.area[old], starts.area[new])
        spread = 0.25 + 1.5 * turn * seconds / np.sqrt(1 + seconds)
        step, lead = starts.place[new] - ends.place[old], (frames / (1 + seconds / 2.0))[:, None]
        step -= drift * (1 - 1 / (1 + seconds / 2.0))[:, None]
        motion = 1.4 * np.log(spread / 0.25) + BARRED * (ends.arena[old] != starts.arena[new])
        for velocity in (ends.velocity[old], starts.velocity[new]):
            misses = np.square(step - velocity * lead).sum(axis=1) / np.maximum(*areas)
            motion += MOTION * np.log1p(misses / (3 * spread**2))
        tints = unlikeness(ends.looks[old], starts.looks[new]) / tint
        looks = COLOUR * self.usual.colour_weight * np.log1p(tints / 3)
        looks += SIZE * np.log1p(np.square(np.log(np.divide(*areas)) / (3 * swell)))
        return Links(old, new, motion, looks)

    def gaps(self, chains: Chains, ends: Tips, starts: Tips) -> Links:
        """The pairs of chains that could be one object, unseen in between."""
        pace, blobs = self.rules.pace, self.blobs
        earliest = np.maximum(ends.frame - round(LONGEST_OVERLAP * pace), starts.frame + 1)
        # What came from nowhere must have shown for a while, or raindrops would be strung up.
        is_new = ~np.isin(blobs.tracklet[chains.at(0)[:, 0]], self.touches.children)
        longest = self.rules.longest_gap
        latest = ends.frame + np.where(
            is_new, np.minimum(PATIENCE * chains.lengths, longest), longest
        )
        old, new = pairs_within(ends.place, earliest, latest, starts.place, starts.frame)
        frames, area = (
            starts.frame[new] - ends.frame[old],
            np.maximum(ends.area[old], starts.area[new]),
        )
        reach = np.sqrt(area) * (2 + 3 * self.usual.own_changes[0] * np.abs(frames) / pace)
        # It may have stopped, or gone on. Its centre slows to a half as it slides out of sight.
        way = 2 * ends.velocity[old] * frames[:, None]
        step = starts.place[new] - ends.place[old]
        along = ((step * way).sum(axis=1) / (np.square(way).sum(axis=1) + 1e-9)).clip(0, 1)
        fits = (ends.frame[new] > ends.frame[old]) & (
            lengths_of(step - along[:, None] * way) < reach
        )
        fits &= blobs.tracklet[chains.members[chains.bounds[new]]] >= self.carried
        old, new, frames, area = old[fits], new[fits], frames[fits], area[fits]
        # Two that are seen at once must stay close, and add up to one object.
        both, is_one = np.maximum(-frames, 0), np.ones(len(old), bool)
        for lag in (0, both):
            last = chains.members[np.maximum(chains.bounds[old + 1] - 1 - lag, chains.bounds[old])]
            first = chains.members[
                np.minimum(chains.bounds[new] + both - lag, chains.bounds[new + 1] - 1)
            ]
            is_one &= gaps_between(blobs.box[last], blobs.box[first]) < np.sqrt(area)
            is_one &= blobs.area[last] + blobs.area[first] < 1.3 * area
        fits = is_one | (frames > 0)
        links = self.links(ends, starts, old[fits], new[fits])
        return links._replace(motion=links.motion + 1 + np.abs(frames[fits]) / pace)
