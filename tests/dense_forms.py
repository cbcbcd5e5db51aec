"""The paper's algorithms as written, on dense arrays. The solvers are checked against these."""

import numpy as np


def best_rank(matrix, rank):
    left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
    return (left[:, :rank] * sizes[:rank]) @ right[:rank]


def soft(residual, lam):
    return np.sign(residual) * np.maximum(np.abs(residual) - lam, 0)


def groups(matrix, shape, block):
    """A view whose axes 1 and 3 run through one group."""
    tall, wide = (shape[0], 1) if block == "column" else (block, block)
    return matrix.reshape(shape[0] // tall, tall, shape[1] // wide, wide, -1)


def group_norms(matrix, shape, block):
    return np.sqrt((groups(matrix, shape, block) ** 2).sum(axis=(1, 3), keepdims=True))


def shrink_groups(residual, lam, shape, block):
    factors = np.maximum(0, 1 - lam / np.maximum(group_norms(residual, shape, block), 1e-30))
    return (groups(residual, shape, block) * factors).reshape(residual.shape)


def keep_largest(residual, kappa):
    count, sizes = int(kappa * residual.size + 1e-6), np.abs(residual)
    return residual * (sizes >= np.partition(sizes, -count, axis=None)[-count])


def leverage_start(matrix, shape, rank):
    sparse = matrix - best_rank(matrix, rank)
    for column in sparse.T:
        image = column.reshape(shape)
        scores = (np.linalg.svd(image)[2][:5] ** 2).sum(axis=0) / 5
        column[:] = (image * (scores >= 1 / shape[1])).ravel()
    return sparse


def solve(
    matrix, shape, method, *, iterations, lam=0, kappa=0, rank=1, block="column", init="plain"
):
    sparse = leverage_start(matrix, shape, rank) if init == "leverage" else np.zeros_like(matrix)
    for _ in range(iterations):
        if method == "svdfree":
            low_rank = (matrix - sparse).mean(axis=1, keepdims=True)
            sparse = keep_largest(matrix - low_rank, kappa)
        elif method == "tau":
            low_rank = best_rank(matrix - sparse, rank)
            sparse = soft(matrix - low_rank, lam)
        else:
            low_rank = best_rank(matrix - sparse, rank)
            sparse = shrink_groups(matrix - low_rank, lam, shape, block)
    return np.broadcast_to(low_rank, matrix.shape), sparse
