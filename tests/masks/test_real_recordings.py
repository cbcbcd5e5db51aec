"""What ordinary recordings bring: traffic, doors, hard shadows, cuts and things that never move."""

import cv2
import numpy as np
import pytest
from clips import encode, f_measure, masks_of
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

import rpcabg
from rpcabg.background.patterns import SURE, objects_among
from rpcabg.matrix.columns import Columns


def views_of(source, **options):
    return [frame.view for frame in rpcabg.decompose(source, **options)]


def test_a_doorway_that_is_seldom_empty_does_not_hide_its_traffic():
    rng, truth = np.random.default_rng(0), np.zeros((120, *SHAPE), bool)
    frames = np.array([yard()] * 120)
    for frame, mask in zip(frames, truth, strict=True):
        for _ in range(5):
            body = ellipse(rng.integers(60, 100), rng.integers(40, 80), 9, 12)
            frame[body], mask[body] = rng.choice([20, 215, 250]), True
    assert truth.mean(axis=0).max() > 0.6
    assert masks_of(noisy(frames, 2))[truth].mean() > 0.93


def test_a_door_that_always_shuts_again_is_background():
    frames = np.array([yard()] * 150)
    for step, frame in enumerate(frames):
        left = 40 + round(np.interp(step % 50, (10, 16, 32, 38), (0, 60, 60, 0)))
        frame[30:60, left : left + 40] = (40, 40, 50)
    masks = masks_of(noisy(frames, 2))
    assert not masks[:10].any() and not masks[-10:].any()


def test_hard_shadows_go_and_a_dark_car_stays():
    road = np.array((135, 132, 128)) + 4 * field(SHAPE, 0.8)[..., None]
    frames, truth = np.array([road] * 90), np.zeros((90, *SHAPE), bool)
    for step, (frame, mask) in enumerate(zip(frames, truth, strict=True)):
        rows = np.s_[max(4 * (step % 45) - 40, 0) : 4 * (step % 45)]
        frame[rows, 70:110] *= (0.47, 0.5, 0.56)
        frame[rows, 40:70], mask[rows, 40:70] = (170, 40, 40) if step < 45 else (45, 45, 50), True
    masks = masks_of(noisy([cv2.GaussianBlur(frame, (0, 0), 0.7) for frame in frames], 2))
    assert f_measure(masks, truth) > 0.9 and masks[45:][truth[45:]].mean() > 0.95


def test_a_cut_between_two_tripod_shots_starts_a_view_at_its_frame():
    truth = walking(300)
    shots = [painted(yard(seed=seed), truth, (220, 40, 40)) for seed in (0, 7)]
    frames = noisy([*shots[0][:131], *shots[1][131:]], 2)
    assert views_of(frames) == [0] * 131 + [1] * 169
    assert f_measure(masks_of(frames), truth) > 0.95


@pytest.mark.parametrize("is_later", [False, True])
def test_files_get_their_own_backgrounds_only_if_time_lies_between_them(tmp_path, is_later):
    truth, later = walking(80), yard()
    later[10:40, 20:60] = (30, 60, 160)
    scenes = yard(), later if is_later else yard()
    parts = (painted(s, t, (220, 40, 40)) for s, t in zip(scenes, np.split(truth, 2), strict=True))
    files = [encode(tmp_path / f"{at}.mp4", noisy(part, 2, at)) for at, part in enumerate(parts)]
    assert views_of(files) == [0] * 40 + [int(is_later)] * 40
    assert not masks_of(files)[:, 10:40, 20:60].any()


BEADS = ellipse(40, 40, 7, 7) | ellipse(110, 80, 8, 6) | ellipse(150, 10, 6, 6)
SLIDE = noisy(painted(np.full((*SHAPE, 3), 150.0), np.array([BEADS] * 150), (125, 125, 125)), 2)


def test_object_size_finds_what_never_moves():
    assert not masks_of(SLIDE).any()
    assert f_measure(masks_of(SLIDE, object_size=20), np.array([BEADS] * 150)) > 0.9


def test_object_size_finds_it_live_too():
    subtractor = rpcabg.Subtractor(object_size=20)
    masks = np.array([subtractor.apply(frame) > 0 for frame in SLIDE])
    assert f_measure(masks[20:], np.array([BEADS] * 130)) > 0.9


def test_a_smooth_picture_of_the_scene_is_a_background(tmp_path):
    scene = 150 + 20 * field(SHAPE, 30)[..., None] + 3 * field(SHAPE, 1, 1)[..., None] * np.ones(3)
    frames = noisy(painted(scene, np.array([BEADS] * 30), (40, 40, 40)), 2)
    cv2.imwrite(str(path := tmp_path / "smooth.png"), cv2.medianBlur(frames[0], 41))
    assert masks_of(frames, background=path)[:, BEADS].mean() > 0.95


def bleaching(signal):
    glow = 2000 * (1 + 0.2 * field(signal.shape[1:], 2)).clip(0.2)
    fading = (0.5 + 0.5 * np.exp(-np.arange(len(signal)) / 25))[:, None, None]
    return np.random.default_rng(0).poisson(glow * fading + signal).astype(np.uint16)


def residuals(frames, **options):
    return np.array([frame.residual for frame in rpcabg.decompose(frames, **options)])


def test_the_microscope_preset_keeps_a_broad_transient_and_follows_bleaching():
    signal = np.zeros((60, *SHAPE))
    signal[28:32, ellipse(80, 60, 34, 30)] = 200
    found = residuals(bleaching(signal), config="microscope")
    assert abs(found[signal > 0].mean() - 200) < 20
    assert np.abs(found[:28].mean(axis=(1, 2))).max() < 10


def test_many_small_flashes_are_no_change_of_light():
    rng, (y, x) = np.random.default_rng(1), np.mgrid[:192, :192]
    signal = np.zeros((80, 192, 192))
    for start, row, column in rng.integers((2, 15, 15), (74, 175, 175), (25, 3)):
        signal[start : start + 5] += 600 * np.exp(-((y - row) ** 2 + (x - column) ** 2) / 32)
    peaks = signal > 400
    assert residuals(bleaching(signal))[peaks].mean() > 0.9 * signal[peaks].mean()


def test_a_visitor_that_hides_a_busy_ground_is_never_taken_for_light():
    ground = np.clip(150 + 90 * field(SHAPE, 0.8), 5, 250)[None].astype(np.uint8)
    body = ellipse(80, 60, 60, 45)
    samples = np.array([np.where(body, 140, ground), np.where(body, ground // 2, ground)], np.uint8)
    found = np.array([cv2.dilate(body * np.uint8(255), None, iterations=3)] * 2)
    visitor, shade = objects_among(found, Columns(samples), ground, 1.0) == SURE
    assert visitor[body].all() and not shade.any()
