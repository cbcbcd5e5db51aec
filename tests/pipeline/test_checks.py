"""Each check warns of a planted fault, and its advice mends it."""

import json
import re

import numpy as np
import pytest
from clips import encode, read_record, read_table
from scenes import SHAPE, ellipse, field, noisy, painted, walking, yard

COUNT = 100


@pytest.fixture
def run(cli, tmp_path):
    """Returns the checks that warn, and what they said."""

    def doubts(frames, *flags, outputs="tracks", command="decompose"):
        np.save(tmp_path / "in.npy", frames)
        flags = (*flags, "--outputs", outputs, "--fps", 25, "--overwrite")
        printed = cli(command, "in.npy", "-o", "out", *flags).err
        record = read_record(tmp_path / "out")
        assert all(line in printed for line in record["warnings"])
        doubted = {
            name: own for name, own in record["checks"].items() if own["figure"] > own["limit"]
        }
        return doubted, " ".join(record["warnings"])

    return doubts


def advice(text, flag):
    return flag, re.search(rf"{flag} ([\d,.]*\d)", text)[1]


def test_a_walker_gets_no_warning_and_every_check_has_a_figure(run, tmp_path):
    assert run(noisy(painted(yard(), walking(COUNT), (200, 40, 40)), 2)) == ({}, "")
    assert len(read_record(tmp_path / "out")["checks"]) == 11


def test_a_presenter_who_never_leaves(run, tmp_path):
    room, coat, frames = yard(), (90, 60, 60) + 70 * np.sign(field(SHAPE, 4))[..., None], []
    for shift in np.rint(7 * np.sin(np.arange(COUNT) / 7) ** 5).astype(int):
        body = ellipse(80 + shift, 70, 30, 48)[..., None]
        frames.append(np.where(body, np.roll(coat, shift, axis=1), room))
    doubted, text = run(noisy(frames, 2), outputs="masks")
    left, top, width, height = doubted["stirring_in_background"]["box"]
    assert ellipse(80, 70, 36, 50)[top + height // 2, left + width // 2] and "--background" in text
    np.save(tmp_path / "empty.npy", noisy([room] * 2, 2))
    assert not run(noisy(frames, 2), "--background", "empty.npy", outputs="masks")[0]


def test_beads_that_tremble_in_their_places(run):
    moves = np.random.default_rng(0).integers(-1, 2, (COUNT, 2))
    beads = np.array([ellipse(50 + x, 60 + y, 5, 5) for x, y in moves])
    frames = noisy(painted(np.full(SHAPE, 180), beads, 60), 2)
    doubted, text = run(frames, outputs="masks")
    assert "stirring_in_background" in doubted
    assert not run(frames, *advice(text, "--object-size"), outputs="masks")[0]


@pytest.mark.parametrize("command", ["decompose", "live"])
def test_a_screen_that_keeps_changing(run, command):
    frames = painted(yard(), np.zeros((COUNT + 20, *SHAPE), bool), (0, 0, 0))
    for seed, frame in enumerate(frames):
        frame[20:44, 100:130] = 200 + 60 * field((24, 30), 4, seed)[..., None] * (1, -1, 1) * (
            seed % 5 < 3
        )
    doubted, text = run(noisy(frames, 2), outputs="masks", command=command)
    assert "fixed_place" in doubted and text.count("one place") == 1
    ignored = advice(text, "--ignore")
    assert not run(noisy(frames, 2), *ignored, outputs="masks", command=command)[0]


def test_a_camera_that_shakes_unaligned(run):
    world = yard((140, 180)) + 25 * field((140, 180), 1.5)[..., None]
    places = np.random.default_rng(0).integers(5, 15, (40, 2))
    frames = noisy([world[y : y + 120, x : x + 160] for y, x in places], 2)
    doubted, text = run(frames, "--motion", "none", outputs="background")
    assert list(doubted) == ["misaligned"] and "--motion auto" in text
    assert not run(frames, outputs="background")[0]


def test_what_is_plain_and_unmarked(run):
    """Flakes that jump from frame to frame are dropped as snow."""
    places = np.random.default_rng(0).integers(8, 112, (COUNT, 6, 2))
    flakes = np.array([np.any([ellipse(x, y, 2, 2) for x, y in own], axis=0) for own in places])
    frames = noisy(painted(yard() / 2, flakes, (250, 250, 250)), 2)
    assert "unmarked" in run(frames, outputs="masks")[0]
    assert not run(frames, outputs="background")[0]


def test_an_object_that_drowns_in_grain(run):
    frames = noisy(120 + 26 * walking(COUNT, size=(12, 20)), 14)
    doubted, text = run(frames, outputs="masks")
    assert list(doubted) == ["faint"] and "block-sparse" in text
    assert not run(frames, "--method", "block-sparse", outputs="masks")[0]


def test_a_flood(run):
    frames = noisy(np.broadcast_to(yard(), (60, *SHAPE, 3)), 6)
    doubted, text = run(frames, "--mask", "raw", "--lambda", 0.002, outputs="masks")
    assert list(doubted) == ["flooded"] and "a higher --lambda" in text


def test_a_broad_signal_that_is_taken_for_light(run):
    rows, columns = np.mgrid[:120, :160]
    frames = np.tile(1000 + 200 * field(SHAPE, 2), (60, 1, 1))
    pulse = np.exp(-((np.arange(60) - 30) ** 2) / 50).reshape(-1, 1, 1)
    frames += 300 * pulse * np.exp(-((rows - 60) ** 2 + (columns - 60) ** 2) / 2500)
    frames = np.random.default_rng(0).normal(frames, 8).astype(np.uint16)
    doubted, text = run(frames, outputs="residual")
    assert abs(doubted["absorbed"]["frame"] - 31) < 8 and "--config microscope" in text
    assert not run(frames, "--config", "microscope", outputs="residual")[0]
    assert "absorbed" not in run(frames, outputs="masks")[0]


def test_two_who_walk_arm_in_arm(run):
    gaps = np.maximum(40 - 2 * np.arange(COUNT), 12)
    places = zip(np.linspace(15, 145, COUNT), gaps, strict=True)
    pair = np.array([ellipse(x, 30, 8, 8) | ellipse(x, 30 + gap, 8, 8) for x, gap in places])
    frames = noisy(painted(yard(), pair, (200, 40, 40)), 2)
    assert list(run(frames)[0]) == ["merged"]
    assert not run(frames, outputs="events")[0]


def test_an_id_of_count_that_goes_missing(run):
    second = walking(COUNT, y=25, size=(7, 10))
    second[40:] = False
    frames = noisy(painted(yard(), walking(COUNT) | second, (200, 40, 40)), 2)
    assert run(frames, "--count", 2)[0]["missing_id"]["frame"] == 41


def test_an_object_whose_parts_come_and_go(run):
    parts = walking(COUNT)
    parts[::2, 72:] = False
    assert "unsteady_masks" in run(noisy(painted(yard(), parts, (200, 40, 40)), 2))[0]


def test_objects_too_brief_for_an_id(run):
    brief = np.concatenate([walking(10), np.zeros((10, *SHAPE), bool)] * 8)
    frames = noisy(painted(yard(), brief, (200, 40, 40)), 2)
    doubted, text = run(frames, "--min-duration", "1s", outputs="events")
    assert "without_id" in doubted
    assert not run(frames, *advice(text, "--min-duration"), outputs="events")[0]


@pytest.mark.usefixtures("jobs_in_process")
def test_scripts_are_told(cli, scene, video, tmp_path):
    arguments = "decompose", video, "--outputs", "events", "--json", "--strict"
    summary = json.loads(cli(*arguments, "-o", "good").out)
    assert (summary["frames"], summary["warnings"], summary["events"]) == (40, [], 1)
    warned = cli(*arguments, "-o", "short", "--count", 9, ok=False)
    assert warned.code == 3 and "--count is 9" in json.loads(warned.out)["warnings"][0]
    assert read_record(tmp_path / "short")["events"] == 1

    whole = encode(tmp_path / "root/summary.csv.mkv", scene.frames).read_bytes()
    long = encode(tmp_path / "long.mkv", np.concatenate([scene.frames] * 6)).read_bytes()
    (tmp_path / "root/torn.mkv").write_bytes(long[: len(whole)])
    cli("batch", "root", "-o", "out", "--outputs", "events", "--jobs", 1)
    rows = read_table(tmp_path / "out/summary.csv")
    assert list(rows[0])[-3:] == ["objects", "events", "warnings"]
    assert [bool(row["warnings"]) for row in rows] == [False, True]
    assert "with a warning" in (tmp_path / "out/report.html").read_text()
