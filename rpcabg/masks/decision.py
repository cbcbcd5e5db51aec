"""The model of the mask.

A pixel's smoothed residual r is noise of variance σ², unless it is an object. σ is measured for
each pixel, so λ = 2.6·σ is measured, and |r| > λ is the support of S. The mask is that support,
cleaned:

1. Shadows and reflections are dropped (`shadows.py`).
2. Regions that chance explains are dropped. The others end where their contrast has fallen to about
   a third, and their gaps are closed and their holes filled (`shapes.py`).
3. A strong region is an object. A weak one must travel (`objects/tracklets.py`).
4. The outline is drawn again at the input's size (`outline.py`).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.masks.regions import Regions
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.masks.score import Evidence
from rpcabg.masks.shapes import CORED, Core, add_masses, shapes_of

# A strong region has a core of this envelope score, and of this share of the clip's contrast. In a
# clip that seems empty, the core must be beyond all flicker.
CORE, CORE_WHEN_EMPTY, CORE_CONTRAST = int(6.7 * PER_SIGMA), int(8.5 * PER_SIGMA), 0.4
# In levels: a codec can hold a plain patch quite still, and then move it by this much at once.
CODEC_STEP = 6
# A weak region's score above the edge sums to this much.
WEAK_MASS = 20.0 * PER_SIGMA
# The share of the nearby contrast at which an outline runs, for small and for large objects. A
# large one is patterned, so the strongest pixel nearby overstates its edge.
OUTLINE_SIZES, OUTLINE_SHARES = (12, 35), (0.43, 0.3)
# Gaps are closed with a radius of this share of the objects' size, up to this many units.
CLOSING_SHARE, WIDEST_CLOSING = 0.25, 3
# A hole that differs from the background by this share of the objects' contrast is filled.
HOLE_CONTRAST = 0.05


class ObjectStats(NamedTuple):
    """What the clip's objects are like. Both are 0 if its samples surely show none."""

    contrast: float = 0.0
    """How far they typically differ from the scene, in levels."""
    size: float = 0.0
    """The root of their typical area, in working pixels."""


def find_mask(
    evidence: Evidence, object_stats: ObjectStats, unit: float, weak: bool = False
) -> Mask:
    """0 and 255, at working size. It holds the strong regions, and the `weak` ones if asked."""
    least_mass = WEAK_MASS if weak else CORED
    return shapes_of(*evidence, _core(object_stats), least_mass, _shape_limits(object_stats, unit))


def are_strong(regions: Regions, evidence: Evidence, object_stats: ObjectStats) -> Array:
    masses = np.zeros(len(regions.table))
    add_masses(regions.runs, *evidence, _core(object_stats), masses)
    return masses >= CORED


def _core(object_stats: ObjectStats) -> Core:
    contrast = max(int(CORE_CONTRAST * object_stats.contrast), CODEC_STEP)
    return CORE if object_stats.contrast else CORE_WHEN_EMPTY, contrast


@lru_cache(8)
def _shape_limits(object_stats: ObjectStats, unit: float) -> tuple[float, int, float]:
    """The outline's share, the closing radius, and a filled hole's contrast."""
    if not object_stats.contrast:
        return OUTLINE_SHARES[0], 1, 255.0
    share = float(np.interp(object_stats.size, OUTLINE_SIZES, OUTLINE_SHARES))
    radius = min(round(WIDEST_CLOSING * unit), int(CLOSING_SHARE * object_stats.size))
    return share, radius, HOLE_CONTRAST * object_stats.contrast
