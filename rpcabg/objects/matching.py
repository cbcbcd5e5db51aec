"""Pairing tracks with regions one to one, at the least total cost.

Only plausible pairs are listed, so thousands of objects need no matrix of all pairs.
"""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.runtime.jit import kernel

NONE = -1
# The sparse solver can cycle on rounding errors, so costs are whole numbers of this many steps.
COST_STEPS = 10_000


def cheapest_matching(pairs: Array, costs: Array, regions: int) -> Array:
    """Each region's track, or NONE.

    `pairs` is (2, k): tracks in rising order, and regions. `costs` lie below 1, which is the cost
    of a track left alone.
    """
    owners = np.full(regions, NONE)
    if _give_each_its_cheapest(pairs, costs, owners):
        return owners
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    # Each track gets a column of its own, which stands for being left alone.
    alone = np.arange(pairs[0, -1] + 1)
    entries = np.hstack([pairs, [alone, regions + alone]]).astype(np.int32)
    weights = 1 + np.rint(np.append(costs, np.ones(len(alone))) * COST_STEPS)
    track, region = min_weight_full_bipartite_matching(csr_array((weights, tuple(entries))))
    owners[:] = NONE
    owners[region[region < regions]] = track[region < regions]
    return owners


@kernel
def _give_each_its_cheapest(pairs: Array, costs: Array, owners: Array) -> bool:
    """False if two tracks want the same region. Mostly none do, and nothing can be cheaper."""
    best = 0
    for at in range(len(costs)):
        if costs[at] < costs[best]:
            best = at
        if at + 1 == len(costs) or pairs[0, at + 1] != pairs[0, at]:
            if owners[pairs[1, best]] != NONE:
                return False
            owners[pairs[1, best]], best = pairs[0, best], at + 1
    return True
