"""Regions, ids and events, on drawn masks."""

from dataclasses import astuple

import cv2
import numpy as np
import pytest

from rpcabg.objects.events import EventFinder
from rpcabg.objects.tracks import ObjectTracker, TrackedObject


def discs(*placed, shape=(120, 240)):
    mask = np.zeros(shape, np.uint8)
    for x, y, radius in placed:
        cv2.circle(mask, (round(x), round(y)), radius, 255, cv2.FILLED)
    return mask


def tracked(masks):
    return list(map(ObjectTracker().update, masks))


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
    frames = tracked(discs(first(t), second(t)) for t in range(50))
    assert min(map(len, frames)) == 1 and ids(frames) == {1, 2}
    for path in (first, second):
        assert id_at(frames[0], *path(0)[:2]) == id_at(frames[49], *path(49)[:2])


@pytest.mark.parametrize("gap, expected", [(12, {1}), (40, {1, 2})])
def test_an_id_outlasts_a_brief_gap_only(gap, expected):
    seen = (discs((20 + 3 * t, 60, 6)) * (not 15 <= t < 15 + gap) for t in range(65))
    assert ids(tracked(seen)) == expected


def test_an_object_passing_a_pole_is_one_row():
    masks = [discs((20 + 5 * t, 60, 12)) for t in range(40)]
    for mask in masks:
        mask[:, 118:122] = 0
    frames = tracked(masks)
    assert ids(frames) == {1}
    assert [frame[0].area for frame in frames] == [np.count_nonzero(mask) for mask in masks]


def test_objects_that_come_as_one_and_part_slowly_get_two_ids():
    frames = tracked(discs((112 - t / 4, 60, 10), (128 + t / 4, 60, 10)) for t in range(40))
    assert len(frames[0]) == 1 and len(frames[-1]) == 2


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


def events_of(ids_by_frame, count, rate):
    finder, ended = EventFinder(), []
    for at in range(count):
        objects = [TrackedObject(n, 0, 0, 0, 0, 1, 1, 10) for n in ids_by_frame.get(at, ())]
        ended.append(finder.update(at + 1, at / rate, objects))
    return [astuple(event) for event in (*ended, finder.finish()) if event]


def test_events_are_joined_over_short_gaps():
    seen = {5: [1], 6: [1, 2], 17: [2, 3], 29: [3], 30: [3, 4], 49: [5]}
    assert events_of(seen, 50, 10) == [
        (1, 6, 18, 0.5, 1.7, 3, 20),
        (2, 30, 31, 2.9, 3.0, 2, 20),
        (3, 50, 50, 4.9, 4.9, 1, 10),
    ]
    assert events_of({}, 50, 10) == []


def test_a_time_lapse_is_joined_over_two_frames():
    events = events_of({0: [1], 3: [1], 7: [1]}, 9, 0.1)
    assert [event[1:3] for event in events] == [(1, 4), (8, 8)]
