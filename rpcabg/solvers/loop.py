"""The alternating loop that every method shares: τ, then L, then S."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.matrix.columns import Columns
from rpcabg.motion.alignment import Alignment
from rpcabg.settings.table import ModelSettings
from rpcabg.solvers.automatic import resolve
from rpcabg.solvers.base import LowRank, NoSparse, Parameters, Solver, Sparse
from rpcabg.solvers.registry import load_solver, traits_of
from rpcabg.solvers.starts import LeverageStart, plain_start


class Stop(NamedTuple):
    """When `iterations: auto` ends the loop."""

    iterations: int
    settled: float
    """An iteration that changes the objective by less than this share is the last."""
    floor: float = 0.0
    """So is one that changes it by less than this for each entry, which is rounding."""


FOR_FRAMES, FOR_MATRICES = Stop(50, 0.01), Stop(500, 1e-6, 1e-14)


@dataclass(frozen=True)
class Solution:
    sparse: Sparse
    """The final S, and through it L and A∘τ."""
    solver: Solver
    parameters: Parameters
    alignment: Alignment | None
    objective: list[float]
    misfits: list[float]
    """The objective and ‖G‖², after each iteration."""
    converged: bool
    """False if the iteration limit ended the loop."""

    @property
    def low_rank(self) -> LowRank:
        return self.sparse.low_rank

    @property
    def rule(self) -> Sparse:
        return _rule_of(self.sparse, self.parameters)


def first_rule(data: Columns, settings: ModelSettings) -> Sparse:
    """The method's S step before anything is fitted, for residuals in units of their noise."""
    pair = Columns(data.pixels[:2], None, data.workers)
    start = LowRank.repeating(pair.intensities(0), len(pair))
    parameters = resolve(pair, start, replace(settings, rank=1, lam=None, kappa=None))
    return _rule_of(load_solver(settings.method)(parameters).sparse_step(pair, start), parameters)


def _rule_of(sparse: Sparse, parameters: Parameters) -> Sparse:
    rule = sparse.rule()
    if np.isnan(rule.least_residual):
        rule.least_residual = parameters.lam
    return rule


def alternate(
    data: Columns,
    settings: ModelSettings,
    *,
    background: LowRank | None = None,
    held_out: Array | None = None,
    alignment: Alignment | None = None,
    parameters: Parameters | None = None,
    stop: Stop = FOR_FRAMES,
) -> Solution:
    """Decompose `data`. With an `alignment`, `data` is its A∘τ and τ is refined too.

    A `background` replaces the plain and leverage starts. The (n, h, w) entries `held_out` are
    known to be foreground: they stay out of every step, so L cannot drift toward them.
    """
    fitted = data.without(held_out)
    sparse = plain_start(fitted) if background is None else NoSparse(fitted, background)
    parameters = parameters or resolve(fitted, sparse.low_rank, settings)
    solver = load_solver(settings.method)(parameters)
    if background is not None:
        sparse = solver.sparse_step(fitted, background)
    elif settings.init == "leverage":
        sparse = LeverageStart(fitted, parameters.rank)
    enough = settings.tol * energy(fitted) if settings.tol else -1.0
    objective: list[float] = []
    misfits = []
    aligning, converged = alignment is not None, False
    while len(objective) < (settings.iterations or stop.iterations) and not converged:
        # The first τ step needs an L that has been fitted, or a start that is one.
        if alignment and aligning and (objective or background is not None):
            moved = alignment.refined(sparse.data, sparse.low_rank.column, sparse.low_rank.rank)
            aligning = moved is not None
            if moved is not None:
                trial = solver.sparse_step(moved.columns.without(held_out), sparse.low_rank)
                aligning = trial.objective < sparse.objective
                if aligning:
                    alignment, sparse = moved, trial
        sparse = solver.sparse_step(sparse.data, solver.low_rank_step(sparse))
        objective.append(sparse.objective)
        misfits.append(sparse.cost[0])
        before = objective[-2] if len(objective) > 1 and sparse.is_feasible else np.nan
        settled = abs(before - objective[-1]) <= stop.settled * before + stop.floor * data.entries
        converged = sparse.cost[0] <= enough or (settings.iterations is None and settled)
    return Solution(sparse, solver, parameters, alignment, objective, misfits, converged)


def on_every_entry(solution: Solution, data: Columns, settings: ModelSettings) -> Solution:
    """The last S step once more, now with the entries that were held out."""
    if solution.sparse.data.seen is data.seen:
        return solution
    parameters = solution.parameters
    if settings.kappa is None:
        added = (data.entries - solution.sparse.data.entries) / max(data.entries, 1)
        outlying = resolve(data, solution.low_rank, replace(settings, rank=1)).kappa
        parameters = replace(parameters, kappa=min(outlying, parameters.kappa + added))
    solver = solution.solver
    if parameters != solution.parameters and traits_of(settings.method).threshold == "kappa":
        solver = type(solver)(parameters)
    sparse = solver.sparse_step(data, solution.low_rank)
    return replace(solution, sparse=sparse, parameters=parameters)


def energy(data: Columns) -> float:
    """‖A‖²_F."""
    return NoSparse(data, LowRank.repeating(np.zeros(data.rows), len(data))).cost[0]
