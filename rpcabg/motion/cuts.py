"""Cuts between two steady shots. A camera that moves finds its cuts as it is tracked."""

import cv2
import numpy as np

from rpcabg.arrays import Array

# Each side of a cut has at least and at most these many samples compared.
FEWEST, MOST = 3, 6
# Samples of a steady shot correlate this well, even through a crowd. Across a cut, under this
# share of that is left.
STEADY, UNLIKE = 0.3, 0.25
# A jump changes pixels by these levels: this many times as many as a frame does, plus this share.
JUMP = 15, 4, 0.005


def edges_of(gray: Array) -> Array:
    """The coarse detail as a unit vector, which a change of light hardly turns."""
    small = cv2.pyrDown(cv2.pyrDown(gray) if gray.size > 50_000 else gray).astype(np.float32)
    small -= cv2.blur(small, (5, 5))
    return np.asarray(small.ravel() / (np.linalg.norm(small) + 1e-6))


def steady_cuts(edges: Array) -> list[int]:
    """The samples that begin a new shot, from the `edges_of` each."""
    alike, cuts = edges @ edges.T, [0]

    def within(part: slice) -> float:
        block = alike[part, part]
        return float(np.median(block[np.triu_indices(len(block), 1)]))

    for at in range(FEWEST, len(edges) - FEWEST + 1):
        if at - cuts[-1] >= FEWEST and alike[at - 1, at] < STEADY:
            before, after = np.s_[max(at - MOST, cuts[-1]) : at], np.s_[at : at + MOST]
            steady = min(within(before), within(after))
            if steady > STEADY and alike[before, after].max() < steady:
                cuts += [at] * bool(alike[before, after].mean() < UNLIKE * steady)
    return cuts[1:]


def odd_ends(edges: Array) -> list[int]:
    """Where a steady shot begins or ends, with too few samples beyond it to be compared."""
    last = len(edges) - FEWEST
    ends = (*range(1, FEWEST), *range(last + 1, len(edges))) if last > 2 * MOST else ()
    steps = np.einsum("ij,ij->i", edges[:-1], edges[1:])
    return [at for at in ends if steps[at - 1] < STEADY < np.quantile(steps, 0.1)]


def is_jump(earlier: Array, last: Array, first: Array) -> bool:
    """Whether time is missing between a file's `last` grey frame and the next one's `first`."""
    levels, factor, share = JUMP
    usual, across = (
        np.mean(cv2.blur(cv2.absdiff(last, other), (3, 3)) > levels) for other in (earlier, first)
    )
    return bool(across > factor * usual + share)
