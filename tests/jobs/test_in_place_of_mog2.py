"""A program that was written for OpenCV's MOG2 runs on `Subtractor`."""

import copy
import inspect
import pickle

import cv2
import numpy as np
import pytest
from clips import f_measure
from scenes import SHAPE, noisy, painted, walking, yard

import rpcabg

TRUTH = np.concatenate([np.zeros((10, *SHAPE), bool), walking(50, 50)])
PARAMETERS = {
    "History": 120,
    "VarThreshold": 20.5,
    "DetectShadows": False,
    "ShadowValue": 100,
    "ShadowThreshold": 0.25,
    "NMixtures": 3,
    "BackgroundRatio": 0.75,
    "VarThresholdGen": 8.0,
    "VarInit": 12.0,
    "VarMin": 3.0,
    "VarMax": 70.0,
    "ComplexityReductionThreshold": 0.125,
}


@pytest.fixture(scope="module")
def frames():
    return noisy(painted(yard(), TRUTH, (40, 40, 220)), 2)


def applied(subtractor, frames):
    return np.array([subtractor.apply(frame) for frame in frames])


def form_of(value):
    if isinstance(value, cv2.UMat):
        return "UMat", form_of(value.get())
    return (value.shape, value.dtype) if isinstance(value, np.ndarray) else value


def what_a_program_sees(create, frames, saved):
    seen, frame = [], frames[40]
    for made in (
        create(200, 25, False),
        create(300, 9.0, detectShadows=True),
        create(history=np.int64(100), varThreshold=40, detectShadows=0),
    ):
        seen += [made.getHistory(), made.getVarThreshold(), made.getDetectShadows()]
    for name, value in PARAMETERS.items():
        seen += [getattr(made, f"set{name}")(value), getattr(made, f"get{name}")()]
    made.setVarThreshold(varThreshold=16)
    seen.append(f_measure(applied(made, frames[:40])[20:] == 255, TRUTH[20:40]) > 0.8)
    mask, picture, held = (
        np.zeros(SHAPE, np.uint8),
        np.zeros_like(frame),
        cv2.UMat(*SHAPE, cv2.CV_8U),
    )
    known = np.zeros(SHAPE, np.uint8)
    known[100:] = 1
    seen += [
        made.apply(frame, 0.01),
        made.apply(frame, None, 0.01),
        made.apply(image=frame, fgmask=None, learningRate=0),
        made.apply(cv2.UMat(frame)),
        made.apply(frame, cv2.UMat(), 0),
        (made.apply(frame, held, 0).get() == held.get()).all(),
        made.apply(frame, mask) is mask and mask.any(),
        made.apply(frame, np.zeros((3, 3))),
        made.getBackgroundImage(),
        made.getBackgroundImage(cv2.UMat()),
        made.getBackgroundImage(picture) is picture and np.abs(picture - yard()).mean() < 4,
        made.getDefaultName(),
        made.empty(),
    ]
    if "knownForegroundMask" in cv2.BackgroundSubtractorMOG2.apply.__doc__:  # since OpenCV 4.13
        seen.append(made.apply(frame, knownForegroundMask=known)[100:].min())
        seen.append(made.apply(frame, known, mask, 0) is mask and mask[100:].min())
    made.save(str(saved))
    storage, other = cv2.FileStorage(str(saved), cv2.FILE_STORAGE_READ), create()
    other.read(storage.getNode(made.getDefaultName()))
    seen += [getattr(other, f"get{name}")() for name in PARAMETERS]
    seen += [made.clear(), made.apply(frames[0, :50, :, 0])]
    return list(map(form_of, seen))


def test_the_same_calls_give_the_same_kinds_of_answers(frames, tmp_path):
    theirs = what_a_program_sees(cv2.createBackgroundSubtractorMOG2, frames, tmp_path / "a.yml")
    assert what_a_program_sees(rpcabg.Subtractor, frames, tmp_path / "b.yml") == theirs
    public = {name for name, _ in inspect.getmembers(cv2.BackgroundSubtractorMOG2)}
    assert {name for name in public - set(dir(rpcabg.Subtractor)) if name[0] != "_"} == set()


def test_history_is_the_window_and_the_threshold_the_sensitivity(frames):
    ours = applied(rpcabg.Subtractor(window=12, sensitivity=0.25), frames)
    assert (applied(rpcabg.Subtractor(12, 256), frames) == ours).all()
    assert (applied(rpcabg.Subtractor(), frames) != ours).any()
    assert rpcabg.Subtractor(sensitivity=2).getVarThreshold() == 4
    for wrong in ({"history": 9, "window": 9}, {"varThreshold": "high"}):
        with pytest.raises(rpcabg.RpcabgError, match=next(iter(wrong))):
            rpcabg.Subtractor(**wrong)


def test_a_setter_acts_at_once_and_forgets_nothing(frames):
    subtractor = rpcabg.Subtractor()
    applied(subtractor, frames[:30])
    subtractor.setVarThreshold(1e6)
    assert not applied(subtractor, frames[30:34]).any()
    subtractor.setVarThreshold(16)
    assert f_measure(applied(subtractor, frames[34:38]) > 0, TRUTH[34:38]) > 0.9
    subtractor.setHistory(10)
    assert not applied(subtractor, frames[[38] * 100])[-1].any()
    subtractor.clear()
    assert subtractor.getBackgroundImage() is None and subtractor.getHistory() == 10


def test_shadows_are_labelled_only_on_request():
    shade = np.roll(TRUTH, 26, axis=1) & ~TRUTH
    frames = noisy(painted(yard() * np.where(shade, 0.8, 1)[..., None], TRUTH, (40, 40, 220)), 2)
    plain = applied(rpcabg.Subtractor(), frames)
    labelled = applied(rpcabg.Subtractor(detectShadows=True), frames)
    assert set(np.unique(plain)) == {0, 255} and ((labelled == 255) == (plain == 255)).all()
    assert f_measure(labelled[20:] == 127, shade[20:]) > 0.8
    upper = applied(rpcabg.Subtractor(detectShadows=True, roi=(0, 0, 160, 75)), frames[:30])
    assert (upper == 127).any() and not upper[:, 76:].any()


@pytest.mark.parametrize("form", ["still", "shaking", "deep"])
def test_a_pickled_subtractor_goes_on_where_it_was(frames, form):
    if form == "shaking":
        moves = np.random.default_rng(0).integers(-3, 4, (len(frames), 2))
        frames = [np.roll(frame, move, (0, 1)) for frame, move in zip(frames, moves, strict=True)]
    frames = frames[..., 0] * np.uint16(9) if form == "deep" else frames
    whole, resumed, masks = rpcabg.Subtractor(100), rpcabg.Subtractor(100), []
    for index, frame in enumerate(frames):
        resumed = pickle.loads(pickle.dumps(resumed)) if index % 3 else copy.deepcopy(resumed)
        masks.append(resumed.apply(frame))
    assert np.any(masks) and (applied(whole, frames) == masks).all()
    resumed = pickle.loads(pickle.dumps(resumed))
    assert (resumed.getBackgroundImage() == whole.getBackgroundImage()).all()
    assert resumed.getHistory() == 100
