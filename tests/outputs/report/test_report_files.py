"""What a run's report is made of, without a browser."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from clips import error, read_record, snapshot

from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.media.images.files import read_image
from rpcabg.outputs.manifest import is_whole
from rpcabg.outputs.report import files, maps, timeline
from rpcabg.outputs.report.videos import player_shape

SHAPE = (96, 128)
CROSSING = Mover([(0, 0.1, 0.25), (1, 0.9, 0.25)], (0.2, 0.2), (200, 40, 40))


def report_of(cli, frames, *flags):
    np.save("in.npy", frames)
    cli("decompose", "in.npy", "-o", "out", "--outputs", "report", *flags)
    page = Path("out/report.html").read_text(encoding="utf-8")
    return json.loads(re.search('"application/json">(.*)</script>', page)[1])


def picture(name):
    return read_image(Path("out", files.FOLDER, name))


def test_the_maps_show_where_the_object_went_over_all_windows(cli):
    scene = render(60, SHAPE, movers=[CROSSING])
    run = report_of(cli, scene.frames, "--window", 20)
    (only,) = run["maps"]
    assert len(read_record(Path("out"))["views"]) == 3
    assert (only["first"], only["last"], only["trackCount"]) == (0, 59, 1)
    assert only["peakFrames"] == pytest.approx(scene.truth.sum(axis=0).max(), abs=2)
    is_warm = np.ptp(picture(only["heat"])[1::3, 1::3], axis=2) > 40
    assert np.mean(is_warm == scene.truth.any(axis=0)) > 0.97
    rows, columns = np.nonzero(error(picture(only["tracks"]), maps.ID_COLOURS[1]).max(axis=2) < 90)
    assert np.median(rows) / 3 == pytest.approx(24, abs=1.5)
    assert (columns.min() / 3, columns.max() / 3) == pytest.approx((13, 115), abs=3)


def test_another_scene_gets_its_own_map_and_the_busiest_are_kept(cli, monkeypatch):
    monkeypatch.setattr(maps, "MOST_MAPS", 2)
    movers = [CROSSING], [], [CROSSING]
    shots = [render(30, SHAPE, movers=own, seed=seed).frames for seed, own in enumerate(movers)]
    run = report_of(cli, np.concatenate(shots))
    assert run["mapCount"] == 3
    assert [(m["view"], m["first"], m["last"]) for m in run["maps"]] == [(1, 0, 29), (3, 60, 89)]


def test_every_file_is_listed_and_goes_with_its_result(cli, scene):
    report_of(cli, scene.frames[:12])
    written = {path.relative_to("out").as_posix() for path in snapshot(Path("out"))}
    assert written == set(read_record(Path("out"))["files"]["names"]) and is_whole(Path("out"))
    cli("decompose", "in.npy", "-o", "out", "--outputs", "events", "--overwrite")
    assert not list(Path("out").glob("report*"))


def test_every_asset_is_used():
    assets = {path.name for path in Path(files.__file__).with_name("assets").iterdir()}
    assert assets == {*files.SCRIPTS, files.STYLE, "run.html", "batch.css"}


def test_the_timeline_stays_small_and_keeps_a_single_busy_frame():
    line = timeline.Timeline()
    for index in range(100_000):
        line.add(index / 25, 0.5 * (index == 77_777))
    (at,) = np.flatnonzero(line.peaks)
    assert timeline.MOST_POINTS / 2 < len(line.peaks) == len(line.starts) <= timeline.MOST_POINTS
    assert line.starts[at] <= 77_777 / 25 < line.starts[at + 1]


@pytest.mark.parametrize(
    ("shape", "aspect", "expected"),
    [
        ((2160, 3840), 1, (540, 960)),
        ((576, 720), 16 / 15, (576, 768)),
        ((30, 40), 1, (240, 320)),
        ((4000, 8), 1, (960, 16)),
    ],
)
def test_the_players_videos_have_a_size_that_can_be_watched(shape, aspect, expected):
    assert player_shape(shape, aspect) == expected
