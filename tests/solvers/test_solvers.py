import dense_forms
import numpy as np
import pytest
from clips import error, gray

import rpcabg
from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.solvers.starts import leverage_scores

SHAPE = (48, 64)
CASES = [
    ("tau", {"lam": 0.1, "rank": 1}),
    ("tau", {"lam": 0.04, "rank": 3}),
    ("block-sparse", {"lam": 0.03, "rank": 1, "block": "column"}),
    ("block-sparse", {"lam": 0.25, "rank": 2, "block": 4}),
    ("svdfree", {"kappa": 0.15}),
    ("svdfree", {"kappa": 0.02}),
]


def columns(frames):
    return frames.reshape(len(frames), -1).T


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.fixture(scope="module")
def matrix():
    frames = gray(render(30, SHAPE).frames) / 255
    return columns(frames + np.random.default_rng(0).normal(0, 1e-3, frames.shape))


def planted(rank, share, seed=0, count=60):
    random, rows = np.random.default_rng(seed), SHAPE[0] * SHAPE[1]
    low_rank = np.outer(random.uniform(0.35, 0.65, rows), np.ones(count))
    for _ in range(rank - 1):
        low_rank += 0.05 * np.outer(random.normal(size=rows), random.uniform(-1, 1, count))
    sparse = random.choice([-0.3, 0.3], low_rank.shape) * (random.random(low_rank.shape) < share)
    return low_rank, sparse


@pytest.mark.parametrize("init", ["plain", "leverage"])
@pytest.mark.parametrize(("method", "options"), CASES)
def test_agrees_with_the_dense_form(matrix, method, options, init):
    result = rpcabg.solve(matrix, SHAPE, method, iterations=8, init=init, **options)
    low_rank, sparse = dense_forms.solve(matrix, SHAPE, method, iterations=8, init=init, **options)
    assert relative(result.low_rank, low_rank) < 0.01
    assert relative(result.sparse, sparse) < 0.01


@pytest.mark.parametrize("init", ["plain", "leverage", "still"])
@pytest.mark.parametrize(("method", "options"), CASES)
def test_objective_never_rises(matrix, method, options, init):
    objective = rpcabg.solve(matrix, SHAPE, method, iterations=15, init=init, **options).objective
    assert len(objective) == 15 and objective[-1] < objective[0]
    assert (np.diff(objective) <= 1e-6 * objective[0]).all()


@pytest.mark.parametrize(("method", "options"), CASES)
def test_s_step_solves_its_subproblem_and_the_objective_is_reported(matrix, method, options):
    result = rpcabg.solve(matrix, SHAPE, method, iterations=3, init="plain", **options)
    residual, random = matrix - result.low_rank, np.random.default_rng(0)

    def cost(sparse):
        size = np.abs(sparse).sum()
        if method == "block-sparse":
            size = dense_forms.group_norms(sparse, SHAPE, options["block"]).sum()
        return ((residual - sparse) ** 2).sum() / 2 + options.get("lam", 0) * size

    best = result.sparse.astype(float)
    assert result.objective[-1] == pytest.approx(cost(best), rel=1e-4)
    if method == "svdfree":
        assert np.abs(residual[best == 0]).max() <= np.abs(residual[best != 0]).min() + 1e-6
    else:
        rivals = [0.98 * best, 1.02 * best, best + random.normal(0, 1e-3, best.shape)]
        assert all(cost(best) < cost(rival) for rival in rivals)


@pytest.mark.parametrize("seed", range(12))
def test_svdfree_keeps_exactly_the_kappa_largest_despite_ties(seed):
    random = np.random.default_rng(seed)
    shape, count = tuple(random.integers(1, 120, 2)), random.integers(2, 30)
    matrix = random.integers(0, random.choice([2, 5, 256]), (shape[0] * shape[1], count), np.uint8)
    kappa = [0, 1, 0.5, random.random()][seed % 4]
    result = rpcabg.solve(matrix, shape, "svdfree", kappa=kappa, iterations=3, init="plain")
    allowed = int(kappa * matrix.size + 1e-6)
    assert np.count_nonzero(result.sparse) <= allowed
    smallest = np.sort(np.abs(matrix / 255 - result.low_rank), axis=None)[: matrix.size - allowed]
    assert result.objective[-1] == pytest.approx((smallest**2).sum() / 2, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize(
    ("method", "rank", "options"),
    [
        ("tau", 3, {"lam": 0.02}),
        ("block-sparse", 2, {"lam": 0.02, "block": 1}),
        ("svdfree", 1, {"kappa": 0.055}),
        ("godec", 3, {"kappa": 0.055}),
        ("pcp", 3, {}),
    ],
)
def test_planted_low_rank_plus_sparse_is_recovered(method, rank, options):
    low_rank, sparse = planted(rank, 0.05)
    result = rpcabg.solve(
        low_rank + sparse, SHAPE, method, rank=rank, iterations=30, init="plain", **options
    )
    assert relative(result.low_rank, low_rank) < 0.01
    assert ((np.abs(result.sparse) > 0.1) == (sparse != 0)).mean() > 0.999


def test_lbd_finds_the_planted_outlier_frames():
    low_rank, sparse = planted(1, 0.5)
    sparse[:, np.arange(60) % 10 != 3] = 0
    result = rpcabg.solve(low_rank + sparse, SHAPE, "lbd", init="plain")
    assert np.flatnonzero(np.linalg.norm(result.sparse, axis=0) > 1).tolist() == list(
        range(3, 60, 10)
    )
    clean = ~sparse.any(axis=0)
    assert relative(result.low_rank[:, clean], low_rank[:, clean]) < 0.01


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_auto_rank_finds_the_planted_rank(rank):
    low_rank, sparse = planted(rank, 0.02)
    noise = np.random.default_rng(1).normal(0, 0.004, sparse.shape)
    result = rpcabg.solve(low_rank + sparse + noise, SHAPE, init="plain")
    assert np.linalg.matrix_rank(result.low_rank, 1e-3) == rank


@pytest.mark.parametrize("method", ["tau", "block-sparse", "svdfree"])
def test_still_start_does_not_drift_back_to_a_ghost(method):
    stands = Mover([(0, 0.4, 0.5), (0.65, 0.4, 0.5), (0.7, 1.4, 0.5)], (0.3, 0.5), (250, 250, 240))
    scene = render(40, SHAPE, movers=[stands])
    result = rpcabg.solve(columns(gray(scene.frames)), SHAPE, method, iterations=40)
    assert error(result.low_rank * 255, columns(gray([scene.background]))).max() < 8
    assert (result.sparse != 0)[columns(scene.truth)].mean() > 0.98


@pytest.mark.parametrize("seed", range(4))
def test_leverage_scores_sum_to_one(seed):
    random = np.random.default_rng(seed)
    scores = leverage_scores(random.normal(size=(1, *random.integers(2, 40, 2))))
    assert scores.sum() == pytest.approx(1) and (scores >= 0).all()


def test_svdfree_computes_no_decomposition(matrix, monkeypatch):
    for name in ("svd", "eigh", "qr"):
        monkeypatch.delattr(np.linalg, name)
    for init in ("plain", "still"):
        assert rpcabg.solve(matrix, SHAPE, "svdfree", init=init).sparse.any()


def test_number_types_and_memory_orders_agree(matrix):
    as_bytes = np.rint(matrix * 255).clip(0, 255).astype(np.uint8)
    forms = [as_bytes, np.ascontiguousarray(as_bytes), as_bytes * np.uint16(257), as_bytes / 255]
    first, *others = (rpcabg.solve(form, SHAPE, lam=0.1).low_rank for form in forms)
    assert all(error(other, first).max() < 1e-4 for other in others)


def test_either_limit_ends_the_loop(matrix):
    assert len(rpcabg.solve(matrix, SHAPE, iterations=9, tol=0.5).objective) == 1
    assert len(rpcabg.solve(matrix, SHAPE, iterations=3, tol=1e-15).objective) == 3


@pytest.mark.parametrize("method", ["tau", "block-sparse", "svdfree", "godec", "pcp", "lbd"])
def test_a_black_matrix_gives_zeros(method):
    result = rpcabg.solve(np.zeros((12, 4)), (3, 4), method)
    assert not result.low_rank.any() and not result.sparse.any()


@pytest.mark.parametrize(
    ("bad", "options", "cause"),
    [
        (np.zeros((10, 4)), {}, "shape"),
        (np.full((12, 4), np.nan), {}, "NaN"),
        (np.zeros((12, 4)), {"rank": 5}, "rank 5"),
        (np.zeros((12, 4), int), {}, "uint8"),
        (np.zeros((12, 4)), {"lam": -1}, "lambda"),
    ],
)
def test_bad_arguments_are_named(bad, options, cause):
    with pytest.raises(rpcabg.RpcabgError, match=cause):
        rpcabg.solve(bad, (3, 4), **options)


def test_auto_lambda_survives_a_start_full_of_ghosts():
    crowd = [Mover([(0, x, 0.5), (1, 1 - x, 0.5)], (0.5, 1.2), (250, 250, 250)) for x in (0, 0.9)]
    scene = render(30, SHAPE, movers=crowd)
    result = rpcabg.solve(columns(gray(scene.frames)), SHAPE, init="plain")
    assert (result.sparse != 0).mean() > 0.1
