"""Fitting a `Background`: stack the samples, find a start, solve, and measure the noise."""

from dataclasses import replace

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background import still
from rpcabg.background.camera import Camera, Still, Travelling
from rpcabg.background.detail import FineSample
from rpcabg.background.ghosts import LEAST_DISTINCT, differing, without_lasting_ghosts
from rpcabg.background.grid import Grid
from rpcabg.background.masker import CleaningMasker, Masker, ObjectStats
from rpcabg.background.model import Background, FitReport
from rpcabg.background.samples import Hints, Originals
from rpcabg.background.stack import Stack, always, columns_of, mean_of, stack_samples
from rpcabg.background.start import find_start, relit
from rpcabg.background.survey import Survey, noise_without, survey_twice
from rpcabg.masks.noise import Noise, with_model_error
from rpcabg.masks.obvious import without_traffic
from rpcabg.masks.regions import AREA, LEFT, find_regions
from rpcabg.masks.shade import NO_SHADE, learn_shade
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.median import median
from rpcabg.motion.transforms import Box
from rpcabg.runtime.heap import release_freed_memory
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.loop import Solution, alternate, on_every_entry
from rpcabg.solvers.registry import is_threshold_given, traits_of

# In units: the side of the smallest ghost that is worth a warning.
SMALLEST_GHOST = 8
# In fewer frames, a restless place is as likely to be an object's path as a tree.
GUST_FRAMES = 100
# In bytes. The start of a smaller one leaves too little memory behind to be worth returning.
LARGE_MATRIX = 2**24


def fit_model(
    frames: Array,
    camera: Camera | None = None,
    settings: ModelSettings | None = None,
    originals: Originals | None = None,
    workers: Workers | None = None,
    hints: Hints | None = None,
) -> Background:
    """`frames` are the samples: (n, channels, h, w) uint8, in the order of time."""
    camera, settings, hints = camera or Still(), settings or ModelSettings(), hints or Hints()
    shape = frames.shape[2], frames.shape[3]
    originals = originals or Originals(Grid(shape, shape, shape), Levels.full(frames.dtype))
    solving = replace(settings, lam=settings.lam and settings.lam * originals.levels.stretch)
    if isinstance(camera, Travelling):
        solving = replace(solving, rank=settings.rank or 1)  # parallax is no reason for more rank
    if settings.object_size:
        hints = replace(hints, object_size=settings.object_size * shape[1] / originals.grid.full[1])
    stack = stack_samples(frames, camera, settings, workers or Workers())
    # Parallax is no noise that a group could average out.
    by_groups = traits_of(settings.method).thresholds_groups and not isinstance(camera, Travelling)
    shows_gusts = hints.span >= GUST_FRAMES and stack.motion is None
    stack = replace(
        stack, by_groups=by_groups, shows_gusts=shows_gusts, is_evenly_lit=settings.light == "even"
    )
    stack, solution, found, changes, wants_rank = _solve(stack, solving, hints)
    if frames.nbytes > LARGE_MATRIX:
        release_freed_memory()
    mean, expected = (
        mean_of(solution.low_rank, stack),
        columns_of(solution.low_rank, stack, settings),
    )
    if found is None and settings.cleans_masks:
        found = survey_twice(stack, expected, mean)
    # The paper's algorithms alone measure no noise for each pixel.
    object_stats, noise = ObjectStats(), Noise(np.ones(mean.shape, np.float32), np.inf)
    if found is not None:
        object_stats, noise = found.object_stats, noise_without(found, stack, expected)
        if noise.scenery is not None:
            noise = replace(
                noise, scenery=without_traffic(noise.scenery, found.objects, stack.unit)
            )
    variance = noise.total
    if stack.movement:  # parallax and blur
        variance = with_model_error(variance, object_stats.contrast)
    ghost = _largest_ghost(stack, mean, found)
    solution = on_every_entry(solution, stack.data, solving)
    camera = _as_fitted(camera, stack, solution)
    low_rank = solution.low_rank if changes is None else _plus(solution.low_rank, changes)
    is_absolute = found is None or is_threshold_given(settings)
    masker = (CleaningMasker if settings.cleans_masks else Masker)(
        *(solution.rule, mean, variance, stack.unit, object_stats, stack.shows_gusts),
        sensitivity=settings.sensitivity,
        is_absolute=is_absolute,
        scenery=noise.scenery,
        shade=learn_shade(stack.data, expected, found.objects)
        if found and stack.motion is None
        else NO_SHADE,
        group_precision=None if is_absolute else noise.groups,
    )
    report: FitReport = {
        "samples": len(frames),
        "motion": "none" if isinstance(camera, Still) else settings.motion_model,
        "rank": low_rank.rank,
        "lambda": solution.parameters.lam / originals.levels.stretch,
        "kappa": solution.parameters.kappa,
        "contrast": object_stats.contrast / 255 / originals.levels.stretch,
        "iterations": len(solution.objective),
        "converged": solution.converged,
        "objective": solution.objective,
    }
    fine = _fine_samples(stack, originals, mean, found, camera, hints)
    originals = replace(originals, images={})
    return Background(
        settings, originals, low_rank, masker, camera, fine, report, wants_rank, ghost
    )


def _solve(
    stack: Stack, settings: ModelSettings, hints: Hints
) -> tuple[Stack, Solution, Survey | None, LowRank | None, bool]:
    if settings.init == "still" or hints.reference is not None or hints.object_size:
        stack, start, found, changes, wants_rank = find_start(stack, settings, hints)
        solution = alternate(
            stack.data,
            replace(settings, rank=start.rank),
            background=start,
            held_out=found.objects,
            # A tracked path is as good as τ steps would make it: what is left is parallax.
            alignment=stack.alignment if stack.motion is None else None,
        )
    else:
        if settings.light != "none":
            stack = relit(stack, always(median(stack.raw)), settings)
        solution, found = alternate(stack.data, settings, alignment=stack.alignment), None
        changes, wants_rank = None, False
    if solution.alignment is not None and solution.alignment is not stack.alignment:
        stack = replace(stack, data=solution.alignment.columns)
    return stack, solution, found, changes, wants_rank


def _as_fitted(camera: Camera, stack: Stack, solution: Solution) -> Camera:
    if isinstance(camera, Still):
        return camera
    if solution.alignment is not None:
        camera = replace(camera, transforms=solution.alignment.transforms)
    if isinstance(camera, Travelling):
        camera = replace(camera, movement=stack.movement)
    # L is known where samples lay both before and after the τ steps.
    seen = np.minimum(stack.raw.seen_counts, stack.data.seen_counts) > 0
    return replace(camera, known=seen.view(np.uint8))


def _largest_ghost(stack: Stack, mean: Planes, found: Survey | None) -> Box | None:
    """The fit's check of its own result. Under a travelling camera, parallax would pass for one."""
    if found is None or stack.motion is not None:
        return None
    mended = without_lasting_ghosts(stack.data, mean, found.objects)
    table = find_regions(differing(mean, mended, LEAST_DISTINCT)).table
    if table[:, AREA].max(initial=0) < (SMALLEST_GHOST * stack.unit) ** 2:
        return None
    left, top, right, bottom = map(int, table[table[:, AREA].argmax(), LEFT:AREA])
    return Box(left, top, right - left, bottom - top)


def _plus(low_rank: LowRank, changes: LowRank) -> LowRank:
    """L plus how each column of `changes` differs from their mean, which takes one factor less."""
    in_time, sizes, mixes = np.linalg.svd(changes.weights - changes.weights.mean(axis=0), False)
    return LowRank(
        np.vstack([low_rank.basis, mixes[:-1] @ changes.basis]),
        np.hstack([low_rank.weights, (in_time * sizes)[:, :-1]]),
    )


def _fine_samples(
    stack: Stack,
    originals: Originals,
    mean: Planes,
    found: Survey | None,
    camera: Camera,
    hints: Hints,
) -> list[FineSample]:
    if not originals.images:
        return []
    transforms = None if isinstance(camera, Still) else camera.transforms
    clean = stack.data.without(found.objects if found else still.outliers(stack.data, mean))
    samples = [
        FineSample(image, clean.seen_in(j).copy(), None if transforms is None else transforms[j])
        for j, image in originals.images.items()
    ]
    if hints.reference_image is not None and transforms is None:
        samples.append(
            FineSample(hints.reference_image, (clean.seen_counts == 0).view(np.uint8), None)
        )
    return samples
