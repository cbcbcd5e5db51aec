"""A frame that the solver has not seen, projected robustly on the fitted background."""

import numpy as np

from rpcabg.arrays import Array, Mask, Planes, evenly

POINTS = 1000
STARTS, STEPS = 8, 5


def robust_weights(basis: Array, frame: Planes, seen: Mask | None, known: Array) -> Array:
    """The weights of the (k, channels, h, w) `basis` that fit the uint8 `frame`, objects aside.

    The search starts from the best of some `known` weights, (n, k).
    """
    step = max(1, int(np.sqrt(frame[0].size / POINTS)))
    grid = np.s_[..., step // 2 :: step, step // 2 :: step]
    vectors = basis[grid].reshape(len(basis), -1).astype(np.float64)
    values = frame[grid].ravel() / 255
    there = np.ones(values.size) if seen is None else np.tile(seen[grid].ravel(), len(frame))
    starts = known[evenly(len(known), STARTS)].astype(np.float64)
    weights = starts[(np.sqrt(np.abs(values - starts @ vectors)) @ there).argmin()]
    for _ in range(STEPS if there.any() else 0):
        residual = values - weights @ vectors
        width = 3 * np.median(np.abs(residual[there > 0])) + 1e-3
        weighted = vectors * (there / (1 + (residual / width) ** 2) ** 2)
        weights += np.linalg.lstsq(weighted @ vectors.T, weighted @ residual, rcond=None)[0]
    return weights.astype(np.float32)
