"""`rpcabg live` on files and pipes: its lines, its folder, and the ways it ends."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from cameras import PATIENCE, running, through_a_fifo
from clips import (
    COMMAND,
    H264,
    decode,
    encode,
    f_measure,
    read_masks,
    read_record,
    read_table,
    snapshot,
)

from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.media.frame import Frame
from rpcabg.media.streams.handover import MOST_WAITING_FRAMES, Handover
from rpcabg.outputs import live_folder
from rpcabg.outputs.manifest import is_whole

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs FIFOs and POSIX signals")
SHAPE = (96, 128)


@pytest.fixture(scope="module")
def visit():
    return render(
        40, SHAPE, movers=[Mover([(0.3, -0.2, 0.5), (1, 0.9, 0.5)], (0.2, 0.4), (200, 40, 40))]
    )


@pytest.fixture(scope="module")
def clip(visit, tmp_path_factory):
    return encode(tmp_path_factory.mktemp("live") / "visit.mkv", visit.frames)


def lines_of(run):
    """Without the wall-clock time."""
    return [json.loads(line) | {"clock": None} for line in run.out.splitlines()]


def test_a_pipe_and_a_file_give_the_same_lines_and_files(cli, clip, visit, tmp_path):
    flags = ("--jsonl", "--outputs", "masks,objects,events,foreground")
    lines = lines_of(through_a_fifo(cli, clip.read_bytes(), "-o", "piped", *flags))
    assert lines == lines_of(cli("live", clip, *flags)) and len(lines) == 40
    out, masks = tmp_path / "piped", read_masks(tmp_path / "visit-rpcabg")
    assert (read_masks(out) == masks).all() and f_measure(masks, visit.truth) > 0.85
    assert (out / "masks/bin000001.png").exists() and is_whole(out)
    assert [line["foreground"] for line in lines] == pytest.approx(masks.mean((1, 2)), abs=1e-7)
    found = [{"frame": at["frame"], "time": at["time"], **o} for at in lines for o in at["objects"]]
    rows = read_table(out / "objects.csv")
    # The table also has the frames that it took to confirm the object.
    assert 0 < len(rows) - len(found) < 15
    assert found == [{key: float(row[key]) for key in found[0]} for row in rows[-len(found) :]]
    assert [event["last_frame"] for event in read_table(out / "events.csv")] == ["40"]
    assert f_measure(decode(out / "foreground.mp4", SHAPE)[..., 0] > 60, masks) > 0.9


@pytest.mark.parametrize("kind", ["ts", "h264", "avi", "y4m", "mpjpeg"])
def test_a_piped_video_keeps_its_numbers_and_times(cli, visit, tmp_path, kind):
    codec = {"y4m": H264[4:], "mpjpeg": ("-f", "mpjpeg")}.get(kind, H264)
    video = encode(tmp_path / f"a.{kind}", visit.frames, codec, rate=10)
    flags = ("--jsonl", "--start", "0.5s", "--end", 39, "--step", 3)
    flags = ("--jsonl", "--fps", 10, "--start", 6, "--step", 3) if kind == "mpjpeg" else flags
    run = through_a_fifo(cli, video.read_bytes(), *flags)
    told = [(line["frame"], line["time"]) for line in lines_of(run)]
    assert told == [(at + 1, at / 10) for at in range(5, 39, 3)] and "warning" not in run.err
    assert list(tmp_path.iterdir()) == [video]


def test_bare_jpegs_are_judged_without_waiting_for_more(visit, tmp_path):
    jpegs = encode(tmp_path / "a.mjpeg", visit.frames[:5], ()).read_bytes()
    with running(tmp_path, "-") as (process, next_line):
        process.stdin.write(jpegs)
        assert next_line()["frame"] == 1


@pytest.mark.parametrize("ending", ["SIGINT", "SIGKILL"])
def test_each_line_comes_before_the_next_frame_and_any_end_keeps_them(cli, visit, tmp_path, ending):
    raw = encode(tmp_path / "a.y4m", visit.frames, H264[4:]).read_bytes()
    header, *frames = raw.split(b"FRAME\n")
    outputs = ("-o", "out", "--outputs", "masks,preview,objects,events")
    with running(tmp_path, "-", *outputs, "--fps", 5) as (process, next_line):
        process.stdin.write(b"FRAME\n".join([header, *frames[:4]]))
        assert [next_line()["frame"] for _ in range(4)] == [1, 2, 3, 4]
        for number, frame in enumerate(frames[4:], 5):
            process.stdin.write(b"FRAME\n" + frame)
            assert next_line()["frame"] == number
        process.send_signal(signal.Signals[ending])
        code = process.wait(PATIENCE)
    out, is_normal = tmp_path / "out", ending == "SIGINT"
    assert (code == 0) == read_record(out)["finished"] == is_normal
    assert len(read_masks(out)) >= len(read_table(out / "frames.csv")) >= 39 + is_normal
    assert len(decode(out / "preview.mp4", (96, 384))) >= (40 if is_normal else 25)
    assert read_table(out / "objects.csv") and len(read_table(out / "events.csv")) == is_normal
    cli("live", "a.y4m", *outputs, ok=False).fails_with(1, "--overwrite")
    cli("live", "a.y4m", *outputs, "--overwrite", "--end", 9)
    assert len(read_masks(out)) == 9 and not list(out.glob(".*"))


def test_a_closed_stdout_is_a_normal_end(clip, tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*COMMAND, "live", clip, "--jsonl", "-o", tmp_path / "out", "--quiet"]
    done = subprocess.run(command, stdout=writing, stderr=subprocess.PIPE, text=True, check=True)
    os.close(writing)
    assert "rror" not in done.stderr and is_whole(tmp_path / "out")
    assert read_record(tmp_path / "out")["frames"] == 1


def test_an_endless_run_is_split_into_parts(cli, clip, tmp_path, monkeypatch):
    monkeypatch.setattr(live_folder, "PART_FRAMES", 15)
    flags = ("--outputs", "masks,mask-video,events")
    through_a_fifo(cli, clip.read_bytes(), "-o", "out", *flags)
    cli("live", clip, "-o", "whole", *flags)
    parts = [tmp_path / "out", *sorted(tmp_path.glob("out/part-*"))]
    assert [len(decode(part / "mask.mp4", SHAPE)) for part in parts] == [15, 15, 10]
    assert all(map(is_whole, parts)) and len(read_masks(tmp_path / "whole")) == 40
    assert read_table(parts[0] / "events.csv") == read_table(tmp_path / "whole/events.csv")
    assert cli("evaluate", "out", "whole/masks").out.split()[-1] == "1.0000"
    again = ("-o", "out", "--overwrite", "--outputs", "objects")
    cli("live", parts[1] / "mask.mp4", *again, ok=False).fails_with(1, "overwrite the input")
    (parts[2] / "notes.txt").touch()
    cli("decompose", clip, *again)
    assert [path.name for path in tmp_path.glob("out/part-*/*")] == ["notes.txt"]


def test_a_bad_pipe_leaves_the_old_result(cli, clip, visit, tmp_path):
    cli("live", clip, "-o", "out", "--end", 6)
    before, flags = snapshot(tmp_path / "out"), ("-o", "out", "--overwrite")
    for content in (b"", b"not a video" * 99):
        through_a_fifo(cli, content, *flags, ok=False).fails_with(1, "fifo", "video")
    through_a_fifo(cli, clip.read_bytes(), *flags, "--start", 99, ok=False).fails_with(1, "none")
    mp4 = encode(tmp_path / "a.mp4", visit.frames, (*H264[:2], "-qp", 0)).read_bytes()
    through_a_fifo(cli, mp4, *flags, ok=False).fails_with(1, "MP4")
    assert snapshot(tmp_path / "out") == before
    assert "truncated" in through_a_fifo(cli, clip.read_bytes()[:-3000], *flags).err


@pytest.mark.parametrize(
    "flags",
    [
        ("--outputs", "model"),
        ("--outputs", "cutout"),
        ("--format", "stack"),
        ("--samples", "all"),
        ("--memory", "1G"),
    ],
)
def test_what_needs_a_whole_clip_is_refused(cli, clip, flags):
    cli("live", clip, *flags, ok=False).fails_with(2, flags[0])


def test_a_camera_loses_its_oldest_frames_and_they_are_counted():
    handover, total = Handover(), MOST_WAITING_FRAMES + 7
    for index in range(total):
        handover.put_or_drop(Frame(index, index + 1, "", 0, np.zeros((2, 2), np.uint8)), 4)
    handover.end()
    kept = [frame.index for frame in handover.frames(lambda: False)]
    assert handover.dropped >= 7 and kept == list(range(handover.dropped, total))
