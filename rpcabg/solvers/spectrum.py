"""The start for a matrix that is no video: its rank and a first L, from its singular values."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.solvers.base import LowRank

# An entry has half its weight at this many deviations of its row or column, whichever is larger.
# With a hard limit, a short row that has many outliers can settle on the wrong ones.
HALF_WEIGHT = 2.0
# A singular value is signal at this many times the largest that white noise would have.
ABOVE_NOISE = 1.25
# The rank holds until an iteration leaves more than this share of the residual.
STALLED = 0.97
ROUNDING = 1e-7
SPARE_DIRECTIONS, MOST_STEPS = 8, 500


def robust_start(matrix: Array, rank: int | None = None) -> LowRank:
    """L for the (n, m) float64 `matrix`, by alternating projections (Netrapalli et al., 2014).

    Outliers are drawn to L's own values. Whenever the fit stalls, the rank grows by the
    directions that stand out of the residual, or up to the `rank` that is given.
    """
    most = rank or max(1, min(matrix.shape) // 2)
    random = np.random.default_rng(0)
    weights, basis = np.zeros((len(matrix), 0)), np.zeros((0, matrix.shape[1]))
    before = np.inf
    for _ in range(MOST_STEPS):
        fitted = weights @ basis
        noise, deviations = _without_outliers(matrix - fitted)
        level = float(np.linalg.norm(noise))
        is_exact = level <= ROUNDING * np.linalg.norm(basis)
        if is_exact or level > STALLED * before or not len(basis):
            found = 0 if is_exact else _standing_out(noise / deviations, len(basis))
            added = min(max(found, int(rank is not None or not len(basis))), most - len(basis))
            if not added:
                break
            weights, level = np.hstack([weights, random.normal(size=(len(matrix), added))]), np.inf
        weights, basis = _leading(fitted + noise, weights)
        before = level
    return LowRank(basis, weights)


def _without_outliers(residual: Array) -> tuple[Array, Array]:
    """The residual with Cauchy weights, and each entry's deviation up to a factor."""
    sizes = np.abs(residual)
    rows, columns = (1.4826 * np.median(sizes, axis, keepdims=True) for axis in (1, 0))
    residual /= 1 + np.square(sizes / (HALF_WEIGHT * np.maximum(rows, columns) + 1e-100))
    least = max(float(np.median(rows)), float(np.median(columns)), 1e-100)
    return residual, np.maximum(rows, least) * np.maximum(columns, least) / least


def _standing_out(noise: Array, rank: int) -> int:
    """How many leading singular values are beyond the Marchenko-Pastur edge, and of one order."""
    rows, columns = (max(side - rank, 1) for side in noise.shape)
    edge = np.linalg.norm(noise) * (rows**-0.5 + columns**-0.5)
    guess = np.random.default_rng(rank).normal(size=(len(noise), min(4, *noise.shape)))
    sizes = np.linalg.norm(_leading(noise, _leading(noise, guess)[0])[1], axis=1)
    return int(np.count_nonzero(sizes > max(ABOVE_NOISE * edge, 0.7 * sizes[0])))


def _leading(matrix: Array, guess: Array) -> tuple[Array, Array]:
    """U and ΣVᵀ, of as many directions as the `guess` at U has."""
    rank = guess.shape[1]
    spare = np.random.default_rng(0).normal(size=(len(matrix), SPARE_DIRECTIONS))
    left = np.linalg.qr(np.hstack([guess, spare]))[0]
    for _ in range(2):
        left = np.linalg.qr(matrix @ np.linalg.qr(matrix.T @ left)[0])[0]
    rotation, sizes, right = np.linalg.svd(left.T @ matrix, full_matrices=False)
    return left @ rotation[:, :rank], sizes[:rank, None] * right[:rank]
