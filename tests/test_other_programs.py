"""What other programs and systems make of our files, and we of theirs."""

import errno
import json
import multiprocessing
import os
import sys
import threading
from fractions import Fraction
from pathlib import Path

import av
import click
import numpy as np
import pytest
import tifffile
from clips import H264, decode, encode, ffmpeg, gray, read_record

import rpcabg
from rpcabg.evaluation.tracks import evaluate_tracks
from rpcabg.media.streams import inlets
from rpcabg.media.video import stream

SHAPE = (96, 128)


def walk(frames, number, top, *tail):
    return [(frame, number, 10 + frame, top, 20, 40, *tail) for frame in frames]


def mot_scores(folder, true, found):
    for name, rows in (("gt/gt.txt", true), ("found.txt", found)):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return evaluate_tracks(folder / "found.txt", folder, None)


def test_motchallenge_truth_is_scored_as_trackeval_does(tmp_path):
    early, late, plain = range(1, 21), range(21, 101), (1, -1, -1, -1)
    person, found = walk(early, 1, 10, 1, 1, 1), walk(early, 1, 10, 0, -1, -1, -1)
    assert mot_scores(tmp_path, person, found + walk(late, 2, 100, *plain)).idf1 == pytest.approx(
        1 / 3
    )
    found += walk(early, 2, 100, *plain)
    for folder, kind, idf1 in (("a", 8, 1), ("a", 3, 2 / 3), ("a", 6, 2 / 3), ("MOT20-01", 6, 1)):
        true = person + walk(early, 2, 100, 0, kind, 1)
        assert mot_scores(tmp_path / folder, true, found).idf1 == pytest.approx(idf1)
    # MOT15 has a place in the world where later truth has its class.
    assert mot_scores(tmp_path, walk(early, 1, 10, 1, 8, 2, 0), found).idf1 == pytest.approx(2 / 3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Frame;ID;X;Y\r\n1;1;10,5;20\r\n2;1;;\r\n3;1;12,5;20\r\n", "utf-8-sig"),
        (
            "Größe, 3\n\nFRAME\tId\tx\ty\t\n1\tA\t10,5\t20\t\n2\tA\tNaN\tNaN\n3\tA\t12.5\t20",
            "utf-16",
        ),
        (
            'sep=,\nGröße\nframe, id, x, y\n1,1.0,"10,5",20\n2,1,#N/A,NA\n,,,\n3,1,12.5,2e1\n',
            "cp1252",
        ),
    ],
)
def test_true_tracks_are_read_as_spreadsheets_save_them(tmp_path, text, encoding):
    (tmp_path / "true.csv").write_bytes(text.encode(encoding))
    (tmp_path / "own.csv").write_text("frame,id,x,y\n1,7,10.5,20\n2,7,11.5,20\n3,7,12.5,20\n")
    assert evaluate_tracks(tmp_path / "own.csv", tmp_path / "true.csv", 0.1) == (1, 0, 1, 1)


@pytest.mark.parametrize("command", ["decompose", "live"])
def test_uneven_frames_and_wide_colours_survive(cli, scene, command):
    pauses = "setpts='(N+4*floor(N/7))/25/TB',setparams=color_primaries=smpte432"
    encode(Path("in.mp4"), scene.frames, ("-vf", pauses, "-fps_mode", "vfr", *H264))
    cli(command, "in.mp4", "-o", "out", "--outputs", "foreground,preview,clips")
    for name in ("foreground.mp4", "preview.mp4", "clips/event0001.mp4"):
        with av.open(f"out/{name}") as file:
            video = file.streams.video[0]
            assert video.guessed_rate >= 25 and next(file.decode(video)).color_primaries == 12
    ffmpeg("-i", "out/foreground.mp4", "-preset", "ultrafast", "plain.mp4")
    assert len(decode("plain.mp4", SHAPE)) >= 40
    assert b"cICP\x0c" in Path("out/background.png").read_bytes()[:64]


def as_imagej_shows(path):
    """The pixel's size and unit, and the values."""
    with tifffile.TiffFile(path) as file:
        facts, tags = file.imagej_metadata, file.pages.first.tags
        sides = [float(1 / Fraction(*tags.valueof(f"{axis}Resolution"))) for axis in "XY"]
        return sides, facts.get("unit"), facts.get("c0", 0) + file.asarray().astype(float)


IMAGEJ = "ImageJ=1.53t\nimages=12\nframes=12\n"


@pytest.mark.parametrize(
    ("how", "sides", "unit"),
    [
        (
            {"description": IMAGEJ + "unit=um\n", "resolution": (2e4, 4e4), "resolutionunit": 3},
            [0.5, 0.25],
            "um",
        ),
        ({"resolution": (72, 72), "resolutionunit": 2}, [1, 1], None),
        (
            {"resolution": (2, 4), "resolutionunit": 3, "extratags": [(274, 3, 1, 6, False)]},
            [0.25, 0.5],
            "cm",
        ),
        ({"description": IMAGEJ + "cf=0\nc0=-32768.0\nc1=1.0\n"}, [1, 1], None),
        ({"description": IMAGEJ, "photometric": "miniswhite"}, [1, 1], None),
    ],
)
def test_a_stack_shows_its_inputs_scale_and_values_in_imagej(cli, scene, how, sides, unit):
    frames = gray(scene.frames[:12]).astype(np.uint16) * 16 + 31000
    tifffile.imwrite("in.tif", frames, **{"metadata": None, "photometric": "minisblack", **how})
    cli("decompose", "in.tif", "-o", "out", "--format", "stack", "--outputs", "background,residual")
    *scale, background = as_imagej_shows("out/background.tif")
    values = frames - 32768.0 * ("cf" in how.get("description", ""))
    values = np.rot90(values, -1, (1, 2)) if "extratags" in how else values
    assert scale == [sides, unit]
    assert np.allclose(background + as_imagej_shows("out/residual.tif")[2], values, atol=0.01)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_subtractor_goes_on(scene):
    subtractor = rpcabg.Subtractor()
    for frame in scene.frames[:16]:
        subtractor.apply(frame)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: list(map(subtractor.apply, scene.frames))
    )
    child.start()
    child.join(120)
    child.kill()
    assert child.exitcode == 0


def test_two_threads_in_one_subtractor_get_an_error(scene):
    subtractor, entered, done = rpcabg.Subtractor(), threading.Event(), threading.Event()

    class SlowFrame:
        def __array__(self, *_, **__):
            entered.set()
            done.wait()
            return scene.frames[0]

    thread = threading.Thread(target=subtractor.apply, args=[SlowFrame()])
    thread.start()
    entered.wait()
    with pytest.raises(rpcabg.RpcabgError, match="two threads"):
        subtractor.apply(scene.frames[1])
    done.set()
    thread.join()
    assert subtractor.apply(scene.frames[1]).shape == SHAPE


@pytest.mark.parametrize(
    ("dtype", "channels"), [("f8", (3,)), ("i2", ()), ("u1", (4,)), ("i4", (1,))]
)
def test_the_background_image_has_the_frames_form(dtype, channels):
    frame = np.random.default_rng(0).integers(50, 100, (48, 64, *channels)).astype(dtype)
    subtractor = rpcabg.Subtractor()
    for _ in range(4):
        subtractor.apply(frame)
    picture = subtractor.getBackgroundImage(target := np.zeros_like(frame))
    assert picture is target and np.abs(np.atleast_3d(picture - 1.0 * frame)[..., :3]).max() < 2


def test_a_reader_that_holds_files_open_on_windows_fails_no_run(cli, video, monkeypatch):
    real, refusals = os.replace, []

    def replace(source, target):
        if is_held(Path(source), Path(target)):
            refusals.append(target)
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", replace)
    is_held = lambda _, target: target.exists()  # noqa: E731
    cli("live", video, "-o", "out", "--outputs", "events")
    assert read_record(Path("out"))["finished"] and refusals
    refusals.clear()
    is_held = lambda source, _: source.name == "events.csv" and not refusals  # noqa: E731
    cli("decompose", video, "-o", "out", "--outputs", "events", "--overwrite")
    assert refusals


@pytest.mark.parametrize("command", [("live", "--jsonl"), ("decompose", "--outputs", "events")])
def test_a_closed_stdout_on_windows_fails_no_run(cli, video, monkeypatch, command):
    def echo(line, err=False):
        if not err:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(click, "echo", echo)
    monkeypatch.setattr(
        "rpcabg.cli.console.sys", type("Windows", (), vars(sys) | {"platform": "win32"})
    )
    cli(*command, video)


def test_a_camera_on_macos_opens_at_its_own_rate_and_may_say_try_again(cli, video, monkeypatch):
    class Camera:
        duration = None

        def __init__(self, _, options, **__):
            if options["framerate"] != "29":
                av.logging.log(
                    av.logging.ERROR, "avfoundation", "  640x480@[1.000000 29.000000]fps"
                )
                raise av.error.OSError(errno.EIO, "Input/output error")
            self.file = stream.open_container(str(video), {})
            self.packets = self.file.demux()

        def __getattr__(self, name):
            return getattr(self.file, name)

        def demux(self):
            yield next(self.packets)
            raise av.error.BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")

    monkeypatch.setattr(inlets, "open_container", Camera)
    monkeypatch.setattr(
        "rpcabg.jobs.live.find_inlet", lambda _: inlets.Inlet("camera 0", "0", "avfoundation")
    )
    run = cli("live", "0", "--end", 20, "--jsonl")
    assert json.loads(run.out.splitlines()[-1])["frame"] == 20 and "trying again" not in run.err


def test_completion_offers_files_after_live_and_fish_keeps_commas(cli, monkeypatch):
    for name, value in (
        ("_RPCABG_COMPLETE", "bash_complete"),
        ("COMP_WORDS", "rpcabg live in"),
        ("COMP_CWORD", "2"),
    ):
        monkeypatch.setenv(name, value)
    assert cli().out.startswith("file,")
    monkeypatch.setenv("_RPCABG_COMPLETE", "fish_source")
    assert 'split ","' not in cli().out


def test_a_duration_in_frames_counts_the_inputs_under_step(scene):
    frames = np.repeat(scene.frames, 2, axis=0)
    lives = rpcabg.track(frames, step=2).tracks.frames
    assert len(rpcabg.track(frames, step=2, min_duration=int(lives.max()) + 10).tracks)
