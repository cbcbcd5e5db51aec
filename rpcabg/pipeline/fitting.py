"""Fitting one view: its samples go to the solver, and each pixel's noise is measured."""

from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes
from rpcabg.light import fit_light
from rpcabg.masks.flutter import solid_part
from rpcabg.masks.movement import MOVING, Movement
from rpcabg.masks.noise import Expected, measured_noise, rough_noise
from rpcabg.masks.objects import find_objects
from rpcabg.masks.score import weigh
from rpcabg.masks.shapes import unit_of
from rpcabg.matrix import Columns, as_bytes
from rpcabg.median import median
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.view import Samples, Track, View
from rpcabg.solvers import still
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.loop import Solution, alternate, on_every_entry
from rpcabg.solvers.starts import row_mean

# In working pixels: the error that a moving camera's alignment is allowed, the move at which τ
# counts as settled, and the rim of a frame, often a black bar, that is left out.
MISALIGNMENT, SETTLED, RIM = 0.4, 0.3, 2.0
# Leaving out too much costs the fit little, so it looks for objects more keenly than a mask does.
KEENNESS = 1.6


@dataclass(frozen=True)
class Fit:
    solution: Solution
    mean: Planes
    """The mean column of L, in 8 bits, on the canvas."""
    precision: Array | None
    """For refined masks."""
    movement: Movement | None
    """For refined masks under a travelling camera."""
    clean: Columns
    """A∘τ in the mean's light, with the foreground missing."""
    known: Mask | None
    """Where a moving camera's samples see the canvas."""


@dataclass(frozen=True)
class _Foreground:
    """(n, h, w) masks of the samples, slightly grown."""

    anything: Array
    solid: Array
    """Without the flutter, which counts as noise."""


def fit_view(view: View, samples: Samples, context: Context) -> Fit:
    return _Fitter(view, samples, context).run()


class _Fitter:
    def __init__(self, view: View, samples: Samples, context: Context) -> None:
        settings, self.workers, self.working = (
            context.settings,
            context.workers,
            context.grid.working,
        )
        self.settings = replace(settings, lam=settings.lam and settings.lam * context.stretch)
        self.raw, self.unit = samples.columns, unit_of(self.working)
        self.alignment: Alignment | None = None
        self.motion: Array | None = None
        self.movement: Movement | None = None
        self.boxes = [tf.Box(0, 0, *view.canvas[::-1])] * len(self.raw)
        if samples.transforms is not None:
            frames, model = list(samples.columns.pixels), context.settings.motion_model
            self.alignment = Alignment(
                frames, samples.transforms, view.canvas, model, self.workers, SETTLED, RIM
            )
            self.raw = self.alignment.columns
            self.boxes = [
                tf.footprint(t, self.working).within(view.canvas) for t in samples.transforms
            ]
            # Misalignment is no reason for more rank.
            self.settings = replace(self.settings, rank=settings.rank or 1)
            if view.track is not None and settings.mask == "refined":
                self._place_motion(view.track, samples.positions, samples.transforms)
        self.data = self.raw

    def run(self) -> Fit:
        refined, found, precision = self.settings.mask == "refined", None, None
        if self.settings.light != "none" or self.settings.init == "still":
            usual = median(self.raw)
            self._take_light_off(usual)
        if self.settings.init == "still":
            start, found, precision = self._still_start(usual)
            solution = alternate(
                self.data,
                self.settings,
                background=start,
                held_out=found.anything,
                alignment=self.alignment,
            )
        else:
            solution = alternate(self.data, self.settings, alignment=self.alignment)
        if solution.alignment is not None and solution.alignment is not self.alignment:
            self.data = solution.alignment.columns
        mean, expected = self._mean_of(solution.low_rank), self._expected(solution.low_rank)
        if refined:
            if found is None or precision is None:
                precision = self._precision(expected, mean)
                precision = self._precision(
                    expected, mean, self._detect(expected, precision), precision
                )
                found = self._detect(expected, precision)
            precision = self._precision(expected, mean, found, precision)
        hidden = found.anything if found else None
        if hidden is None and self.settings.scale < 1:
            hidden = still.outliers(self.data, mean)
        # L is known where samples lay both before and after the τ steps.
        seen = np.minimum(self.raw.seen_counts, self.data.seen_counts) > 0
        known = None if self.alignment is None else seen.view(np.uint8)
        solution = on_every_entry(solution, self.data, self.settings)
        clean = self.data.without(hidden)
        return Fit(solution, mean, precision if refined else None, self.movement, clean, known)

    def _still_start(self, usual: Planes) -> tuple[LowRank, _Foreground, Array]:
        """The still background, then twice the mean of what the masks leave of the samples."""
        calm = self.data.without(None if self.motion is None else self.motion > MOVING)
        background = np.where(calm.seen_counts > 0, still.still_background(calm, usual), usual)
        self._take_light_off(background)
        found, precision = None, None
        for _ in range(2):
            expected = partial(_always, background)
            precision = self._precision(expected, background, found, precision)
            del found
            found = self._detect(expected, precision)
            start = row_mean(self.data.without(found.anything), background / np.float32(255))
            background = self._mean_of(start)
        assert found is not None and precision is not None
        return start, found, precision

    def _place_motion(self, track: Track, positions: list[int], transforms: Array) -> None:
        self.motion = np.zeros((len(self.raw), *self.raw.shape), np.uint8)
        for canvas, position, transform, box in zip(
            self.motion, positions, transforms, self.boxes, strict=True
        ):
            box.of(canvas)[:] = track.motion_in(position, self.working, transform, box)
        parallax = track.pose(positions[-1]).parallax - track.pose(positions[0]).parallax
        self.movement = Movement.of(self.motion, self.raw.seen_or_ones, parallax)

    def _take_light_off(self, reference: Planes) -> None:
        if self.settings.light == "none":
            return
        raw, boxes = self.raw, self.boxes
        pixels = np.zeros_like(raw.pixels) if self.data is raw else self.data.pixels

        def take_off(index: int, frame: Planes, seen: Mask | None, out: Planes) -> None:
            box = boxes[index]
            part, model = box.cut(frame), box.cut(reference)
            light = fit_light(part, model, None if seen is None else box.cut(seen))
            box.of(out)[:] = light.take_off(part, model)

        self.workers.map(
            lambda j: take_off(
                j, raw.pixels[j], None if raw.seen is None else raw.seen[j], pixels[j]
            ),
            range(len(raw)),
        )
        self.data = replace(raw, pixels=pixels)
        if self.alignment is not None:
            self.alignment = replace(
                self.alignment, adjust=lambda j, frame, seen: take_off(j, frame, seen, frame)
            )

    def _mean_of(self, low_rank: LowRank) -> Planes:
        return as_bytes(low_rank.combine(low_rank.weights.mean(axis=0)), self.raw.pixels.shape[1:])

    def _expected(self, low_rank: LowRank) -> Expected:
        if low_rank.rank == 1 and self.settings.light != "none":
            return partial(_always, self._mean_of(low_rank))
        return lambda index: as_bytes(low_rank.column(index), self.raw.pixels.shape[1:])

    def _precision(
        self,
        expected: Expected,
        mean: Planes,
        found: _Foreground | None = None,
        before: Array | None = None,
    ) -> Array:
        if found is None or before is None:
            noise = rough_noise(self.data, expected)
        else:
            noise = measured_noise(self.data.without(found.solid), expected, before)
        return noise.precision(mean, 0.0 if self.alignment is None else MISALIGNMENT)

    def _detect(self, expected: Expected, precision: Array) -> _Foreground:
        data, margin = self.data, np.ones((2 * round(3 * self.unit) + 1,) * 2, np.uint8)
        found = _Foreground(*np.zeros((2, len(data), *data.shape), np.uint8))

        def detect(index: int) -> None:
            box = self.boxes[index]
            frame, model = box.cut(data.pixels[index]), box.cut(expected(index))
            evidence, moving = weigh(frame, model, box.cut(precision), KEENNESS), None
            if self.motion is not None and self.movement is not None:
                motion = box.cut(self.motion[index])
                evidence = self.movement.weigh(evidence, motion, box.cut(self.movement.blind))
                moving = cv2.compare(motion, MOVING, cv2.CMP_GT)
            score = (
                evidence.score if data.seen is None else evidence.score * box.of(data.seen[index])
            )
            mask = find_objects(score, evidence.contrast, self.unit)[0]
            solid = solid_part(mask, frame, model, evidence.contrast, self.unit)
            for part, grown in ((mask, found.anything), (solid, found.solid)):
                box.of(grown[index])[:] = cv2.dilate(part, margin)
                if moving is not None:
                    box.of(grown[index])[:] |= moving

        self.workers.map(detect, range(len(data)))
        return found


def _always(background: Planes, index: int) -> Planes:
    return background
