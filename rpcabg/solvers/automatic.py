"""λ, κ and the rank, measured from the data."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.matrix.columns import Columns
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.base import LowRank, Parameters
from rpcabg.solvers.block_sparse import group_shape
from rpcabg.solvers.registry import traits_of

# Real noise has long tails, so the threshold stands further out than a Gaussian would need.
SIGMAS = 6.0
# Below this the noise is rounding. Above it, it is the ghosts in a poor start.
NOISE_RANGE = np.array([0.5, 8]) / 255
MOST_RANK = 6
FRAMES_PER_RANK = 6


def resolve(
    data: Columns, start: LowRank, settings: ModelSettings, least_noise: float | None = None
) -> Parameters:
    """Fill in each `auto`. `start` is any rough background, or with `least_noise` a close fit."""
    columns, rows, values = data.draw_entries(2**15)
    residuals = values - start.at(columns, rows)
    # Deeper data may use a sliver of its range: its noise is a share of that sliver.
    span = 1.0 if data.pixels.dtype == np.uint8 or not values.size else float(np.ptp(values))
    limits = NOISE_RANGE * span if least_noise is None else (least_noise, np.inf)
    threshold = SIGMAS * max(float(np.clip(noise_level(residuals), *limits)), 1e-9)
    lam, traits = threshold, traits_of(settings.method)
    if traits.thresholds_groups:
        # A group's norm grows with the root of its size, and its noise has shorter tails.
        size = data.pixels.shape[1] * np.prod(group_shape(settings.block, data.shape))
        lam = threshold * max(0.75 * float(np.sqrt(size)), 1)
    kappa = float((np.abs(residuals) > threshold).sum() / max(residuals.size, 1))
    rank = 1 if traits.is_rank_one else settings.rank or needed_rank(data)
    return Parameters(
        rank=min(rank, len(data)),
        lam=lam if settings.lam is None else settings.lam,
        kappa=kappa if settings.kappa is None else settings.kappa,
        block=settings.block,
        lam_given=settings.lam is not None,
    )


def noise_level(residuals: Array) -> float:
    """The root mean square of the residuals that are not outliers by that same measure."""
    if not residuals.size:
        return 0.0
    sizes = np.abs(residuals)
    level = 1.4826 * float(np.median(sizes))
    for _ in range(3):
        level = float(np.sqrt(np.square(sizes[sizes <= 4 * level]).mean()))
    return level


def needed_rank(data: Columns) -> int:
    """1, plus each further pattern that is strong, stands out and spreads over the scene.

    An object fails the last test: however long it stays, it lives in a small part of the frame.
    """
    rows = np.linspace(0, data.rows - 1, min(data.rows, 2003)).astype(int)
    frames = slice(None, None, max(1, len(data) // 100))
    values = data.pixels.reshape(len(data), -1)[frames, rows] * float(data.scale)
    most = min(MOST_RANK, len(values) // FRAMES_PER_RANK)
    if data.seen is not None:
        seen = data.seen.reshape(len(data), -1)[frames, rows % data.seen[0].size]
        mean = (values * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        values = np.where(seen, values, mean)
    span = max(float(np.ptp(values)), 1e-9)
    centre = np.median(values, axis=0)
    gains = np.median(values / np.maximum(centre, 1e-3 * span), axis=1)
    residual = values - np.outer(gains, centre)
    limit = max(3 * float(np.quantile(np.abs(residual), 0.75)), 1e-9)
    residual = np.clip(residual, -limit, limit)
    residual -= np.outer(gains, gains @ residual) / max(float(gains @ gains), 1e-9)
    energies, in_time = np.linalg.eigh(residual @ residual.T)
    energies, in_time = np.maximum(energies[::-1], 0), in_time[:, ::-1]
    rank = 1
    while rank < most:
        pattern = np.square(in_time[:, rank - 1] @ residual)
        strong = energies[rank - 1] > residual.size * (span / 100) ** 2
        stands_out = energies[rank - 1] > 0.25 * energies[rank - 1 :].sum()
        spread = pattern.mean() ** 2 > 0.2 * np.square(pattern).mean()
        if not (strong and stands_out and spread):
            break
        rank += 1
    return rank
