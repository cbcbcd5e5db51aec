"""From a working-size mask to the mask at the input's size, within the user's limits."""

from collections.abc import Callable
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.background.masker import CleaningMasker
from rpcabg.background.model import Background
from rpcabg.masks.enlarging import enlarged
from rpcabg.masks.outline import outlined
from rpcabg.masks.regions import AREA, Regions, find_regions
from rpcabg.masks.score import Evidence
from rpcabg.media.frame import Frame
from rpcabg.objects.tracklets import Candidates, Linked, candidates_of, unconfirmed
from rpcabg.pipeline.areas import watched_area
from rpcabg.settings.table import Settings
from rpcabg.solvers.registry import given_kappa


class FullSizeMask(NamedTuple):
    """A frame's mask before tracklets have decided its doubtful regions."""

    regions: Regions
    candidates: Candidates | None
    """None where there is nothing to decide."""

    def confirmed(self, frames: list[Linked]) -> Regions:
        """`frames` are the tracklets of this frame and of those after it. Call it once."""
        if self.candidates is None or not (dropped := unconfirmed(self.candidates, frames)):
            return self.regions
        return self.regions.without_those_of(self.candidates.regions, dropped)


class FullSizeMasker:
    def __init__(self, settings: Settings, shape: Shape) -> None:
        self._settings, self._shape, self._roi = settings, shape, watched_area(settings, shape)

    def draw(
        self,
        mask: Mask,
        frame: Frame,
        planes: Planes,
        behind: Callable[[], Planes],
        background: Background,
        evidence: Evidence,
    ) -> FullSizeMask:
        """`mask`, `planes` and `behind` are those of `frame` at working size."""
        settings, regions, candidates = self._settings, find_regions(mask), None
        if not len(regions.runs):
            return FullSizeMask(regions._replace(mask=np.zeros(self._shape, np.uint8)), None)
        if isinstance(masker := background.masker, CleaningMasker):
            is_strong = masker.are_strong(regions, evidence)
            candidates = candidates_of(regions, is_strong, planes, self._shape[0] / len(mask))
            if settings.needs_outlines:
                regions = _at_fine_size(regions, frame, behind, background, evidence)
        if regions.mask.shape != self._shape:
            regions = find_regions(enlarged(regions, self._shape))
        elif regions.mask is mask:
            # The caller may draw on it, and the tracklets still need the working regions.
            regions = find_regions(mask.copy())
        if self._roi is not None:
            regions = find_regions(regions.mask & self._roi)
        if candidates and (kappa := given_kappa(settings)) is not None:
            most = int(kappa * regions.mask.size)
            regions = find_regions(_strongest(regions.mask, evidence.contrast, most))
        return FullSizeMask(within_limits(regions, settings), candidates)


def within_limits(regions: Regions, settings: Settings) -> Regions:
    if not (settings.min_area or settings.max_area):
        return regions
    areas = regions.table[:, AREA]
    return regions.without((areas < settings.min_area) | (areas > (settings.max_area or np.inf)))


def _at_fine_size(
    regions: Regions,
    frame: Frame,
    behind: Callable[[], Planes],
    background: Background,
    evidence: Evidence,
) -> Regions:
    fine, levels = background.originals.grid.fine, background.originals.levels
    if fine == regions.mask.shape:
        return regions
    return outlined(
        regions,
        evidence.contrast,
        behind(),
        fine,
        lambda boxes: levels.to_bytes(frame.picture.within(boxes, fine)),
    )


def _strongest(mask: Mask, contrast: Array, most: int) -> Mask:
    """At most `most` of the mask's pixels: those of the largest residual."""
    if cv2.countNonZero(mask) <= most:
        return mask
    marked = np.flatnonzero(mask)
    sizes = cv2.resize(contrast, mask.shape[::-1]).reshape(-1)[marked]
    kept = np.zeros_like(mask)
    kept.flat[marked[np.argsort(~sizes, kind="stable")[:most]]] = 255
    return kept
