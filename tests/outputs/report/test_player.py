"""A run's report in Chromium, opened from the disk."""

import shlex
import shutil
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import tifffile
from clips import encode, error, filmed, gray, read_masks, read_table, write_frames
from playwright.sync_api import expect
from report_page import ReportPage
from scenes import noisy, painted, walking, yard

from rpcabg import cli as command_line
from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.motion import transforms as tf
from rpcabg.outputs.pictures import OVERLAY
from rpcabg.outputs.report import events, frame_data
from rpcabg.outputs.report.maps import ID_COLOURS

SHAPE, COUNT = (96, 128), 100
NO_LAYERS = ("b", "i", "t")
NASTY = "<!--<script> <img src=x onerror=alert(1)> $x #1 50% 'é'"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Two visits, with small data files, in a folder that has been moved and has lost its input."""
    root = tmp_path_factory.mktemp("run")
    paths = ([(0.1, -0.2, 0.3), (0.3, 1.2, 0.3)], [(0.7, 1.2, 0.7), (0.9, -0.2, 0.7)])
    scene = render(COUNT, SHAPE, movers=[Mover(path, (0.25, 0.3), (200, 40, 40)) for path in paths])
    video, outputs = encode(root / "in.mp4", scene.frames), "report,masks,objects,events,clips"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(frame_data, "MOST_FRAMES", 7)
        arguments = ["decompose", video, "-o", root / "out", "--outputs", outputs, "--quiet"]
        assert command_line.run(list(map(str, arguments))) == 0
    video.unlink()
    folder = (root / "out").rename(root / "moved #1")
    listed = [
        (int(e["first_frame"]), int(e["last_frame"])) for e in read_table(folder / "events.csv")
    ]
    return SimpleNamespace(folder=folder, scene=scene, masks=read_masks(folder), events=listed)


def likest_frame(picture, frames):
    return 1 + int(error(frames, picture).mean(axis=(1, 2, 3)).argmin())


def places_of(colour, picture, shape=SHAPE):
    """The x and y, in input pixels, of all that is drawn in a colour."""
    rows, columns = np.nonzero(error(picture, colour).max(axis=2) < 50)
    return columns * shape[1] / picture.shape[1], rows * shape[0] / picture.shape[0]


def test_it_plays_to_the_end_and_pauses_on_the_frame_that_it_names(open_report, cli, video, scene):
    cli("decompose", video, "-o", "out", "--outputs", "report")
    report = open_report(Path("out"))
    report.says("#summary", "40 frames of 128×96 · 1.6 s at 25 frames/s")
    report.press("1", *NO_LAYERS)
    report.click("Play")
    report.page.wait_for_function("byId('frame').value > 5")
    report.press("ArrowLeft")
    assert 5 <= report.frame == likest_frame(report.picture(SHAPE), scene.frames)
    report.page.select_option("#speed", "4")
    report.press("2", " ")
    report.shows_frame(40)
    expect(report.page.locator("#play")).to_have_accessible_name("Play")


def test_the_keys_step_by_exactly_one_frame(open_report, run):
    report = open_report(run.folder)
    report.press("1", *NO_LAYERS)
    steps = [(["Shift+ArrowRight"] * 2, 21), (["ArrowRight"], 22), (["ArrowLeft"] * 3, 19)]
    for keys, number in steps:
        report.press(*keys)
        assert report.frame == likest_frame(report.picture(SHAPE), run.scene.frames) == number
    report.says("#time", "0:00.72")
    report.press("End", "ArrowRight")
    assert report.frame == COUNT
    report.press("Home", "ArrowLeft")
    assert report.frame == 1


def test_each_view_shows_what_it_is_called(open_report, run):
    report = open_report(run.folder)
    report.press(*NO_LAYERS)
    report.go_to(80)
    frame, mask = run.scene.frames[79], run.masks[79]
    views = {
        "Input": frame,
        "Background": run.scene.background,
        "Foreground": frame * mask[..., None],
    }
    for name, expected in views.items():
        report.click(name)
        wrong = error(report.picture(SHAPE), expected).max(axis=2) > 60
        assert wrong.sum() < 0.05 * mask.sum(), name
    assert np.array_equal(report.picture(SHAPE).max(axis=2) > 50, mask)
    report.click("Outline")
    x, y = (part.astype(int) for part in places_of(OVERLAY, report.picture()))
    edge = cv2.morphologyEx(mask.view(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3)))
    assert len(x) > 100 and edge[y, x].all() and report.frame == 80


def test_boxes_ids_and_trails_are_those_of_objects_csv(open_report, run):
    report = open_report(run.folder)
    report.go_to(21)
    rows = [row for row in read_table(run.folder / "objects.csv") if int(row["frame"]) <= 21]
    left, top, width, height = (int(rows[-1][key]) for key in ("left", "top", "width", "height"))
    report.press("3", "i", "t")
    x, y = places_of(ID_COLOURS[1], report.picture())
    box = [left, top, left + width, top + height]
    assert [x.min(), y.min(), x.max(), y.max()] == pytest.approx(box, abs=1.5)
    report.press("b", "t")
    x, _ = places_of(ID_COLOURS[1], report.picture())
    # The trail reaches back into the data file before this frame's.
    assert (x.min(), x.max()) == pytest.approx((float(rows[0]["x"]), float(rows[-1]["x"])), abs=2)
    report.press("t", "i")
    x, y = places_of(ID_COLOURS[1], report.picture())
    assert (x.min(), y.max()) == pytest.approx((left, top), abs=2)


def test_events_and_the_timeline_seek(open_report, run):
    report, (one, two) = open_report(run.folder), run.events
    report.says("#events-title", "2 events")
    report.click("Event 2")
    report.settle()
    assert (
        run.masks[report.frame - 1].sum() == run.masks[two[0] - 1 : two[1]].sum(axis=(1, 2)).max()
    )
    report.page.mouse.click(*report.point("#timeline", sum(one) / 2 / COUNT, 0.08))
    report.shows_frame(one[0])
    report.press("n")
    report.shows_frame(two[0])
    report.page.mouse.click(*report.point("#timeline", 0.505, 0.5))
    report.shows_frame(51)
    report.click("Zoom the timeline in")
    report.page.mouse.click(*report.point("#timeline", 0.11, 0.5))
    report.shows_frame(31)


def test_the_clips_play(open_report, run):
    report, (first, last) = open_report(run.folder), run.events[1]
    with report.page.context.expect_page() as opened:
        report.page.get_by_role("link", name="Clip").nth(1).click()
    played = opened.value.locator("video").evaluate("""async (video) => {
        Object.assign(video, { muted: true, currentTime: 0 });
        await Promise.all([video.play(), new Promise((done) => (video.onended = done))]);
        return [video.videoHeight, video.videoWidth, video.currentTime];
    }""")
    assert played == pytest.approx([*SHAPE, (last - first + 1) / 25], abs=0.01)


def test_drawn_areas_give_the_flags_that_select_those_pixels(open_report, run, cli):
    report = open_report(run.folder)
    mouse = report.page.mouse

    def pixel(x, y):
        return report.point("#stage", (x + 0.5) / SHAPE[1], (y + 0.5) / SHAPE[0])

    mouse.click(*pixel(5, 5))
    mouse.move(*pixel(99, 49))
    mouse.down()
    mouse.move(*pixel(20, 10), steps=3)
    mouse.up()
    report.click("Polygon")
    for corner in [(40, 5), (70, 5), (5, 90)]:
        mouse.click(*pixel(*corner))
    report.press("Backspace")
    for corner in [(70, 60), (40, 60), (40, 5)]:
        mouse.click(*pixel(*corner))
    report.page.locator("#areas select").last.select_option("ignore")
    report.click("Copy")
    report.says("#copied", "Copied")
    text = report.page.evaluate("navigator.clipboard.readText()")
    assert text == "--roi 20,10,80,40 --ignore 40,5,70,5,70,60,40,60"

    np.save("in.npy", run.scene.frames[:40])
    measured = ("--line", "<b>=80,0,80,95", "--zone", "<i>=85,30,20", "--min-duration", 0)
    cli(
        "decompose",
        "in.npy",
        "-o",
        "next",
        "--outputs",
        "masks,report",
        *shlex.split(text),
        *measured,
    )
    columns = np.flatnonzero(read_masks(Path("next")).any(axis=(0, 1)))
    assert columns.tolist() == [*range(20, 40), *range(71, 100)]
    again = open_report(Path("next"))
    again.says("#area-text", text)
    again.says("#tables", "<b>01")
    again.says("#tables", "<i>11")
    again.page.get_by_role("button", name="Remove the area").first.click()
    assert again.page.text_content("#area-text").startswith("--ignore 40,5,70,5,70,60,40,60 --line")


def drag(report, start, end):
    for (x, y), act in ((start, report.page.mouse.down), (end, report.page.mouse.up)):
        report.page.mouse.move(
            *report.point("#stage", (x + 0.5) / SHAPE[1], (y + 0.5) / SHAPE[0]), steps=2
        )
        act()


def test_a_drawn_line_and_circle_outlast_a_reload_and_their_command_runs(open_report, run, cli):
    report, name = open_report(run.folder), "<i>it's"
    report.click("Line")
    drag(report, (64, 90), (64, 5))
    report.page.get_by_label("Name").fill(name)
    report.click("Circle")
    drag(report, (40, 30), (50, 30))
    report.page.locator("#areas select").select_option("zone")
    report.page.reload()
    report.says("#shapes", name)
    program, *words = shlex.split(report.page.text_content("#command-text"))
    assert words[2:6] == ["--line", f"{name}=64,90,64,5", "--zone", "40,30,10"]
    assert program == "rpcabg" and f"{name}: 1 forward, 1 backward" in cli(*words).out


def test_a_tall_rectangle_can_be_dragged_with_a_finger(open_report, run):
    report = open_report(run.folder)
    report.settle()
    touch = report.page.context.new_cdp_session(report.page)
    for kind, down in [("Start", 0.9), *(("Move", own) for own in (0.7, 0.4, 0.1)), ("End", None)]:
        x, y = report.point("#stage", 0.5, down or 0)
        points = [{"x": x, "y": y}] * bool(down)
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
    report.says("#area-text", ",9,1,78")


def test_a_chosen_object_shows_its_whole_track(open_report, run):
    report = open_report(run.folder)
    report.go_to(21)
    row = next(row for row in read_table(run.folder / "objects.csv") if row["frame"] == "21")
    report.press("3", "t")
    report.page.mouse.click(*report.point("#stage", float(row["x"]) / SHAPE[1], 0.3))
    expect(report.page.locator("#object")).to_have_value("1")
    report.says("#touches", "Object 1")
    picture = report.picture().astype(int)
    assert np.ptp(np.nonzero(picture[..., 1] - picture[..., 2] > 80)[1]) > 0.85 * picture.shape[1]
    report.page.select_option("#object", "2")
    report.shows_frame(run.events[1][0])


def test_an_event_plays_to_its_end_and_its_times_select_its_frames(open_report, run):
    report, (first, last) = open_report(run.folder), run.events[0]
    report.click("Play event 1")
    report.shows_frame(last)
    expect(report.page.locator("#play")).to_have_accessible_name("Play")
    assert report.frame == last
    report.says("#events", f"0:{(first - 1) / 25:05.2f} to 0:{last / 25:05.2f}")
    assert report.page.evaluate("clock(25.266667, 1)") == "0:25.2"


def test_it_seeks_when_served_without_ranges_or_clips(browser, run, tmp_path):
    shutil.copytree(run.folder, tmp_path / "shared", ignore=lambda *_: ["clips"])
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "shared")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, browser.new_page() as page:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{server.server_port}/report.html")
        report = ReportPage(page)
        report.press("1", *NO_LAYERS)
        report.go_to(80)
        assert likest_frame(report.picture(SHAPE), run.scene.frames) == 80
        expect(page.get_by_role("link", name="Clip")).to_have_count(0)
        server.shutdown()


def test_it_fits_a_phone_and_its_pictures_load(open_report, run):
    report = open_report(run.folder)
    report.page.set_viewport_size({"width": 340, "height": 700})
    report.settle()
    assert report.page.evaluate("document.documentElement.scrollWidth") == 340
    widths = report.page.evaluate("[...document.images].map((image) => image.naturalWidth)")
    assert widths == [360, 360, 384, 384]


@pytest.mark.parametrize("lost", ["input.mp4", "frames0001.js", "player.js", ""])
def test_a_missing_file_is_reported(open_report, run, tmp_path, lost):
    shutil.copytree(run.folder, tmp_path / "copy", ignore=lambda *_: [lost or "report-files"])
    report = open_report(tmp_path / "copy")
    expect(report.page.locator("#problem")).to_be_visible()
    report.says("#problem", {"player.js": "missing", "": "report-files"}.get(lost, lost))


@pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids such names")
@pytest.mark.usefixtures("jobs_in_process")
def test_a_batch_links_to_each_run_where_names_stay_text(open_report, cli, scene, tmp_path):
    write_frames(
        tmp_path / "root" / NASTY, scene.frames[:12], NASTY.replace(" #1 50%", "") + "{}.png", 101
    )
    roi = write_frames(tmp_path / "a<" / "script> b", np.ones((1, *SHAPE), bool)) / "1.png"
    flags = ("--outputs", "report", "--step", 2, "--kappa", 0.1, "--roi", roi)
    cli("batch", "root", "-o", "out", *flags)
    report = open_report(Path("out"))
    report.page.get_by_role("link", name="Player", exact=True).click()
    report.says("h1", NASTY)
    report.says("#warnings", "--kappa is not used")
    report.press("ArrowRight")
    report.shows_frame(103)
    report.says("#source", "<img src=x onerror=alert(1)> $x 'é'103.png")
    assert shlex.split(report.page.text_content("#area-text")) == ["--roi", str(roi)]
    assert report.page.locator("img[src=x]").count() == 0
    cli("batch", "root", "-o", "out", *flags)
    report.page.get_by_role("link", name="All sequences").click()
    report.says("table", "already done")
    report.page.emulate_media(color_scheme="dark")
    assert report.page.evaluate("getComputedStyle(document.body).color") == "rgb(230, 234, 238)"


def test_a_deep_time_lapse_of_odd_size_keeps_its_times(open_report, cli, scene):
    frames = gray(scene.frames[:20, :95, :127]).astype(np.uint16) * 4 + 1000
    tifffile.imwrite("in.tif", frames)
    cli("decompose", "in.tif", "-o", "out", "--outputs", "report", "--fps", "1/600", "--start", 5)
    report = open_report(Path("out"))
    report.says("#summary", "2 h 40 min at 0.001667 frames/s, played at 5 frames/s")
    report.press("1", *NO_LAYERS)
    report.page.mouse.click(*report.point("#timeline", 0.53, 0.5))
    report.shows_frame(13)
    report.says("#time", "2:00:00")
    shown = report.picture(frames.shape[1:])[..., 1]
    likeness = [np.corrcoef(shown.ravel(), frame.ravel())[0, 1] for frame in frames]
    assert np.argmax(likeness) == 12 and max(likeness) > 0.95 and np.ptp(shown) > 80


def test_under_a_pan_the_trail_lies_on_the_scene(open_report, cli):
    pan = [tf.shift(10 + 2 * index, 10) for index in range(40)]
    followed = Mover([(0, 0.7, 0.5), (1, 0.7, 0.5)], (0.15, 0.25), (200, 40, 40))
    scene, _ = filmed(pan, (120, 160), (140, 270), movers=[followed])
    np.save("in.npy", scene.frames)
    cli("decompose", "in.npy", "-o", "out", "--outputs", "report")
    report = open_report(Path("out"))
    report.says("#summary", "moving camera")
    report.press("3", "b", "i", "End")
    x, _ = places_of(ID_COLOURS[1], report.picture(), (120, 160))
    assert (x.min(), x.max()) == pytest.approx((112 - 2 * 39, 112), abs=6)
    width, height = report.page.locator("#tracks").evaluate(
        "i => [i.naturalWidth, i.naturalHeight]"
    )
    assert width / height == pytest.approx((160 + 2 * 39) / 120, rel=0.1)


def test_many_events_come_in_pages_and_their_limit_is_stated(open_report, cli, monkeypatch):
    monkeypatch.setattr(events, "MOST_EVENTS", 30)
    frames = render(128, (48, 64), movers=[]).frames
    for index in range(0, 128, 4):
        frames[index, 10:22, index * 5 % 48 :][:, :12] = 255
    np.save("in.npy", frames)
    flags = ("--min-duration", 0, "--event-gap", 1, "--mask", "raw", "--min-area", 50)
    cli("decompose", "in.npy", "-o", "out", "--outputs", "report", *flags)
    report = open_report(Path("out"))
    report.says("#events-title", "32 events")
    report.says("#events-note", "Only the first 30")
    assert report.page.locator("#events figure").count() == 24
    report.click("Later events")
    assert report.page.locator("#events figure").count() == 6
    report.click("Event 30")
    report.shows_frame(4 * 29 + 1)


def test_a_warning_leads_to_its_frame(open_report, cli):
    second = walking(60, y=25, size=(7, 10))
    second[30:] = False
    np.save("in.npy", noisy(painted(yard(), walking(60) | second, (200, 40, 40)), 2))
    cli("decompose", "in.npy", "-o", "out", "--outputs", "report", "--count", 2)
    report = open_report(Path("out"))
    report.says("#warnings", "is missing")
    report.click("Show frame 31")
    report.shows_frame(31)
