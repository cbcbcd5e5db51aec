"""The solvers against their dense forms, and against other packages."""

from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import dense_forms
import numpy as np

import rpcabg
from benchmarks.common import as_matrix, in_turn, load, timed
from benchmarks.footage import Rows
from rpcabg.evaluation.metrics import Counts
from rpcabg.evaluation.truth import Truth


def iterations(frames: Any) -> Rows:
    matrix, shape = as_matrix(frames), frames.shape[1:3]
    floats = matrix / np.float32(255)
    for method in ("svdfree", "tau"):
        ours = partial(
            rpcabg.solve, matrix, shape, method, rank=1, init="plain", lam=0.1, kappa=0.15
        )
        dense = partial(dense_forms.solve, floats, shape, method, lam=0.1, kappa=0.15)
        seconds = in_turn({"11": partial(ours, iterations=11), "1": partial(ours, iterations=1)})
        fast, slow = (seconds["11"] - seconds["1"]) / 10, timed(partial(dense, iterations=2))[0] / 2
        yield [method, fast, slow, slow / fast]


def packages(sequence: Path) -> Rows:
    """Each gets the threshold on |A − L| that suits it best."""
    import pyrpca
    import rpca

    truth, (numbers, frames) = Truth(sequence), load(sequence)
    scored = [at for at, number in enumerate(numbers) if number in truth.files]
    picks = [scored[at] for at in np.linspace(0, len(scored) - 1, 200).astype(int)]
    matrix, shape = as_matrix(frames[picks]), frames.shape[1:3]
    floats, regions = matrix / 255, [truth.regions(numbers[at]) for at in picks]

    def with_rpca() -> Any:
        model = rpca.RobustPCA(n_components=1, verbose=False).fit(floats)
        return model.low_rank_ + model.mean_

    def best_f(low_rank: Any) -> float:
        sizes = np.abs(floats - low_rank).T.reshape(-1, *shape)
        counts = (
            Counts.total(Counts.of(s > limit, *r) for s, r in zip(sizes, regions, strict=True))
            for limit in np.arange(0.04, 0.21, 0.02)
        )
        return max(each.metrics()["f_measure"] or 0 for each in counts)

    solve = partial(rpcabg.solve, matrix, shape)
    ours = {
        "ours: svdfree, plain start": partial(solve, "svdfree", init="plain"),
        "ours: tau, λ 0.1, 10 iterations": partial(
            solve, lam=0.1, rank=1, iterations=10, init="plain"
        ),
        "ours: defaults": solve,
    }
    own_seconds = in_turn(dict(ours), 5)
    seconds = next(iter(own_seconds.values()))
    for name, own in ours.items():
        yield [name, own_seconds[name], best_f(own().low_rank), own_seconds[name] / seconds]
    rivals = {
        "rpca": with_rpca,
        "pyrpca": lambda: pyrpca.rpca_pcp_ialm(floats, len(floats) ** -0.5, verbose=False)[0],
    }
    for name, work in rivals.items():
        with redirect_stdout(None):  # they print into the table
            theirs, low_rank = timed(work)
        yield [name, theirs, best_f(low_rank), theirs / seconds]
