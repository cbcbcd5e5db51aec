"""From a frame's evidence to its mask at the input's size, for clips and streams alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape
from rpcabg.background.model import Background, Comparison
from rpcabg.errors import InputError
from rpcabg.masks import persistence, shapes
from rpcabg.masks.decision import find_mask
from rpcabg.masks.outline import outlined
from rpcabg.media.frame import Frame
from rpcabg.media.images import read_image
from rpcabg.settings.table import KAPPA_METHODS, Settings


@dataclass(frozen=True)
class Detection:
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
        unit = shapes.unit_of(background.originals.grid.working)
        mask = find_mask(planes, evidence, background.subjects, unit)
    return Detection(planes, background, comparison, mask)


class Finisher:
    """The steps that need other frames, the frame at full size, or the user's limits."""

    def __init__(self, settings: Settings, shape: Shape) -> None:
        self._settings, self._shape, self._roi = settings, shape, _read_roi(settings.roi, shape)

    def finish(self, detection: Detection, neighbours: Mapping[int, Mask], frame: Frame) -> Mask:
        """`neighbours` are other frames' masks, by distance."""
        settings, mask, evidence = self._settings, detection.mask, detection.comparison.evidence
        if not cv2.hasNonZero(mask):
            return np.zeros(self._shape, np.uint8)
        if settings.mask == "refined":
            reduction, unit = self._shape[0] / len(mask), shapes.unit_of(mask.shape)
            mask = persistence.lasting(mask, evidence.score, neighbours, unit, reduction)
        originals = detection.background.originals
        if (
            settings.mask == "refined"
            and originals.grid.fine != mask.shape
            and cv2.hasNonZero(mask)
        ):
            behind = detection.background.behind(detection.planes, detection.comparison)
            fine = originals.levels.to_bytes(frame.reduced(originals.grid.fine))
            mask = outlined(mask, evidence.contrast, behind, fine)
        mask = shapes.enlarged(mask, self._shape)
        if self._roi is not None:
            mask = mask & self._roi
        if (
            settings.mask == "refined"
            and settings.kappa is not None
            and settings.method in KAPPA_METHODS
        ):
            mask = _strongest(mask, evidence.contrast, int(settings.kappa * mask.size))
        mask = shapes.drop_small(mask, settings.min_area) if settings.min_area else mask
        # The caller may draw on it, and later frames still ask the detection's.
        return mask.copy() if mask is detection.mask else mask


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
