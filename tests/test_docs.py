"""The manual's commands and examples run as printed."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from clips import COMMAND, f_measure, read_masks, read_record, write_frames

from rpcabg.settings.table import TABLE

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "console")], ids=lambda p: p.name)
def test_commands_run(cli, video, scene, sequence, tmp_path, page):
    shutil.copy(video, "in.mp4")
    shutil.copytree(sequence, "data/street/walk")
    write_frames(tmp_path / "frames", scene.frames[:8])
    for line in "".join(blocks(page, "console")).splitlines():
        command, _, target = line.partition(" > ")
        program, *arguments = shlex.split(command, comments=True)
        assert program == "rpcabg"
        printed = cli(*arguments).out
        if target:
            Path(target).write_text(printed)


def test_python_examples_run(video, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(video, "in.mp4")
    for code in blocks(ROOT / "docs/python-api.md", "python"):
        exec(code, {})
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 41 and lines[-1].endswith(" 100")


def test_the_example_solver_installs_and_runs(video, scene, tmp_path):
    page, package = ROOT / "docs/custom-solver.md", tmp_path / "package"
    (package / "median_solver").mkdir(parents=True)
    (package / "pyproject.toml").write_text(blocks(page, "toml")[0])
    (package / "median_solver/__init__.py").write_text(blocks(page, "python")[0])
    offline = ["--quiet", "--no-index", "--no-build-isolation", "--target", tmp_path / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, package], check=True)
    command = [*COMMAND, "decompose", video, "-o", tmp_path / "out", "--method", "median"]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run([*command, "--mask", "raw"], env=environment, check=True)
    assert read_record(tmp_path / "out")["settings"]["method"] == "median"
    assert f_measure(read_masks(tmp_path / "out"), scene.truth) > 0.7


def test_every_setting_is_in_the_manual():
    usage = (ROOT / "docs/usage.md").read_text(encoding="utf-8")
    assert [key for key in TABLE if f"`--{key}`" not in usage] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
