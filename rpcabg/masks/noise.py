"""How much each background pixel varies by itself, measured from the samples.

A first estimate comes from each neighbourhood's quietest samples, so objects may cover it most of
the time. The second is the mean square of all that was then not taken for an object. Neither may
learn an object that lingers: see `Noise.ceiling`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd
from statistics import NormalDist

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, at_least, evenly
from rpcabg.masks.residual import PER_LEVEL, add_squares, smoothed
from rpcabg.matrix.columns import Columns
from rpcabg.runtime.jit import f32, greater, lean, lesser, u64

# In levels, for luma and the two chromas. Rounding to 8 bits and a codec leave this much however
# clean the camera is.
FLOORS = f32([0.6, 1, 1])[:, None, None]
MODEL_ERROR = f32([0.05, 0.02, 0.02])[:, None, None]
# Three channels pass a threshold by chance as often as one does at a sigma this much larger.
THREE_CHANNELS = 1.42
# However high the sensitivity, the measured noise counts for this share. Below it, all is marked.
NOISE_LIMIT = 0.7
QUIET_SHARE = 0.2
CLIP_SIGMAS = 5
MOST_SAMPLES = 24
# Water, a road and a line of trees run on for this share of the frame's side. An animal does not.
SCENERY_LENGTH = 0.3
# The scene accounts for these multiples of the variance of such a stretch, and of its shimmer.
ABOVE_SCENERY, ABOVE_SHIMMER = 3, 4
# In sigmas of the change from sample to sample.
STANDING = 8
# In levels: this much may be a codec's noise anywhere, however still it holds the other samples.
LEAST_CEILING = 1.5
UNSEEN = 2**15 - 1
SORTED_AT_ONCE = 512

Expected = Callable[[int], Planes]
"""A sample's column of L, in 8 bits."""


@dataclass(frozen=True)
class Noise:
    variance: Array
    """(channels, h, w) of the smoothed luma and chromas, in squared levels."""
    ceiling: Array | float
    """The most that the scene can account for. More than this is an object that lingered."""
    edges: Array | float = 0.0
    """What a moving camera's misalignment adds."""
    scenery: Mask | None = None
    """Where the variation is `restless_scenery`. Parallax hides that under a travelling camera."""
    groups: Array | None = None
    """The `group_precision`, for a method that decides by groups of pixels."""

    @cached_property
    def total(self) -> Array:
        """The variance within its bounds, with that of the edges."""
        floors = FLOORS[: len(self.variance)] ** 2
        return np.asarray(at_least(np.minimum(self.variance, self.ceiling), floors) + self.edges)

    @property
    def precision(self) -> Array:
        return precision_of(self.total)


def precision_of(variance: Array, sensitivity: float = 1.0) -> Array:
    """1 / the variance that is allowed."""
    share = max(1 / sensitivity, NOISE_LIMIT + (1 - NOISE_LIMIT) / sensitivity)
    # Chroma that stays under its floor, as that of grey footage does, adds no chances.
    chromas = (variance[1:, ::8, ::8] > FLOORS[1 : len(variance)] ** 2).sum() / variance[
        0, ::8, ::8
    ].size
    return np.asarray(f32((share * THREE_CHANNELS ** (chromas / 2)) ** -2) / variance)


def with_model_error(variance: Array, contrast: float) -> Array:
    """For where the residual is no mere noise: an error in proportion to the objects' contrast."""
    return np.asarray(variance + np.square(MODEL_ERROR[: len(variance)] * f32(contrast)))


def rough_noise(
    data: Columns, expected: Expected, mean: Planes, misalignment: float
) -> tuple[Noise, Noise]:
    """From each pixel's quiet samples, and from its typical one.

    An error of `misalignment` pixels is allowed for at the edges of `mean`.
    """
    drawn = np.s_[..., ::2, ::2]

    def thinned(picture: Planes) -> Planes:
        return np.ascontiguousarray(smoothed(picture)[drawn])

    usual = thinned(mean)

    indices, last = evenly(len(data), MOST_SAMPLES).tolist(), len(data) - 1
    others = [index + 1 if index < last else max(index - 1, 0) for index in indices]
    needed = sorted({*indices, *others})
    frames = dict(
        zip(needed, data.workers.map(thinned, (data.pixels[j] for j in needed)), strict=True)
    )
    residuals, changes = np.empty((2, len(indices), *usual.shape), np.int16)

    def measure(at: int) -> None:
        index, other = indices[at], others[at]
        model = usual if (column := expected(index)) is mean else thinned(column)
        np.abs(frames[index] - model, residuals[at])
        np.abs(frames[index] - frames[other], changes[at])
        if data.seen is not None:
            unseen, next_unseen = (
                (data.seen[j][drawn] == 0) * np.int16(UNSEEN) for j in (index, other)
            )
            residuals[at] |= unseen
            changes[at] |= unseen | next_unseen

    data.workers.map(measure, range(len(indices)))
    quiet, typical = _variances(residuals, QUIET_SHARE, 0.5)
    quiet, slopes = np.minimum(quiet, typical), np.square(_spans(mean) / 2)
    # The scene's own noise is widespread; or is new in every sample, as a fountain's is; or is
    # the shimmer of its edges, measured here as a share of their slope.
    restless = next(_variances(changes, 0.5)) / 2
    steep = slopes[0][drawn] >= np.quantile(slopes[0][drawn], 0.9)
    shimmer = np.median(typical[0][steep] / (slopes[0][drawn][steep] + 1e-3))
    scenery = ABOVE_SCENERY * _opened(quiet)
    # However long it is, what differs far more than it changes is standing there.
    least = np.maximum(_middle(typical.reshape(len(typical), 1, -1)), FLOORS[: len(quiet)] ** 2)
    lively = at_least(restless, least)
    stands = cv2.dilate(
        (quiet > STANDING**2 * lively).any(axis=0).view(np.uint8), None, iterations=2
    )
    scenery = np.where(stands, np.minimum(scenery, ABOVE_SCENERY * least), scenery)
    ceiling = _enlarged(np.maximum(scenery, restless), data)
    ceiling = np.maximum(ceiling, f32(min(ABOVE_SHIMMER * shimmer, 1)) * slopes)
    ceiling = at_least(ceiling, LEAST_CEILING**2)
    noise = Noise(
        _enlarged(quiet, data), ceiling, slopes * f32(misalignment**2) if misalignment else 0.0
    )
    return noise, replace(noise, variance=_enlarged(typical, data))


def measured_noise(data: Columns, expected: Expected, before: Noise) -> Noise:
    """The mean square of the seen entries, clipped at a few sigmas of the noise `before`."""
    limits = CLIP_SIGMAS**2 / before.precision
    stretches = [range(at, len(data), 4) for at in range(min(4, len(data)))]

    def add_up(indices: range) -> Array:
        sums, model, last = np.zeros_like(limits), limits, None
        for j in indices:
            if (column := expected(j)) is not last:
                model, last = smoothed(column), column
            add_squares(smoothed(data.pixels[j]), model, data.seen_in(j), limits, sums)
        return sums

    sums = reduce(iadd, data.workers.stream(add_up, stretches))
    counts = _pooled(data.seen_counts.astype(np.float32))
    # Where hardly any frame shows the background, the earlier estimate stands.
    prior = f32(0.25)
    pooled = np.stack([_pooled(plane) for plane in sums])
    return replace(before, variance=(pooled + prior * before.variance) / (counts + prior))


def _variances(sizes: Array, *shares: float) -> Iterator[Array]:
    """For each share: the variance of a Gaussian whose sizes have the same quantile over time.

    `sizes` is (n, channels, h, w), and is sorted in place.
    """
    _sort_over_time(sizes.reshape(len(sizes), -1), np.empty(SORTED_AT_ONCE, np.int16))
    counts, pixels = (sizes[:, :1] < UNSEEN).sum(axis=0, dtype=np.uint8), np.arange(sizes[0].size)
    for share in shares:
        # Never the very lowest: that sample may be the background itself.
        places = np.array([min(math.ceil(n * share), max(n - 1, 0)) for n in range(len(sizes) + 1)])
        found = sizes.take(places[counts] * len(pixels) + pixels.reshape(sizes.shape[1:]))
        sigmas = (found * (found < UNSEEN)).astype(np.float32) / (
            PER_LEVEL * NormalDist().inv_cdf(0.5 + share / 2)
        )
        yield np.array([cv2.GaussianBlur(plane, (0, 0), 1.0) ** 2 for plane in sigmas])


@lean
def _sort_over_time(values: Array, carried: Array) -> None:
    """Each column of a few rows, by an insertion sort that runs on many columns at once."""
    for first in range(0, values.shape[1], len(carried)):
        size = lesser(len(carried), values.shape[1] - first)
        for newest in range(1, len(values)):
            for i in range(size):
                carried[i] = values[newest, u64(first + i)]
            for row in range(newest + 1):
                line, is_last = values[row, first:], row == newest
                for i in range(size):
                    own = carried[i] if is_last else line[i]
                    line[i], carried[i] = lesser(own, carried[i]), greater(own, carried[i])


def _middle(values: Array) -> Array:
    """The median along the last axis, which is kept. Sorting is quicker than selecting."""
    return np.sort(values)[..., values.shape[-1] // 2, None]


def _opened(cells: Array) -> Array:
    """Without the islands: what is left where a long row or column of cells is as noisy."""
    length = max(1, round(SCENERY_LENGTH * float(np.sqrt(cells[0].size)))) | 1
    lines = np.ones((1, length), np.uint8), np.ones((length, 1), np.uint8)
    return np.array(
        [np.maximum(*(cv2.morphologyEx(p, cv2.MORPH_OPEN, line) for line in lines)) for p in cells]
    )


def _spans(picture: Planes) -> Array:
    """The range of each pixel's 3×3 neighbourhood, in levels."""
    square = np.ones((3, 3), np.uint8)
    spans = [cv2.morphologyEx(plane, cv2.MORPH_GRADIENT, square) for plane in smoothed(picture)]
    return np.array(spans, np.float32) / f32(PER_LEVEL)


def _enlarged(cells: Array, data: Columns) -> Array:
    return np.stack([cv2.resize(plane, data.shape[::-1]) for plane in cells])


def _pooled(plane: Array) -> Array:
    return np.asarray(cv2.GaussianBlur(plane, (0, 0), 1.0))
