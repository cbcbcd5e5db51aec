"""Splitting each frame's flow into the scene's and the subjects'.

The scene's motion is the affine flow that the frame's rim agrees on, leaving out what was a subject
a moment ago: it spans the frame, reaches its borders and lasts. What is left over is parallax or a
subject. Whatever is fixed to the ground moves like the ground at its foot, so some path leads from
it to the rim without a jump in the flow. A subject's flow jumps all round it. The least such jump,
the minimum barrier distance, is the measure of own motion.
"""

from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.motion.flow import fetched
from rpcabg.runtime.jit import f32, helper, inlined, kernel, lean

# Every third pixel votes on a layer's motion.
VOTERS = np.s_[1::3, 1::3]
# In levels a pixel: the texture at which flow counts by half. On plain ground it is a guess.
TRUSTED_SLOPE = 5.0
# Own motion counts by half at the sum of a least speed, in flow pixels a frame, these multiples of
# the scene's error, and this share of the fastest things; or at this share of what is next to it.
LEAST_SPEED, ERRORS, OF_FASTEST, OF_NEARBY = 0.015, 1.8, 0.02, 0.2
# How much of where the subjects were is kept from frame to frame.
MEMORY = 0.7
# A subject on this share of the frame could outvote the scene. Its motion is ruled out if it is
# this many pixels, and this many of its own errors, from the scene's. The scene's error then
# counts as at most this share of that gap.
LARGE_SUBJECT, APART, APART_ERRORS, MOST_ERROR = 0.03, 1.5, 3, 0.15


class OwnMotion(NamedTuple):
    """The maps are (h, w) float32 from 0 to 1."""

    moving: Array
    """How surely a pixel's flow is not the scene's. Flow spills some way over an outline."""
    texture: Array
    """How far the pixel's own texture supports its flow."""


class LayerSplitter:
    """Feed it the frames in order. It remembers where the subjects were."""

    def __init__(self) -> None:
        self._subjects: Array | None = None
        self._scene = np.zeros((2, 3, 2))

    @property
    def covered(self) -> Array | None:
        """(h, w) uint8: 1 where the last frame has shown a subject for a while."""
        return None if self._subjects is None else (self._subjects > 0.5).view(np.uint8)

    def split(self, gray: Array, flows: list[Array]) -> OwnMotion:
        """The `flows` lead to the frames before and after."""
        gx, gy = (cv2.Sobel(gray, cv2.CV_32F, *d, scale=1 / 8) for d in ((1, 0), (0, 1)))
        slopes = cv2.blur(np.sqrt(gx * gx + gy * gy), (5, 5))
        trust = slopes * slopes
        trust /= trust + f32(TRUSTED_SLOPE**2)
        before = np.zeros_like(trust) if self._subjects is None else self._subjects
        carried = fetched(before, flows[0])
        # A followed subject stays where it is in the picture, even if its flow fails.
        taken = np.minimum(2 * np.maximum(carried, before)[VOTERS], 1).ravel()
        scenes, errors = zip(
            *(
                self._scene_flow(side, flow, trust[VOTERS].ravel(), taken)
                for side, flow in enumerate(flows)
            ),
            strict=True,
        )
        # The lesser answer counts: what one neighbour hides, the other sees.
        barrier = np.min(
            [_barrier(flow, scene, trust) for flow, scene in zip(flows, scenes, strict=True)],
            axis=0,
        )
        drawn = np.sort(barrier[VOTERS], axis=None)
        level = LEAST_SPEED + ERRORS * np.mean(errors) + OF_FASTEST * drawn[drawn.size * 49 // 50]
        levels = np.maximum(
            cv2.dilate(barrier, np.ones((7, 7), np.uint8)) * f32(OF_NEARBY), f32(level)
        )
        moving = barrier * barrier
        moving /= moving + levels * levels
        keep = f32(MEMORY)
        self._subjects = keep * carried + (1 - keep) * (moving > 0.5) * slopes / (slopes + 2)
        return OwnMotion(moving, slopes / (slopes + f32(TRUSTED_SLOPE)))

    def _scene_flow(
        self, side: int, flow: Array, trust: Array, taken: Array
    ) -> tuple[Array, float]:
        """The scene's (h, w, 2) flow, and how far a typical voter strays from it."""
        terms, voters, rim = _affine_terms(flow.shape[:2])
        votes, apart = flow[VOTERS].reshape(-1, 2), np.inf
        weights = rim * trust * (1 - f32(0.99) * taken)
        on_subject = np.square(taken * trust)
        if on_subject.mean() > LARGE_SUBJECT:
            motion, misses, error = _robust_fit(voters, votes, on_subject)
            gap = np.average(
                np.hypot(*(voters @ (motion - self._scene[side])).T), weights=on_subject
            )
            if gap > max(APART, APART_ERRORS * error):
                # A subject that grows shows new parts. They move as the known ones do.
                weights, apart = weights * misses**4 / (misses**4 + f32(0.5 * gap) ** 4), gap
        self._scene[side], _, error = _robust_fit(voters, votes, weights)
        return cv2.transform(terms, self._scene[side].T), min(error, MOST_ERROR * apart)


@lru_cache(4)
def _affine_terms(shape: Shape) -> tuple[Array, Array, Array]:
    """1, x and y of every pixel and of the voters, and each voter's weight for being at the rim."""
    ys, xs = np.meshgrid(
        *(np.linspace(-1, 1, side, dtype=np.float32) for side in shape), indexing="ij"
    )
    terms = np.dstack([np.ones_like(xs), xs, ys])
    rim = f32(0.15) + np.maximum(abs(xs), abs(ys)) ** 3
    return terms, terms[VOTERS].reshape(-1, 3), rim[VOTERS].ravel()


def _robust_fit(terms: Array, votes: Array, weights: Array) -> tuple[Array, Array, float]:
    """The (3, 2) motion, each voter's distance from it, and the weighted median of those."""
    motion, misses = np.empty((3, 2)), np.empty_like(weights)
    rows = np.stack([terms[:, 1], terms[:, 2], votes[:, 0], votes[:, 1], weights + f32(1e-9)])
    return motion, misses, _fit_voters(rows, rows[-1].copy(), motion, misses)


@lean
def _fit_voters(rows: Array, reweighted: Array, motion: Array, misses: Array) -> float:
    """Reweighted least squares. `rows` are the voters' x, y, u, v and weight."""
    xs, ys, error = rows[0], rows[1], f32(0)
    for _ in range(5):
        total, x, _ = _moment(reweighted, xs, 0.0, xs, 0.0)
        x, y = x / total, _moment(reweighted, ys, 0.0, ys, 0.0)[1] / total
        xx, xy = _moment(reweighted, xs, x, xs, x)[2], _moment(reweighted, xs, x, ys, y)[2]
        yy = _moment(reweighted, ys, y, ys, y)[2]
        determinant = xx * yy - xy * xy + 1e-9 * total * total
        for axis in range(2):
            _, moved, along_x = _moment(reweighted, rows[2 + axis], 0.0, xs, x)
            along_y = _moment(reweighted, rows[2 + axis], 0.0, ys, y)[2]
            motion[1, axis] = (along_x * yy - along_y * xy) / determinant
            motion[2, axis] = (along_y * xx - along_x * xy) / determinant
            motion[0, axis] = moved / total - motion[1, axis] * x - motion[2, axis] * y
        error = _reweigh(rows, motion, misses, reweighted)
    return error


@helper
def _moment(
    weights: Array, first: Array, first_centre: float, second: Array, second_centre: float
) -> tuple[float, float, float]:
    """The weighted sums of 1, of `first`, and of the two rows' product about their centres."""
    total = mean = product = 0.0
    for i in range(len(weights)):
        total, mean = total + weights[i], mean + weights[i] * first[i]
        product += weights[i] * (first[i] - first_centre) * (second[i] - second_centre)
    return total, mean, product


@inlined
def _reweigh(rows: Array, motion: Array, misses: Array, out: Array) -> float:
    xs, ys, weights = rows[0], rows[1], rows[4]
    for i in range(len(misses)):
        u = motion[0, 0] + motion[1, 0] * xs[i] + motion[2, 0] * ys[i] - rows[2, i]
        v = motion[0, 1] + motion[1, 1] * xs[i] + motion[2, 1] * ys[i] - rows[3, i]
        misses[i] = np.sqrt(u * u + v * v)
    median, factor = f32(0.25), f32(16)
    for _ in range(7):  # bisection on a log scale
        balance = f32(0)
        for i in range(len(misses)):
            balance += weights[i] if misses[i] > median else -weights[i]
        median, factor = median * factor if balance > 0 else median / factor, np.sqrt(factor)
    median += f32(0.01)
    for i in range(len(misses)):
        out[i] = weights[i] / (f32(1) + (misses[i] / (f32(1.5) * median)) ** 2) ** 2
    return median


@kernel
def _barrier(flow: Array, scene: Array, trust: Array) -> Array:
    """For each pixel, the least range of the left-over flow along any path from the rim.

    Each raster scan extends the best path of the two neighbours that it has just passed.
    """
    height, width = trust.shape
    cost = np.full((height, width), f32(1e9))
    # Of each pixel's best path: the least and greatest u and v on it, and the cost of its start.
    path, left_over = np.empty((height, width, 5), np.float32), np.empty_like(flow)
    for y in range(height):
        for x in range(width):
            u = left_over[y, x, 0] = (flow[y, x, 0] - scene[y, x, 0]) * trust[y, x]
            v = left_over[y, x, 1] = (flow[y, x, 1] - scene[y, x, 1]) * trust[y, x]
            if min(y, x, height - 1 - y, width - 1 - x) < 2:
                cost[y, x] = u * u + v * v
                path[y, x, 0] = path[y, x, 1] = u
                path[y, x, 2] = path[y, x, 3] = v
                path[y, x, 4] = cost[y, x]
    for scan in range(3):
        step = -1 if scan % 2 else 1
        for row in range(1, height):
            y = row if step > 0 else height - 1 - row
            for column in range(1, width):
                x = column if step > 0 else width - 1 - column
                u, v = left_over[y, x, 0], left_over[y, x, 1]
                for side in range(2):
                    j, i = y - step * side, x - step * (1 - side)
                    if cost[j, i] >= cost[y, x]:
                        continue
                    low_u, high_u = min(path[j, i, 0], u), max(path[j, i, 1], u)
                    low_v, high_v = min(path[j, i, 2], v), max(path[j, i, 3], v)
                    total = max((high_u - low_u) ** 2 + (high_v - low_v) ** 2, path[j, i, 4])
                    if total < cost[y, x]:
                        cost[y, x], path[y, x, 4] = total, path[j, i, 4]
                        path[y, x, 0], path[y, x, 1] = low_u, high_u
                        path[y, x, 2], path[y, x, 3] = low_v, high_v
    return np.sqrt(cost)
