"""The scene is never the subject, and parallax is no foreground."""

import cv2
import numpy as np
import pytest
from clips import error, f_measure, masks_of
from scenes import ellipse, field, noisy, painted, yard

import rpcabg
from rpcabg.motion.gauss_newton import Template

SHAPE, COUNT = (180, 240), 40
WORLD = yard((180, 900), 3)
SKIN = 0.8 * yard((180, 900), 7) + (70, -20, -30)


def panned(speed, world=WORLD):
    return np.array([world[:, speed * t : speed * t + SHAPE[1]] for t in range(COUNT)])


@pytest.mark.parametrize("size", [(25, 18), (75, 50)])
def test_a_followed_subject_is_marked_whole_and_kept_out_of_the_background(size):
    truth, scene = np.array([ellipse(120, 95, *size, SHAPE)] * COUNT), panned(5)
    results = list(rpcabg.decompose(noisy(np.where(truth[..., None], panned(0, SKIN), scene), 2)))
    assert f_measure(np.array([result.mask for result in results]), truth) > 0.9
    assert error(results[20].background, scene[20])[truth[20]].mean() < 15


@pytest.mark.parametrize("black", [0, 150], ids=["dim", "hazy"])
def test_a_followed_subject_needs_little_contrast(black):
    truth = np.array([ellipse(120, 95, 75, 50, SHAPE)] * COUNT)
    frames = black + 0.2 * np.where(truth[..., None], panned(0, SKIN), panned(5))
    assert f_measure(masks_of(noisy(frames, 0.7)), truth) > 0.9


def test_a_near_rail_is_not_foreground():
    scene, near = panned(3), panned(7, yard((180, 900), 11) * 0.6)
    scene[:, 135:] = near[:, 135:]
    truth = np.array([ellipse(60 + 2 * t, 70, 14, 24, SHAPE) for t in range(COUNT)])
    masks = masks_of(noisy(np.where(truth[..., None], panned(0, SKIN), scene), 2))
    assert masks[:, 135:].mean() < 0.02 and f_measure(masks, truth) > 0.85


def test_on_open_water_the_camera_is_taken_as_still():
    waves = np.array([110 + 7 * field((180, 400), 2, seed) for seed in range(COUNT + 2)])
    water = [waves[t, :, 3 * t : 3 * t + 240] + waves[t + 1, :, :240] - 110 for t in range(COUNT)]
    truth = np.array([ellipse(50 + 3 * t, 90, 20, 9, SHAPE) for t in range(COUNT)])
    with pytest.warns(UserWarning, match="taken as still"):
        masks = masks_of(noisy(painted(np.array(water), truth, 210), 1))
    assert f_measure(masks, truth) > 0.85


@pytest.mark.filterwarnings("ignore:.*could not be aligned")
def test_a_lorry_that_passes_close_by_is_marked():
    columns = np.arange(SHAPE[1])
    truth = np.zeros((COUNT, *SHAPE), bool)
    for t, mask in enumerate(truth):
        mask[12:, :] = (columns > 480 - 20 * t) & (columns < 760 - 20 * t)
    lorry = np.array([np.roll(SKIN, -20 * t, axis=1)[:, : SHAPE[1]] for t in range(COUNT)])
    masks = masks_of(noisy(np.where(truth[..., None], lorry, panned(2)), 2))
    assert f_measure(masks, truth) > 0.85


def test_heat_haze_moves_no_camera():
    ys, xs = np.indices(SHAPE, np.float32)
    frames = [
        cv2.remap(
            panned(0)[0],
            xs + 0.4 * field(SHAPE, 60, t),
            ys + 0.28 * field(SHAPE, 60, 99 + t),
            cv2.INTER_LINEAR,
            None,
            cv2.BORDER_REFLECT,
        )
        for t in range(20)
    ]
    assert all(
        (result.transform == np.eye(3)).all() for result in rpcabg.decompose(noisy(frames, 1))
    )


def test_a_template_does_not_depend_on_where_its_arrays_lie():
    # With two levels many slopes tie, so the last bit decides.
    picture, ballast, found = np.random.default_rng(0).integers(0, 2, (240, 320), "u1"), [], set()
    for size in range(100, 8000, 100):
        ballast.append(np.ones(picture.size + size, np.float32))
        found.add(Template.of(picture, "affine").points.tobytes())
    assert len(found) == 1


def filmed_from(places, scene):
    return np.array([scene[t, y : y + 168, x : x + 228] for t, (x, y) in enumerate(places)])


def test_a_fence_under_a_vibrating_camera_is_not_foreground():
    world = panned(0)[0].copy()
    world[30:90, 40:200] = np.where(np.arange(160) % 16 < 8, 60, 200)[:, None]
    truth = np.array([ellipse(40 + 4 * t, 130, 12, 20, SHAPE) for t in range(COUNT)])
    scene = np.where(truth[..., None], panned(0, SKIN), world)
    places = np.random.default_rng(0).integers(0, 12, (COUNT, 2))
    masks = masks_of(noisy(filmed_from(places, scene), 2))
    assert f_measure(masks, filmed_from(places, truth)) > 0.9


def test_a_slow_subject_under_a_wandering_camera_is_marked_whole():
    truth = np.array([ellipse(100 + t, 95, 55, 40, SHAPE) for t in range(COUNT)])
    skin = np.array([np.roll(SKIN, t, axis=1)[:, : SHAPE[1]] for t in range(COUNT)])
    turns = np.linspace(0, 2 * np.pi, COUNT)
    places = np.rint(6 + 5 * np.column_stack([np.sin(turns), np.cos(turns)])).astype(int)
    masks = masks_of(noisy(filmed_from(places, np.where(truth[..., None], skin, panned(0))), 2))
    assert f_measure(masks, filmed_from(places, truth)) > 0.9


def test_a_large_plain_subject_that_creeps_is_marked_whole():
    truth = np.zeros((COUNT, *SHAPE), bool)
    for t, mask in enumerate(truth):
        mask[50:140, 120 - 2 * t : 230 - 2 * t] = True
    skin = 0.15 * SKIN[:, : SHAPE[1]] + (200, 20, 20)
    skin[ellipse(145, 125, 12, 12, SHAPE) | ellipse(205, 125, 12, 12, SHAPE)] = 20
    subject = np.array([np.roll(skin, -2 * t, axis=1) for t in range(COUNT)])
    masks = masks_of(noisy(np.where(truth[..., None], subject, panned(4)), 2))
    assert f_measure(masks, truth) > 0.85


def test_photos_that_jump_far_are_aligned():
    rng, world = np.random.default_rng(2), yard((400, 520), 5).astype(np.float32)
    corners = np.float32([[0, 0], [320, 0], [320, 240], [0, 240]])
    frames, truth = [], []
    for _ in range(8):
        seen = corners + np.array([100, 80]) + rng.uniform(-45, 45, 2) + rng.normal(0, 5, (4, 2))
        view = cv2.getPerspectiveTransform(np.float32(seen), corners)
        truth.append(ellipse(*rng.integers((60, 60), (260, 180)), 16, 34, (240, 320)))
        frames.append(cv2.warpPerspective(world, view, (320, 240)))
    truth = np.array(truth)
    assert (
        f_measure(masks_of(noisy(painted(np.array(frames), truth, (250, 30, 30)), 1)), truth) > 0.9
    )
