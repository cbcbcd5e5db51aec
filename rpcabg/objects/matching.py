"""Pairing tracks with regions one to one, by place, size and colour."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.objects.detections import Detections
from rpcabg.objects.tracks import boxes_of, likeness

NONE = -1
# A track looks this many times as far as its predictions miss, plus a share of its speed, and a
# few pixels at least.
REACH_IN_ERRORS, REACH_IN_SPEED, LEAST_REACH = 2.5, 0.15, 3.0
# A match costs 1 for a miss by the track's radius plus its reach; this much for an e-fold area;
# and this much for colours that have nothing in common.
AREA_COST, COLOUR_COST = 0.35, 4.0
# Of two tracks that fit alike, the one seen in the last frame should win.
UNSEEN_COST, MOST_COST = 0.25, 2.0
# The sparse solver can cycle on rounding errors, so costs are whole numbers of this many steps.
COST_STEPS = 10_000
MOST_PAIRS_AT_ONCE = 2**18


def reach_of(tracks: Array) -> Array:
    """How far from its predicted box each track is sought. It grows while the track is unseen."""
    speed, unseen = np.hypot(*tracks["velocity"].T), tracks["missing"] - 1
    reach = np.maximum(REACH_IN_ERRORS * tracks["error"] + REACH_IN_SPEED * speed, LEAST_REACH)
    return np.asarray(
        reach * np.sqrt(1 + unseen) + speed * (unseen + np.minimum(tracks["merged"], 10)) / 2
    )


def overlapping(first: Array, second: Array) -> tuple[Array, Array]:
    """The rows of all pairs of boxes that overlap, in the order of `first`."""
    if len(first) > 1 and len(first) * len(second) > MOST_PAIRS_AT_ONCE:
        half = len(first) // 2
        upper, lower = overlapping(first[:half], second), overlapping(first[half:], second)
        return np.append(upper[0], lower[0] + half), np.append(upper[1], lower[1])
    meet = (first[:, None, :2] < second[:, 2:]) & (first[:, None, 2:] > second[:, :2])
    rows, columns = (meet[..., 0] & meet[..., 1]).nonzero()
    return rows, columns


def match(
    tracks: Array, reach: Array, found: Detections, regions: Array, most: float = MOST_COST
) -> Array:
    """For each track, one of these `regions` of `found`, or NONE."""
    grown = boxes_of(tracks) + reach[:, None] * (-1, -1, 1, 1)
    rows, columns = overlapping(grown, found.boxes[regions])
    radius = 2 * np.sqrt(tracks["covariance"][:, 0, 0] + tracks["covariance"][:, 1, 1])
    other = regions[columns]
    costs = np.hypot(*(found.centres[other] - tracks["centre"][rows]).T) / (reach + radius)[rows]
    costs += AREA_COST * np.abs(np.log(found.body_areas[other] / tracks["area"][rows]))
    costs += COLOUR_COST * (1 - likeness(tracks["colours"][rows], found.colours[other]))
    costs += UNSEEN_COST * (tracks["missing"][rows] > 1)
    fits = costs < most
    rows, columns = cheapest_matching(rows[fits], columns[fits], costs[fits] / most)
    matched = np.full(len(tracks), NONE)
    matched[rows] = regions[columns]
    return matched


def cheapest_matching(rows: Array, columns: Array, costs: Array) -> tuple[Array, Array]:
    """Of these pairs, the set of least cost. A row that is left alone costs 1."""
    order = np.lexsort((costs, rows))
    best = order[np.diff(rows[order], prepend=NONE) > 0]
    # Mostly no two rows want the same column, and then nothing can be cheaper.
    if np.bincount(columns[best]).max(initial=0) <= 1:
        return rows[best], columns[best]
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    alone, count = np.arange(rows.max() + 1), columns.max() + 1
    entries = np.hstack([[rows, columns], [alone, count + alone]]).astype(np.int32)
    weights = 1 + np.rint(np.append(costs.clip(0), np.ones(len(alone))) * COST_STEPS)
    rows, columns = min_weight_full_bipartite_matching(csr_array((weights, tuple(entries))))
    return rows[columns < count], columns[columns < count]
