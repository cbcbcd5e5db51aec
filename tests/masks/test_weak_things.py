"""Contrast is local, and time decides what one frame leaves in doubt."""

import warnings

import cv2
import numpy as np
import pytest
from clips import f_measure, masks_of
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

import rpcabg


@pytest.mark.parametrize(("contrast", "speed"), [(14, 1.5), (30, 2.2)])
def test_a_van_does_not_hide_a_faint_person_who_passes_later(contrast, speed):
    van, person = np.zeros((2, 120, *SHAPE), bool)
    van[:40] = walking(40, 85, (35, 20))
    person[55:] = [ellipse(8 + speed * t, 25, 3, 7) for t in range(65)]
    masks = masks_of(noisy(100 + 3 * field(SHAPE, 1.5) + 140 * van - contrast * person, 1.5))
    assert f_measure(masks[55:], person[55:]) > 0.8 and not masks[42:54].any()


def test_a_boat_is_found_among_glints_as_strong_as_it():
    boat, scores = np.array([ellipse(20 + 1.2 * t, 60, 8, 4) for t in range(100)]), []
    for seed in range(3):
        sea = np.array([110 + 5 * field(SHAPE, 1.3, 1000 * seed + t) for t in range(100)])
        scores.append(f_measure(masks_of(noisy(np.where(boat, 128, sea), 1)), boat))
    assert min(scores) > 0.6


def test_rain_is_not_marked_and_a_walker_in_it_is():
    random, truth = np.random.default_rng(0), walking(60, size=(8, 20))
    rain = np.zeros(truth.shape, np.float32)
    for streaks in rain:
        for x, y in random.integers(0, SHAPE[::-1], (3, 2)).tolist():
            cv2.line(streaks, (x, y), (x + 3, y + 20), random.uniform(40, 90))
    frames = noisy(painted(0.4 * yard().mean(axis=2), truth, 160) + rain, 2)
    assert f_measure(masks_of(frames), truth) > 0.9


@pytest.mark.parametrize(("scale", "distance"), [(1, 22), (3, 54)])
def test_a_mirror_image_is_no_second_fish(scale, distance):
    fish = walking(60, 70, (13, 4)).repeat(scale, 1).repeat(scale, 2)
    image = np.roll(fish, -distance, axis=1)
    frames = noisy((180 + 3 * field(fish.shape[1:], 6)) * (1 - 0.65 * fish - 0.26 * image), 1.5)
    assert f_measure(masks_of(frames), fish) > 0.9


def test_an_edge_that_shifts_by_a_pixel_or_two_is_no_object():
    ys, xs = np.indices(SHAPE)
    shaded = [np.clip(xs + 0.3 * ys - 90 - 2 * t / 80, 0, 1) for t in range(80)]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert not masks_of(noisy(yard() * (1 - 0.5 * np.array(shaded)[..., None]), 1)).any()


def test_a_strip_along_the_edge_is_no_object():
    frames = np.array([yard()] * 60)
    frames[20:30, 30:80, :3] += 60
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert not masks_of(noisy(frames, 1)).any()


def test_a_stream_finds_a_faint_walker_after_bright_insects():
    truth = np.zeros((110, *SHAPE), bool)
    truth[60:] = walking(50, size=(7, 18))
    frames = 50 + 3 * field(SHAPE, 2) + 25.0 * truth
    for index in (20, 21, 22, 40, 41, 42):
        cv2.line(frames[index], (index % 20 * 50, 40), (index % 20 * 50 + 25, 45), 240, 6)
    subtractor = rpcabg.Subtractor()
    masks = np.array([subtractor.apply(frame) > 0 for frame in noisy(frames, 1.5)])
    assert f_measure(masks[60:], truth[60:]) > 0.8


@pytest.mark.parametrize("speed", [2, 3])
def test_a_faint_patch_that_shrinks_has_not_travelled(speed):
    walker, patch = np.zeros((2, 100, *SHAPE), bool)
    walker[:30] = walking(30, 30, (10, 20))
    for t in range(120 // (2 * speed) - 1):
        patch[60 + t, 70:100, 60 + speed * t : 122] = True
    masks = masks_of(noisy(100 + 3 * field(SHAPE, 1.5) + 120 * walker + 12 * patch, 1.5))
    assert not masks[60:].any()


def test_a_pale_shirt_between_a_dark_head_and_dark_legs_is_no_shadow():
    head, shirt, legs = np.zeros((3, 50, *SHAPE), bool)
    for t in range(50):
        x = 15 + 2 * t
        head[t, 20:36, x + 5 : x + 19] = shirt[t, 36:66, x : x + 24] = True
        legs[t, 66:100, x + 2 : x + 22] = True
    frames = noisy(220 + field(SHAPE, 6) - 195 * (head | legs) - 40 * shirt, 1.5)
    assert masks_of(frames)[shirt].mean() > 0.9
