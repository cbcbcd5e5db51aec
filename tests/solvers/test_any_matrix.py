"""`solve` on matrices that are no video, and on frames in every form."""

import numpy as np
import pytest

import rpcabg

pytestmark = pytest.mark.filterwarnings("error")


def planted(shape, rank, seed=0):
    random = np.random.default_rng(seed)
    low_rank = random.normal(size=(shape[0], rank)) @ random.normal(size=(rank, shape[1]))
    return low_rank, random.uniform(-30, 30, shape) * (random.random(shape) < 0.05)


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("rank", [3, 7, 12])
@pytest.mark.parametrize("shape", [(150, 150), (500, 50), (60, 400)])
def test_rank_and_low_rank_part_are_found_without_options(shape, rank):
    low_rank, sparse = planted(shape, rank, seed=rank)
    result = rpcabg.solve(low_rank + sparse)
    assert result.rank == rank and result.converged
    assert relative(result.low_rank, low_rank) < 1e-3 and relative(result.sparse, sparse) < 1e-3
    assert result.kappa == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize("scale", [1e-60, -1, 1e60])
def test_the_result_has_the_units_of_the_matrix(scale):
    low_rank, sparse = planted((80, 90), 4)
    noisy = low_rank + sparse + np.random.default_rng(1).normal(0, 0.02, sparse.shape)
    result = rpcabg.solve(noisy * scale)
    assert result.rank == 4 and relative(result.low_rank / scale, low_rank) < 0.01
    assert result.lam / abs(scale) == pytest.approx(6 * 0.02, rel=0.2)
    again = rpcabg.solve(noisy * scale, lam=result.lam, rank=4)
    assert relative(again.sparse, result.sparse) < 1e-3


@pytest.mark.parametrize("method", ["tau", "block-sparse", "godec", "pcp"])
def test_errors_mean_the_same_for_every_method(method):
    low_rank, sparse = planted((80, 90), 3)
    matrix = low_rank + sparse + np.random.default_rng(1).normal(0, 0.02, sparse.shape)
    result = rpcabg.solve(matrix, method=method)
    assert relative(result.low_rank, low_rank) < 0.03 and result.converged
    assert len(result.errors) == len(result.objective)
    expected = relative(result.low_rank + result.sparse, matrix)
    assert result.errors[-1] == pytest.approx(expected, rel=0.01, abs=1e-6)


def test_a_loop_that_was_cut_short_says_so():
    assert not rpcabg.solve(sum(planted((40, 40), 2)), lam=1, iterations=1).converged


@pytest.mark.parametrize("form", [(12, 20, 30), (12, 20, 30, 3)])
def test_frames_come_back_in_their_own_form(form):
    scene = np.random.default_rng(0).integers(60, 120, form[1:], np.uint8)
    frames = np.repeat(scene[None], form[0], axis=0)
    frames[4, 5:12, 6:14] = 250
    for given in (frames, list(frames), iter(frames)):
        result = rpcabg.solve(given)
        assert np.abs(result.low_rank * 255 - scene).max() < 1
        assert np.array_equal(result.sparse != 0, frames == 250)
        whole = result.low_rank + result.sparse
        assert result.errors[-1] == pytest.approx(relative(whole, frames / 255), rel=0.01)


def test_what_a_method_cannot_do_is_warned_of():
    matrix = sum(planted((120, 60), 5))
    with pytest.warns(UserWarning, match="always has rank 1"):
        rpcabg.solve(np.ones((12, 6)), (3, 4), "svdfree", rank=3)
    with pytest.warns(UserWarning, match="unexplained"), pytest.warns(match="has rank 5"):
        rpcabg.solve(matrix, method="svdfree")
    with pytest.warns(UserWarning, match="without a shape"):
        rpcabg.solve(matrix, (10, 12))
    with pytest.warns(UserWarning, match="no part of low rank"):
        rpcabg.solve(np.random.default_rng(0).normal(size=(60, 60)))


@pytest.mark.parametrize("matrix", [np.zeros((5, 4)), np.full((5, 4), -3), [[2.0, 4.0, 6.0]]])
def test_trivial_matrices_are_their_own_low_rank_part(matrix):
    assert np.allclose(rpcabg.solve(matrix).low_rank, matrix, atol=1e-4)


@pytest.mark.parametrize(
    ("bad", "options", "cause"),
    [
        ([[1, 2], [3, np.nan]], {}, "NaN .* row 1, column 1"),
        (np.ones((4, 4), complex), {}, "complex"),
        ([[1, 2], [3]], {}, "differ in shape"),
        (np.ones(5), {}, "no real matrix"),
        (np.ma.masked_equal(np.eye(3), 1), {}, "masked"),
        (np.ones((3, 9)), {"rank": 4}, "rank 4"),
        (np.ones((9, 9)), {"motion": "affine"}, "shape"),
    ],
)
def test_bad_matrices_are_named(bad, options, cause):
    with pytest.raises(rpcabg.RpcabgError, match=cause):
        rpcabg.solve(bad, **options)
