"""Where the solver begins: an L without ghosts, and the entries that are objects against it.

The solver alone drifts toward whatever stands still for long. So the foreground is first found
against this start, and is then missing data to the solver.
"""

from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.background import patterns
from rpcabg.background.reference import placed
from rpcabg.background.samples import Hints
from rpcabg.background.stack import Stack, always, columns_of, in_light_of, mean_of
from rpcabg.background.still import still_background
from rpcabg.background.survey import Survey, first_guess, noise_without, survey, survey_twice
from rpcabg.masks.movement import MOVING
from rpcabg.masks.noise import BOUNCE, FLOORS, Expected, Noise
from rpcabg.matrix.median import median
from rpcabg.settings.table import FIXED_RANK_METHODS, ModelSettings
from rpcabg.solvers.base import LowRank
from rpcabg.solvers.starts import row_mean

# An object lingers where the noise is this many times what the scene accounts for.
LINGERING = 3
# In sigmas of the quiet parts of the scene: the light beyond exposure for which L takes more
# rank, the weakest pattern that is then taken, and the most that a fit may miss by.
LEFT_OVER, WEAKEST_PATTERN, MISFIT = 4, 2, 6
# In levels.
TRUSTED_NOISE = 4.0


class Start(NamedTuple):
    stack: Stack
    low_rank: LowRank
    found: Survey
    wants_rank: bool = False


def find_start(stack: Stack, settings: ModelSettings, hints: Hints) -> Start:
    """The still background, then twice the mean of what the objects leave of the samples."""
    usual = median(stack.raw)
    if hints.reference is None:
        stack = relit(stack, always(usual), settings)
        calm = stack.data.without(None if stack.motion is None else stack.motion > MOVING)
        background = still_background(calm, usual, hints.before)
        background = _inpainted(background, (calm.seen_counts == 0) & (stack.raw.seen_counts > 0))
    else:
        background = placed(hints.reference, usual, stack, settings)
    stack = relit(stack, always(background), settings)
    noise, subjects = first_guess(stack, always(background), background)
    if hints.reference is None:
        background = _without_lingerers(stack, background, noise)
    found = survey(stack, always(background), background, noise, subjects)
    background = mean_of(_mean_without(found, stack, background), stack)
    noise = noise_without(found, stack, always(background))
    del found
    found = survey(stack, always(background), background, noise, subjects)
    start = Start(stack, _mean_without(found, stack, background), found)
    if settings.rank == 1 or settings.method in FIXED_RANK_METHODS:
        return start
    return _with_patterns(start, settings, hints.rank_one_only)


def relit(stack: Stack, expected: Expected, settings: ModelSettings) -> Stack:
    return stack if settings.light == "none" else in_light_of(stack, expected)


def _mean_without(found: Survey, stack: Stack, background: Planes) -> LowRank:
    return row_mean(stack.data.without(found.objects), background / np.float32(255))


def _without_lingerers(stack: Stack, background: Planes, noise: Noise) -> Planes:
    """Where something lingers, the sample that is most like the surroundings is the background."""
    data = stack.data
    islands = (noise.variance > LINGERING * np.maximum(noise.ceiling, FLOORS[0] ** 2))[0]
    if not islands.any():
        return background
    places, guess = np.flatnonzero(islands), _inpainted(background, islands)[:, islands]
    values = data.pixels.reshape(*data.pixels.shape[:2], -1).take(places, axis=2)
    distances = np.abs(values.astype(np.int16) - guess).sum(axis=1)
    if data.seen is not None:
        distances[data.seen.reshape(len(data), -1).take(places, axis=1) == 0] = 3 * 256
    cleared = background.copy()
    cleared[:, islands] = np.take_along_axis(values, distances.argmin(axis=0)[None, None], 0)[0]
    return cleared


def _inpainted(picture: Planes, unknown: Array) -> Planes:
    """The (h, w) bool `unknown` pixels become a smooth blend of the known ones around them."""
    if not unknown.any() or unknown.all():
        return picture
    known = (~unknown).view(np.uint8)
    levels = [cv2.merge([*(picture * known), known]).astype(np.float32)]
    while levels[-1][..., -1].min() < 1e-3 and max(levels[-1].shape[:2]) > 1:
        levels.append(cv2.pyrDown(levels[-1]))
    blend = levels.pop()
    for level in reversed(levels):
        blend = cv2.scaleAdd(cv2.resize(blend, level.shape[1::-1]), 0.1, level)
    sums, painted = blend[unknown].T, picture.copy()
    painted[:, unknown] = sums[:-1] / (sums[-1] + 1e-30) + 0.5
    return painted


def _with_patterns(start: Start, settings: ModelSettings, rank_one_only: bool) -> Start:
    """The start at the rank that the light needs, or at the rank given."""
    stack, low_rank, found, _ = start
    usual, rank, count = mean_of(low_rank, stack), settings.rank, len(stack.raw)
    sigmas = 1 / np.sqrt(found.noise.precision(found.subjects.contrast)[0])
    # Light that changes all the time has been measured as noise, so that is trusted only so far.
    trusted = max(float(BOUNCE.max()) * found.subjects.contrast, TRUSTED_NOISE)
    quiet = min(float(np.quantile(sigmas[::4, ::4], 0.1)), trusted)

    def needs_rank(means: Array, free: Array) -> bool:
        left = patterns.without_exposure(means, free, len(usual))
        return patterns.count_patterns(left, free, LEFT_OVER * quiet, sigmas.size) > 0

    # The first test is cheap, and most clips end there. The second leaves the objects out.
    if rank is None and not needs_rank(*patterns.cell_means(stack.raw, None)):
        return start
    held = patterns.objects_among(found.objects, stack.data, usual, stack.unit)
    cells = patterns.cell_means(stack.raw, held)
    if rank is None and not needs_rank(*cells):
        return start
    if rank is None and rank_one_only:
        return start._replace(wants_rank=True)
    lights = 1 + patterns.count_patterns(*cells, WEAKEST_PATTERN * quiet, sigmas.size)
    rank = min(rank or max(lights, 2), count)
    tolerance = np.minimum(3 * sigmas, MISFIT * quiet)
    for turn in range(2):
        if turn:
            held, cells = found.objects, patterns.cell_means(stack.raw, found.objects)
        low_rank = patterns.follow(
            stack.raw,
            held,
            patterns.patterns_in_time(*cells, rank),
            lights,
            usual,
            tolerance,
            patterns.reach_of(*cells),
        )
        expected = columns_of(low_rank, stack, settings)
        stack = relit(stack, expected, settings)
        found = survey_twice(stack, expected, usual)
    return Start(stack, low_rank, found)
