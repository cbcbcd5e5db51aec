"""Regions that bring no outline of their own, and so are no objects.

An object's outline is an edge that the background lacks. A ghost's is an edge of the background
alone. A change of light ends softly, or at edges that were there before. A stream needs this test,
since it cannot wait for a fit to learn either.
"""

import numpy as np

from rpcabg.arrays import Mask, Planes
from rpcabg.matrix.filters import AREA, NONZERO, regions
from rpcabg.runtime.jit import helper, kernel

# In levels over two pixels: a slope of the background that explains half of a like one.
FAINT_SLOPE = 4.0
# An edge is expected to climb this share of the contrast in two pixels, or it is soft.
STEEPNESS = 0.5
# A region has no outline if less than this share of the expected edge is new.
NEW_EDGE = 0.1
# One that covers this share of the frame is light also if less than this share of its edges is new.
LARGE, NEW_INSIDE = 0.1, 0.3
# Noise and the inside of a large region are measured on every so many pixels.
SPARSELY = 5


@kernel
def without_outline(mask: Mask, frame: Planes, background: Planes) -> Mask:
    """255 on those regions of `mask`. `background` is in the frame's own view and light."""
    runs, owner, statistics = regions(mask, NONZERO, mask)
    (height, width), found = mask.shape, np.zeros_like(mask)
    noise, count = 0.0, 1
    for y in range(1, height - 1, 2 * SPARSELY):
        for x in range(1, width - 1, 2 * SPARSELY):
            if not mask[y, x]:
                noise, count = noise + np.log(1 + _edges(frame, background, y, x)[0]), count + 1
    noise = 1.5 * np.exp(noise / count)  # a geometric mean, which rough patches do not sway
    outline, inside = np.zeros(len(statistics)), np.zeros(len(statistics))
    for run in range(len(runs)):
        y, region = runs[run, 0], owner[run]
        is_sampled = statistics[region, AREA] > LARGE * mask.size and y % SPARSELY == 0
        for x in range(max(runs[run, 1], 1), min(runs[run, 2], width - 1) * (0 < y < height - 1)):
            if not (mask[y - 1, x] and mask[y + 1, x] and mask[y, x - 1] and mask[y, x + 1]):
                new, _, expected = _edges(frame, background, y, x)
                outline[region] += new - noise - NEW_EDGE * expected
            elif is_sampled:
                new, whole, _ = _edges(frame, background, y, x)
                inside[region] += new - NEW_INSIDE * whole
    for run in range(len(runs)):
        if outline[owner[run]] < 0 or inside[owner[run]] < 0:
            found[runs[run, 0], runs[run, 1] : runs[run, 2]] = 255
    return found


@helper
def _edges(frame: Planes, background: Planes, y: int, x: int) -> tuple[float, float, float]:
    """Squared slopes: the frame's across the background's, the frame's, and an object's."""
    new = whole = expected = 0.0
    for c in range(len(frame)):
        u, v = (
            1.0 * frame[c, y, x + 1] - frame[c, y, x - 1],
            1.0 * frame[c, y + 1, x] - frame[c, y - 1, x],
        )
        s, t = (
            1.0 * background[c, y, x + 1] - background[c, y, x - 1],
            1.0 * background[c, y + 1, x] - background[c, y - 1, x],
        )
        whole += u * u + v * v
        new += u * u + v * v - (u * s + v * t) ** 2 / (s * s + t * t + FAINT_SLOPE**2)
        expected += (
            (u - s) ** 2
            + (v - t) ** 2
            + (STEEPNESS * (1.0 * frame[c, y, x] - background[c, y, x])) ** 2
        )
    return new, whole, expected
