"""Planted scenes under a still camera."""

import cv2
import numpy as np
import pytest
from clips import error, f_measure, gray, masks_of, write_frames
from scenes import noisy, painted, walking, yard

import rpcabg
from rpcabg.evaluation.synthetic import Mover, render, texture

SHAPE = (120, 160)
METHODS = ["tau", "block-sparse", "svdfree"]


def scaled(frames, gains):
    return np.rint(frames * gains).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("method", [*METHODS, "godec", "pcp", "lbd", "decolor"])
def test_movers_are_found_and_the_background_is_clean(scene, method):
    results = list(rpcabg.decompose(scene.frames, method=method))
    assert [result.index for result in results] == list(range(40))
    assert f_measure(np.array([result.mask for result in results]), scene.truth) > 0.95
    result = results[20]
    assert error(result.background, scene.background).mean() < 2
    assert (result.foreground == scene.frames[20] * result.mask[..., None]).all()
    assert (result.transform == np.eye(3)).all()


@pytest.mark.parametrize("method", [*METHODS, "godec", "pcp", "decolor"])
def test_raw_masks_need_no_tuning(scene, method):
    assert f_measure(masks_of(scene.frames, method=method, mask="raw"), scene.truth) > 0.75


@pytest.mark.parametrize("preset", ["paper-tau", "paper-block-sparse", "paper-svdfree"])
def test_paper_presets_give_the_support_of_s(scene, preset):
    frames, method = gray(scene.frames), preset.removeprefix("paper-")
    options = {"lam": 0.03 if method == "block-sparse" else 0.1, "kappa": 0.15, "block": "column"}
    solved = rpcabg.solve(
        frames.reshape(40, -1).T,
        (96, 128),
        method,
        rank=1,
        iterations=10,
        init="leverage",
        **options,
    )
    support = solved.sparse.T.reshape(frames.shape) != 0
    assert (masks_of(scene.frames, config=preset) != support).mean() < 1e-3


@pytest.mark.parametrize("options", [{}, {"method": "svdfree"}, {"mask": "raw"}, {"rank": 2}])
def test_masks_repeat_and_ignore_the_thread_count(scene, options):
    first, second, third = (masks_of(scene.frames, threads=n, **options) for n in (1, 1, 3))
    assert (first == second).all() and (first == third).all()


@pytest.mark.parametrize("noise", [0, 2, 12])
def test_an_empty_scene_gives_empty_masks(noise):
    assert not masks_of(render(90, SHAPE, movers=[], noise=noise).frames).any()


@pytest.mark.parametrize(
    ("method", "change"),
    [("tau", own) for own in ("brighter", "darker", "flicker", "cloud", "offset")]
    + [("svdfree", "cloud"), ("svdfree", "darker"), ("block-sparse", "flicker")],
)
def test_light_goes_into_the_background(method, change):
    scene, times = render(70, SHAPE), np.arange(70).reshape(-1, 1, 1, 1)
    across = np.arange(SHAPE[1]).reshape(-1, 1)
    gains = {
        "brighter": np.where(times < 35, 1, 1.4),
        "darker": np.where(times < 55, 1, 0.6),
        "flicker": 1 + 0.15 * np.sin(2.1 * times),
        "cloud": 1 - 0.35 * np.exp(-(((across - 3 * times) / 40) ** 2)),
        "offset": 1 + np.where(times < 35, 0, 35) / np.maximum(scene.frames, 1),
    }[change]
    frames = scaled(scene.frames, gains)
    for result, truth in zip(rpcabg.decompose(frames, method=method), scene.truth, strict=True):
        assert (result.mask != truth).mean() < 0.012
        assert error(result.background, frames[result.index])[~truth].mean() < 3


def test_auto_rank_takes_in_a_lamp_with_sharp_edges():
    scene = render(70, SHAPE)
    lit = (np.arange(SHAPE[1]) > 80).reshape(-1, 1)
    frames = scaled(scene.frames, 1 - 0.25 * lit * (np.arange(70) // 10 % 2).reshape(-1, 1, 1, 1))
    results = list(rpcabg.decompose(frames))
    assert f_measure(np.array([result.mask for result in results]), scene.truth) > 0.9
    assert error(results[15].background, frames[15])[~scene.truth[15]].mean() < 3.5


@pytest.mark.parametrize(
    ("method", "stay"),
    [(own, stay) for own in ("tau", "svdfree") for stay in ((0, 0.6), (0.2, 0.8), (0.15, 1))]
    + [("block-sparse", (0.15, 1))],
)
def test_a_standing_object_stays_foreground_and_leaves_no_ghost(method, stay):
    path = [
        (stay[0] - 0.04, -0.3, 0.5),
        (stay[0], 0.5, 0.5),
        (stay[1], 0.5, 0.5),
        (stay[1] + 0.04, 1.3, 0.5),
    ]
    scene = render(100, SHAPE, movers=[Mover(path, (0.3, 0.5), (40, 60, 170))])
    results = list(rpcabg.decompose(scene.frames, method=method))
    assert f_measure(np.array([result.mask for result in results]), scene.truth) > 0.97
    assert error(results[50].background, scene.background).max() < 12


@pytest.mark.parametrize("shape", [SHAPE, (480, 640)])
def test_a_moving_dot_is_found(shape):
    frames = render(40, shape, movers=[]).frames
    for index, frame in enumerate(frames):
        frame[30 + index : 33 + index, 10 + 3 * index : 13 + 3 * index] = 255
    for index, mask in enumerate(masks_of(frames)):
        assert mask[31 + index, 11 + 3 * index] and mask.sum() <= 25


@pytest.mark.parametrize(("flake", "flakes"), [(1, 150), (2, 30)])
@pytest.mark.filterwarnings("ignore:.*nothing was marked")
def test_snow_is_not_found(flake, flakes):
    frames, random = render(50, SHAPE, movers=[]).frames, np.random.default_rng(0)
    for frame in frames:
        for y, x in random.integers(0, SHAPE, (flakes, 2)):
            frame[y : y + flake, x : x + flake] = 255
    assert masks_of(frames).sum() < 0.01 * len(frames) * flakes * flake**2


def test_a_cast_shadow_is_not_foreground():
    shadow = render(
        50, SHAPE, movers=[Mover([(0, 0, 0.5), (1, 1, 0.5)], (0.4, 0.3), (0, 0, 0))]
    ).truth
    soft = np.array([cv2.blur(mask.astype(float), (7, 7)) for mask in shadow])
    frames = scaled(render(50, SHAPE, movers=[]).frames, 1 - 0.3 * soft[..., None])
    assert masks_of(frames).sum() < 0.03 * shadow.sum()


def test_water_is_background_and_a_boat_on_it_is_not():
    def rippling(index):
        picture = texture(SHAPE).astype(float)
        picture[60:] += cv2.resize(np.random.default_rng(index).normal(0, 14, (30, 40)), (160, 60))[
            ..., None
        ]
        return picture

    scene = render(80, SHAPE, view=rippling)
    results = list(rpcabg.decompose(scene.frames))
    assert f_measure(np.array([result.mask for result in results]), scene.truth) > 0.93
    assert (results[0].transform == np.eye(3)).all()


def test_unordered_stills_give_a_clean_background(cli, tmp_path):
    frames, random = render(12, SHAPE, movers=[]).frames, np.random.default_rng(0)
    for frame in frames:
        for y, x in random.integers(0, SHAPE, (4, 2)):
            frame[y : y + 40, x : x + 25] = random.integers(0, 256, 3)
    cli("decompose", write_frames(tmp_path / "pile", frames), "-o", "out")
    background = cv2.imread("out/background.png")[..., ::-1]
    assert (error(background, texture(SHAPE)).max(axis=2) > 12).mean() < 0.002


def test_grey_colour_and_deep_forms_agree():
    movers = [Mover([(0, 0, 0.3), (1, 1, 0.6)], (0.2, 0.3), colour) for colour in [(250, 240, 230)]]
    frames = render(40, SHAPE, movers=movers).frames
    colour, grey = masks_of(frames), gray(frames)
    assert (masks_of(frames * np.uint16(257)) == colour).all()
    narrow = np.rint(477 + grey * (99 / 255)).astype(np.uint16)
    for form in (grey, narrow, grey / 255, narrow - 1000.0):
        assert f_measure(masks_of(form), colour) > 0.97


def test_masks_are_alike_at_any_resolution(scene):
    large = np.array(
        [cv2.resize(frame, (1280, 960), interpolation=cv2.INTER_CUBIC) for frame in scene.frames]
    )
    results = list(rpcabg.decompose(large))
    assert (
        f_measure(np.array([result.mask[5::10, 5::10] for result in results]), scene.truth) > 0.95
    )
    assert results[0].background.shape == large[0].shape


def test_a_large_frame_keeps_detail_finer_than_the_working_size():
    fine = np.random.default_rng(0).integers(-20, 20, (600, 800, 1))
    background = (texture((600, 800)) + fine).clip(0, 255)
    frames = render(12, (600, 800), view=lambda _: background).frames
    assert error(next(rpcabg.decompose(frames)).background, background).mean() < 1.5


def test_min_area_and_roi(scene, tmp_path):
    for mask in masks_of(scene.frames, min_area=330).view(np.uint8):
        assert (cv2.connectedComponentsWithStats(mask)[2][:, cv2.CC_STAT_AREA] >= 330).all()
    left = np.broadcast_to(np.arange(128) < 64, (1, 96, 128))
    within = masks_of(scene.frames, roi=write_frames(tmp_path, left) / "1.png")
    assert (within == masks_of(scene.frames) & left).all() and within.any()


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (5, 3), (17, 33)])
@pytest.mark.parametrize("options", [{}, {"motion": "affine"}, {"config": "paper-svdfree"}])
@pytest.mark.filterwarnings("ignore:.*could not be aligned")
def test_tiny_frames_and_blank_clips_work(shape, options):
    for value, count in ((0, 2), (255, 3), (90, 20)):
        results = list(rpcabg.decompose(np.full((count, *shape, 3), value, np.uint8), **options))
        assert len(results) == count and not any(result.mask.any() for result in results)
        assert (results[-1].background == value).all()


def plain_box(background, places, side, value=(230, 40, 40)):
    """A box without texture, which looks steady inside even while it moves."""
    frames = np.stack([background] * len(places)).astype(float)
    truth = np.zeros(frames.shape[:3], bool)
    for inside, x in zip(truth, places, strict=True):
        inside[50 : 50 + side, x : x + side] = True
    frames[truth] = value
    return scaled(frames + np.random.default_rng(0).normal(0, 3, frames.shape), 1), truth


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize(
    ("places", "side"),
    [
        ([20] * 36 + list(range(25, 145, 5)), 20),
        ([3 * at // 2 for at in range(60)], 70),
        (range(0, 120, 2), 20),
    ],
    ids=["stands, then leaves a trail", "large and slow", "passes"],
)
def test_a_plain_box_leaves_no_ghost_and_moves_no_camera(places, side, bare):
    frames, truth = plain_box(np.full((*SHAPE, 3), 120) if bare else texture(SHAPE), places, side)
    results = list(rpcabg.decompose(frames))
    assert f_measure(np.array([result.mask for result in results]), truth) > 0.97
    assert (results[0].transform == np.eye(3)).all()


def test_a_passing_box_does_not_paint_over_squares_that_it_would_smooth():
    rows, columns = np.indices(SHAPE) // 16
    board = np.dstack([70 + 80 * ((rows + columns) % 2)] * 3)
    frames, _ = plain_box(board, range(0, 120, 2), 20, value=66)
    assert error(next(rpcabg.decompose(frames)).background, board).max() < 12


def test_gusts_in_the_trees_are_learned_as_noise():
    trees, (ys, xs) = texture(SHAPE), np.indices(SHAPE, np.float32)
    trees[:50] = np.where(trees[:50] > cv2.blur(trees[:50], (9, 9)), 190, 60)

    def swaying(index):
        sway = (ys < 50) * (0.2 + 2 * (index % 100 > 70)) * np.sin(xs / 9 + ys / 7 + index)
        return cv2.remap(
            trees, xs + sway.astype(np.float32), ys, cv2.INTER_LINEAR, None, cv2.BORDER_REFLECT
        )

    scene = render(300, SHAPE, view=swaying)
    near = np.array([cv2.dilate(mask.view(np.uint8), None, iterations=9) for mask in scene.truth])
    assert (masks_of(scene.frames) & (near == 0)).mean() < 0.001


def test_frames_that_are_noisier_than_the_rest_are_not_flooded():
    truth = walking(100)
    frames = painted(np.array([yard()] * 100), truth, (240, 30, 200))
    frames[95:] += np.random.default_rng(1).normal(0, 16, frames[95:].shape)
    assert f_measure(masks_of(noisy(frames, 1))[95:], truth[95:]) > 0.9
