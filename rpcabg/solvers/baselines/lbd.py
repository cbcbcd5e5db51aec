"""Low-rank and block-sparse decomposition (Tang and Nehorai, 2011). A block is a whole frame.

min ‖L‖_* + w(1 − λ)‖L‖₂,₁ + wλ‖S‖₂,₁ subject to A = L + S.
"""

from dataclasses import replace

import numpy as np

from rpcabg.arrays import Array
from rpcabg.matrix.columns import Columns
from rpcabg.solvers.baselines.pcp import Pcp, shrink_singular_values

WEIGHT = 1.1
LAMBDA = 0.671
SPLITTING_STEPS = 20


def _shrink_rows(matrix: Array, amount: float) -> Array:
    norms = np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-30)
    return np.asarray(matrix * (np.maximum(norms - amount, 0) / norms))


class Lbd(Pcp):
    traits = replace(Pcp.traits, usual_lambdas=(0.5, 0.6, LAMBDA, 0.75, 0.85))

    def default_lambda(self, data: Columns) -> float:
        return LAMBDA

    def shrink_low_rank(self, matrix: Array) -> tuple[Array, float]:
        """The two norms on L have no joint closed form: Douglas-Rachford splitting finds it."""
        weight, point = WEIGHT * max(1 - self.lam, 0), matrix
        for _ in range(SPLITTING_STEPS):
            shrunk, kept = shrink_singular_values((point + matrix) / 2, 1 / (2 * self.mu))
            step = _shrink_rows(2 * shrunk - point, weight / self.mu) - shrunk
            point = point + step
            if np.linalg.norm(step) <= 1e-3 / self.mu:
                break
        return shrunk, float(kept.sum() + weight * np.linalg.norm(shrunk, axis=1).sum())

    def shrink_sparse(self, values: Array, mu: float) -> Array:
        return _shrink_rows(values.reshape(1, -1), WEIGHT * self.lam / mu).reshape(values.shape)

    def sparse_cost(self, sparse: Array) -> float:
        return WEIGHT * self.lam * float(np.linalg.norm(sparse))
