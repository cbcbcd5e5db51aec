"""Regions, ids and events, on drawn masks."""

import cv2
import numpy as np
import pytest

from rpcabg.masks.regions import find_regions
from rpcabg.motion.transforms import shift
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import Rules, TrackedFrame
from rpcabg.objects.tracker import Tracker


def discs(*placed, shape=(120, 240)):
    mask = np.zeros(shape, np.uint8)
    for x, y, radius in placed:
        cv2.circle(mask, (round(x), round(y)), radius, 255, cv2.FILLED)
    return mask


@pytest.fixture(params=[None, 0], ids=["whole", "live"], autouse=True)
def lag(request, monkeypatch):
    """Every test holds for a clip and for a stream."""
    monkeypatch.setitem(MODE, "lag", request.param)


MODE = {}


def settled(pictures, rate=25, move=None, **rules):
    """A picture's grey levels are the objects' colours, on a ground of 0."""
    pictures, frames = list(pictures), []
    tracker = Tracker(Rules(rate, pictures[0].size, **rules), MODE["lag"])
    for at, picture in enumerate(pictures):
        frames.append(TrackedFrame(at, at + 1, at / rate))
        regions = find_regions((picture > 0) * np.uint8(255))
        frames[-1].camera_move = move
        tracker.update(frames[-1], Detections(regions, picture[None], picture))
    tracker.finish()
    return frames


def tracked(pictures, **options):
    return [frame.objects for frame in settled(pictures, **options)]


def ids(frames):
    return {found.id for frame in frames for found in frame}


def id_at(frame, x, y):
    return min(frame, key=lambda found: np.hypot(found.x - x, found.y - y)).id


@pytest.mark.parametrize(
    "first, second",
    [
        (lambda t: (20 + 4 * t, 60, 10), lambda t: (220 - 4 * t, 60, 10)),
        (lambda t: (20 + 4 * t, 10 + 2 * t, 8), lambda t: (20 + 4 * t, 110 - 2 * t, 8)),
        (lambda t: (20 + 4 * t, 60, 4), lambda t: (150 - t, 62, 20)),
        (lambda t: (20 + 4 * t, 60, 9), lambda t: (70 + 2 * t, 64, 9)),
        (lambda t: (20 + 4 * t, 60, 9), lambda t: (120, 60, 9)),
    ],
    ids=["head on", "at an angle", "small behind large", "overtaking", "past a resting one"],
)
def test_objects_that_cross_keep_their_ids(first, second):
    whole = settled(discs(first(t), second(t)) for t in range(50))
    frames = [frame.objects for frame in whole]
    assert set(map(len, frames)) == {2} and ids(frames) == {1, 2}
    assert {1, 2} in [frame.merged for frame in whole] and not whole[0].merged
    for path in (first, second):
        assert id_at(frames[0], *path(0)[:2]) == id_at(frames[49], *path(49)[:2])


@pytest.mark.parametrize("gap, expected", [(12, {1}), (40, {1}), (90, {1, 2})])
def test_an_id_outlasts_a_brief_gap_only(gap, expected):
    seen = (discs((20 + 1.5 * t, 60, 6)) * (not 20 <= t < 20 + gap) for t in range(135))
    assert ids(tracked(seen)) == expected


def test_an_object_passing_a_pole_is_one_row():
    masks = [discs((20 + 5 * t, 60, 12)) for t in range(40)]
    for mask in masks:
        mask[:, 118:122] = 0
    frames = tracked(masks)
    assert ids(frames) == {1}
    assert [frame[0].area for frame in frames] == [np.count_nonzero(mask) for mask in masks]


def test_objects_that_come_as_one_and_part_slowly_get_two_ids():
    frames = tracked(discs((112 - t / 4, 60, 10), (128 + t / 4, 60, 10)) for t in range(60))
    assert ids(frames) == {1, 2} and len(frames[-1]) == 2


def test_one_that_enters_where_another_left_is_new():
    leaving = [discs((200 + 5 * t, 60, 8)) for t in range(14)]
    assert ids(tracked(leaving + leaving[::-1])) == {1, 2}


def test_hundreds_of_small_objects_keep_their_ids():
    random = np.random.default_rng(1)
    grid = 20 + 20 * np.indices((20, 20)).reshape(2, -1).T
    places = grid + np.cumsum(random.normal(1, 0.6, (25, *grid.shape)), axis=0)
    frames = tracked(discs(*((x, y, 2) for x, y in at), shape=(460, 460)) for at in places)
    pairs = zip(places[0], places[-1], strict=True)
    assert sum(id_at(frames[0], *a) == id_at(frames[-1], *b) for a, b in pairs) >= 396


def test_a_speck_gets_no_id_and_leaves_no_gap_among_the_ids():
    masks = [discs((20 + 3 * t, 60, 8)) * (t >= 10) for t in range(50)]
    masks[3][10:13, 200:203] = 255
    assert ids(tracked(masks)) == {1} and tracked(masks)[10] and not tracked(masks)[3]
    assert ids(tracked(masks, least_frames=0)) == {1, 2}
    assert not ids(tracked(masks, least_frames=45))


def test_a_large_thing_in_one_of_some_photos_counts():
    masks = [discs((60, 60, 15)) * (t == 2) for t in range(5)]
    assert ids(tracked(masks, is_untimed=True)) == {1} and not ids(tracked(masks))


def test_rain_and_a_swinging_thread_get_no_id():
    random, masks = np.random.default_rng(0), [discs() for _ in range(150)]
    for at, mask in enumerate(masks):
        cv2.line(mask, (215, 0), (215 + round(12 * np.sin(at / 3)), 90), 255, 1)
        for x, y in random.integers((0, 0), (180, 100), (3, 2)).tolist():
            cv2.line(mask, (x, y), (x + 3, y + int(random.integers(8, 25))), 255, 1)
    assert not ids(tracked(masks))


def test_a_person_split_at_the_belt_is_one_object():
    masks = [discs() for _ in range(50)]
    for at, mask in enumerate(masks):
        mask[30:57, 10 + 3 * at : 30 + 3 * at] = mask[61:95, 10 + 3 * at : 30 + 3 * at] = 255
    frames = tracked(masks)
    assert ids(frames) == {1} and {frame[0].height for frame in frames} == {65}


def test_two_who_walk_together_and_part_are_two():
    masks = (
        discs((20 + 3 * t, 50 - max(t - 25, 0), 9), (20 + 3 * t, 69 + max(t - 25, 0), 9))
        for t in range(60)
    )
    frames = tracked(masks)
    assert ids(frames) == {1, 2} and len(frames[-1]) == 2


@pytest.mark.parametrize(("nearest", "shade"), [(8, 255), (2, 90)], ids=["alike", "unlike"])
def test_two_who_meet_and_turn_back_keep_their_ids(nearest, shade):
    def picture(at):
        apart = nearest + 3 * abs(at - 25)
        return np.maximum(discs((120 - apart, 60, 10)), discs((120 + apart, 62, 10)) & shade)

    frames = tracked(map(picture, range(50)))
    assert ids(frames) == {1, 2}
    assert id_at(frames[0], 0, 60) == id_at(frames[49], 0, 60)


def test_a_fast_ball_is_one_id():
    masks = [discs((10 + 45 * t, 20 + t * t, 5), shape=(120, 320)) for t in range(12)]
    frames = tracked(masks)
    assert ids(frames) == {1} and sum(map(len, frames)) == 7


def test_a_given_count_is_kept():
    def picture(at):
        pair = [(100 - at, 60, 8), (112 + at, 60, 8)]
        return discs(*pair, *[(30, 20 + at, 8)] * (not 20 <= at < 60), *[(200, 100, 2)] * (at % 2))

    frames = tracked(map(picture, range(80)), count=3)
    assert ids(frames) == {1, 2, 3} and len(frames[0]) == len(frames[-1]) == 3
    assert id_at(frames[0], 30, 20) == id_at(frames[-1], 30, 99)


def test_the_place_is_on_the_body_and_not_on_its_cable():
    masks = [cv2.line(discs((60, 90, 12)), (60, 90), (150 + t % 20, 0), 255, 1) for t in range(30)]
    assert max(np.hypot(frame[0].x - 60, frame[0].y - 90) for frame in tracked(masks)) < 2


def test_a_step_is_measured_in_the_scene():
    frames = settled([discs((120, 60, 10))] * 30, move=shift(-5, 0))
    assert [frame.steps[1] for frame in frames[1:]] == pytest.approx([5] * 29, abs=1e-6)


def test_the_place_is_on_what_stands_out_and_not_on_its_shadow():
    pictures = [
        np.maximum(discs((20 + 3 * t, 50, 9)), discs((20 + 3 * t, 66, 9)) & 30) for t in range(40)
    ]
    assert max(abs(frame[0].y - 50) for frame in tracked(pictures)) < 2


def test_a_clock_gets_no_id():
    def picture(at):
        return (
            cv2.putText(discs(shape=(480, 640)), f"{at // 25:02}", (500, 30), 0, 0.8, 255, 2) & 255
        )

    assert not ids(tracked((picture(at) > 127) * np.uint8(255) for at in range(400)))


def test_an_animal_that_rests_keeps_its_id_and_its_rows():
    places = np.interp(range(2500), (0, 30, 2400, 2430), (20, 100, 100, 200))
    frames = tracked(discs((x, 60, 3)) for x in places)
    assert ids(frames) == {1} and all(frames)


def test_a_count_follows_a_small_animal_and_splits_none():
    masks = [discs((30 + 2 * t, 30, 14), (200 - 2 * t, 90, 4)) for t in range(80)]
    for count in (2, 3):
        frames = tracked(masks, count=count)
        assert ids(frames) == {1, 2} and sorted(round(own.y) for own in frames[-1]) == [30, 90]


def test_two_who_touch_for_longer_than_the_look_ahead_come_out_as_they_went_in():
    def picture(at):
        apart = 9 + np.interp(at, (0, 20, 170, 190), (40, 0, 0, 40))
        return np.maximum(discs((20 + at, 60 - apart, 10)), discs((20 + at, 60 + apart, 10)) & 90)

    frames = tracked(map(picture, range(190)))
    assert ids(frames) == {1, 2} and set(map(len, frames)) == {2}
    assert id_at(frames[0], 20, 0) == id_at(frames[-1], 210, 0)


def test_an_id_that_was_shown_stays_with_its_object():
    def places(at):
        return [(at % 90 * 3, 20 + at // 90 * 35, 8), (240 - at % 70 * 4, 105, 6)]

    frames, lanes = settled(discs(*places(at)) for at in range(200)), {}
    for frame in frames:
        for found in frame.shown:
            assert abs(lanes.setdefault(found.id, found.y) - found.y) < 10
    assert len(lanes) >= 5 and frames[15].shown


def test_an_insect_at_the_lens_gets_no_id():
    masks = [discs(shape=(240, 640)) for _ in range(60)]
    for at in range(18):
        cv2.line(
            masks[20 + at],
            (32 * at, 50 + 5 * at),
            (32 * at + 40, 56 + 5 * at),
            255,
            6 + 2 * (at % 2),
        )
    assert not ids(tracked(masks)) and ids(tracked(masks, least_frames=5)) == {1}


def test_a_speck_that_drifts_by_does_not_make_a_foot_an_object():
    def picture(at):
        body, speck = (100 + round(12 * np.sin(at / 9)), 50, 30), (20 + at // 2, 10, 1)
        foot = body[0], 84 + 4 * (at // 5 % 2), 6
        return discs(body, foot, *[speck] * (at < 30))

    large = [[own for own in frame if own.area > 30] for frame in tracked(map(picture, range(300)))]
    assert len(ids(large)) == 1


def test_two_that_join_with_no_room_for_both_go_on_as_one():
    def picture(at):
        gap = max(30 - at, 0)
        return discs((15 + 2 * at, 60 - gap, 9), (15 + 2 * at, 60 + gap, 9))

    last = tracked(map(picture, range(65)))[-1]
    assert len(last) == 1 and last[0].width == 19
