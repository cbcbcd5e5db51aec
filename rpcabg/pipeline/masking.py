"""From a frame's evidence to its mask at the input's size, for clips and streams alike."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.background.model import Background, Comparison
from rpcabg.errors import InputError
from rpcabg.masks.decision import find_mask
from rpcabg.masks.enlarging import enlarged
from rpcabg.masks.outline import outlined
from rpcabg.masks.persistence import Doubts, doubts_in, lasting
from rpcabg.masks.regions import AREA, Regions, find_regions
from rpcabg.masks.shapes import unit_of
from rpcabg.media.frame import Frame
from rpcabg.media.images.files import read_image
from rpcabg.settings.table import KAPPA_METHODS, Settings


class Detection(NamedTuple):
    """What one frame shows by itself, at working size."""

    planes: Planes
    background: Background
    comparison: Comparison
    mask: Mask


def detect(planes: Planes, background: Background, comparison: Comparison) -> Detection:
    evidence = comparison.evidence
    if background.settings.mask == "raw":
        mask = (evidence.score > 127) * np.uint8(255)
    else:
        unit = unit_of(background.originals.grid.working)
        mask = find_mask(planes, evidence, background.subjects, unit)
    return Detection(planes, background, comparison, mask)


class Draft(NamedTuple):
    """A frame's mask at the input's size, before other frames have had their say."""

    regions: Regions
    doubts: Doubts | None

    def finished(self, neighbours: Mapping[int, Mask]) -> Regions:
        """`neighbours` are other frames' detected masks, by distance. Call it once."""
        if self.doubts is None:
            return self.regions
        return lasting(self.regions, self.doubts, neighbours)


class Drafter:
    """The steps that need the frame at full size, or the user's limits."""

    def __init__(self, settings: Settings, shape: Shape) -> None:
        self._settings, self._shape, self._roi = settings, shape, _read_roi(settings.roi, shape)

    def draft(self, detection: Detection, frame: Frame) -> Draft:
        settings, evidence = self._settings, detection.comparison.evidence
        regions, doubts = find_regions(detection.mask), None
        if not len(regions.runs):
            return Draft(regions._replace(mask=np.zeros(self._shape, np.uint8)), None)
        if settings.mask == "refined":
            reduction, unit = self._shape[0] / len(regions.mask), unit_of(regions.mask.shape)
            doubts = doubts_in(regions, evidence.score, unit, reduction)
            regions = _at_fine_size(regions, detection, frame)
        if regions.mask.shape != self._shape:
            regions = find_regions(enlarged(regions, self._shape))
        elif regions.mask is detection.mask:
            # The caller may draw on it, and other frames still ask the detection's.
            regions = find_regions(detection.mask.copy())
        if self._roi is not None:
            regions = find_regions(regions.mask & self._roi)
        if doubts is not None and settings.kappa is not None and settings.method in KAPPA_METHODS:
            most = int(settings.kappa * regions.mask.size)
            regions = find_regions(_strongest(regions.mask, evidence.contrast, most))
        if settings.min_area:
            regions = regions.without(regions.table[:, AREA] < settings.min_area)
        return Draft(regions, doubts)


def _at_fine_size(regions: Regions, detection: Detection, frame: Frame) -> Regions:
    background, comparison = detection.background, detection.comparison
    fine, levels = background.originals.grid.fine, background.originals.levels
    if fine == regions.mask.shape:
        return regions
    return outlined(
        regions,
        comparison.evidence.contrast,
        background.behind(detection.planes, comparison),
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


def _read_roi(path: str | None, shape: Shape) -> Mask | None:
    if path is None:
        return None
    image = read_image(Path(path))
    if image.shape[:2] != shape:
        raise InputError(
            f"{path}: its size is {image.shape[1]}x{image.shape[0]}, "
            f"but the frames' is {shape[1]}x{shape[0]}"
        )
    brightness = image if image.ndim == 2 else image.max(axis=2)
    # Not plain `> 0`: a JPEG's black is only nearly black.
    return (brightness > brightness.max() / 8).view(np.uint8) * np.uint8(255)
