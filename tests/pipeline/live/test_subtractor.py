"""Masks from past frames alone, as a drop-in for OpenCV's subtractors."""

import gc
import weakref

import cv2
import numpy as np
import pytest
from clips import error, f_measure
from scenes import SHAPE, ellipse, noisy, painted, walking, yard

import rpcabg

RED = (220, 40, 40)
TRUTH = np.concatenate([np.zeros((10, *SHAPE), bool), walking(70), walking(70, 40)[::-1]])


def applied(frames, subtractor=None):
    subtractor = subtractor or rpcabg.Subtractor()
    return np.array([subtractor.apply(f[..., ::-1] if f.ndim == 3 else f) for f in frames]) > 0


def filmed(scene=None, truth=TRUTH):
    return noisy(painted(yard() if scene is None else scene, truth, RED), 2)


@pytest.mark.parametrize("form", ["colour", "grey", "deep"])
def test_masks_are_useful_from_the_first_second(form):
    frames = filmed()
    frames = {"colour": frames, "grey": frames[..., 1], "deep": frames * np.uint16(257)}[form]
    assert f_measure(applied(frames)[12:], TRUTH[12:]) > 0.93


def test_it_behaves_as_opencvs_subtractors_do():
    subtractor, frame = rpcabg.Subtractor(), filmed()[0][..., ::-1].copy()
    assert subtractor.getBackgroundImage() is None
    threads, watched = cv2.getNumThreads(), weakref.ref(frame)
    mask = subtractor.apply(frame)
    assert (mask.shape, mask.dtype) == (SHAPE, np.uint8)
    del frame
    gc.collect()
    assert watched() is None
    applied(filmed(), subtractor)
    assert set(np.unique(subtractor.apply(filmed()[40][..., ::-1], None, -1))) == {0, 255}
    assert error(subtractor.getBackgroundImage()[..., ::-1], yard()).mean() < 1.5
    assert cv2.getNumThreads() == threads
    assert subtractor.apply(np.zeros((30, 40), np.uint8)).shape == (30, 40)


def test_masks_depend_on_the_learned_frames_alone():
    frames, subtractor, masks = filmed(), rpcabg.Subtractor(), []
    reused = np.empty_like(frames[0])
    for index, frame in enumerate(frames):
        reused[:] = frame[..., ::-1]
        masks.append(subtractor.apply(reused).copy() > 0)
        subtractor.apply(frames[(7 * index) % 150][::-1], learningRate=0)
    assert (np.array(masks) == applied(frames)).all()


def test_a_ghost_clears_once_its_object_has_left():
    truth = np.array([ellipse(40 + 3 * max(t - 60, 0), 60, 9, 18) for t in range(130)])
    subtractor = rpcabg.Subtractor()
    masks = applied(filmed(truth=truth), subtractor)
    assert f_measure(masks[72:], truth[72:]) > 0.93
    assert error(subtractor.getBackgroundImage()[..., ::-1], yard())[truth[0]].mean() < 5


def test_a_standing_person_stays_foreground():
    truth = np.array([ellipse(min(2 * t - 80, 80), 60, 9, 18) for t in range(500)])
    assert f_measure(applied(filmed(truth=truth))[400:], truth[400:]) > 0.95


def shaken(index):
    move = np.random.default_rng(index).uniform(-4, 4, (2, 1))
    return cv2.warpAffine(
        yard(), np.hstack([np.eye(2), move]), SHAPE[::-1], borderMode=cv2.BORDER_REFLECT
    )


CHANGES = {
    "lamp": lambda _: yard() * np.where(np.arange(160) > 70, 1.6, 0.8)[:, None],
    "darkness": lambda _: 0.3 * yard().mean(axis=2, keepdims=True).repeat(3, axis=2),
    "shake": shaken,
    "new view": lambda _: yard(SHAPE, 9),
}


@pytest.mark.parametrize("change", CHANGES)
def test_it_recovers_by_itself(change):
    scene = np.array([yard() if index < 70 else CHANGES[change](index) for index in range(150)])
    assert f_measure(applied(filmed(scene))[105:], TRUTH[105:]) > 0.9


def test_a_switch_to_infrared_floods_no_mask():
    surfaces = np.kron(np.random.default_rng(1).uniform(0.5, 1.6, (6, 8)), np.ones((20, 20)))
    night = (yard().mean(axis=2) * surfaces)[..., None].repeat(3, axis=2)
    assert applied(noisy([yard()] * 30 + [night] * 20, 2)).mean(axis=(1, 2)).max() < 0.5


def test_a_camera_that_keeps_panning_gets_a_warning():
    world = yard((120, 600))
    with pytest.warns(UserWarning, match="view keeps changing"):
        applied(noisy([world[:, 4 * index :][:, :160] for index in range(100)], 2))


@pytest.mark.parametrize(
    "frame", [None, np.zeros((4, 4, 2)), np.zeros((0, 4)), np.full((4, 4), np.nan)]
)
def test_a_bad_frame_gets_one_error(frame):
    with pytest.raises(rpcabg.RpcabgError, match="the frame"):
        rpcabg.Subtractor().apply(frame)


def test_a_setting_that_needs_a_whole_clip_is_refused():
    with pytest.raises(rpcabg.RpcabgError, match="--start"):
        rpcabg.Subtractor(start=5)
