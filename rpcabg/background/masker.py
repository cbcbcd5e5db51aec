"""From a frame and its background to a mask. The fit and every frame take this one way.

1. The residual is divided by its noise (`masks/score.py`).
2. The method's S step picks the candidates. A raw mask is these.
3. The cleaning drops halos, sway and shadows (`masks/halo.py`, `sway.py`, `shadows.py`).
4. It drops the regions that chance explains. The others end where their contrast has fallen to
   about a third, and their gaps are closed and their holes filled (`masks/shapes.py`).

A strong region is then an object, and a weak one must travel (`objects/tracklets.py`).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.gate import LARGEST, Gate
from rpcabg.masks.groups import score_groups
from rpcabg.masks.halo import CELL
from rpcabg.masks.noise import precision_of, with_model_error
from rpcabg.masks.obvious import OBVIOUS, mark_obvious
from rpcabg.masks.regions import Regions
from rpcabg.masks.residual import EDGE, PER_SIGMA
from rpcabg.masks.score import Evidence, Residual, score_residual
from rpcabg.masks.shade import NO_SHADE, Shade
from rpcabg.masks.shadows import MIRRORED, drop_shadows
from rpcabg.masks.shapes import CORED, Core, add_masses, shapes_of
from rpcabg.masks.sway import drop_halo_and_sway
from rpcabg.matrix.boxes import cut, pasted
from rpcabg.motion.transforms import Box
from rpcabg.solvers.base import Sparse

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
# A hole is filled if it differs from the background by this share of the objects' contrast, and
# has at most this share of the frame.
HOLE_CONTRAST, LARGEST_HOLE = 0.05, 0.25
_NOTHING = np.zeros((3, 0, 0), np.uint8)


class ObjectStats(NamedTuple):
    """What the clip's objects are like. Both are 0 if its samples surely show none."""

    contrast: float = 0.0
    """How far they typically differ from the scene, in levels."""
    size: float = 0.0
    """The root of their typical area, in working pixels."""


class Sight(NamedTuple):
    """A frame on its part of the canvas, with its light taken off."""

    frame: Planes
    box: Box
    model: Planes
    """Its column of L on the whole canvas, in 8 bits."""
    exact: Planes | None = None
    """The same in intensities."""
    seen: Mask | None = None
    is_part: bool = False
    """`frame` is only the part of a frame that has changed."""

    def difference(self) -> Planes:
        """In intensities."""
        column = self.model / np.float32(255) if self.exact is None else self.exact
        difference = self.frame * np.float32(1 / 255) - self.box.of(column)
        return np.asarray(difference if self.seen is None else difference * self.seen)


@dataclass(frozen=True, eq=False)
class Masker:
    """It stops at the candidates, for `--mask raw`."""

    cleans: ClassVar[bool] = False
    rule: Sparse
    """The method's S step."""
    mean: Planes
    variance: Array
    """(channels, h, w): each pixel's noise."""
    unit: float
    object_stats: ObjectStats
    shows_gusts: bool
    """The samples span enough frames to tell restless scenery from an object's path."""
    sensitivity: float = 1.0
    is_absolute: bool = False
    """The rule's threshold holds in intensities, as a given λ does, and not in sigmas."""
    group_precision: Array | None = None
    """For a method that decides by groups of pixels."""
    scenery: Mask | None = None
    """Where leaves and water move. Without it, no region counts as obvious."""
    shade: Shade = NO_SHADE

    def evidence(self, sight: Sight) -> Evidence:
        marks = self.candidates(sight).maps[3] * np.uint8(255)
        return Evidence(marks, marks, marks)

    def mask(self, evidence: Evidence, weak: bool = False) -> Mask:
        """0 and 255, at working size."""
        return np.asarray((evidence.score > 127) * np.uint8(255))

    def candidates(self, sight: Sight, gain: float = 1.0, in_fit: bool = False) -> Residual:
        """The S step. `in_fit`, all else that stands out stays too: it is no background either."""
        expectation = self.expectation.showing(sight.model)
        residual = score_residual(
            sight.frame, expectation, sight.box, gain * self._gain, sight.is_part
        )
        # Where the samples show no object, all that varies in them is scenery.
        if self.scenery is not None and self.object_stats.contrast:
            scenery = cut(self.scenery[None], sight.box)[0]
            mark_obvious(residual.maps, scenery, self._obvious, CORE_WHEN_EMPTY + 1)
        score, candidates = residual.maps[0], residual.maps[3]
        if self.group_precision is not None:
            score_groups(residual, self.group_precision, sight.box)
        if self.is_absolute:
            scaled = sight.difference() * np.float32(self.sensitivity)
        elif self.rule.is_plain_threshold():
            return residual
        else:
            scaled = _with_sizes(sight.difference(), score, self.rule.least_residual)
        candidates[:] = self.rule.support(scaled) | (in_fit and score > EDGE)
        residual.maps[2] *= candidates
        score[:] = np.where(candidates, np.maximum(score, EDGE + 1), np.minimum(score, EDGE))
        return residual

    @cached_property
    def expectation(self) -> Expectation:
        # In clean footage, more noise alone would hide nothing that a lower sensitivity should.
        strictness = min(max(1 / self.sensitivity - 1, 0), 1)
        variance = with_model_error(self.variance, strictness * self.object_stats.contrast)
        precision = precision_of(variance, self.sensitivity)
        return Expectation.of(self.mean, precision, self.unit, self.shows_gusts)

    @property
    def _obvious(self) -> float:
        return OBVIOUS / min(self.sensitivity, 1.0)

    @property
    def _given_levels(self) -> float:
        return 255 * self.rule.least_residual / self.sensitivity if self.is_absolute else np.inf

    @cached_property
    def _gain(self) -> float:
        """What passes a given threshold is strong, at the picture's usual noise."""
        sigma = float(np.median(self.expectation.precision[0, ::8, ::8])) ** -0.5
        return max(CORE / PER_SIGMA * sigma / max(self._given_levels, sigma), 1.0)


class CleaningMasker(Masker):
    """For `--mask refined`, and for the fit."""

    cleans = True

    def evidence(self, sight: Sight, gain: float = 1.0, in_fit: bool = False) -> Evidence:
        """`in_fit`, sway and shadows stay, so that they too are kept out of the background."""
        if (box := self._changed(sight, gain)) is None:
            return self._cleaned(sight, gain, in_fit).evidence
        found = _NOTHING
        if box.area:
            part = Sight(cut(sight.frame, box), box, sight.model, is_part=True)
            found = self._cleaned(part, gain, in_fit).maps
        maps = pasted(found, box, (3, *sight.box.shape))
        return Evidence(maps[0], maps[1], maps[2])

    def _cleaned(self, sight: Sight, gain: float, in_fit: bool) -> Residual:
        residual = self.candidates(sight, gain, in_fit)
        envelope = self.expectation.envelope.reshape(2 * len(self.mean), -1)
        spans, nearby = drop_halo_and_sway(*residual, envelope, self.unit, in_fit)
        if len(spans) and not in_fit:
            self._drop_shadows(residual, spans, nearby)
        return residual

    def mask(self, evidence: Evidence, weak: bool = False) -> Mask:
        """The strong regions, and the `weak` ones if asked."""
        score = evidence.score
        limits = (
            self._core,
            WEAK_MASS if weak else CORED,
            (*self._shape_limits, LARGEST_HOLE * score.size),
        )
        box = Box(*cv2.boundingRect(score))
        if box.area > LARGEST * score.size:
            return shapes_of(*evidence, *limits)
        found = _NOTHING
        if box.area:
            part = Evidence(*(cut(own[None], box)[0] for own in evidence))
            found = shapes_of(*part, *limits)[None]
        return pasted(found, box, (1, *score.shape))[0]

    def are_strong(self, regions: Regions, evidence: Evidence) -> Array:
        masses = np.zeros(len(regions.table))
        add_masses(regions.runs, *evidence, self._core, masses)
        return masses >= CORED

    def _changed(self, sight: Sight, gain: float) -> Box | None:
        """The gate holds for a plain threshold in sigmas, and for a frame that fills the canvas."""
        is_plain = self.rule.is_plain_threshold() and self.group_precision is None
        fills = sight.frame.shape == self.mean.shape and min(sight.box.shape) > 2 * CELL
        if is_plain and fills and not self.is_absolute:
            return self._gate.changed(sight.frame, sight.model, gain)
        return None

    @cached_property
    def _gate(self) -> Gate:
        return Gate.of(self.expectation)

    def _drop_shadows(self, residual: Residual, spans: Array, nearby: Array) -> None:
        score, contrast = residual.maps[:2]
        before = None if self.group_precision is None else score.copy()
        drop_shadows(*residual[:4], spans, nearby, residual.maps, self.shade)
        if before is not None:
            # A faint, dark object looks like shade. Only a stronger caster tells them apart.
            is_strongest = (
                contrast > MIRRORED * nearby.repeat(CELL, axis=0)[: len(score), : score.shape[1]]
            )
            np.copyto(score, before, where=is_strongest)

    @property
    def _contrast(self) -> float:
        """That of the objects sought. A higher sensitivity looks for fainter ones."""
        return self.object_stats.contrast / self.sensitivity

    @cached_property
    def _core(self) -> Core:
        least = CODEC_STEP if self.group_precision is None else 0
        contrast = min(max(CORE_CONTRAST * self._contrast, least), self._given_levels)
        return CORE if self._contrast or self.is_absolute else CORE_WHEN_EMPTY, int(contrast)

    @cached_property
    def _shape_limits(self) -> tuple[float, int, float]:
        """The outline's share, the closing radius, and a filled hole's contrast."""
        if not self._contrast:
            return OUTLINE_SHARES[0], 1, 255.0
        share = float(np.interp(self.object_stats.size, OUTLINE_SIZES, OUTLINE_SHARES))
        radius = min(round(WIDEST_CLOSING * self.unit), int(CLOSING_SHARE * self.object_stats.size))
        # A group's outline has been drawn already, and takes in an object's fainter parts.
        share *= 1 if self.group_precision is None else 0.7
        return share, radius, HOLE_CONTRAST * self._contrast


def _with_sizes(difference: Planes, score: Array, threshold: float) -> Planes:
    """In the direction of `difference`, and of a size that passes `threshold` at 2.6 sigmas."""
    planes = np.array([cv2.GaussianBlur(plane, (3, 3), 0) for plane in difference])
    sizes = score * np.float32(max(threshold, 1e-9) / (EDGE + 0.5))
    return np.asarray(planes * (sizes / np.maximum(np.abs(planes).max(axis=0), 1e-9)))
