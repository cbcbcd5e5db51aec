"""The tables of `link` and `track`, and what holds between them."""

import cv2
import numpy as np
import pandas as pd
import pytest
from clips import encode
from scenes import noisy, painted, walking, yard

import rpcabg
from rpcabg.masks.regions import find_regions
from rpcabg.media.video.file import VideoSource
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import Rules, TrackedFrame, TrackedObject
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.tables import tables_of
from rpcabg.objects.tracker import Tracker
from rpcabg.settings.table import Settings


def discs(*placed):
    mask = np.zeros((120, 240), np.uint8)
    for x, y, radius in placed:
        cv2.circle(mask, (round(x), round(y)), radius, 1, cv2.FILLED)
    return mask > 0


def along(times, places, count, y=60):
    return [discs((x, y, 9)) for x in np.interp(range(count), times, places)]


def spans(tables):
    return tables.events[["first_frame", "last_frame"]].tolist()


@pytest.mark.parametrize("seed", range(6))
def test_the_tables_agree_with_each_other(seed):
    rng = np.random.default_rng(seed)
    paths = rng.uniform(20, 110, (5, 2)) + np.cumsum(
        rng.normal(0, 1.5, (150, 5, 2)) + rng.normal(0, 1, (5, 2)), 0
    )
    radii = rng.integers(3, 12, 5).tolist()
    masks = [
        discs(*((*p, r) for p, r in zip(at, radii, strict=True) if rng.random() > 0.1))
        for at in paths
    ]
    tables = rpcabg.link(masks)
    objects, tracks, events = map(pd.DataFrame, (tables.objects, tables.tracks, tables.events))
    assert tracks.id.tolist() == list(range(1, len(tracks) + 1)) and len(tracks) > 1
    assert not objects.duplicated(["frame", "id"]).any()
    assert (objects.area <= objects.width * objects.height).all() and (objects.area > 0).all()
    for low, side, place, most in (("left", "width", "x", 240), ("top", "height", "y", 120)):
        high = objects[low] + objects[side]
        assert (objects[low] >= 0).all() and (high <= most).all()
        assert objects[place].between(objects[low], high - 1).all()
    for track, (_, rows) in zip(tracks.itertuples(), objects.groupby("id"), strict=True):
        path = (rows.x + 1j * rows.y).to_numpy()
        assert (track.first_frame, track.last_frame) == (rows.frame.min(), rows.frame.max())
        assert track.frames == len(rows) and track.mean_area == pytest.approx(
            rows.area.mean(), abs=1e-3
        )
        assert abs(path[-1] - path[0]) - 4 <= track.distance <= np.abs(np.diff(path)).sum() + 0.1
    assert set(events.first_frame) | set(events.last_frame) <= set(objects.frame)


def test_a_distance_includes_the_stretch_in_which_the_object_was_hidden():
    masks = along((0, 99), (20, 218), 100)
    for mask in masks:
        mask[:, 90:150] = False
    tables = rpcabg.link(masks)
    assert tables.tracks.distance.tolist() == pytest.approx([198], abs=2)
    assert spans(tables) == [(1, 100)] and tables.objects.merged.any()


def test_jitter_adds_no_distance():
    rng = np.random.default_rng(0)
    resting = [discs((100 + rng.integers(0, 2), 60 + rng.integers(0, 2), 9)) for _ in range(300)]
    tracks = rpcabg.link(along((0, 39), (20, 100), 40) + resting).tracks
    assert tracks.distance.tolist() == pytest.approx([80], abs=3)


def test_an_event_ends_at_the_last_motion_of_what_then_rests():
    masks = along((0, 40, 300, 340), (20, 100, 100, 220), 340)
    (_, last), (first, _) = spans(rpcabg.link(masks, event_rest="5s"))
    assert abs(last - 41) <= 3 and abs(first - 301) <= 2
    assert spans(rpcabg.link(masks)) == [(1, 340)]


def test_what_is_parked_from_the_first_frame_starts_no_event():
    masks = along((0, 100, 140), (100, 100, 220), 140)
    assert abs(spans(rpcabg.link(masks))[0][0] - 101) <= 2
    assert spans(rpcabg.link(masks[:100])) == []
    assert spans(rpcabg.link(masks, event_rest="never")) == [(1, 140)]


def events_of(ids_by_frame, count, rate, late=0):
    frames = []
    for at in range(count):
        objects = [TrackedObject(n, 0, 0, 0, 0, 1, 1, 10) for n in ids_by_frame.get(at, ())]
        time, steps = at / rate + late * (2 * at >= count), {own.id: 2j for own in objects}
        frames.append(TrackedFrame(at, at + 1, time, shown=objects, objects=objects, steps=steps))
    return tables_of(frames, Layout(1 / rate), Settings())["events"].tolist()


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


def test_a_jump_in_time_ends_an_event():
    events = events_of({at: [1] for at in range(20)}, 20, 10, late=3600)
    assert [event[1:3] for event in events] == [(1, 10), (11, 20)]


def test_where_frames_are_seconds_apart_every_region_is_an_object():
    masks = [discs((50, 50, 2)) * (at == 3) for at in range(8)]
    assert len(rpcabg.link(masks, fps=0.2).tracks) == 1 and not len(rpcabg.link(masks).tracks)


def test_too_high_a_count_finds_fewer_and_says_so():
    with pytest.warns(UserWarning, match="--count is 2, but only 1"):
        assert len(rpcabg.link(along((0, 50), (20, 200), 50), count=2).tracks) == 1


@pytest.mark.parametrize(
    ("masks", "cause"),
    [
        ([], "no masks"),
        (3, "int"),
        ([np.ones((4, 4, 3))], "shape"),
        ([np.ones((4, 4)), np.ones((5, 4))], "size"),
    ],
)
def test_bad_masks_get_one_error(masks, cause):
    with pytest.raises(rpcabg.RpcabgError, match=cause):
        rpcabg.link(masks)


def test_the_csv_files_are_the_tables_of_track_whatever_else_is_written(cli, tmp_path):
    video = encode(tmp_path / "in.mp4", noisy(painted(yard(), walking(60), (220, 40, 40)), 2))
    tables = rpcabg.track(video)
    for outputs in ("objects,tracks,events,masks", "objects,tracks,events,masks,preview"):
        cli("decompose", video, "-o", tmp_path / "out", "--outputs", outputs, "--overwrite")
        for name in ("objects", "tracks", "events"):
            table = getattr(tables, name)
            written = pd.read_csv(tmp_path / "out" / f"{name}.csv", keep_default_na=False)
            pd.testing.assert_frame_equal(written, pd.DataFrame(table), check_dtype=False)
    assert spans(rpcabg.link(tmp_path / "out" / "masks")) == spans(tables) == [(1, 60)]


@pytest.mark.parametrize("seed", range(24))
def test_any_masks_give_sound_rows(seed):
    rng = np.random.default_rng(seed)
    options = {"count": seed % 3 * 2, "least_frames": [None, None, 0, 4][seed % 4]}
    tracker = Tracker(Rules([25, 5, 1][seed // 8], 120 * 240, **options), [None, 0][seed // 4 % 2])
    places, frames, time = rng.uniform(0, 120, (7, 2)), [], 0.0
    for at in range(90):
        places = (places + rng.normal(0.5, 3, places.shape)) % (240, 120)
        placed = [(*p, rng.integers(1, 16)) for p in places if rng.random() < (at % 40) / 25]
        mask, time = discs(*placed) * np.uint8(255), time + (1000 if at == 70 else 0.04)
        frames.append(TrackedFrame(at, at + 1, time, is_cut=at == 33))
        tracker.update(frames[-1], Detections(find_regions(mask), mask[None], mask))
    tracker.finish()
    objects, tracks, *_ = tables_of(frames, Layout(0.04), Settings()).values()
    assert len(objects) == tracks.frames.sum() == len(set(objects[["frame", "id"]].tolist()))
    assert len(set(tracks.id)) == len(tracks) <= (options["count"] or len(tracks))
    assert np.isfinite([objects.x, objects.y]).all()
    assert (objects.area <= objects.width * objects.height).all()


def test_the_clip_of_what_moves_from_the_first_frame_has_every_frame(cli, tmp_path):
    video = encode(tmp_path / "in.mp4", noisy(painted(yard(), walking(60), (220, 40, 40)), 2))
    cli("decompose", video, "-o", tmp_path / "out", "--outputs", "clips")
    assert VideoSource(tmp_path / "out/clips/event0001.mp4").count == 60
