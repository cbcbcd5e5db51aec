"""Fitting one view: its samples go to the solver, and each pixel's noise is measured."""

import os
from dataclasses import dataclass, replace

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.light import fit_light
from rpcabg.masks import shapes
from rpcabg.masks.noise import Expected, measured_noise, solid_part, rough_noise
from rpcabg.masks.objects import find_objects
from rpcabg.masks.score import weigh, with_motion
from rpcabg.matrix import Columns
from rpcabg.median import median
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.view import Samples, View
from rpcabg.solvers import still
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.loop import Solution, alternate, on_every_entry
from rpcabg.solvers.starts import row_mean

P = eval(os.environ.get("P", "{}")).get

# In working pixels: the error that a moving camera's alignment is allowed, the move at which τ
# counts as settled, and the rim of a frame, often a black bar, that is left out.
MISALIGNMENT = P("mis", 0.3)
SETTLED = P("settled", 0.2)
RIM = 2.0


@dataclass(frozen=True)
class Fit:
    solution: Solution
    mean: Planes
    """The mean column of L, in 8 bits, on the canvas."""
    precision: Array | None
    """For refined masks."""
    clean: Columns
    """A∘τ in the mean's light, with the foreground missing."""
    known: Mask | None
    """Where a moving camera's samples see the canvas."""


def fit_view(view: View, samples: Samples, context: Context) -> Fit:
    return _Fitter(view, samples, context).run()


def as_bytes(column: Array, shape: tuple[int, ...]) -> Planes:
    flat = column.reshape(-1, shape[-1])
    return np.asarray(cv2.addWeighted(flat, 255, flat, 0, 0, dtype=cv2.CV_8U)).reshape(shape)


class _Fitter:
    def __init__(self, view: View, samples: Samples, context: Context) -> None:
        self.settings, self.workers = context.settings, context.workers
        self.unit = shapes.unit_of(context.grid.working)
        if self.settings.lam is not None:
            self.settings = replace(self.settings, lam=self.settings.lam * context.stretch)
        self.raw, self.alignment, self.motion = samples.columns, None, None
        if samples.transforms is not None:
            frames, model = list(samples.columns.pixels), context.motion_model
            self.alignment = Alignment(
                frames, samples.transforms, view.canvas, model, self.workers, SETTLED, RIM
            )
            self.raw = self.alignment.columns
            # Misalignment is no reason for more rank.
            self.settings = replace(self.settings, rank=self.settings.rank or 1)
            if view.track is not None:
                maps = map(view.track.motion, samples.positions)
                self.motion = np.stack(
                    [
                        tf.warp(
                            motion,
                            transform @ tf.resizing(motion.shape, context.grid.working),
                            view.canvas,
                        )
                        for motion, transform in zip(maps, samples.transforms, strict=True)
                    ]
                )
        self.data = self.raw
        self.misalignment = MISALIGNMENT * view.moving

    def run(self) -> Fit:
        settings = self.settings
        background = self._first_background()
        if settings.init == "still":
            assert background is not None
            precision = self._rough_precision(lambda _: background, background)
            found = self._detect(lambda _: background, precision)
            background = self._as_planes(row_mean(self.data.without(found[0]), background / 255))
            precision = self._precision(lambda _: background, background, found[1], precision)
            found = self._detect(lambda _: background, precision)
            start = row_mean(self.data.without(found[0]), background / 255)
            solution = alternate(
                self.data, settings, background=start, held_out=found[0], alignment=self.alignment
            )
        else:
            solution, found = alternate(self.data, settings, alignment=self.alignment), None
        if solution.alignment is not self.alignment and solution.alignment is not None:
            self.data = solution.alignment.columns
        mean, expected = self._as_planes(solution.low_rank), self._expected(solution.low_rank)
        known = None if self.alignment is None else (self.data.seen_counts > 0).view(np.uint8)
        solution = on_every_entry(solution, self.data, settings)
        if settings.mask == "raw":
            needed = found is None and settings.scale < 1
            hidden = still.outliers(self.data, mean) if needed else found and found[0]
            return Fit(solution, mean, None, self.data.without(hidden), known)
        if found is None:
            precision = self._rough_precision(expected, mean)
            precision = self._precision(
                expected, mean, self._detect(expected, precision)[1], precision
            )
            found = self._detect(expected, precision)
        precision = self._precision(expected, mean, found[1], precision)
        return Fit(solution, mean, precision, self.data.without(found[0]), known)

    def _first_background(self) -> Planes | None:
        """The still start, if asked for. On the way, the light is taken off the samples."""
        if self.settings.light == "none" and self.settings.init != "still":
            return None
        background = median(self.raw)
        self._take_light_off(background)
        if self.settings.init == "still":
            calm = self.data
            if self.motion is not None:
                calm = calm.without(self.motion > P("mh", 127))
            found = still.still_background(calm, background)
            background = np.where(calm.seen_counts > 0, found, background)
            self._take_light_off(background)
        return background

    def _take_light_off(self, reference: Planes) -> None:
        if self.settings.light == "none":
            return

        def unlit(frame: Planes, seen: Mask | None) -> Planes:
            if seen is None:
                return fit_light(frame, reference).take_off(frame, reference)
            box, whole = tf.Box(*cv2.boundingRect(seen)).within(seen.shape), frame.copy()
            part, model = box.cut(frame), box.cut(reference)
            box.of(whole)[:] = fit_light(part, model, box.cut(seen)).take_off(part, model)
            return whole

        raw = self.raw
        pixels = np.empty_like(raw.pixels) if self.data is raw else self.data.pixels

        def fill(index: int) -> None:
            pixels[index] = unlit(raw.pixels[index], None if raw.seen is None else raw.seen[index])

        self.workers.map(fill, range(len(raw)))
        self.data = replace(raw, pixels=pixels)
        if self.alignment is not None:
            self.alignment = replace(self.alignment, adjust=unlit)

    def _as_planes(self, low_rank: LowRank) -> Planes:
        return as_bytes(low_rank.combine(low_rank.weights.mean(axis=0)), self.raw.pixels.shape[1:])

    def _expected(self, low_rank: LowRank) -> Expected:
        if low_rank.rank == 1 and self.settings.light != "none":
            mean = self._as_planes(low_rank)
            return lambda _: mean
        return lambda index: as_bytes(low_rank.column(index), self.raw.pixels.shape[1:])

    def _rough_precision(self, expected: Expected, mean: Planes) -> Array:
        return rough_noise(self.data, expected).precision(mean, self.misalignment)

    def _precision(self, expected: Expected, mean: Planes, solid: Array, before: Array) -> Array:
        noise = measured_noise(self.data.without(solid), expected, before)
        return noise.precision(mean, self.misalignment)

    def _detect(self, expected: Expected, precision: Array) -> tuple[Array, Array]:
        """The samples' foreground, grown: all of it, and the part too solid to be flutter."""
        data, margin = self.data, np.ones((2 * round(3 * self.unit) + 1,) * 2, np.uint8)
        anything, solid = (np.zeros((len(data), *data.shape), np.uint8) for _ in range(2))

        def detect(index: int) -> None:
            model = expected(index)
            evidence = weigh(data.pixels[index], model, precision, P("dg", 1.6))
            if self.motion is not None:
                evidence = with_motion(evidence, self.motion[index])
            score = evidence.score if data.seen is None else evidence.score * data.seen[index]
            mask = find_objects(score, evidence.contrast, self.unit)[0]
            cv2.dilate(mask, margin, anything[index])
            mask = solid_part(mask, data.pixels[index], model, evidence.contrast, self.unit)
            cv2.dilate(mask, margin, solid[index])

        self.workers.map(detect, range(len(data)))
        return anything, solid
