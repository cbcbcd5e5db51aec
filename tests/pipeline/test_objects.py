import tracemalloc

import numpy as np
import pytest
from clips import encode, read_masks, read_record, read_table
from scenes import SHAPE, ellipse, noisy, painted, yard

import rpcabg
from rpcabg.media.video.file import VideoSource
from rpcabg.objects.tracker import Tracker
from rpcabg.pipeline import objects
from rpcabg.pipeline.checks import of_masks
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.settings.table import Settings

RED = (220, 40, 40)


def two_passes():
    """Frames 21 to 50 and 91 to 120 have someone in them, who walks 4 pixels a frame."""
    truth = np.zeros((140, *SHAPE), bool)
    for first, y in ((20, 40), (90, 90)):
        truth[first : first + 30] = [ellipse(20 + 4 * at, y, 7, 14) for at in range(30)]
    return noisy(painted(yard(), truth, RED), 2)


@pytest.fixture(scope="module")
def video(tmp_path_factory):
    return encode(tmp_path_factory.mktemp("passes") / "in.mp4", two_passes())


@pytest.mark.parametrize("backlog", [0, 150_000, objects.BACKLOG_BYTES])
def test_ids_do_not_depend_on_which_frames_are_read(monkeypatch, backlog):
    frames = two_passes()
    expected = [frame.objects for frame in rpcabg.decompose(frames)]
    assert [at for at, found in enumerate(expected) if found] == [*range(20, 50), *range(90, 120)]
    monkeypatch.setattr(objects, "BACKLOG_BYTES", backlog)
    assert [f.objects for f in rpcabg.decompose(frames) if f.index % 25 == 21] == expected[21::25]
    assert [frame.objects for frame in list(rpcabg.decompose(frames))[::-1]] == expected[::-1]


def test_objects_can_be_read_after_the_loop_is_left():
    results = rpcabg.decompose(two_passes())
    frame = next(frame for frame in results if frame.index == 45)
    results.close()
    assert [found.id for found in frame.objects] == [1]


def test_nothing_is_tracked_unasked(monkeypatch):
    monkeypatch.delattr(Tracker, "update")
    monkeypatch.setattr(objects, "BACKLOG_BYTES", 300_000)  # less than the regions need
    assert sum(frame.mask.any() for frame in rpcabg.decompose(two_passes())) == 60


def test_the_backlog_is_bounded(monkeypatch):
    monkeypatch.setattr(objects, "BACKLOG_BYTES", 20_000)
    monkeypatch.setattr(of_masks, "LOOKS", 2)  # or they would still be gathered
    results = rpcabg.decompose(np.tile(two_passes()[20:50, ::2, ::2], (20, 1, 1, 1)), threads=1)
    next(frame for frame in results if frame.index == 100)
    tracemalloc.start()
    try:
        held = [tracemalloc.get_traced_memory()[0] for f in results if f.index in (200, 590)]
    finally:
        tracemalloc.stop()
    assert held[1] - held[0] < 300_000


def test_measuring_intensity_leaves_no_picture_with_a_frame(video):
    def held(output):
        tracemalloc.start()
        try:
            with decomposing(video, Settings(outputs=(output,), start=21, end=50)) as run:
                results = list(run.with_objects().tracked())
            before = tracemalloc.get_traced_memory()[0]
            results.clear()
            return before - tracemalloc.get_traced_memory()[0]
        finally:
            tracemalloc.stop()

    assert held("objects") < 1.1 * held("tracks")


@pytest.mark.parametrize("command", ["decompose", "live"])
def test_tracks_events_and_clips_agree(cli, video, tmp_path, command):
    out, outputs = tmp_path / "out", "objects,events,tracks,mot,clips"
    cli(command, video, "-o", out, "--outputs", outputs, "--event-pad", "0.2s")
    spans = [("21", "50"), ("91", "120")]
    for name in ("events.csv", "tracks.csv"):
        assert [(row["first_frame"], row["last_frame"]) for row in read_table(out / name)] == spans
    track = read_table(out / "tracks.csv")[1]
    assert (track["id"], track["frames"]) == ("2", "30")
    assert float(track["distance"]) == pytest.approx(116, abs=2)
    assert float(track["mean_speed"]) == pytest.approx(100, abs=2)
    rows, lines = read_table(out / "objects.csv"), (out / "mot.txt").read_text().splitlines()
    assert list(rows[0])[-3:] == ["area", "merged", "intensity"] and len(rows) == len(lines) == 60
    assert lines[0].split(",")[:3] == ["21", "1", str(int(rows[0]["left"]) + 1)]
    clips = sorted((out / "clips").iterdir())
    assert [clip.name for clip in clips] == ["event0001.mp4", "event0002.mp4"]
    assert [VideoSource(clip).count for clip in clips] == [40, 40]
    cli(command, video, "-o", out, "--outputs", "clips,events", "--event-gap", "2s", "--overwrite")
    assert [VideoSource(clip).count for clip in (out / "clips").iterdir()] == [100]
    assert "clips/event0001.mp4" in read_record(out)["files"]["names"]


def test_padded_clips_may_overlap(cli, video, tmp_path):
    cli("decompose", video, "-o", tmp_path / "out", "--outputs", "clips", "--event-pad", 30)
    assert [VideoSource(clip).count for clip in sorted(tmp_path.glob("out/clips/*"))] == [80, 80]


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        (["--roi", "0,0,160,64"], [40]),
        (["--ignore", "0,0,159,0,159,64,0,64"], [90]),
        (["--roi", "0,0,160,64", "--roi", "0,70,160,50", "--ignore", "0,0,1,1"], [40, 90]),
        (["--max-area", "100"], []),
    ],
)
def test_areas_say_where_to_look(cli, video, tmp_path, flags, rows):
    cli("decompose", video, "-o", tmp_path / "out", "--outputs", "masks", *flags)
    assert [y for y in (40, 90) if read_masks(tmp_path / "out")[:, y].any()] == rows


def test_areas_come_from_python_and_from_a_config_too(tmp_path):
    (tmp_path / "c.yaml").write_text('roi: ["0,0,80,64", "80,0,80,64"]\nignore: [0, 0, 9, 9]\n')
    frames, corners = two_passes()[::2], [(0, 0), (159, 0), (159, 63), (0, 63)]
    for options in ({"roi": (0, 0, 160, 64)}, {"roi": corners}, {"config": tmp_path / "c.yaml"}):
        assert sum(frame.mask.any() for frame in rpcabg.decompose(frames, **options)) == 15


@pytest.mark.parametrize(
    ("area", "cause"),
    [("1,2", "rectangle"), ("5,5,0,9", "width and height"), ("500,5,9,9", "outside")],
)
def test_a_bad_area_gets_one_error(area, cause):
    with pytest.raises(rpcabg.RpcabgError, match=f"ignore: .*{cause}"):
        next(rpcabg.decompose(two_passes()[:5], ignore=area))
