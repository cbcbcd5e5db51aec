"""Thresholds come from the clip: faint, small and thin things are found, and noise is not."""

import warnings

import cv2
import numpy as np
import pytest
from clips import H264, encode, error, f_measure, masks_of
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

import rpcabg


@pytest.mark.parametrize(
    ("level", "contrast", "noise"), [(200, -12, 1), (40, 7, 0.6), (128, -60, 6)]
)
def test_a_pale_animal_is_found_at_any_level(level, contrast, noise):
    truth = walking(50, size=(12, 5))
    frames = noisy(level + field(SHAPE, 3) + contrast * truth, noise)
    assert f_measure(masks_of(frames), truth) > 0.9


def test_a_faint_object_is_found_beside_one_twice_as_strong():
    faint, strong = walking(50, 30, (10, 5)), walking(50, 90, (10, 5))
    masks = masks_of(noisy(200 - 22 * faint - 50 * strong, 1.5))
    assert f_measure(masks, faint | strong) > 0.92


def specks(places, sigma):
    """(n, h, w): Gaussian spots of height 1 at the (n, count, 2) places."""
    down, across = (
        np.exp(-((np.arange(side) - places[..., axis, None] % side) ** 2) / (2 * sigma**2))
        for axis, side in enumerate(SHAPE)
    )
    return down.swapaxes(1, 2) @ across


def test_beads_that_jiggle_are_found():
    random = np.random.default_rng(0)
    depth = specks(
        random.uniform(0, 160, (30, 2)) + random.normal(0, 1.3, (80, 30, 2)).cumsum(0), 2
    )
    assert f_measure(masks_of(noisy(150 - 18 * depth, 1)), depth > 0.5) > 0.75


def test_drifting_particles_are_foreground_and_move_no_camera():
    starts = np.random.default_rng(0).uniform(0, 160, (160, 2))
    light = 120 * specks(starts + np.arange(40)[:, None, None] * [0.5, 2.5], 1)
    results = list(rpcabg.decompose(noisy(30 + 3 * field(SHAPE, 3) + light, 2)))
    assert f_measure(np.array([result.mask for result in results]), light > 45) > 0.7
    assert (results[9].transform == np.eye(3)).all()


def test_thin_worms_in_a_large_frame_are_found():
    random, truth = np.random.default_rng(0), np.zeros((12, 900, 1100), np.uint8)
    for mask in truth:
        for start in random.integers(100, 800, (4, 2)):
            cv2.line(mask, start, start + random.choice([-16, 16], 2), 1, 2)
    assert f_measure(masks_of(noisy(180 - 80.0 * truth, 2)), truth > 0) > 0.85


def test_a_streak_in_a_single_frame_is_found():
    frames, streak = np.full((200, *SHAPE), 20.0), np.zeros(SHAPE, np.uint8)
    frames[77] += 60 * cv2.line(streak, (30, 20), (90, 50), 1, 1)
    masks = masks_of(noisy(frames, 2))
    assert masks[77][streak > 0].mean() > 0.9 and masks.sum() == masks[77].sum() < 4 * streak.sum()


def test_a_cell_that_flashes_is_found():
    truth = ellipse(60, 50, 7, 7) & (np.arange(120) % 40 < 4)[:, None, None]
    frames = noisy((120 + 15 * field(SHAPE, 2)) * (1 + 0.12 * truth), 1)
    assert f_measure(masks_of(frames), truth) > 0.9


def test_an_object_that_lingers_is_not_learned_as_noise():
    truth = np.array([ellipse(80 + 14 * np.sin(t / 9), 60, 11, 8) for t in range(60)])
    water = [110 + 4 * field(SHAPE, 1.5, seed) for seed in range(60)]
    assert f_measure(masks_of(noisy(painted(water, truth, 200), 1)), truth) > 0.9


@pytest.mark.parametrize("crf", [12, 33])
def test_compressed_empty_footage_gives_no_masks_and_no_warning(tmp_path, crf):
    wobble = 1 + 0.01 * np.sin(np.arange(150) / 5).reshape(-1, 1, 1, 1)
    video = encode(tmp_path / "a.mp4", noisy(yard() * wobble, 3), (*H264, "-crf", crf, "-g", 30))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert masks_of(video).mean() < 1e-4


@pytest.mark.parametrize(
    ("count", "rest", "speed"), [(150, 0.9, 1.3), (400, 0.85, 0.3), (5, 0.6, 25)]
)
def test_a_resting_animal_leaves_no_ghost(count, rest, speed):
    places = 40 + speed * np.maximum(np.arange(count) + 1 - rest * count, 0)
    truth, dish = np.array([ellipse(x, 60, 7, 4) for x in places]), 200 + 2 * field(SHAPE, 2)
    results = list(rpcabg.decompose(noisy(painted(dish, truth, 60), 2)))
    assert f_measure(np.array([result.mask for result in results]), truth) > 0.95
    assert error(results[0].background, dish).max() < 12


@pytest.mark.parametrize(("arrival", "colour"), [(3, (220, 220, 225)), (12, (90, 100, 150))])
def test_what_comes_to_stay_is_marked_after_it_came_and_not_before(arrival, colour):
    truth = np.zeros((200, *SHAPE), bool)
    truth[arrival:, 50:85, 60:120] = True
    masks = masks_of(noisy(painted(yard(), truth, colour), 2))
    assert masks[0].sum() < 0.05 * truth[-1].sum() and f_measure(masks, truth) > 0.95
