"""`live` left running: alerts, commands, outages and restarts; and the clips that it hands over."""

import json
import shlex
import sys
import threading
from datetime import datetime
from pathlib import Path

import av
import numpy as np
import pytest
from cameras import running, send_mjpeg, through_a_fifo, web_server
from clips import H264, decode, encode, error, ffmpeg, read_record, read_table, snapshot

from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.media.images.files import read_image
from rpcabg.media.writing import packet_log
from rpcabg.media.writing.packet_log import Coded, PacketLog
from rpcabg.outputs.manifest import is_whole
from rpcabg.runtime import commands

SHAPE, COUNT = (96, 128), 200
BEEP = "aevalsrc='if(between(t,5,5.2),sin(2*PI*880*t),0)':d=8"


@pytest.fixture(scope="module")
def frames():
    """Two visits, from about 1 to 2.5 s and from 4.5 to 6 s."""
    paths = [(0.1, -0.2, 0.3), (0.33, 1.2, 0.3)], [(0.54, 1.2, 0.7), (0.77, -0.2, 0.7)]
    return render(
        COUNT, SHAPE, movers=[Mover(own, (0.25, 0.3), (200, 40, 40)) for own in paths]
    ).frames


@pytest.fixture(scope="module")
def video(frames, tmp_path_factory):
    """With a beep at 5 s."""
    options = ("-f", "lavfi", "-i", BEEP, *H264, "-crf", 30, "-c:a", "aac", "-b:a", "24k")
    return encode(tmp_path_factory.mktemp("service") / "door.mkv", frames, options)


def alerts_of(run):
    return [json.loads(line) for line in run.out.splitlines()]


def test_alerts_tell_each_event_and_crossing_with_files_that_exist(cli, video, tmp_path):
    script = "import sys; open(sys.argv[1], 'a').write(sys.stdin.read()); print('said')"
    command = shlex.join([sys.executable, "-c", script, "got; $(x).jsonl"])
    flags = ("--outputs", "events,clips", "--line", "door=64,0,64,95", "--on-alert", command)
    run = cli("live", video, "-o", "out", "--alerts", *flags)
    alerts, events = alerts_of(run), read_table(tmp_path / "out/events.csv")
    assert [own["type"] for own in alerts] == ["event_start", "crossing", "event_end"] * 2
    assert [own["direction"] for own in alerts[1::3]] == ["backward", "forward"]
    for start, end, row in zip(alerts[::3], alerts[2::3], events, strict=True):
        assert [start["event"], start["frame"], end["frame"]] == [
            int(own) for own in row.values() if own.isdecimal()
        ][:3]
        assert (
            error(read_image(Path(start["picture"])), (200, 40, 40)).max(axis=2) < 60
        ).sum() > 300
        assert len(decode(end["clip"], SHAPE)) == end["frame"] - start["frame"] + 1
        assert datetime.fromisoformat(start["clock"]).tzinfo
    assert Path("got; $(x).jsonl").read_text() == run.out and run.err.count("said") == 6
    assert "got;" not in Path("out/run.json").read_text() and is_whole(Path("out"))


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "cannot be started"),
        ("raise SystemExit(7)", "exit code 7"),
        ("while 1: 0", "took too long"),
    ],
)
def test_a_bad_command_gets_one_warning(monkeypatch, script, cause):
    monkeypatch.setattr(commands, "LONGEST_COMMAND", 0.1 if "long" in cause else 60)
    warned, words = set(), [sys.executable, "-S", "-c", script] if script else ["no-such-program"]
    runner = commands.CommandRunner(words, warned.add)
    for _ in range(3):
        runner.send(b"{}")
    runner.close()
    assert len(warned) == 1 and cause in warned.pop()


def test_a_config_cannot_run_a_command(cli, video):
    Path("mine.yaml").write_text("on-alert: touch x")
    cli("live", video, "--config", "mine.yaml", ok=False).fails_with(2, "only on the command line")


@pytest.mark.parametrize("outputs", ["objects,tracks,events,clips,masks", "events,tracks,preview"])
def test_appending_goes_on_with_every_number(cli, video, outputs):
    arguments = ("live", video, "-o", "out", "--outputs", outputs, "--append", "--end", 80)
    cli(*arguments)
    before, out = snapshot(Path("out")), Path("out")
    # As a power cut leaves it, and as 0.3.0 wrote it.
    (out / "events.csv").write_bytes(before[out / "events.csv"] + b"2,1")
    old = (",".join(line.split(",")[:9]) for line in (out / "tracks.csv").read_text().splitlines())
    (out / "tracks.csv").write_text("\n".join(old) + "\n")
    cli(*arguments)
    first, second = read_table(out / "events.csv")
    assert (second["event"], int(second["first_frame"])) == ("2", int(first["first_frame"]) + 80)
    assert float(second["start"]) == pytest.approx(float(first["start"]) + 3.2)
    assert [(row["id"], row["unit"]) for row in read_table(out / "tracks.csv")] == [
        ("1", ""),
        ("2", "px"),
    ]
    parts = sorted(path.parent for path in out.rglob("run.json"))
    numbers = [int(row["frame"]) for part in parts for row in read_table(part / "frames.csv")]
    assert numbers == list(range(1, 161)) and read_record(parts[-1])["frames"] == 160
    assert all(path.read_bytes() == data for path, data in before.items() if path.suffix == ".mp4")
    assert all(map(is_whole, parts)) and len(parts) == 1 + ("preview" in outputs)
    cli("live", video, "-o", "out", "--outputs", "objects", "--end", 5, "--overwrite")
    assert len(snapshot(out)) == 4


def test_what_cannot_be_appended_to_is_left_alone(cli, video, scene):
    cli("decompose", video, "-o", "whole", "--outputs", "events", "--end", 5)
    np.save("small.npy", scene.frames[:5, :48])
    cli("live", "small.npy", "-o", "small", "--outputs", "events")
    for out, cause in (("whole", "no result of 'live'"), ("small", "128x48")):
        before = snapshot(Path(out))
        cli("live", video, "-o", out, "--append", ok=False).fails_with(1, cause)
        assert snapshot(Path(out)) == before


def test_waiting_outages_and_a_kill_lose_no_finished_event(frames, tmp_path):
    is_up, served = threading.Event(), []

    def answer(request):
        if not is_up.is_set():
            return request.reply(status=503)
        is_up.clear()
        served.append(request)
        return send_mjpeg(request, frames[: 70 if len(served) == 1 else 45], 0.04)

    def until(next_line, kind):
        return next(own for own in iter(next_line, None) if own.get("type") == kind)

    flags = ("-o", "out", "--outputs", "events,clips,objects", "--alerts", "--append", "--wait")
    with web_server(answer) as host:
        with running(tmp_path, f"http://{host}/", *flags) as (_, next_line):
            assert until(next_line, "source_lost")["frame"] == 0
            is_up.set()
            until(next_line, "source_back")
            until(next_line, "source_lost")
            ended = until(next_line, "event_end")
        clip = Path(ended["clip"]).read_bytes()
        is_up.set()
        with running(tmp_path, f"http://{host}/", *flags) as (_, next_line):
            again = until(next_line, "event_end")
    assert [row["event"] for row in read_table(tmp_path / "out/events.csv")] == ["1", "2"]
    assert again["time"] > ended["time"] + 2 and Path(ended["clip"]).read_bytes() == clip
    assert len(decode(again["clip"], SHAPE)) > 10


def test_wait_takes_a_file_that_comes_later(cli, video):
    threading.Timer(0.7, Path("late.mkv").absolute().symlink_to, [video]).start()
    assert "waiting for it" in cli("live", "late.mkv", "--jsonl", "--wait", "--end", 4).err


@pytest.mark.parametrize("way", ["file", "two files", "matroska", "mpegts"])
def test_a_clip_has_its_frames_and_its_sound_in_step_at_a_fair_size(cli, video, frames, way):
    flags = ("-o", "out", "--outputs", "events,clips", "--event-pad", "0.4s")
    if way == "file":
        cli("decompose", video, *flags, "--start", 20)
    elif way == "two files":
        encode(Path("a.mkv"), frames[:10].repeat(5, axis=0))
        cli("decompose", "a.mkv", Path("b.mkv").symlink_to(video) or "b.mkv", *flags)
    else:
        through_a_fifo(cli, ffmpeg("-i", video, "-c", "copy", "-f", way, "-"), *flags)
    event, clip = read_table(Path("out/events.csv"))[1], "out/clips/event0002.mp4"
    first, last = (
        int(event[key]) - 50 * (way == "two files") for key in ("first_frame", "last_frame")
    )
    shown = decode(clip, SHAPE)
    assert len(shown) == last - first + 21
    assert error(frames, shown[25]).mean(axis=(1, 2, 3)).argmin() == first - 11 + 25
    sound = np.frombuffer(ffmpeg("-i", clip, "-ar", 8000, "-ac", 1, "-f", "f32le", "-"), "f4")
    assert np.argmax(sound > 0.3) / 8000 == pytest.approx(5 - (first - 11) / 25, abs=0.04)
    with av.open(clip) as file:
        assert [own.codec_context.name for own in file.streams] == ["h264", "aac"]
    assert Path(clip).stat().st_size < video.stat().st_size * (1 if "file" in way else 1.5)


def test_a_log_of_packets_keeps_only_what_may_be_needed(tmp_path, monkeypatch):
    monkeypatch.setattr(packet_log, "CHUNK_BYTES", 200)
    log = PacketLog(tmp_path)
    for at in range(1000):
        log.add(Coded(at, at % 10 == 0, str(at).encode()))
        log.forget(at - 100)
    assert [int(own.data) for own in log.between(915, 995)] == list(range(910, 996))
    assert 3 < len(list(tmp_path.iterdir())) < 8


def test_an_event_that_begins_in_the_last_second_leaves_a_finished_result(cli, frames, tmp_path):
    np.save("in.npy", frames[:50])
    run = cli("live", "in.npy", "-o", "out", "--fps", 25, "--alerts", "--outputs", "events,clips")
    assert [own["type"] for own in alerts_of(run)] == ["event_start", "event_end"]
    assert read_record(tmp_path / "out")["finished"] and is_whole(tmp_path / "out")
