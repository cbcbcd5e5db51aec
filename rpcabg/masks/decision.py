"""The model of the mask.

A pixel's smoothed residual r is noise of variance σ² + (0.05·C)², unless it is an object. σ is
measured for each pixel, and C is the contrast of the clip's objects, which bounced light and soft
shadows scale with. So λ = 2.8·√(σ² + (0.05·C)²) is measured, and |r| > λ is the support of S.

The mask is that support, cleaned:

1. A region must hold a core that noise does not reach (`shapes.py`).
2. It ends where its contrast has fallen to about a half. Gaps are closed and holes are filled, on
   the scale of the clip's objects.
3. A bay in it is filled where it has the objects' own colours (`colours.py`), and the hard shadow
   at its foot is dropped (`ground.py`).
4. A speck or a weak region must last or travel (`persistence.py`).
5. The outline is drawn again at the input's size (`outline.py`).

The first three need one frame, and are done here.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Mask, Planes
from rpcabg.masks.colours import with_own_colours
from rpcabg.masks.ground import drop_ground_shadows
from rpcabg.masks.residual import PER_SIGMA
from rpcabg.masks.score import Evidence
from rpcabg.masks.shapes import draw_shapes

# A core's score. In a clip that seems empty, only what no flicker reaches is an object.
CORE, CORE_WHEN_EMPTY = int(6.7 * PER_SIGMA), int(8.5 * PER_SIGMA)
# The share of the nearby contrast at which an outline runs, for small and for large objects. A
# large one is patterned, so the strongest pixel nearby overstates its edge.
OUTLINE_SIZES, OUTLINE_SHARES = (12, 35), (0.43, 0.26)
# Gaps are closed with a radius of this share of the objects' size, up to this many units.
CLOSING_SHARE, WIDEST_CLOSING = 0.25, 3
# Bays are filled up to a radius of this share of the objects' size, and this many units.
BAY_SHARE, WIDEST_BAY = 0.2, 12
# A hole that differs from the background by this share of the objects' contrast is filled.
HOLE_CONTRAST = 0.1


class Subjects(NamedTuple):
    """What the clip's objects are like. Both are 0 if its samples surely show none."""

    contrast: float = 0.0
    """How far they typically differ from the scene, in levels."""
    size: float = 0.0
    """The root of their typical area, in working pixels."""


def find_mask(frame: Planes, evidence: Evidence, subjects: Subjects, unit: float) -> Mask:
    """0 and 255, at working size."""
    mask = find_shapes(evidence, subjects, unit)
    if mask is None:
        return np.zeros(evidence.score.shape, np.uint8)
    bay = min(BAY_SHARE * subjects.size, WIDEST_BAY * unit)
    if bay > 2 * WIDEST_CLOSING * unit and cv2.hasNonZero(mask):
        mask = with_own_colours(
            mask, frame, evidence.contrast, bay, HOLE_CONTRAST * subjects.contrast
        )
    if len(frame) == 3:
        drop_ground_shadows(mask, evidence.dimming, frame[1])
    return mask


def find_shapes(evidence: Evidence, subjects: Subjects, unit: float) -> Mask | None:
    """Steps 1 and 2: all that differs from the background, hard shadows included, if any does."""
    mask, limits = np.zeros(evidence.score.shape, np.uint8), _limits(subjects, unit)
    return mask if draw_shapes(evidence.score, evidence.contrast, *limits, mask) else None


@lru_cache(8)
def _limits(subjects: Subjects, unit: float) -> tuple[int, float, int, float]:
    """A core's score, the outline's share, the closing radius, and a filled hole's contrast."""
    if not subjects.contrast:
        return CORE_WHEN_EMPTY, OUTLINE_SHARES[0], 1, 255.0
    share = float(np.interp(subjects.size, OUTLINE_SIZES, OUTLINE_SHARES))
    reach = min(round(WIDEST_CLOSING * unit), int(CLOSING_SHARE * subjects.size))
    return CORE, share, reach, HOLE_CONTRAST * subjects.contrast
