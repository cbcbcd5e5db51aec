"""Which stretch in which an object is alone continues which: through a group, or across a gap."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.blobs import NONE, Chains, least_of_each
from rpcabg.objects.counting import MOST_IN_ONE, Counts
from rpcabg.objects.window import DOOR, Tips, Window

# A way out of a crowd is sought among so many groups, which keeps the cost linear.
MOST_GROUPS = 60
# The sparse solver can cycle on rounding errors, so costs are whole numbers of this many steps.
COST_STEPS = 1000
# A group with less than this many times one object's area has no room for a second.
ROOM_FOR_TWO = 1.3

Graph = dict[int, list[int]]


class Tracks(NamedTuple):
    of_tracklet: Array
    """The track that is alone in each tracklet, from 0; or NONE."""
    in_groups: Array
    """(n, 2): a track, and a tracklet that it shares with others."""

    def chains(self, window: Window) -> Chains:
        return Chains.of(self.of_tracklet[window.blobs.tracklet], window.blobs.frame)

    def relabelled(self, labels: Array) -> "Tracks":
        """`labels` has each track's new number, or NONE."""
        labels = np.append(labels, NONE)
        in_groups = np.column_stack([labels[self.in_groups[:, 0]], self.in_groups[:, 1]])
        return Tracks(labels[self.of_tracklet], in_groups[in_groups[:, 0] != NONE])


def identify(window: Window, counts: Counts) -> Tracks:
    objects, (parents, children, _), count = counts.objects, window.touches, len(counts.objects)
    used, touching = counts.ends * count + counts.starts, parents * count + children
    is_held = (objects[parents] > 0) & (objects[children] > 0)
    old, new = np.divmod(np.union1d(used, touching[is_held]), count)
    is_plain = (np.bincount(old)[old] == 1) & (np.bincount(new)[new] == 1)
    is_plain &= (objects[old] == 1) & (objects[new] == 1) & np.isin(old * count + new, touching)
    alone = np.where(objects == 1, chained(count, old[is_plain], new[is_plain]), NONE)
    alone[alone != NONE] = np.unique(alone[alone != NONE], return_inverse=True)[1]
    tracks = Tracks(alone, np.zeros((0, 2), int))
    if alone.max() == NONE:
        return tracks
    onward: Graph = defaultdict(list)
    backward: Graph = defaultdict(list)
    for parent, child in zip(old[~is_plain].tolist(), new[~is_plain].tolist(), strict=True):
        onward[parent].append(child)
        backward[child].append(parent)
    return _extended(
        window, _linked(window, tracks, objects, onward, backward), objects, onward, backward
    )


def _linked(
    window: Window, tracks: Tracks, objects: Array, onward: Graph, backward: Graph
) -> Tracks:
    chains = tracks.chains(window)
    ends, starts = window.tips(chains, -1), window.tips(chains, 1)
    firsts, lasts = (window.blobs.tracklet[chains.at(0, way)[:, 0]] for way in (1, -1))
    routes: dict[tuple[int, int], list[int]] = {}
    # Whatever comes out of the groups that it went into may be the same object.
    for track in np.flatnonzero(np.isin(lasts, list(onward))).tolist():
        paths: Graph = {int(lasts[track]): []}
        queue = list(paths)
        for tracklet in queue:
            for step in onward[tracklet]:
                if objects[step] == 1:
                    routes.setdefault((track, int(tracks.of_tracklet[step])), paths[tracklet])
                elif step not in paths and len(paths) < MOST_GROUPS:
                    paths[step] = [*paths[tracklet], step]
                    queue.append(step)
    gaps = window.gaps(chains, ends, starts)
    centres = (window.blobs.box[:, :2] + window.blobs.box[:, 2:]) / 2
    entries, exits = (centres[window.tracklets.at(0, way)[:, 0]] for way in (1, -1))
    drifts = [exits[own[-1]] - entries[own[0]] if own else (0, 0) for own in routes.values()]
    old, new = np.array(list(routes), np.int64).reshape(-1, 2).T
    through = window.links(ends, starts, old, new, np.reshape(drifts, (-1, 2)))

    def unlinked(tips: Tips, tracklets: Array, steps: Graph) -> Array:
        """What goes into a group, or comes out of one, is explained without a gap."""
        meets = [
            any(objects[step] > 1 for step in steps.get(own, ())) for own in tracklets.tolist()
        ]
        return np.where(meets, np.minimum(tips.cost, DOOR), tips.cost)

    gains = np.append(
        unlinked(ends, lasts, onward)[gaps.ends]
        + unlinked(starts, firsts, backward)[gaps.starts]
        - gaps.motion
        - gaps.looks,
        ends.inner_cost[through.ends]
        + starts.inner_cost[through.starts]
        + 1
        - through.motion
        - through.looks,
    )
    old, new = best_pairs(
        np.append(gaps.ends, through.ends), np.append(gaps.starts, through.starts), gains
    )
    pairs = zip(old.tolist(), new.tolist(), strict=True)
    in_groups = [(pair[0], group) for pair in pairs for group in routes.get(pair, ())]
    tracks = tracks._replace(in_groups=np.array(in_groups, int).reshape(-1, 2))
    return tracks.relabelled(chained(len(lasts), old, new))


def _extended(
    window: Window, tracks: Tracks, objects: Array, onward: Graph, backward: Graph
) -> Tracks:
    """An object may have come or gone inside a group. Longer tracks have the first claim."""
    chains, in_groups = tracks.chains(window), tracks.in_groups.tolist()
    is_tight = window.tracklets.medians(window.blobs.area / window.usual_areas) < ROOM_FOR_TWO
    # For a moment one object may hide another wholly.
    is_full = (is_tight & (window.tracklets.lengths > 2 * window.rules.span)).tolist()
    held = np.bincount(tracks.in_groups[:, 1], None, len(objects)).tolist()
    areas, own_areas = (own.medians(window.blobs.area) for own in (window.tracklets, chains))
    largest = np.maximum.reduceat(
        window.blobs.area[window.tracklets.members], window.tracklets.bounds[:-1]
    )

    def has_room(group: int, track: int) -> bool:
        # What is usual may have been learned from this very pair.
        is_pair = areas[group] / ROOM_FOR_TWO > own_areas[track] > largest[group] / MOST_IN_ONE
        most = 1 if is_full[group] and not is_pair else objects[group]
        return bool(objects[group] > 1 and held[group] < most)

    firsts, lasts = (window.blobs.tracklet[chains.at(0, way)[:, 0]] for way in (1, -1))
    near = np.flatnonzero(np.isin(firsts, list(backward)) | np.isin(lasts, list(onward)))
    for track in near[np.argsort(-chains.lengths[near], kind="stable")].tolist():
        for tracklet, steps in ((firsts[track], backward), (lasts[track], onward)):
            while groups := [step for step in steps[tracklet] if has_room(step, track)]:
                held[tracklet := groups[0]] += 1
                in_groups.append([track, tracklet])
    pairs, of_tracklet = np.array(in_groups, int).reshape(-1, 2), tracks.of_tracklet.copy()
    is_alone = ((np.array(held) == 1) & is_tight)[pairs[:, 1]]
    of_tracklet[pairs[is_alone, 1]] = pairs[is_alone, 0]
    return Tracks(of_tracklet, pairs[~is_alone])


def chained(count: int, old: Array, new: Array) -> Array:
    """A label from 0 for each item. Each of the `new` ones takes that of its `old` one."""
    heads = np.arange(count)
    heads[new] = old
    for _ in range(count.bit_length()):
        heads = heads[heads]
    return np.asarray(np.unique(heads, return_inverse=True)[1])


def best_pairs(rows: Array, columns: Array, gains: Array) -> tuple[Array, Array]:
    """Of these pairs, those of most gain in all that use no row or column twice."""
    best = least_of_each(rows * (columns.max(initial=0) + 1) + columns, -gains)
    best = best[gains[best] > 0]
    rows, columns, gains = rows[best], columns[best], gains[best]
    wanted = least_of_each(rows, -gains)
    # Mostly no two rows want the same column, and then nothing can be better.
    if np.bincount(columns[wanted]).max(initial=0) <= 1:
        return rows[wanted], columns[wanted]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    alone, count = np.arange(rows.max() + 1), columns.max() + 1
    entries = np.hstack([[rows, columns], [alone, count + alone]]).astype(np.int32)
    costs = 1 + np.rint((gains.max() - np.append(gains, 0 * alone)) * COST_STEPS)
    rows, columns = min_weight_full_bipartite_matching(csr_array((costs, tuple(entries))))
    return rows[columns < count], columns[columns < count]
