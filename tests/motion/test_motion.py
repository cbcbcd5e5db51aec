"""A moving camera, and batch alignment."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from clips import (
    error,
    f_measure,
    filmed,
    gray,
    masks_of,
    read_folder,
    read_record,
    read_table,
    write_frames,
)

import rpcabg
from rpcabg.evaluation.synthetic import Mover, render, texture
from rpcabg.matrix.columns import Columns
from rpcabg.motion import transforms as tf
from rpcabg.motion.alignment import Alignment, prealign
from rpcabg.pipeline.solve import solve_aligned
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import MOTION_MODELS, Settings

SHAPE, WORLD = (120, 160), (200, 240)
FIFTH = [Mover([(0, 0.3, 0.4), (1, 0.7, 0.6)], (0.62, 0.55), (210, 60, 50))]
CENTRING = np.diag([1 / 80, 1 / 80, 1]) @ tf.shift(-80, -60)


def shaking(model, count, seed=0, size=3.0):
    generators, random = tf.GENERATORS[model], np.random.default_rng(seed)
    amounts = random.uniform(-1, 1, (count, len(generators))) * size / 80
    amounts[:, 2:] *= 0.5
    moves = np.eye(3) + np.tensordot(amounts, generators, 1)
    return tf.shift(40, 40) @ np.linalg.inv(CENTRING) @ moves @ CENTRING


def misalignment(found, planted, shape=SHAPE):
    """How far each frame's worst corner lies from where it should, given the middle frame."""
    middle = len(found) // 2
    found, planted = (np.linalg.inv(each[middle]) @ each for each in (found, planted))
    return tf.distance(found, planted, shape)


def as_matrix(frames):
    return gray(frames).reshape(len(frames), -1).T


def run(frames, **options):
    results = list(rpcabg.decompose(frames, **options))
    return results, np.array([result.mask for result in results])


@pytest.mark.parametrize("method", ["tau", "block-sparse", "svdfree"])
@pytest.mark.parametrize("model", MOTION_MODELS)
def test_planted_transforms_are_recovered_under_a_fifth_of_foreground(model, method):
    planted = shaking(model, 15)
    scene, _ = filmed(planted, SHAPE, WORLD, movers=FIFTH, noise=1)
    assert scene.truth.mean() > 0.2
    result = rpcabg.solve(
        as_matrix(scene.frames), SHAPE, method, motion=model, init="plain", iterations=10
    )
    assert misalignment(result.transforms, planted).max() < 0.25
    assert tf.distance(result.transforms[7], np.eye(3), SHAPE) < 0.5
    assert (np.diff(result.objective) <= 1e-6 * result.objective[0]).all()


def test_the_tau_step_improves_on_the_prealignment():
    planted = shaking("affine", 21)
    frames = gray(filmed(planted, SHAPE, WORLD, movers=FIFTH, noise=6)[0].frames)
    start = Alignment(
        list(frames[:, None]), prealign(frames, "affine", Workers()), SHAPE, "affine", Workers()
    )
    solution = solve_aligned(start.columns, Settings(rank=1), start)
    before, after = (
        misalignment(a.transforms, planted).mean() for a in (start, solution.alignment)
    )
    assert after < 0.9 * before


@pytest.mark.parametrize("count", [30, 240])
def test_a_shaking_camera_gets_masks_in_each_frames_own_view(count):
    planted = shaking("similarity", count, size=5)
    scene, _ = filmed(planted, SHAPE, WORLD)
    results, masks = run(scene.frames)
    assert f_measure(masks, scene.truth) > 0.93
    assert np.median(misalignment(np.array([r.transform for r in results]), planted)) < 0.3
    assert error(results[3].background, scene.frames[3])[~scene.truth[3]].mean() < 3
    assert (masks_of(scene.frames, threads=2) == masks).all()


def test_a_pan_of_three_frame_widths_gives_the_panorama(cli, tmp_path):
    planted = np.array([tf.shift(x, 0) for x in np.linspace(0, 480, 97)])
    walker = Mover([(0, 0.3, 0.6), (1, 0.7, 0.5)], (0.15, 0.3), (220, 30, 30))
    scene, world = filmed(planted, SHAPE, (120, 640), movers=[walker])
    cli(
        "decompose",
        write_frames(tmp_path / "pan", scene.frames),
        "-o",
        "out",
        "--outputs",
        "masks,stabilized",
        "--format",
        "png",
    )
    panorama = cv2.imread("out/background.png")[..., ::-1]
    assert np.abs(np.subtract(panorama.shape, world.shape)).max() <= 4
    scores = cv2.matchTemplate(
        np.ascontiguousarray(panorama), world[6:-6, 6:-6], cv2.TM_CCOEFF_NORMED
    )
    assert scores.max() > 0.98
    assert f_measure(read_folder(tmp_path / "out/masks") > 0, scene.truth) > 0.9
    rows = read_table(tmp_path / "out/frames.csv")
    assert float(rows[-1]["h02"]) - float(rows[0]["h02"]) == pytest.approx(480, abs=6)
    steady = read_folder(tmp_path / "out/stabilized")[0]
    assert np.median(error(steady, panorama)[5:-5, 5:150]) < 3 and not steady[:, 170:].any()


def test_a_long_pan_is_cut_into_bounded_views_across_windows():
    planted = np.array([tf.shift(8 * index, 0) for index in range(260)])
    scene, _ = filmed(planted, SHAPE, (120, 2260), movers=[])
    results, masks = run(scene.frames, window=140)
    assert 4 <= len({result.view for result in results}) <= 8
    assert max(result.transform[0, 2] for result in results) < 4 * 160 + 10
    assert masks.mean() < 1e-4


def test_views_fitted_at_once_are_those_fitted_in_turn():
    planted = np.array([tf.shift(12 * index, 0) for index in range(130)])
    scene, _ = filmed(planted, SHAPE, (120, 1760), movers=[])
    (in_turn, _), (at_once, _) = (run(scene.frames, threads=threads) for threads in (1, 3))
    assert in_turn[-1].view >= 2
    for first, second in zip(in_turn, at_once, strict=True):
        assert first.view == second.view and (first.background == second.background).all()


def test_a_zoom_is_followed():
    zooms = [np.diag([scale, scale, 1]) for scale in np.geomspace(1.4, 0.6, 60)]
    scene, _ = filmed(tf.shift(120, 100) @ np.array(zooms) @ tf.shift(-80, -60), SHAPE, WORLD)
    assert f_measure(masks_of(scene.frames), scene.truth) > 0.9


@pytest.mark.parametrize("lengths", [(30, 30), (200, 70), (40, 40, 40), (100, 30, 100), (250, 6)])
def test_a_cut_leaves_no_ghost(lengths):
    seeds = (0, 1, 0) if lengths == (100, 30, 100) else (0, 1, 2)
    shots = [
        render(n, SHAPE, seed=s, **({"movers": []} if n < 10 else {}))
        for n, s in zip(lengths, seeds, strict=False)
    ]
    results, masks = run(np.concatenate([shot.frames for shot in shots]))
    assert [result.view for result in results] == np.repeat(range(len(lengths)), lengths).tolist()
    assert f_measure(masks, np.concatenate([shot.truth for shot in shots])) > 0.93
    for at, shot in ((lengths[0] - 1, shots[0]), (lengths[0], shots[1])):
        assert error(results[at].background, shot.background).mean() < 1.5


@pytest.mark.parametrize("bare", [False, True])
def test_a_large_object_does_not_make_a_still_camera_move(bare):
    lorry = Mover(
        [(0, -0.2, 0.5), (1, 1.2, 0.5)], (0.7, 0.7) if bare else (0.85, 0.85), (30, 40, 190)
    )
    scene = render(
        60, SHAPE, movers=[lorry], view=(lambda _: np.full((*SHAPE, 3), 150)) if bare else None
    )
    results, masks = run(scene.frames)
    assert all((result.transform == np.eye(3)).all() for result in results)
    assert f_measure(masks, scene.truth) > 0.95


@pytest.mark.parametrize("count", [30, 220])
def test_a_frame_without_texture_gets_a_warning_and_no_false_alarm(count):
    scene, _ = filmed(shaking("translation", count), SHAPE, WORLD)
    scene.frames[12] = 120
    with pytest.warns(UserWarning, match=r"1 frame\(s\).* 13\b|aligned \(13\)"):
        masks = masks_of(scene.frames)
    assert masks[12].mean() < 0.01
    assert f_measure(masks[13:], scene.truth[13:]) > 0.9


def test_unseen_pixels_are_missing_data_to_the_solver():
    pixels = np.full((6, 1, 4, 4), 200, np.uint8)
    seen = np.ones((6, 4, 4), np.uint8)
    pixels[:4, :, :2], seen[:4, :2] = 0, 0
    for method in ("tau", "block-sparse", "svdfree", "godec"):
        solution = solve_aligned(
            Columns(pixels, seen), replace(Settings(), method=method, init="plain"), None
        )
        assert solution.low_rank.column(0) * 255 == pytest.approx(200, abs=0.01)
        assert not solution.sparse.support(solution.sparse.residual(0)).any()


@pytest.fixture
def pile(tmp_path):
    """One picture under 16 lights, moved, cropped to different sizes, and partly covered."""
    planted, random = shaking("similarity", 16, size=4), np.random.default_rng(0)
    frames = filmed(planted, SHAPE, WORLD, movers=[], noise=1)[0].frames
    shading = 1 + random.uniform(-0.4, 0.4, (16, 1, 1, 1)) * np.linspace(-1, 1, 160)[:, None]
    frames = (frames * shading).clip(0, 255).astype(np.uint8)
    frames[5, 50:70, 60:90] = 255
    cropped = [frame[: 120 - 2 * (at % 3), : 160 - 3 * (at % 2)] for at, frame in enumerate(frames)]
    return write_frames(tmp_path / "pile", cropped, "={:02d}.png"), planted


@pytest.mark.parametrize(("flags", "shape"), [((), SHAPE), (("--crop", "30,20,100,80"), (80, 100))])
def test_align_recovers_the_moves_and_removes_the_occlusion(cli, tmp_path, pile, flags, shape):
    cli("align", pile[0], "-o", "out", *flags)
    rows = read_table(tmp_path / "out/transforms.csv")
    assert rows[0]["file"] == "'=01.png" and read_record(tmp_path / "out")["frames"] == 16
    found = np.array([list(map(float, list(row.values())[1:])) for row in rows]).reshape(-1, 3, 3)
    assert misalignment(found, pile[1]).mean() < 0.5
    aligned, low_rank, sparse = (
        read_folder(tmp_path / "out" / kind) for kind in ("aligned", "low-rank", "sparse")
    )
    assert aligned.shape == low_rank.shape == sparse.shape == (16, *shape, 3)
    covered = (aligned[5] == 255).all(axis=2)
    assert (
        covered.sum() > 400 and low_rank[5][covered].mean() < 170 < 100 + sparse[5][covered].mean()
    )
    assert cv2.imread("out/overview.png").std() > 10


def test_align_refuses_a_crop_outside_the_image(cli, pile):
    cli("align", pile[0], "--crop", "100,100,100,100", ok=False).fails_with(2, "--crop", "160x120")
    cli("align", pile[0], "--crop", "big", ok=False).fails_with(2, "--crop")


def test_a_slow_object_that_never_uncovers_its_background_is_found():
    slow = Mover([(0, 0.5, 0.5), (1, 0.45, 0.5)], (0.5, 0.5), (130, 120, 110))
    scene, _ = filmed(
        [tf.shift(3 * index, 0) for index in range(8)], (180, 240), (180, 280), movers=[slow]
    )
    assert f_measure(masks_of(scene.frames), scene.truth) > 0.65


def test_a_camera_that_turns_past_a_right_angle_keeps_long_views():
    world, (ys, xs) = texture((200, 900)), np.indices(SHAPE, np.float32)

    def turned(index):
        across, down = xs - 80, ys - 60
        x = 200 * (np.arctan2(across, 200) + index * 0.025) + 100
        y = 200 * down / np.hypot(across, 200) + 100
        return cv2.remap(world, x.astype(np.float32), y.astype(np.float32), cv2.INTER_CUBIC)

    results, masks = run(render(130, SHAPE, movers=[], view=turned).frames)
    assert len({result.view for result in results}) <= 16 and masks.mean() < 0.002


def test_someone_close_to_the_lens_is_no_cut():
    scene = render(60, SHAPE)
    scene.frames[20:23, :, :150] = texture(SHAPE, 5)[:, :150]
    assert {result.view for result in run(scene.frames)[0]} == {0}


def test_a_cut_between_scenes_without_corners_is_found():
    ramp = np.broadcast_to(np.linspace(60, 200, 160)[:, None], (*SHAPE, 3))
    scene = render(60, SHAPE, movers=[], view=lambda index: ramp[:, :: 1 if index < 30 else -1])
    results, masks = run(scene.frames)
    assert [result.view for result in results] == [0] * 30 + [1] * 30 and not masks.any()
