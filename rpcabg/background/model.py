"""The fitted background. Any frame can be compared with it, and it can draw itself for any frame.

A frame is modelled as a column of L, lit and moved: `compare` finds that `Appearance`, and hands
what is left over to the masker. `render` draws the same appearance at full size.
"""

import threading
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, TypedDict

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes, Shape, Transform
from rpcabg.background import dropouts
from rpcabg.background.camera import Camera, Moving, Still, Travelling
from rpcabg.background.detail import FineSample, detailed, filled
from rpcabg.background.light import Light, cell_means, fit_light, relit_like
from rpcabg.background.masker import Masker, Sight
from rpcabg.background.rendering import Appearance, Plate, box_of, draw
from rpcabg.background.samples import Originals
from rpcabg.masks.gate import MARGIN
from rpcabg.masks.movement import motion_in
from rpcabg.masks.residual import EDGE
from rpcabg.masks.score import Evidence
from rpcabg.matrix.planes import as_bytes, luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import STEPS
from rpcabg.motion.shake import WORST_MISFIT, ShakeAligner
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.projection import robust_weights
from rpcabg.solvers.registry import traits_of

# In working pixels: a moving frame's rim, often a black bar, which is left out.
RIM = 2.0
# A canvas that exceeds the frame by less than this is a shaking camera's, not a panorama.
PANORAMA_AREA = 1.25
NO_WEIGHTS = np.empty(0, np.float32)


FitReport = TypedDict(
    "FitReport",
    {
        "samples": int,
        "motion": str,
        "rank": int,
        "lambda": float,
        "kappa": float,
        "contrast": float,
        "iterations": int,
        "converged": bool,
        "objective": list[float],
    },
)
"""What `run.json` says of a view. Nothing else reads it."""


class Comparison(NamedTuple):
    appearance: Appearance
    evidence: Evidence
    """In the frame's own view. For raw masks the score is the mask."""
    unlit: Planes
    """The frame on its part of the canvas, with its light taken off."""
    expected: Planes
    """Its column of L there."""
    placed: Planes
    """The frame there, in its own light."""


@dataclass(eq=False)
class Background:
    """It keeps nothing of the matrix, so the samples' memory is free once it is fitted."""

    settings: ModelSettings
    originals: Originals
    low_rank: LowRank
    masker: Masker
    camera: Camera
    fine_samples: list[FineSample]
    report: FitReport
    wants_rank: bool = False
    """A fit held to rank 1 has left light that more rank would take in."""
    ghost: tf.Box | None = None
    """Where on the canvas the fit has found an object in its own result."""
    may_be_patched: bool = False
    """A stream's is, and so keeps its fine samples for the next plate."""
    _plate: Plate | None = field(default=None, init=False)
    _lock: threading.Lock = field(default_factory=threading.Lock, init=False)

    @property
    def mean(self) -> Planes:
        """(channels, h, w) uint8: the mean column of L, on the canvas."""
        return self.masker.mean

    @property
    def canvas(self) -> Shape:
        return self.mean.shape[1], self.mean.shape[2]

    @cached_property
    def is_quick(self) -> bool:
        return traits_of(self.settings.method).is_quick

    def locate(self, frame: Planes, usual: Transform) -> tuple[Transform, bool]:
        """A shaken frame's transform, searched for round the `usual` one, and whether it fits."""
        transform, misfit = self._aligner.locate(luma(frame), usual)
        return transform, misfit <= WORST_MISFIT

    def refine(self, frame: Planes, transform: Transform) -> Transform:
        """The τ step for one frame."""
        return self._aligner.template.refine(luma(frame), transform, STEPS)

    def compare(
        self,
        frame: Planes,
        transform: Transform | None = None,
        *,
        own_motion: Array | None = None,
        column: int | None = None,
    ) -> Comparison:
        """`frame` is (channels, h, w) uint8 at working size; `column` is set if it is a sample."""
        working, seen = self.originals.grid.working, None
        box = box_of(transform, working, self.canvas)
        if isinstance(camera := self.camera, Moving):
            into_box = box.inward @ transform
            frame = tf.warp_planes(frame, into_box, box.shape)
            seen = tf.coverage(working, into_box, box.shape, RIM) & box.of(camera.known)
        weights, exact, model = NO_WEIGHTS, self._exact_mean, self.mean
        if len(self._basis):
            weights = (
                robust_weights(box.of(self._basis), frame, seen, self.low_rank.weights)
                if column is None
                else self.low_rank.weights[column]
            )
            exact = self.low_rank.combine(weights).reshape(model.shape)
            model = as_bytes(exact, model.shape)
        placed, expected = frame, model if transform is None else box.cut(model)
        if self.settings.light == "none":
            light = Light.unchanged(len(frame))
        else:
            is_usual = model is self.mean and transform is None
            cells = self._mean_cells if is_usual else cell_means(expected)
            light = fit_light(frame, cells, seen, self.settings.light == "even")
            frame = light.take_off(frame, expected)
        evidence = self.masker.evidence(Sight(frame, box, model, exact, seen))
        if transform is not None:
            movement = camera.movement if isinstance(camera, Travelling) else None
            if movement is not None and own_motion is not None:
                motion = motion_in(own_motion, working, transform, box)
                evidence = movement.adjust(evidence, motion, box, (frame, expected))
            assert seen is not None
            evidence = _in_frame(evidence, seen, tf.inverse(box.inward @ transform), working)
        return Comparison(Appearance(transform, light, weights), evidence, frame, expected, placed)

    def behind(self, comparison: Comparison) -> Planes:
        """Roughly what the frame would show without its objects. Much quicker than `render`."""
        (transform, light, _), _, unlit, expected, placed = comparison
        lit = relit_like(placed, unlit, expected, light.level)
        if transform is None:
            return lit
        working = self.originals.grid.working
        back = tf.inverse(box_of(transform, working, self.canvas).inward @ transform)
        return tf.warp_planes(lit, back, working)

    def render(self, appearance: Appearance) -> Image:
        """The background of one frame, in the footage's own size and number type."""
        return draw(self.plate, appearance, self.originals.grid, self.originals.levels)

    def picture(self) -> Image:
        """The background in its usual light: a panorama, or one frame's worth."""
        picture = self.plate.picture
        if isinstance(self.camera, Still) and picture.shape[:2] == self.extent.shape:
            return picture.copy()
        onto = self.extent.inward @ tf.inverse(self.originals.grid.to_working)
        onto = onto @ tf.resizing(picture.shape[:2], self.canvas)
        return tf.warp(picture, onto, self.extent.shape, cubic=True)

    def to_picture(self, appearance: Appearance) -> Transform:
        """From a frame's full-size pixels to those of `picture`."""
        if appearance.transform is None:
            return np.eye(3)
        full_size = self.originals.grid.in_full_pixels(appearance.transform)
        return np.asarray(self.extent.inward @ full_size)

    def patched(self, where: Array, change: Array) -> "Background":
        """With `change`, (channels, h, w) in levels, added to L at the (h, w) bool `where`."""
        change, (basis, weights) = change * where, (self.low_rank.basis, self.low_rank.weights)
        # The mix of the factors whose weight is nearest to 1 in every sample carries the change.
        mix = np.linalg.lstsq(weights, np.ones(len(weights), np.float32), rcond=None)[0]
        low_rank = LowRank(basis + np.outer(mix / 255, change), weights)
        mean = as_bytes(low_rank.combine(weights.mean(axis=0)), self.mean.shape)
        fine = [replace(sample, clean=sample.clean * ~where) for sample in self.fine_samples]
        return replace(
            self, low_rank=low_rank, masker=replace(self.masker, mean=mean), fine_samples=fine
        )

    def forget_derived(self) -> None:
        """Frees the large arrays that the next `compare` can make again."""
        self.masker = replace(self.masker)
        vars(self).pop("_exact_mean", None)

    @cached_property
    def at_rest(self) -> Planes:
        """The mean as a camera that stays on one view usually sees it."""
        height, width = self.originals.grid.working
        top, left = (self.canvas[0] - height) // 2, (self.canvas[1] - width) // 2
        return tf.Box(left, top, width, height).cut(self.mean)

    @cached_property
    def row_detail(self) -> Array:
        return dropouts.row_detail(self.at_rest)

    @cached_property
    def extent(self) -> tf.Box:
        """The part of the canvas that `picture` shows, in full-size pixels."""
        grid = self.originals.grid
        height, width = (
            round(c * f / w) for c, f, w in zip(self.canvas, grid.full, grid.working, strict=True)
        )
        if height * width > PANORAMA_AREA * grid.full[0] * grid.full[1]:
            return tf.Box(0, 0, width, height)
        return tf.Box((width - grid.full[1]) // 2, (height - grid.full[0]) // 2, *grid.full[::-1])

    @property
    def plate(self) -> Plate:
        """Built on first use: masks alone never need it."""
        with self._lock:
            if self._plate is None:
                parts = [self.mean, self._basis, self._exact_mean * 255]
                if isinstance(camera := self.camera, Moving):
                    parts = [filled(part, camera.known) if part.size else part for part in parts]
                mean, basis, exact = parts
                self._plate = Plate(mean, basis, detailed(exact, self.fine_samples, self.originals))
                self.fine_samples = self.fine_samples if self.may_be_patched else []
            return self._plate

    @cached_property
    def _mean_cells(self) -> Array:
        return cell_means(self.mean)

    @cached_property
    def _exact_mean(self) -> Planes:
        return self.low_rank.combine(self.low_rank.weights.mean(axis=0)).reshape(self.mean.shape)

    @cached_property
    def _basis(self) -> Array:
        """(k, channels, h, w). At rank 1 the light's gain does what a frame's weight would."""
        by_light = self.low_rank.rank == 1 and self.settings.light != "none"
        rank = 0 if by_light or self.low_rank.is_constant else self.low_rank.rank
        return self.low_rank.basis[:rank].reshape(rank, *self.mean.shape)

    @cached_property
    def _aligner(self) -> ShakeAligner:
        model, working = self.settings.motion_model, self.originals.grid.working
        known = self.camera.known if isinstance(self.camera, Moving) else None
        return ShakeAligner(luma(self.mean), model, known, working)


def _in_frame(evidence: Evidence, seen: Mask, back: Transform, shape: Shape) -> Evidence:
    """Only the box round the candidates is warped. The rim takes the values next to it."""
    found = tf.Box(
        *cv2.boundingRect(cv2.bitwise_and(cv2.compare(evidence.score, EDGE, cv2.CMP_GT), seen))
    )
    planes, rim = np.zeros((3, *shape), np.uint8), int(RIM) + 1
    if found.area:
        box = tf.footprint(back @ tf.inverse(found.inward), found.shape).grown(MARGIN).within(shape)
        box.of(planes)[:] = tf.warp_planes(np.stack(evidence) * seen, box.inward @ back, box.shape)
        planes[:, :rim], planes[:, -rim:] = planes[:, rim, None], planes[:, -rim - 1, None]
        planes[..., :rim], planes[..., -rim:] = planes[..., rim, None], planes[..., -rim - 1, None]
    return Evidence(*planes)
