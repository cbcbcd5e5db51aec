"""A fitted view, and how any frame is compared with it."""

import threading
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Planes, Transform
from rpcabg.light import Light, fit_light
from rpcabg.masks.score import Evidence, weigh
from rpcabg.matrix import as_bytes, luma
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import STEPS
from rpcabg.motion.shake import WORST_MISFIT, Anchor
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.detail import Picture, detailed, filled
from rpcabg.pipeline.fitting import RIM, Fit
from rpcabg.pipeline.scenery import Look, Scenery, box_of
from rpcabg.pipeline.view import Samples, View
from rpcabg.solvers.projection import robust_weights

# A canvas that exceeds the frame by less than this is a shaking camera's, not a panorama.
PANORAMA_AREA = 1.25
UNALIGNED_GAIN = 0.3


@dataclass(frozen=True)
class Observation:
    look: Look
    evidence: Evidence
    """In the frame's own view. For raw masks the score is the mask."""
    aligned: bool


class Backdrop:
    """Keeps nothing of the matrix, so that a view's memory is free once it is fitted."""

    def __init__(
        self, number: int, view: View, samples: Samples, fit: Fit, context: Context
    ) -> None:
        self.number, self.view, self._context = number, view, context
        solution, settings = fit.solution, context.settings
        low_rank, shape = solution.low_rank, fit.mean.shape
        self.rule = solution.sparse.rule()
        self.report: dict[str, Any] = {
            "samples": len(samples.positions),
            "motion": context.settings.motion_model if view.moving else "none",
            "rank": low_rank.rank,
            "lambda": solution.parameters.lam / context.stretch,
            "kappa": solution.parameters.kappa,
            "iterations": len(solution.objective),
            "converged": solution.converged,
            "objective": solution.objective,
        }
        self._typical = low_rank.weights.mean(axis=0)
        self._exact = low_rank.combine(self._typical).reshape(shape)
        # At rank 1 the light's gain already does what a frame's weight would.
        by_light = low_rank.rank == 1 and settings.light != "none"
        rank = 0 if by_light or low_rank.is_constant else low_rank.rank
        self._basis = low_rank.basis[:rank].reshape(rank, *shape)
        self._mean, self._precision, self._known = fit.mean, fit.precision, fit.known
        self._movement = fit.movement
        self._own_weights = dict(zip(samples.positions, low_rank.weights, strict=True))
        self._own_transforms: dict[int, Transform] = {}
        if fit.known is not None and solution.alignment is not None:
            self._own_transforms = dict(
                zip(samples.positions, solution.alignment.transforms, strict=True)
            )
            self._anchor = Anchor(
                luma(fit.mean), context.settings.motion_model, fit.known, context.grid.working
            )
        self._pictures = [
            Picture(
                image,
                fit.clean.seen_in(column).copy(),
                self._own_transforms.get(samples.positions[column]),
            )
            for column, image in samples.pictures.items()
        ]
        self._scenery: Scenery | None = None
        self._lock = threading.Lock()

    @property
    def scenery(self) -> Scenery:
        """Built on first use: masks alone never need it."""
        with self._lock:
            if self._scenery is None:
                context, parts = self._context, [self._mean, self._basis, self._exact * 255]
                if self._known is not None:
                    parts = [filled(part, self._known) if part.size else part for part in parts]
                mean, basis, exact = parts
                with context.stopwatch("detail"):
                    picture = detailed(exact, self._pictures, context)
                self._scenery, self._pictures = Scenery(mean, basis, picture), []
            return self._scenery

    @cached_property
    def window_on_canvas(self) -> tf.Box:
        """What this view's still shows, in full-size pixels: the panorama, or one frame's worth."""
        grid, canvas = self._context.grid, self.view.canvas
        height, width = (
            round(c * f / w) for c, f, w in zip(canvas, grid.full, grid.working, strict=True)
        )
        if height * width > PANORAMA_AREA * grid.full[0] * grid.full[1]:
            return tf.Box(0, 0, width, height)
        return tf.Box((width - grid.full[1]) // 2, (height - grid.full[0]) // 2, *grid.full[::-1])

    def still(self) -> Image:
        picture, grid = self.scenery.picture, self._context.grid
        onto = self.window_on_canvas.inward @ np.linalg.inv(grid.to_working)
        onto = onto @ tf.resizing(picture.shape[:2], self.view.canvas)
        return tf.warp(picture, onto, self.window_on_canvas.shape, cubic=True)

    def observe(self, planes: Planes, position: int, view: View) -> Observation:
        """`view` is the frame's own, which at a seam is not this backdrop's."""
        settings, working = self._context.settings, self._context.grid.working
        transform, aligned = self._align(planes, position, view) if view.moving else (None, True)
        seen, gain = None, settings.sensitivity * (1.0 if aligned else UNALIGNED_GAIN)
        box = box_of(transform, working, self.view.canvas)
        if transform is not None and self._known is not None:
            planes = tf.warp_planes(planes, box.inward @ transform, box.shape)
            seen = tf.coverage(working, box.inward @ transform, box.shape, RIM) & box.of(
                self._known
            )
        mean, light = box.cut(self._mean), Light.unchanged(len(planes))
        if settings.light != "none":
            light = fit_light(planes, mean, seen)
            planes = light.take_off(planes, mean)
        weights, column = np.empty(0, np.float32), box.of(self._exact)
        if len(self._basis):
            basis, own = box.of(self._basis), self._own_weights.get(position)
            weights = robust_weights(basis, planes, seen, self._typical) if own is None else own
            column = np.tensordot(weights, basis, 1)
            mean = as_bytes(column, planes.shape)
        if self._precision is None:
            residual = (planes * np.float32(1 / 255) - column) * (1 if seen is None else seen)
            support = self.rule.support(residual).view(np.uint8) * np.uint8(255)
            evidence = Evidence(support, support)
        else:
            # Brightening a dim frame has raised its noise too.
            evidence = weigh(planes, mean, box.cut(self._precision), gain * min(light.level, 1.0))
        if transform is not None:
            if self._movement is not None and view.track is not None:
                motion = view.track.motion_in(position, working, transform, box)
                evidence = self._movement.weigh(evidence, motion, box.cut(self._movement.blind))
            back = np.linalg.inv(box.inward @ transform)
            evidence = Evidence(
                *(_with_rim(tf.warp(part * seen, back, working)) for part in evidence)
            )
        return Observation(Look(transform, light, weights), evidence, aligned)

    def _align(self, planes: Planes, position: int, view: View) -> tuple[Transform, bool]:
        """The τ step for one frame, and whether it succeeded."""
        pose = None if view.track is None else view.track.pose(position)
        if pose is None:
            transform, misfit = self._anchor.locate(luma(planes), self.view.to_canvas)
            return transform, misfit <= WORST_MISFIT
        if position in self._own_transforms:
            return self._own_transforms[position], pose.aligned
        tracked = self.view.tracked(pose)
        if not pose.aligned:
            return tracked, False
        return self._anchor.template.refine(luma(planes), tracked, STEPS), True


def _with_rim(plane: Array) -> Array:
    """The rim was left out, so it takes the values next to it."""
    rim = int(RIM) + 1
    inner = plane[rim:-rim, rim:-rim]
    return np.asarray(cv2.copyMakeBorder(inner, rim, rim, rim, rim, cv2.BORDER_REPLICATE))
