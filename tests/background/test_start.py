"""The true background on ordinary recordings, whole and live."""

import cv2
import numpy as np
import pytest
from clips import error, f_measure, masks_of
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

import rpcabg

RED = (220, 40, 40)
NOBODY = np.zeros(SHAPE, bool)
YS, XS = np.indices(SHAPE)[..., None]


def live_masks(frames):
    subtractor = rpcabg.Subtractor()
    return np.array([subtractor.apply(frame[..., ::-1]) for frame in frames]) > 0


both_ways = pytest.mark.parametrize("masks_from", [masks_of, live_masks], ids=["clip", "live"])


def visits():
    """Four people, each in other clothes, stand before one post for 85% of the time."""
    room, frames, truth = yard(), [], []
    room[45:95, 78:83] = 25
    for number, coat in enumerate([(30, 30, 40), (200, 190, 60), (35, 32, 36), (60, 60, 210)]):
        standing = [ellipse(80 + number + np.sin(t / 5), 65, 16, 38) for t in range(34)]
        truth += [NOBODY] * 6 + standing
        frames += [room] * 6 + list(painted(room, np.array(standing), coat))
    return noisy(frames, 2), np.array(truth), room


@pytest.mark.parametrize("options", [{"samples": 48}, {"samples": 128}, {"start": 60, "end": 150}])
def test_a_scene_that_visitors_mostly_hide_is_found(options):
    frames, truth, room = visits()
    results = list(rpcabg.decompose(frames, **options))
    masks, truth = np.array([r.mask for r in results]), truth[[r.index for r in results]]
    assert f_measure(masks, truth) > 0.97
    assert (masks.any(axis=(1, 2)) == truth.any(axis=(1, 2))).all()
    assert error(results[20].background, room).max() < 20


def test_a_stream_keeps_its_scene_through_the_visits():
    frames, truth, _ = visits()
    assert f_measure(live_masks(frames), truth) > 0.95


@pytest.mark.parametrize(("count", "step"), [(2, 15), (3, 6), (3, 20), (5, 5)])
def test_a_few_frames_of_an_animal_that_overlaps_itself(count, step):
    truth = np.array([ellipse(50 + step * at, 60, 20, 10) for at in range(count)])
    assert f_measure(masks_of(noisy(painted(yard(), truth, (20, 10, 10)), 2)), truth) > 0.9


def damaged(frame, kind):
    if kind == "smear":
        return np.where(YS < 70, frame, frame[69])
    card = np.full_like(frame, {"card": 128, "black": 0, "green": (0, 135, 0)}[kind])
    return cv2.putText(card, "NO SIGNAL" * (kind == "card"), (40, 62), 0, 0.4, (255, 255, 255))


@both_ways
@pytest.mark.parametrize("kind", ["smear", "card", "black", "green"])
def test_frames_without_a_scene_are_counted_and_not_learned(kind, masks_from):
    truth = np.concatenate([[NOBODY] * 50, walking(30)])
    frames = noisy(painted(yard(), truth, RED), 2)
    frames[20:48] = [damaged(frame, kind) for frame in frames[20:48]]
    with pytest.warns(UserWarning, match=r"28 frame\(s\).* are blank or smeared") as caught:
        masks = masks_from(frames)
    assert len(caught) == 1
    assert not masks[:50].any()
    assert f_measure(masks, truth) > 0.95


def test_an_outage_of_whole_windows_keeps_the_scene():
    truth = np.concatenate([walking(40), [NOBODY] * 90, walking(30)])
    frames = noisy(painted(yard(), truth, RED), 2)
    frames[40:130] = 16
    with pytest.warns(UserWarning, match=r"90 frame\(s\), from frame 41"):
        assert f_measure(masks_of(frames, window=40), truth) > 0.95


@both_ways
def test_a_nudged_box_becomes_background(masks_from):
    def arena(shift):
        picture = yard()
        cv2.rectangle(
            picture, (25 + shift, 12 + shift // 2), (130 + shift, 105 + shift // 2), (205,) * 3, -1
        )
        return cv2.rectangle(
            picture, (29 + shift, 16 + shift // 2), (126 + shift, 101 + shift // 2), (150,) * 3, 3
        )

    turn = np.arange(120) / 9
    truth = np.array([ellipse(80 + 28 * np.cos(a), 60 + 22 * np.sin(a), 7, 5) for a in turn])
    masks = masks_from(noisy(painted([arena(0)] * 50 + [arena(4)] * 70, truth, (40, 40, 40)), 2))
    settled = np.r_[20:50, 62:120]
    assert f_measure(masks[settled], truth[settled]) > 0.95


@both_ways
def test_what_is_put_down_stays_an_object(masks_from):
    truth = ellipse(80, 60, 30, 14) & (np.arange(120) >= 25)[:, None, None]
    assert f_measure(masks_from(noisy(painted(yard(), truth, RED), 2)), truth) > 0.97


@both_ways
def test_a_lamp_that_comes_on_over_someone_and_goes_out(masks_from):
    places = np.interp(np.arange(130), (20, 45, 70, 90), (-12, 90, 90, 175))
    truth = np.array([ellipse(x, 70, 8, 20) for x in places])
    pool = np.exp(-(((XS - 100) / 65) ** 2) - ((YS - 75) / 55) ** 2) * (3.0, 2.6, 1.8)
    is_on = ((np.arange(130) >= 40) & (np.arange(130) < 110)).reshape(-1, 1, 1, 1)
    masks = masks_from(noisy(0.3 * (1 + is_on * pool) * painted(yard(), truth, (20, 30, 200)), 1.5))
    assert f_measure(masks, truth) > 0.9
    assert not masks[95:].any()


def test_someone_who_leaves_as_the_light_changes_is_no_light():
    truth = ellipse(60, 60, 18, 12) & (np.arange(90) < 35)[:, None, None]
    light = 1 - (np.arange(90) >= 35).reshape(-1, 1, 1, 1) * (
        0.25 + 0.12 * field(SHAPE, 25)[..., None]
    )
    assert f_measure(masks_of(noisy(light * painted(yard(), truth, (40, 60, 50)), 2)), truth) > 0.9


def test_a_ghost_that_cannot_be_mended_is_named(tmp_path):
    wrong = painted(yard(), ellipse(110, 30, 12, 10)[None], RED)[0]
    cv2.imwrite(str(tmp_path / "empty.png"), wrong[..., ::-1].clip(0, 255).astype(np.uint8))
    frames = noisy(painted(yard(), walking(30, 90), RED), 2)
    with pytest.warns(UserWarning, match=r"object at x=9\d, y=(19|2\d) .*--background"):
        masks_of(frames, background=str(tmp_path / "empty.png"))


def test_a_large_object_on_a_plain_road_does_not_upset_a_drifting_camera():
    road = 110 + 3 * field((140, 200), 20)
    for x, y in np.random.default_rng(0).integers((5, 5), (195, 135), (60, 2)):
        cv2.circle(road, (int(x), int(y)), 1, 170, -1)
    views = [cv2.getRectSubPix(road, SHAPE[::-1], (95 + t / 40, 70)) for t in range(220)]
    truth = np.array([ellipse(80, 4 * t - 400, 32, 48) for t in range(220)])
    masks = masks_of(noisy(painted(views, truth, 250), 1))
    assert f_measure(masks, truth) > 0.95
    assert masks[95:135].any(axis=(1, 2)).all()
