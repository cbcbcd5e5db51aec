"""Fitting a `Background`: find a start, hold out what differs from it, solve, measure the noise.

The solver alone drifts toward whatever stands still for long. So the foreground is first found
against a start that has no ghosts, and is then missing data to the solver.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background.detail import FineSample
from rpcabg.background.grid import Grid
from rpcabg.background.model import Background
from rpcabg.background.samples import CameraPath, Originals
from rpcabg.background.stack import Stack, in_light_of, stack_samples
from rpcabg.masks.flutter import solid_part
from rpcabg.masks.movement import MOVING
from rpcabg.masks.noise import Expected, measured_noise, rough_noise
from rpcabg.masks.objects import find_objects
from rpcabg.masks.score import weigh
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import as_bytes
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers import still
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.loop import Solution, alternate, on_every_entry
from rpcabg.solvers.starts import row_mean

# In working pixels: the error that a moving camera's alignment is allowed.
MISALIGNMENT = 0.4
# Leaving out too much costs the fit little, so it looks for objects more keenly than a mask does.
KEENNESS = 1.6


class _Foreground(NamedTuple):
    anything: Array
    """(n, h, w) masks of the samples, slightly grown."""
    solid: Array
    """Without the flutter, which counts as noise."""
    precision: Array
    """The noise they were found against."""


def fit_background(
    frames: Array,
    camera: CameraPath | None = None,
    settings: ModelSettings | None = None,
    originals: Originals | None = None,
    workers: Workers | None = None,
) -> Background:
    """`frames` are the samples: (n, channels, h, w) uint8, in the order of time."""
    settings, shape = settings or ModelSettings(), (frames.shape[2], frames.shape[3])
    originals = originals or Originals(Grid(shape, shape, shape), Levels.full(frames.dtype))
    solving = replace(
        settings,
        lam=settings.lam and settings.lam * originals.levels.stretch,
        # Misalignment is no reason for more rank.
        rank=settings.rank if camera is None else settings.rank or 1,
    )
    stack = stack_samples(frames, camera, settings, workers or Workers())
    stack, start, found = _start(stack, settings)
    stack, solution = _solve(stack, solving, start, found)
    mean, precision = _mean_of(solution.low_rank, stack), None
    if settings.mask == "refined":
        found, precision = _noise(stack, _expected(solution.low_rank, stack, settings), mean, found)
    # L is known where samples lay both before and after the τ steps.
    seen = np.minimum(stack.raw.seen_counts, stack.data.seen_counts) > 0
    solution = on_every_entry(solution, stack.data, solving)
    transforms = None if solution.alignment is None else solution.alignment.transforms
    return Background(
        settings=settings,
        originals=replace(originals, images={}),
        low_rank=solution.low_rank,
        mean=mean,
        rule=solution.sparse.rule(),
        precision=precision,
        movement=stack.movement,
        known=None if camera is None else seen.view(np.uint8),
        transforms=transforms,
        fine_samples=_fine_samples(stack, originals, mean, found, transforms),
        report={
            "samples": len(frames),
            "motion": "none" if camera is None else settings.motion_model,
            "rank": solution.low_rank.rank,
            "lambda": solution.parameters.lam / originals.levels.stretch,
            "kappa": solution.parameters.kappa,
            "iterations": len(solution.objective),
            "converged": solution.converged,
            "objective": solution.objective,
        },
    )


def _start(
    stack: Stack, settings: ModelSettings
) -> tuple[Stack, LowRank | None, _Foreground | None]:
    """The still background, then twice the mean of what the masks leave of the samples."""
    if settings.light == "none" and settings.init != "still":
        return stack, None, None
    relit = in_light_of if settings.light != "none" else lambda stack, _: stack
    usual = median(stack.raw)
    stack = relit(stack, usual)
    if settings.init != "still":
        return stack, None, None
    calm = stack.data.without(None if stack.motion is None else stack.motion > MOVING)
    background = np.where(calm.seen_counts > 0, still.still_background(calm, usual), usual)
    stack, found = relit(stack, background), None
    for _ in range(2):
        expected = _always(background)
        precision = _precision(stack, expected, background, found)
        del found
        found = _detect(stack, expected, precision)
        start = row_mean(stack.data.without(found.anything), background / np.float32(255))
        background = _mean_of(start, stack)
    return stack, start, found


def _solve(
    stack: Stack, settings: ModelSettings, start: LowRank | None, found: _Foreground | None
) -> tuple[Stack, Solution]:
    held_out = None if found is None else found.anything
    solution = alternate(
        stack.data, settings, background=start, held_out=held_out, alignment=stack.alignment
    )
    if solution.alignment is not None and solution.alignment is not stack.alignment:
        stack = replace(stack, data=solution.alignment.columns)
    return stack, solution


def _noise(
    stack: Stack, expected: Expected, mean: Planes, found: _Foreground | None
) -> tuple[_Foreground, Array]:
    if found is None:
        found = _detect(stack, expected, _precision(stack, expected, mean, None))
        found = _detect(stack, expected, _precision(stack, expected, mean, found))
    return found, _precision(stack, expected, mean, found)


def _fine_samples(
    stack: Stack,
    originals: Originals,
    mean: Planes,
    found: _Foreground | None,
    transforms: Array | None,
) -> list[FineSample]:
    if not originals.images:
        return []
    clean = stack.data.without(found.anything if found else still.outliers(stack.data, mean))
    return [
        FineSample(image, clean.seen_in(j).copy(), None if transforms is None else transforms[j])
        for j, image in originals.images.items()
    ]


def _mean_of(low_rank: LowRank, stack: Stack) -> Planes:
    return as_bytes(low_rank.combine(low_rank.weights.mean(axis=0)), stack.raw.pixels.shape[1:])


def _always(background: Planes) -> Expected:
    return lambda _: background


def _expected(low_rank: LowRank, stack: Stack, settings: ModelSettings) -> Expected:
    if low_rank.rank == 1 and settings.light != "none":
        return _always(_mean_of(low_rank, stack))
    return lambda index: as_bytes(low_rank.column(index), stack.raw.pixels.shape[1:])


def _precision(stack: Stack, expected: Expected, mean: Planes, found: _Foreground | None) -> Array:
    if found is None:
        noise = rough_noise(stack.data, expected)
    else:
        noise = measured_noise(stack.data.without(found.solid), expected, found.precision)
    return noise.precision(mean, 0.0 if stack.alignment is None else MISALIGNMENT)


def _detect(stack: Stack, expected: Expected, precision: Array) -> _Foreground:
    data, margin = stack.data, np.ones((2 * round(3 * stack.unit) + 1,) * 2, np.uint8)
    anything, solid = np.zeros((2, len(data), *data.shape), np.uint8)

    def detect(index: int) -> None:
        box = stack.boxes[index]
        frame, model = box.cut(data.pixels[index]), box.cut(expected(index))
        evidence, moving = weigh(frame, model, box.cut(precision), KEENNESS), None
        if stack.motion is not None and stack.movement is not None:
            motion = box.cut(stack.motion[index])
            evidence = stack.movement.weigh(evidence, motion, box.cut(stack.movement.blind))
            moving = cv2.compare(motion, MOVING, cv2.CMP_GT)
        score = evidence.score if data.seen is None else evidence.score * box.of(data.seen[index])
        mask = find_objects(score, evidence.contrast, stack.unit)[0]
        firm = solid_part(mask, frame, model, evidence.contrast, stack.unit)
        for part, grown in ((mask, anything), (firm, solid)):
            box.of(grown[index])[:] = cv2.dilate(part, margin)
            if moving is not None:
                box.of(grown[index])[:] |= moving

    data.workers.map(detect, range(len(data)))
    return _Foreground(anything, solid, precision)
