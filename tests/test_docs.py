"""The manual's commands and examples run as printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest
import tifffile
from clips import (
    COMMAND,
    encode,
    error,
    f_measure,
    ffmpeg,
    gray,
    read_masks,
    read_record,
    read_table,
    write_frames,
)

from rpcabg.evaluation import demo
from rpcabg.evaluation.synthetic import Mover, render
from rpcabg.media.images.files import read_image
from rpcabg.settings.table import TABLE, Settings

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
RECIPES, USAGE = ROOT / "docs/recipes.md", ROOT / "docs/usage.md"


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_commands(cli, text):
    for line in text.splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command, comments=True)
        assert program == "rpcabg"
        printed = cli(*arguments).out
        if target:
            Path(target).write_text(printed)


def follow_recipe(cli, title):
    section = RECIPES.read_text(encoding="utf-8").split(f"## {title}\n")[1].split("\n## ")[0]
    for language, code in re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL):
        run_commands(cli, code) if language == "console" else exec(code, {})


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "console") and p != RECIPES], ids=lambda p: p.name
)
@pytest.mark.usefixtures("jobs_in_process")
def test_commands_run(cli, video, scene, sequence, tmp_path, monkeypatch, page):
    monkeypatch.setattr(demo, "render", lambda *_: scene)
    shutil.copy(video, "in.mp4")
    shutil.copytree(sequence, "data/street/walk")
    write_frames(tmp_path / "frames", scene.frames[:8])
    run_commands(cli, "".join(blocks(page, "console")))


def test_every_recipe_has_a_test():
    titles = re.findall(r"^## (.*)", RECIPES.read_text(encoding="utf-8"), re.MULTILINE)
    tested = re.findall(r'follow_recipe\(cli, "(.*)"\)', Path(__file__).read_text("utf-8"))
    assert titles == tested


def test_the_passers_by_recipe(cli, scene, tmp_path):
    write_frames(tmp_path / "photos", scene.frames[::4], "IMG_{:04d}.jpg")
    follow_recipe(cli, "Get a clean background")
    wrong = error(read_image(tmp_path / "empty/background.png"), scene.background).max(axis=2) > 40
    assert wrong.mean() < 0.02


def test_the_cctv_recipe(cli, tmp_path):
    visitor = Mover([(0.3, -0.2, 0.5), (0.7, 1.2, 0.5)], (0.2, 0.4), (200, 40, 40))
    encode(tmp_path / "camera.mp4", render(40, (96, 128), movers=[visitor]).frames)
    follow_recipe(cli, "Search CCTV for activity")
    (event,) = read_table(tmp_path / "activity/events.csv")
    assert 13 <= int(event["first_frame"]) <= 16 and 25 <= int(event["last_frame"]) <= 28
    assert '"picture":"event0001.jpg"' in (tmp_path / "activity/report.html").read_text()


def test_the_traffic_recipe(cli, tmp_path):
    ways = [(0.2, -0.2, 1.2), (0.5, -0.2, 1.2), (0.8, 1.2, -0.2)]
    cars = [
        Mover([(0, x, first), (1, x, last)], (0.1, 0.2), (200, 40, 40)) for x, first, last in ways
    ]
    encode(tmp_path / "road.mp4", render(40, (360, 640), movers=cars).frames)
    follow_recipe(cli, "Count traffic by direction")
    for folder in ("traffic", "recount"):
        directions = sorted(
            row["direction"] for row in read_table(tmp_path / folder / "crossings.csv")
        )
        assert directions == ["backward", "forward", "forward"]


@pytest.mark.usefixtures("jobs_in_process")
def test_the_open_field_recipe(cli, tmp_path):
    for name, y in (("centre", 0.5), ("wall", 0.1)):
        mouse = Mover([(0, 0.1, y), (1, 0.9, y)], (0.08, 0.08), (20, 20, 20))
        encode(tmp_path / f"trials/{name}.mp4", render(40, (400, 400), movers=[mouse]).frames)
    follow_recipe(cli, "Measure animals in an open field")
    tracks, zones = (
        read_table(tmp_path / f"field-tables/{own}.csv") for own in ("tracks", "zones")
    )
    assert [(row["recording"], row["unit"]) for row in tracks] == [("centre", "cm"), ("wall", "cm")]
    assert [float(row["distance_in_units"]) for row in tracks] == pytest.approx([32, 32], abs=1)
    assert [float(row["time"]) for row in zones] == pytest.approx([1, 0], abs=0.1)


def test_the_microscope_recipe(cli, scene, tmp_path):
    frames = gray(scene.frames).astype(np.uint16) * 16
    tifffile.imwrite(tmp_path / "cells.tif", frames)
    follow_recipe(cli, "Clean a microscope stack")
    residual, background = (tifffile.imread(f"clean/{n}.tif") for n in ("residual", "background"))
    assert (residual + background == frames).all() and np.median(np.abs(residual)) < 40


def test_the_cutout_recipe(cli, video, scene, tmp_path):
    shutil.copy(video, "shot.mp4")
    follow_recipe(cli, "Cut out a subject")
    alpha = ffmpeg("-i", "cut/cutout.mov", "-vf", "format=rgba,alphaextract", "-f", "rawvideo", "-")
    opaque = np.frombuffer(alpha, np.uint8).reshape(scene.truth.shape) > 127
    assert f_measure(opaque, scene.truth) > 0.9 and len(list(Path("stills/cutout").iterdir())) == 40


def test_python_examples_run(video, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(video, "in.mp4")
    for code in blocks(ROOT / "docs/python-api.md", "python"):
        exec(code, {})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 45 and int(lines[40]) >= 400 and lines[-1].endswith(" 100")


def test_the_example_solver_installs_and_runs(video, scene, tmp_path):
    page, package = ROOT / "docs/python-api.md", tmp_path / "package"
    (package / "median_solver").mkdir(parents=True)
    (package / "pyproject.toml").write_text(blocks(page, "toml")[0])
    (package / "median_solver/__init__.py").write_text(blocks(page, "python")[-1])
    offline = ["--quiet", "--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, package], check=True)
    command = [*COMMAND, "decompose", video, "-o", tmp_path / "out", "--method", "median"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([*command, "--mask", "raw"], env=environment, check=True)
    assert read_record(tmp_path / "out")["settings"]["method"] == "median"
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.7


def test_the_manual_has_every_setting_with_its_default():
    stated = {}
    for flags, defaults in re.findall(
        r"^\| (`--.*?) \| (.*?) \|", USAGE.read_text("utf-8"), re.MULTILINE
    ):
        stated |= zip(re.findall("`--(.*?)`", flags), cycle(re.findall("`(.*?)`", defaults)))
    assert stated.keys() == TABLE.keys()
    assert Settings().updated(stated) == Settings()


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (name, anchor)
