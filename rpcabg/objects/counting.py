"""How many objects each tracklet holds: none, one or several. A min-cost flow decides.

An object enters a tracklet from outside or along a link, and leaves it in the same ways.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import NONE
from rpcabg.objects.usual import flits
from rpcabg.objects.window import BIRTH, Tips, Window

# For each second: what explaining a blob earns, and what it costs if it is a crumb beside a larger
# one. Each further object costs the third, and the fourth if there is no room for it.
REWARD, CRUMB, CROWD, SQUEEZE = 25.0, 6.0, 0.5, 3.0
# But where objects vary less than this in area, a blob of twice their area earns this.
ALIKE, DOUBLE = 0.15, 12.0
MOST_IN_ONE = 6
# What cannot be undone: that a carried track exists.
CERTAIN = -1e4


class Counts(NamedTuple):
    objects: Array
    """In each tracklet."""
    ends: Array
    starts: Array
    """The pairs of tracklets between which objects pass."""


def count_objects(window: Window, learns_doors: bool) -> Counts:
    """This also adds the ways in and out to `window.usual`; first of all, if it `learns_doors`."""
    chains, before = window.tracklets, window.usual
    ends, starts = window.tips(chains, -1), window.tips(chains, 1)
    links, inside = _links(window, ends, starts), _costs_inside(window, ends)
    for is_last in (False, True)[not learns_doors :]:
        counts, passing = _flow(window, ends, starts, links, inside)
        doors = _doors(window, ends, starts, counts, passing)
        window.usual = replace(before, doors=np.vstack([before.doors, doors]))
        if not is_last:
            ends = window.priced(ends, chains.at(0, -1)[:, 0], -1)
            starts = window.priced(starts, chains.at(0)[:, 0], 1)
    return Counts(counts, links[0][passing > 0], links[1][passing > 0])


def _links(window: Window, ends: Tips, starts: Tips) -> tuple[Array, Array, Array]:
    """The ends, starts and costs: first of the touches, and then across gaps."""
    parents, children, shares = window.touches
    old, new, motion, looks = window.gaps(window.tracklets, ends, starts)
    splits, merges = np.isin(old, parents), np.isin(new, children)
    # A group's looks say less.
    costs = motion + looks / (1 + (splits | merges))
    fits = (costs < 2 * BIRTH) & ~(splits & merges)
    touching = 1.5 * np.square(1 - shares)
    return (
        np.append(parents, old[fits]),
        np.append(children, new[fits]),
        np.append(touching, costs[fits]),
    )


def _costs_inside(window: Window, ends: Tips) -> Array:
    """(MOST_IN_ONE, tracklets): of the first object in each tracklet, of the second, and so on."""
    chains, areas, pace = window.tracklets, window.blobs.area, window.rules.pace
    holds, larger = areas / window.usual_areas, window.beside[0]
    whole = np.where(larger == NONE, 1, np.minimum(holds, 2 * areas / areas[larger]))
    # It must pay to explain what is only as long as an object need be.
    reward = max(REWARD, 2.2 * BIRTH * pace / window.rules.least_given)
    costs = [0.01 + chains.sums(np.interp(whole, (0, 0.3, 1), (CRUMB, 0, -reward))) / pace]
    if window.rules.least_frames == 0:
        costs[0][:] = CERTAIN
    (parents, children, _), count = window.touches, len(chains.lengths)
    is_alone = ~np.isin(np.arange(count), np.append(parents, children))
    if window.rules.least_frames is None and not window.rules.count:
        costs[0][is_alone & flits(window.blobs, chains, pace)] = 1
    is_whole = chains.medians(holds) > 0.5
    met = np.maximum(
        *(np.bincount(a, is_whole[b], count) for a, b in ((parents, children), (children, parents)))
    )
    # Carried tracks know their own areas better than the clip does.
    is_known = parents < window.carried
    known = np.bincount(children, is_known, count)
    own = np.bincount(children, ends.area[parents] * is_known, count) / np.maximum(known, 1)
    roomy = np.maximum(holds, areas / np.where(known > 1, own, np.inf)[window.blobs.tracklet])
    trust = DOUBLE * max(1 - window.usual.variety / ALIKE, 0)
    for objects in range(2, MOST_IN_ONE + 1):
        squeezed = chains.sums(CROWD + SQUEEZE * (0.75 * objects - roomy).clip(0, 2))
        filled = chains.sums((2 * (holds - objects + 0.6)).clip(0, 1))
        costs.append((squeezed - trust * (objects <= met) * filled) / pace)
    inside = np.array(costs)
    inside[0, : window.carried], inside[1:, : window.carried] = CERTAIN, -CERTAIN
    return inside


def _flow(
    window: Window, ends: Tips, starts: Tips, links: tuple[Array, Array, Array], inside: Array
) -> tuple[Array, Array]:
    """The objects in each tracklet, and those on each link."""
    old, new, costs = links
    leaving = ends.cost.copy()
    # A carried track grows doubtful while it is in a group that has no room for it.
    (parents, children, _), pace = window.touches, window.rules.pace
    is_tight = inside[1, children] > 2 * CROWD * window.tracklets.lengths[children] / pace
    is_doubted = is_tight & (parents < window.carried)
    doubted = parents[is_doubted]
    unseen = (starts.frame[children[is_doubted]] - ends.frame[doubted]) / pace
    leaving[doubted] = np.maximum(leaving[doubted] - 2 * CROWD * unseen, 0)
    counts = (inside[0] + starts.cost + leaving < 0).astype(int)
    # Mostly a carried track just goes on in one tracklet, and nothing is to be decided.
    degrees = np.bincount(np.append(old, new), None, len(counts))
    is_plain = (old < window.carried) & (degrees[old] == 1) & (degrees[new] == 1)
    is_plain &= costs + inside[0, new] + leaving[new] < leaving[old]
    is_plain &= (costs <= starts.cost[new]) & (inside[1, new] > 0)
    counts[new[is_plain]], passing = 1, is_plain.astype(int)
    old, new, costs = old[~is_plain], new[~is_plain], costs[~is_plain]
    if not len(linked := np.union1d(old, new)):
        return counts, passing
    from scipy.optimize import milp
    from scipy.sparse import csr_array

    # A tracklet's start and its end are nodes. The outside is one more, which need not balance.
    own, outside = 2 * np.arange(len(linked)), np.full(len(linked), 2 * len(linked))
    tails = [2 * np.searchsorted(linked, old) + 1, outside, own + 1, *[own] * MOST_IN_ONE]
    heads = [2 * np.searchsorted(linked, new), own, outside, *[own + 1] * MOST_IN_ONE]
    prices = np.concatenate([costs, starts.cost[linked], leaving[linked], *inside[:, linked]])
    arcs, through = np.arange(len(prices)), len(prices) - MOST_IN_ONE * len(linked)
    entries = np.concatenate([*tails, *heads]).astype(np.int32), np.tile(arcs, 2).astype(np.int32)
    balance = csr_array((np.repeat([-1.0, 1.0], len(arcs)), entries))[:-1]
    most = np.where(arcs < through, MOST_IN_ONE, 1)
    flow = np.rint(milp(prices, constraints=(balance, 0, 0), bounds=(0, most)).x).astype(int)
    counts[linked] = flow[through:].reshape(MOST_IN_ONE, -1).sum(axis=0)
    passing[~is_plain] = flow[: len(old)]
    return counts, passing


def _doors(window: Window, ends: Tips, starts: Tips, counts: Array, passing: Array) -> Array:
    parents, children, _ = window.touches
    appear, vanish = (
        counts - np.bincount(own, passing[: len(own)], len(counts)) for own in (children, parents)
    )
    appear[: window.carried] = vanish[: window.carried] = 0
    doors = np.vstack(
        [
            np.column_stack([starts.frame, starts.place, appear * (starts.cost > 0)]),
            np.column_stack([ends.frame, ends.place, -vanish * (ends.cost > 0)]),
        ]
    )
    return np.asarray(doors[doors[:, 3] != 0])
