"""Objects, events, the residual, the cut-out, stacks and a batch's report, through the command."""

import re
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest
import tifffile
import trackpy
from clips import (
    COMMAND,
    decode,
    error,
    ffmpeg,
    gray,
    read_folder,
    read_masks,
    read_table,
    write_frames,
)

import rpcabg
from rpcabg.batch.task import Job, run_job
from rpcabg.evaluation import glimpses
from rpcabg.evaluation.layouts import find_sequences
from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.media.source import ShownAs
from rpcabg.media.writing.encoder import VideoEncoder
from rpcabg.media.writing.stack_writer import StackWriter
from rpcabg.outputs.report.batch_page import write_batch_page
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings

SHAPE = (96, 128)


def stack_of(frames, name="in.tif"):
    tifffile.imwrite(name, frames, photometric="rgb" if frames.ndim == 4 else "minisblack")
    return name


@pytest.fixture(scope="module")
def two_visits():
    paths = ([(0.1, -0.2, 0.3), (0.3, 1.2, 0.3)], [(0.7, 1.2, 0.7), (0.9, -0.2, 0.7)])
    return render(80, SHAPE, movers=[Mover(path, (0.25, 0.3), (200, 40, 40)) for path in paths])


def test_two_objects_that_cross_keep_their_ids(cli):
    movers = [
        Mover([(0, 0.1, 0.45), (1, 0.9, 0.55)], (0.2, 0.2), (200, 40, 40)),
        Mover([(0, 0.9, 0.45), (1, 0.1, 0.55)], (0.2, 0.2), (30, 60, 190)),
    ]
    frames = render(40, SHAPE, movers=movers).frames
    cli("decompose", stack_of(frames), "-o", "out", "--outputs", "objects,masks,preview")
    table = pd.read_csv("out/objects.csv")
    assert ",".join(table) == "frame,time,id,x,y,left,top,width,height,area,merged,intensity"
    ways = sorted((track.x.iloc[0], track.x.iloc[-1]) for _, track in table.groupby("id"))
    assert np.allclose(ways, [(13, 115), (115, 13)], atol=1.5)
    areas = read_masks(Path("out")).sum(axis=(1, 2))
    assert np.allclose(table.groupby("frame").area.sum(), areas, atol=1)
    trackpy.quiet()
    assert trackpy.link(table, 15, memory=10).particle.nunique() == 2

    from_api = [found for frame in rpcabg.decompose(frames) for found in frame.objects]
    assert np.allclose(from_api, table.iloc[:, 2:-2], atol=1e-3)
    box, panel = table.iloc[0], decode("out/preview.mp4", (96, 384))[0, :, 256:]
    edge = np.s_[int(box.top + box.height), int(box.left) : int(box.left + box.width)]
    assert error(panel[edge], frames[0][edge]).max(axis=1).min() > 50


def test_events_need_no_drawing_and_no_encoder(cli, two_visits, tmp_path, monkeypatch):
    monkeypatch.delattr(FrameResult, "background")
    monkeypatch.delattr(VideoEncoder, "write")
    cli("decompose", stack_of(two_visits.frames), "-o", "out", "--outputs", "events,mot")
    events = read_table(tmp_path / "out/events.csv")
    assert ",".join(events[0]) == "event,first_frame,last_frame,start,end,objects,peak_area"
    edges = np.flatnonzero(np.diff(two_visits.truth.any(axis=(1, 2)))).reshape(2, 2) + np.int8(
        [2, 1]
    )
    found = [[int(event["first_frame"]), int(event["last_frame"])] for event in events]
    assert np.abs(found - edges).max() <= 1 and [event["objects"] for event in events] == ["1"] * 2
    assert float(events[1]["start"]) == (found[1][0] - 1) / 25


@pytest.mark.usefixtures("jobs_in_process")
def test_a_batch_report_pictures_events_and_says_when_it_leaves_some_out(
    cli, two_visits, tmp_path, monkeypatch
):
    write_frames(tmp_path / "root/a&b", two_visits.frames)
    cli("batch", "root", "-o", "many", "--outputs", "masks,events")
    page = (tmp_path / "many/report.html").read_text()
    assert "<h2>a&amp;b</h2>" in page and page.count("<img") == 11 and "<h3>2 events" in page
    assert "--outputs masks,report" in page and 'class="run"' not in page
    monkeypatch.setattr(glimpses, "MOST_EVENTS", 1)
    settings = Settings(outputs=("masks", "events"))
    outcome = run_job(Job(*find_sequences(Path("root")), Path("many/a&b"), settings))
    write_batch_page(tmp_path / "cut.html", "root", [outcome])
    page = (tmp_path / "cut.html").read_text()
    assert "2 events" in page and "Only the first 1" in page and page.count('alt="event') == 1


def test_a_still_scene_has_empty_tables(cli, tmp_path):
    frames = render(8, SHAPE, movers=[]).frames
    cli("decompose", stack_of(frames), "-o", "out", "--outputs", "objects,events,report,cutout")
    assert pd.read_csv("out/objects.csv").empty and pd.read_csv("out/events.csv").empty


def test_a_flash_on_a_bleaching_background_keeps_its_height():
    random, times = np.random.default_rng(0), np.arange(200)[:, None, None]
    y, x = np.indices((64, 64))
    cell = np.hypot(x - 30, y - 34) < 7
    resting = 2000 + 1500 * np.exp(-((x - 32) ** 2 + (y - 32) ** 2) / 800) + 800 * cell
    bleached = resting * (0.6 + 0.4 * np.exp(-times / 80))
    onsets = (20, 70, 120, 170)
    activity = sum((times >= onset) * np.exp(-np.abs(times - onset) / 8) for onset in onsets)
    flash = 0.1 * bleached * cell * activity
    frames = np.rint(bleached + flash + random.normal(0, 15, flash.shape)).astype(np.uint16)
    residual = np.array([frame.residual for frame in rpcabg.decompose(frames)])
    kept = [residual[at][cell].mean() / flash[at][cell].mean() for at in onsets]
    assert min(kept) >= 0.85 and max(kept) < 1.1


@pytest.mark.parametrize("kind", ["8-bit colour", "16-bit grey", "16-bit colour", "float grey"])
def test_every_format_holds_the_same_pictures(cli, scene, tmp_path, kind):
    frames = scene.frames[::4, :95, :127]
    frames = gray(frames) if "grey" in kind else frames
    unit, dtype = {"8": (1, "u1"), "1": (257, "u2"), "f": (1 / 255, "f4")}[kind[0]]
    frames = (frames * float(unit)).astype(dtype)
    for form in ("stack", "tiff", "png", "mp4"):
        outputs = "residual,cutout" + ",masks,background,foreground" * (form == "stack")
        cli("decompose", stack_of(frames), "-o", form, "--format", form, "--outputs", outputs)

    stacks = {}
    for name in ("residual", "cutout", "masks", "background", "foreground"):
        with tifffile.TiffFile(f"stack/{name}.tif") as tiff:
            axes, pixels = tiff.series[0].axes, tiff.asarray()
            assert axes in ("TYX", "TYXS", "TCYX") and tiff.imagej_metadata["finterval"] == 0.04
        stacks[name] = np.moveaxis(pixels, 1, 3) if axes == "TCYX" else pixels
    residual, cutout = stacks["residual"], stacks["cutout"]
    assert residual.dtype == np.float32 and cutout.dtype == frames.dtype
    assert (residual == frames.astype(np.float32) - stacks["background"]).all()
    assert (stacks["foreground"][stacks["masks"] > 0] == frames[stacks["masks"] > 0]).all()
    assert (read_folder(tmp_path / "tiff/residual") == residual).all()
    assert (tifffile.imread("tiff/cutout/cu000005.tiff") == cutout[4]).all()

    png_unit, middle = (1, 128) if unit == 1 else (257, 32768)
    expected = (residual * (png_unit / unit) + middle).clip(0, 2 * middle - 1)
    assert error(read_folder(tmp_path / "png/residual"), expected).max() <= 0.51
    png = cv2.imread("png/cutout/cu000005.png", cv2.IMREAD_UNCHANGED)[..., [2, 1, 0, 3]]
    assert error(png, cutout[4] * (png_unit / unit)).max() <= 0.51
    assert abs(np.median(decode("mp4/residual.mp4", (96, 128))) - 128) <= 2
    assert b"ap4h" in (tmp_path / "mp4/cutout.mov").read_bytes()
    movie = ffmpeg("-i", "mp4/cutout.mov", "-pix_fmt", "rgba", "-f", "rawvideo", "-")
    wrong = error(np.frombuffer(movie, np.uint8).reshape(cutout.shape), cutout / unit)
    assert wrong[..., 3].max() < 2 and wrong[cutout[..., 3] > 0].mean() < 2


@pytest.mark.parametrize("shape", [(1, 5, 7), (3, 4, 3), (4, 3, 4), (2, 3, 3, 3)], ids=str)
def test_a_stacks_shape_is_not_guessed_at(tmp_path, shape):
    frames = np.random.default_rng(0).integers(0, 255, shape, np.uint8)
    writer = StackWriter(tmp_path / "a.tif", 0.5, None, ShownAs())
    for frame in frames:
        writer.write(frame)
    writer.finish()
    assert (tifffile.imread(tmp_path / "a.tif") == frames).all()


@pytest.mark.filterwarnings("error")
def test_a_stack_that_ends_past_4_gib_is_whole(tmp_path):
    frames = np.random.default_rng(0).integers(0, 255, (6, 8, 10), np.uint8)
    writer = StackWriter(tmp_path / "a.tif", 0.5, None, ShownAs())
    for frame in frames:
        writer.write(frame)
    writer._tiff.filehandle.seek(2**32)  # as if that much had been written
    writer.finish()
    with tifffile.TiffFile(tmp_path / "a.tif") as tiff:
        assert len(tiff.pages) == 1 and (tiff.asarray() == frames).all()


def test_a_stack_that_cannot_grow_is_named(video, tmp_path):
    resource = pytest.importorskip("resource")
    result = subprocess.run(
        [*COMMAND, "decompose", video, "-o", tmp_path / "out", "--format", "stack", "--quiet"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 1 and not (tmp_path / "out").exists()
    assert re.fullmatch(r"error: .*out.background\.tif: .* large\n", result.stderr)
