"""The method's S step picks the candidates, and each cleaning step does what its name says."""

from functools import cache

import cv2
import numba
import numpy as np
import pytest
from clips import f_measure, masks_of
from scenes import SHAPE, field, noisy, painted, walking, yard

import rpcabg
from rpcabg.masks import halo, sway
from rpcabg.masks.expectation import Expectation
from rpcabg.masks.residual import EDGE, PER_LEVEL, PER_SIGMA, smoothed
from rpcabg.masks.score import CLIP, SURE, score_residual
from rpcabg.masks.shade import NO_SHADE
from rpcabg.masks.shadows import drop_shadows
from rpcabg.masks.shapes import shapes_of
from rpcabg.motion.transforms import Box
from rpcabg.solvers import loop
from rpcabg.solvers.base import Sparse
from rpcabg.solvers.tau import SoftThreshold, Tau

BRIGHT, DARK = walking(40, y=30), walking(40, y=90)[::-1]
FRAMES = noisy(painted(painted(yard(), BRIGHT, (250, 250, 250)), DARK, (60, 0, 0)), 2)


def masks_with(monkeypatch, rule, **options):
    class PlugIn(Tau):
        def sparse_step(self, data, low_rank):
            return rule(data, low_rank, self.parameters.lam)

    monkeypatch.setattr(loop, "load_solver", lambda _: PlugIn)
    return masks_of(FRAMES, **options)


@pytest.mark.parametrize("options", [{}, {"mask": "raw"}, {"lam": 0.08}])
def test_an_s_step_for_bright_things_leaves_the_dark_one_unmarked(monkeypatch, options):
    class Positive(Sparse):
        def __init__(self, data, low_rank, lam):
            super().__init__(data, low_rank)
            self.lam = lam

        def shrink(self, residual):
            return residual * (residual > self.lam)

    masks = masks_with(monkeypatch, Positive, **options)
    assert masks[BRIGHT].mean() > 0.95 and not masks[DARK].any()


def test_the_fused_threshold_is_the_soft_thresholds_own_support(monkeypatch):
    class Unfused(SoftThreshold):
        pass

    fused = masks_of(FRAMES)
    assert f_measure(fused, BRIGHT | DARK) > 0.95
    assert np.array_equal(masks_with(monkeypatch, Unfused), fused)


def test_raw_masks_are_the_candidates_that_refined_ones_are_cut_from():
    raw, refined = masks_of(FRAMES, mask="raw"), masks_of(FRAMES)
    assert raw[refined].all() and raw.sum() > refined.sum()
    assert masks_of(FRAMES, mask="raw", sensitivity=0.2).sum() < raw.sum()


@pytest.mark.parametrize(("sigma", "sign", "seed"), [(8, 1, 1), (5, -1, 2), (14, 1, 3)])
def test_block_sparse_finds_an_object_of_one_sigma(sigma, sign, seed):
    truth = np.zeros((60, *SHAPE), bool)
    for step, mask in enumerate(truth):
        mask[40:70, 5 + 2 * step : 35 + 2 * step] = True
    frames = noisy(yard(seed=seed).mean(axis=2) + sign * sigma * truth, sigma, seed)
    assert f_measure(masks_of(frames, method="block-sparse"), truth) > 0.8
    empty = noisy([yard(seed=seed)] * 60, sigma, seed)
    assert not masks_of(empty, method="block-sparse").any()


def test_block_sparse_finds_it_live_too():
    truth = np.zeros((150, *SHAPE), bool)
    for step, mask in enumerate(truth[90:]):
        mask[40:70, 5 + 2 * step : 35 + 2 * step] = True
    frames = noisy(yard().mean(axis=2) + 8 * truth, 8)
    subtractor = rpcabg.Subtractor(method="block-sparse")
    assert f_measure(np.array([subtractor.apply(frame) > 0 for frame in frames]), truth) > 0.8


@pytest.fixture(params=[1, 3])
def scored(request):
    """A frame's `Residual`, its `Expectation`, and their difference in levels."""
    scene = noisy([yard()], 0)[0]
    frame = np.where(BRIGHT[20, ..., None] | DARK[9, ..., None], FRAMES[20], noisy([scene], 1)[0])
    frame[40:60, 70:120] += 7
    frame, scene = (np.moveaxis(p, 2, 0)[: request.param].copy() for p in (frame, scene))
    precision = np.random.default_rng(0).uniform(0.3, 1, scene.shape).astype(np.float32)
    expected = Expectation.of(scene, precision, 1.0, False)
    residual = score_residual(frame, expected, Box(0, 0, *SHAPE[::-1]))
    return residual, expected, (smoothed(frame) - expected.smooth) / PER_LEVEL


def sigmas(difference, expected):
    lengths = np.sqrt((difference**2 * expected.precision).sum(axis=0))
    return np.minimum(lengths * PER_SIGMA, 255)


def grown(plane, radius):
    return cv2.dilate(plane, np.ones((2 * radius + 1,) * 2, np.uint8))


def test_the_score_is_its_numpy_twin(scored):
    residual, expected, difference = scored
    own = np.rint(sigmas(difference, expected))
    twin = np.where(own > SURE, own, cv2.GaussianBlur(np.minimum(own, CLIP), (3, 3), 0))
    score, contrast, _, candidates = residual.maps
    assert np.abs(twin - score)[1:-1, 1:-1].max() <= 1.5
    assert np.abs(np.linalg.norm(difference, axis=0) - contrast).max() <= 0.51
    assert np.array_equal(candidates, score > EDGE)


@cache
def alone(helper):
    """A helper has no entry point for Python."""
    return numba.njit(helper.py_func)


def test_the_halo_step_is_its_numpy_twin(scored):
    maps, cell = scored[0].maps, halo.CELL
    score, contrast, _, candidates = maps.copy()
    padded = np.pad(contrast * candidates, [(0, cell - side % cell) for side in SHAPE])
    cells = padded.reshape(len(padded) // cell, cell, -1, cell).mean(axis=(1, 3)).astype(np.uint8)
    local = grown(cells, halo.NEARBY // cell).repeat(cell, 0).repeat(cell, 1)
    is_halo = (candidates > 0) & (contrast < halo.HALO * local[: SHAPE[0], : SHAPE[1]])
    alone(halo.drop_halo)(maps, *halo.local_contrast(maps, 1.0))
    assert is_halo.any() and np.array_equal(maps[0], score * ~is_halo)


def test_the_sway_step_is_its_numpy_twin(scored):
    residual, expected, difference = scored
    maps, envelope = residual.maps, expected.envelope
    beyond = sigmas(difference - np.clip(difference, *envelope / PER_LEVEL), expected)
    spans, _ = halo.local_contrast(maps, 1.0)
    alone(sway.score_beyond_envelope)(*residual, spans, envelope.reshape(2 * len(difference), -1))
    assert np.abs(np.minimum(beyond, maps[0] * maps[3]) - maps[2]).max() <= 0.51
    maps[2, :, 90:] = 0
    is_sway = (maps[0] > EDGE) & (grown(maps[2], sway.SWAY_REACH) <= PER_SIGMA)
    twin = maps[0] * ~is_sway
    sway.drop_sway(maps)
    assert is_sway.any() and np.array_equal(maps[0], twin)


@pytest.mark.parametrize("seed", range(5))
def test_hysteresis_is_its_numpy_twin(seed):
    score, contrast, beyond = (
        np.clip(30 + 25 * field(SHAPE, 2, 3 * seed + k), 0, 255).astype(np.uint8) for k in range(3)
    )
    count, labels = cv2.connectedComponents((score > EDGE).view(np.uint8))
    has_core = np.bincount(labels[(beyond > 70) & (contrast > 20)], minlength=count) > 0
    excess = (score.astype(int) - EDGE) * (beyond > 0)
    is_kept = has_core | (np.bincount(labels.ravel(), excess.ravel()) >= 900)
    twin = is_kept[labels] & (labels > 0) & (contrast >= 0.5 * grown(contrast, 2))
    mask = shapes_of(score, contrast, beyond, (70, 20), 900.0, (0.5, 0, 0.0, 0.0))
    assert twin.any() and not is_kept[1:].all() and np.array_equal(mask > 0, twin)


def test_the_shadow_step_drops_what_keeps_the_texture_as_its_numpy_twin_does():
    scene = np.moveaxis(noisy([yard()], 0)[0], 2, 0).copy()
    frame = scene.copy()
    frame[:, 20:50, 20:60] = 0.6 * scene[:, 20:50, 20:60]
    frame[:, 70:100, 90:130] = 0.6 * scene[:, 70:100, 90:130].mean(axis=(1, 2), keepdims=True)
    expected = Expectation.of(scene, np.ones(scene.shape, np.float32), 1.0, False)
    residual = score_residual(frame, expected, Box(0, 0, *SHAPE[::-1]))
    count, labels = cv2.connectedComponents(residual.maps[3])
    seen, known = (
        cv2.Laplacian(p[0].astype(np.float32), -1) for p in map(smoothed, (frame, scene))
    )
    drop_shadows(*residual[:4], *halo.local_contrast(residual.maps, 1.0), residual.maps, NO_SHADE)
    verdicts = []
    for label in range(1, count):
        inside = cv2.erode((labels == label).view(np.uint8), None, iterations=5) > 0
        both = seen[inside] @ known[inside]
        verdicts.append(both > 0.8 * np.linalg.norm(seen[inside]) * np.linalg.norm(known[inside]))
        assert ((residual.maps[0][inside] > EDGE).mean() < 0.05) == verdicts[-1]
    assert verdicts == [True, False]
