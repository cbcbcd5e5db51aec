"""Where the solver begins: an L without ghosts, and the entries that are objects against it.

The solver alone drifts toward whatever stands still for long. So the foreground is first found
against this start, and is then missing data to the solver.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background import patterns
from rpcabg.background.changes import lasting_change
from rpcabg.background.ghosts import LEAST_DISTINCT, without_lasting_ghosts
from rpcabg.background.reference import placed
from rpcabg.background.samples import Hints
from rpcabg.background.stack import Stack, always, columns_of, in_light_of, mean_of
from rpcabg.background.still import (
    CHALLENGERS,
    FEW_CHALLENGERS,
    inpaint_plain_subjects,
    showing_ghosts,
    still_background,
)
from rpcabg.background.survey import Survey, first_survey, noise_without, survey, survey_twice
from rpcabg.masks.movement import MOVING
from rpcabg.masks.noise import THREE_CHANNELS, Expected
from rpcabg.matrix.median import median
from rpcabg.matrix.planes import inpainted
from rpcabg.matrix.smooth import without_small_things
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.registry import traits_of
from rpcabg.solvers.starts import row_mean

# In sigmas of the quiet parts of the scene: the light beyond exposure for which L takes more
# rank, the weakest pattern that is then taken, and the most that a fit may miss by.
LEFT_OVER, WEAKEST_PATTERN, MISFIT = 2.5, 2, 6
# In levels.
TRUSTED_NOISE = 4.0
# Objects of this size in units shade the scene by this share of their contrast, and smaller ones
# by less. That is no reason for more rank.
SHADING_SIZE, SHADE = 20, 0.05


class Start(NamedTuple):
    stack: Stack
    low_rank: LowRank
    found: Survey
    changes: LowRank | None = None
    """Changes of light or of the scene. They were taken off `stack.data`, and belong in L."""
    wants_rank: bool = False


def find_start(stack: Stack, settings: ModelSettings, hints: Hints) -> Start:
    """The still background, the mean of what its objects leave, and then what changes in it."""
    usual = median(stack.raw)
    if hints.reference is None:
        stack = relit(stack, always(usual), settings)
        calm = stack.data.without(None if stack.motion is None else stack.motion > MOVING)
        tried = FEW_CHALLENGERS if stack.motion is not None else CHALLENGERS
        is_quick = traits_of(settings.method).is_quick
        is_quick &= hints.rank_one_only or stack.motion is not None
        background = still_background(calm, usual, tried // 2 if is_quick else tried)
        background = inpainted(background, (calm.seen_counts == 0) & (stack.raw.seen_counts > 0))
        if stack.motion is not None:
            inpaint_plain_subjects(background, stack.data, stack.motion > MOVING // 2)
        if hints.object_size:
            background = without_small_things(background, hints.object_size, LEAST_DISTINCT)
        start = _surveyed(stack, background, usual, settings)
        if stack.motion is None and not hints.object_size:
            start = _without_lasting_ghosts(start, usual, settings)
    else:
        start = _surveyed(stack, placed(hints.reference, usual, stack, settings), None, settings)
    if "rank" in traits_of(settings.method).ignores and settings.rank != 1:
        settings = replace(settings, rank=1 if settings.light == "none" else None)
    if settings.rank == 1:
        return start
    lit = _with_patterns(start, settings, hints.rank_one_only)
    if lit is not start or hints.reference is not None or hints.object_size:
        return lit
    changed = lasting_change(start.stack.data, mean_of(start.low_rank, stack))
    return start if changed is None else _at_rank_one(_against(changed, start, settings), settings)


def _surveyed(
    stack: Stack, background: Planes, usual: Planes | None, settings: ModelSettings
) -> Start:
    """Twice the mean of what the objects leave of the samples. `usual` is their median."""
    stack = relit(stack, always(background), settings)
    if usual is not None:
        stack = replace(stack, lingering=showing_ghosts(stack.data, usual, background))
    found = first_survey(stack, always(background), background)
    background = mean_of(_mean_without(found, stack, background), stack)
    noise, object_stats = noise_without(found, stack, always(background)), found.object_stats
    del found
    found = survey(stack, always(background), background, noise, object_stats)
    stack = replace(stack, lingering=None)
    return Start(stack, _mean_without(found, stack, background), found)


def _without_lasting_ghosts(start: Start, usual: Planes, settings: ModelSettings) -> Start:
    stack, background = start.stack, mean_of(start.low_rank, start.stack)
    mended = without_lasting_ghosts(stack.data, background, start.found.objects)
    return (
        start if np.array_equal(mended, background) else _surveyed(stack, mended, usual, settings)
    )


def relit(stack: Stack, expected: Expected, settings: ModelSettings) -> Stack:
    return stack if settings.light == "none" else in_light_of(stack, expected)


def _mean_without(found: Survey, stack: Stack, background: Planes) -> LowRank:
    return row_mean(stack.data.without(found.objects), background / np.float32(255))


def _with_patterns(start: Start, settings: ModelSettings, rank_one_only: bool) -> Start:
    """The start at the rank that the light needs, or at the rank given."""
    stack, low_rank, found = start[:3]
    usual, rank, count = mean_of(low_rank, stack), settings.rank, len(stack.raw)
    contrast, size = found.object_stats
    shade = SHADE * contrast * min(size / (SHADING_SIZE * stack.unit), 1)
    sigmas = np.sqrt(found.noise.total[0] + shade**2) * (THREE_CHANNELS if len(usual) == 3 else 1)
    # Light that changes all the time has been measured as noise, so that is trusted only so far.
    quiet = min(float(np.quantile(sigmas[::4, ::4], 0.1)), max(shade, TRUSTED_NOISE))

    def needs_rank(means: Array, free: Array) -> bool:
        left = patterns.without_exposure(means, free, len(usual))
        return patterns.count_patterns(left, free, LEFT_OVER * quiet, stack.raw.shape) > 0

    # The first test is cheap, and most clips end there. The second leaves the objects out.
    if rank is None and not needs_rank(*patterns.cell_means(stack.raw, None)):
        return start
    held = patterns.objects_among(found.objects, stack.data, usual, stack.unit)
    cells = patterns.cell_means(stack.raw, held)
    if rank is None and not needs_rank(*cells):
        return start
    if rank is None and rank_one_only:
        return start._replace(wants_rank=True)
    lights = 1 + patterns.count_patterns(*cells, WEAKEST_PATTERN * quiet, stack.raw.shape)
    rank = min(rank or max(lights, 2), count)
    tolerance = np.minimum(3 * sigmas, MISFIT * quiet)
    for turn in range(2):
        if turn:
            held = np.where(held == patterns.SURE, held, found.objects > 0)
            cells = patterns.cell_means(stack.raw, held)
        in_time = patterns.patterns_in_time(*cells, rank)
        low_rank = patterns.follow(stack.raw, held, in_time, lights, usual, tolerance)
        start = _against(low_rank, start, settings)
        stack, found = start.stack, start.found
    return start if settings.rank else _at_rank_one(start, settings)


def _against(low_rank: LowRank, start: Start, settings: ModelSettings) -> Start:
    """The samples surveyed again, each against its own column."""
    expected = columns_of(low_rank, start.stack, settings)
    stack = relit(start.stack, expected, settings)
    return Start(stack, low_rank, survey_twice(stack, expected, mean_of(low_rank, stack)))


def _at_rank_one(start: Start, settings: ModelSettings) -> Start:
    """With L's changes taken off the samples, so that any method can fit what is left."""
    if settings.light == "none":
        return start
    stack, low_rank, found = start[:3]
    usual = mean_of(low_rank, stack)
    stack = in_light_of(stack, columns_of(low_rank, stack, settings), usual)
    return Start(stack, _mean_without(found, stack, usual), found, low_rank)
