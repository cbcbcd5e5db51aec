"""Planted paths with known crossings, times and distances."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest
import tifffile
from clips import filmed, read_record, read_table, snapshot
from scenes import ellipse, noisy, walking, yard

import rpcabg
from rpcabg.evaluation.synthetic import Mover
from rpcabg.media.images.files import read_image
from rpcabg.motion import transforms as tf
from rpcabg.objects.tables import NAMES

SHAPE = (120, 240)
DOWN = "gate=120,0,120,119"
"""Forward is to the left."""


def masks_along(*paths, radius=7):
    """Each path is a list of frame, x, y."""
    count = max(path[-1][0] for path in paths) + 1
    masks = np.zeros((count, *SHAPE), bool)
    for times, xs, ys in (np.transpose(path) for path in paths):
        for at in range(times[0], times[-1] + 1):
            x, y = np.interp(at, times, xs), np.interp(at, times, ys)
            masks[at] |= ellipse(x, y, radius, radius, SHAPE)
    return masks


def crossings(*paths, line=DOWN):
    return (
        rpcabg.link(masks_along(*paths), line=line).crossings[["id", "frame", "direction"]].tolist()
    )


def test_each_crossing_has_its_frame_and_direction():
    there_and_back = [(0, 21, 30), (80, 181, 30), (160, 21, 30)]
    assert crossings(there_and_back, [(10, 221, 90), (110, 21, 90)]) == [
        (1, 51, "backward"),
        (2, 62, "forward"),
        (1, 112, "forward"),
    ]
    assert crossings([(0, 60, 11), (50, 60, 111)], line=(0, 60, 239, 60)) == [(1, 26, "forward")]


def test_wavering_on_a_line_counts_once_or_not_at_all():
    wavering = [(0, 20, 60), *((50 + 4 * at, 120 + 4 * (-1) ** at, 60) for at in range(12))]
    assert [own[2] for own in crossings([*wavering, (150, 220, 60)])] == ["backward"]
    assert [own[2] for own in crossings([*wavering, (98, 124, 60)])] == ["backward"]
    assert crossings([*wavering, (150, 20, 60)]) == []


def test_what_passes_beyond_a_lines_ends_does_not_count():
    round_the_end = [(0, 20, 100), (60, 180, 100), (90, 180, 30), (150, 20, 30)]
    assert [own[2] for own in crossings(round_the_end, line="120,0,120,60")] == ["forward"]


@pytest.mark.parametrize("zone", ["100,40,40,40", "119.5,60,20", "100,40,139,40,139,79,100,79"])
def test_a_zone_has_the_planted_entries_time_and_distance(zone):
    path = [(0, 21, 60), (50, 121, 60), (100, 121, 60), (140, 201, 60), (230, 21, 60)]
    tables = rpcabg.link(masks_along(path), zone=zone, pixel_size="0.5mm")
    ((name, own, start, end, entries, time, first, distance),) = tables.zones.tolist()
    assert (name, own, start, end, entries, time, first) == ("zone1", 1, 0, 9.2, 2, 3.6, 1.6)
    assert distance == pytest.approx(80, abs=1)
    track = tables.tracks[0]
    assert (track.distance, track.distance_in_units, track.unit) == (360, 180, "mm")
    assert track.still_time == pytest.approx(2, abs=0.05)
    assert track.speed_in_units == pytest.approx(180 / 9.2, 1e-5)


def test_wavering_on_a_border_is_one_entry():
    path = [
        (0, 20, 60),
        *((40 + 4 * at, 100 + 4 * (-1) ** at, 60) for at in range(12)),
        (130, 20, 60),
    ]
    assert rpcabg.link(masks_along(path), zone="100,0,140,120").zones.entries.tolist() == [1]


@pytest.mark.parametrize("seed", range(4))
def test_bins_and_halves_add_up_to_the_whole_track(seed):
    rng = np.random.default_rng(seed)
    path = [(25 * at, *rng.integers((50, 20), (190, 100))) for at in range(8)]
    zones = {"left": (0, 0, 120, 120), "right": (120, 0, 120, 120)}
    tables = rpcabg.measure(rpcabg.link(masks_along(path), count=1), zone=zones, bin="1.5s")
    assert tables.zones.start.tolist() == [0, 1.5, 3, 4.5, 6] * 2
    assert tables.zones.time.sum() == pytest.approx(176 / 25)
    assert tables.zones.distance.sum() == pytest.approx(tables.tracks.distance[0], abs=0.02)


def test_what_hides_in_a_zone_has_stayed_there():
    masks = masks_along([(0, 20, 60), (50, 120, 60), (250, 120, 60), (300, 220, 60)])
    masks[55:245] = False
    zones = rpcabg.link(masks, count=1, zone="119.5,60,20", bin="4s").zones
    assert zones.time.tolist() == pytest.approx([2.4, 4, 2.4, 0]) and zones.entries.sum() == 1


def test_no_id_leaves_its_arena_and_an_empty_one_is_named():
    # They touch through the wall, and turn back as if they had passed each other.
    paths = [(0, 20, 30), (40, 73, 30), (80, 20, 30)], [(0, 140, 30), (40, 86, 30), (80, 140, 30)]
    masks, grid = masks_along(*paths), "1x3:0,0,240,60"
    with pytest.warns(UserWarning, match="no object was found in arena A3;"):
        linked = rpcabg.link(masks, arena=grid, count=1)
    with pytest.warns(UserWarning, match="A3"):
        measured = rpcabg.measure(rpcabg.link(masks), arena=grid, count=1)
    for tables in (linked, measured):
        assert tables.tracks[["id", "arena"]].tolist() == [(1, "A1"), (2, "A2")]
        assert ((tables.objects.x > 79.5) == (tables.objects.id == 2)).all()
        assert tables.tracks.frames.min() > 75


def test_what_changes_arenas_changes_its_id():
    masks, arenas = masks_along([(0, 20, 60), (100, 220, 60)]), ["a=0,0,120,120", "b=120,0,120,120"]
    for tables in (
        rpcabg.link(masks, arena=arenas),
        rpcabg.measure(rpcabg.link(masks), arena=arenas),
    ):
        assert tables.tracks.arena.tolist() == ["a", "b"]


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    """A calibrated stack, in which a figure 300 units brighter than the ground walks 140 pixels."""
    frames = noisy(yard().mean(axis=2) + np.zeros((60, 1, 1)), 1).astype(
        np.uint16
    ) * 4 + 300 * walking(60).astype(np.uint16)
    path, facts = (
        tmp_path_factory.mktemp("walk") / "walk.tif",
        {"axes": "TYX", "unit": "um", "finterval": 0.04},
    )
    tifffile.imwrite(path, frames, imagej=True, resolution=(4, 2), metadata=facts)
    return path


FLAGS = ("--line", "=1+1,<b>=80,0,80,119", "--zone", "@é=80,70,20", "--bin", "1s")


@pytest.fixture(scope="module")
def result(walk):
    from rpcabg.cli import run

    out = walk.with_name("walk")
    assert not run(
        ["decompose", str(walk), "-o", str(out), "--outputs", "objects,tracks,events,crops", *FLAGS]
    )
    return out


def test_a_stack_gives_its_units_and_intensities_and_a_crop(result):
    (track,), objects = read_table(result / "tracks.csv"), pd.read_csv(result / "objects.csv")
    assert track["unit"] == "um" and float(track["distance_in_units"]) == pytest.approx(35, abs=1)
    assert objects.intensity.median() == pytest.approx(300, rel=0.15)
    crop = read_image(result / "crops/id0001.jpg")
    assert (
        33 < len(crop) < 55
        and crop[len(crop) // 2, crop.shape[1] // 2].mean() > crop[0].mean() + 20
    )
    assert [row["line"] for row in read_table(result / "crossings.csv")] == ["'=1+1,<b>"]


def test_measure_gives_the_runs_own_tables_and_leaves_them_alone(cli, result):
    before = snapshot(result)
    assert "=1+1,<b>: 0 forward, 1 backward" in cli("measure", result).out
    for name in NAMES:
        assert Path(f"walk-measured/{name}.csv").read_text() == (result / f"{name}.csv").read_text()
    cli("measure", result, "-o", result, "--overwrite", ok=False).fails_with(1, "among the results")
    assert snapshot(result) == before


def test_several_results_give_one_table_also_from_earlier_releases(cli, result):
    for name in ("all/new", "all/day 2/old"):
        shutil.copytree(result, name)
    old, record = Path("all/day 2/old"), read_record(result)
    pd.read_csv(old / "objects.csv").iloc[:, :10].to_csv(old / "objects.csv", index=False)
    stored = json.loads(
        (Path(__file__).parents[1] / "stored/release-0.2.0/result/run.json").read_text()
    )
    sizes = {"width": record["width"], "height": record["height"]}
    (old / "run.json").write_text(json.dumps(stored | sizes))
    tables = rpcabg.measure("all", line="80,119,80,0", pixel_size="2cm")
    assert tables.crossings[["recording", "direction"]].tolist() == [
        ("day 2/old", "forward"),
        ("new", "forward"),
    ]
    assert tables.tracks.distance_in_units == pytest.approx([280, 280], abs=8)
    assert rpcabg.measure(tables, line="0,5,159,5").crossings.dtype.names[0] == "recording"
    cli("measure", "all/new", old, "-o", "both")
    assert [row["recording"] for row in read_table(Path("both/tracks.csv"))] == ["new", "day 2/old"]


@pytest.mark.parametrize(
    ("name", "damage", "cause"),
    [
        ("objects.csv", None, "has no objects.csv"),
        ("objects.csv", lambda text: text[:-40], "line"),
        ("objects.csv", lambda text: text.replace(",x,", ",u,"), "no column x"),
        ("frames.csv", lambda text: "".join(text.splitlines(True)[:9]), "does not list"),
        ("run.json", lambda text: text[:99], "damaged"),
    ],
)
def test_a_damaged_result_gets_one_line(cli, result, name, damage, cause):
    path = shutil.copytree(result, Path("copy")) / name
    path.write_text(damage(path.read_text())) if damage else path.unlink()
    cli("measure", "copy", ok=False).fails_with(1, "copy", cause)
    assert not Path("copy-measured").exists()


def test_live_takes_the_same_flags(cli, walk, result):
    printed = cli(
        "live", walk, "-o", "out", "--outputs", "tracks,crops", "--arena", "all=0,0,160,120", *FLAGS
    ).out
    assert (
        "0 forward, 1 backward" in printed
        and read_table(Path("out/tracks.csv"))[0]["arena"] == "all"
    )
    times = [pd.read_csv(own / "zones.csv").time.sum() for own in (Path("out"), result)]
    assert (
        times[0] == pytest.approx(times[1], abs=0.05)
        and len(list(Path("out/crops").iterdir())) == 1
    )


def test_under_a_pan_a_line_lies_in_the_scene(cli):
    pan = [tf.shift(10 + 2 * index, 10) for index in range(60)]
    followed = Mover([(0, 0.7, 0.5), (1, 0.7, 0.5)], (0.15, 0.25), (200, 40, 40))
    np.save("in.npy", filmed(pan, (120, 160), (140, 310), movers=[followed])[0].frames)
    cli(
        "decompose",
        "in.npy",
        "-o",
        "out",
        "--outputs",
        "objects",
        "--line",
        "192,0,192,119",
        "--window",
        30,
    )
    record = read_record(Path("out"))
    found = [
        read_table(Path("out/crossings.csv"))[0]["frame"],
        *rpcabg.measure("out").crossings.frame,
    ]
    for view in record["views"]:  # as earlier releases wrote it
        del view["to_shot"], view["is_cut"]
    Path("out/run.json").write_text(json.dumps(record))
    found += list(rpcabg.measure("out").crossings.frame)
    assert len(record["views"]) > 1 and list(map(int, found)) == pytest.approx([41.5] * 3, abs=2)


def test_a_zone_may_be_an_image_beside_its_config(tmp_path):
    folder = tmp_path / "a=b"
    folder.mkdir()
    cv2.imwrite(str(folder / "nest.png"), ellipse(120, 60, 20, 20, SHAPE) * np.uint8(255))
    (folder / "zones.yaml").write_text("zone: [nest.png, named=nest.png]")
    zones = rpcabg.link(
        masks_along([(0, 21, 60), (100, 221, 60)]), config=folder / "zones.yaml"
    ).zones
    assert zones[["zone", "entries", "time"]].tolist() == [("zone1", 1, 0.8), ("named", 1, 0.8)]


@pytest.mark.parametrize(
    ("flag", "text", "cause"),
    [
        ("roi", "450,300," * 12, "a comma too many"),
        ("zone", "a=10,10,,20", "a comma too many"),
        ("ignore", "10;10;20;20", "in place of a number"),
        ("arena", "1,2,3,4,5", "5 numbers"),
        ("arena", "0x3:0,0,90,90", "cells"),
        ("arena", "2x3:0,0,90", "ROWSxCOLUMNS"),
        ("arena", "500,500,9", "outside"),
        ("zone", "far=500,500,9", "far lies outside"),
        ("line", "5,5,5,5", "same point"),
        ("line", "gate", "x1,y1,x2,y2"),
        ("line", "a\nb=1,1,5,5", "control"),
        ("pixel-size", "0.5", "unit"),
        ("pixel-size", "0,5mm", "decimal comma"),
        ("bin", "1s", "needs a --zone"),
        ("outputs", "crossings", "needs a --line"),
    ],
)
def test_a_slip_gets_one_line(cli, video, flag, text, cause):
    cli("decompose", video, f"--{flag}", text, ok=False).fails_with(2, f"--{flag}", cause)


def test_names_must_differ_and_arenas_must_not_overlap():
    for options, cause in (
        ({"zone": ["a=5,5,3", "a=9,9,3"]}, "twice"),
        ({"arena": ["9,9,9", "12,9,9"]}, "overlap"),
    ):
        with pytest.raises(rpcabg.RpcabgError, match=cause):
            rpcabg.link(np.zeros((3, 20, 20)), **options)
