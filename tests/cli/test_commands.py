import subprocess
import sys

import numpy as np
import pytest
from clips import (
    COMMAND,
    decode,
    error,
    f_measure,
    read_folder,
    read_masks,
    read_record,
    read_table,
)

from rpcabg.cli import group
from rpcabg.evaluation import demo
from rpcabg.settings.table import Settings


@pytest.mark.parametrize("method", ["tau", "blocksparse", "svd-free"])
def test_the_real_command_writes_the_whole_folder(video, scene, tmp_path, method):
    command = [*COMMAND, "decompose", video, "--method", method]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    out = tmp_path / "clip-rpcabg"
    assert "clip-rpcabg" in done.stdout and "\r" not in done.stderr
    names = [
        "background.mp4",
        "background.png",
        "foreground.mp4",
        "frames.csv",
        "masks",
        "run.json",
    ]
    assert sorted(path.name for path in out.iterdir()) == names
    masks = read_folder(out / "masks")
    assert np.unique(masks).tolist() == [0, 255] and f_measure(masks > 0, scene.truth) > 0.9
    assert (
        error(
            decode(out / "foreground.mp4", (96, 128)), scene.frames * (masks > 0)[..., None]
        ).mean()
        < 3
    )
    shares = [float(row["foreground"]) for row in read_table(out / "frames.csv")]
    assert shares == pytest.approx((masks > 0).mean(axis=(1, 2)), abs=1e-7)
    record = read_record(out)
    assert (record["format"], record["frames"], record["warnings"]) == (1, 40, [])
    assert [key for key, value in record["settings"].items() if value == "auto"] == [
        "min-duration",
        "pixel-size",
    ]
    assert Settings().updated(record["settings"]).lam == record["settings"]["lambda"] > 0


def test_only_the_outputs_asked_for_are_written(cli, video, scene, tmp_path):
    assert not cli(
        "decompose", video, "-o", "out", "--outputs", "preview,mask-video", "--quiet"
    ).out
    names = ["background.png", "frames.csv", "mask.mp4", "preview.mp4", "run.json"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == names
    assert f_measure(decode("out/mask.mp4", (96, 128))[..., 0] > 127, scene.truth) > 0.9
    frame, background, overlay = np.split(decode("out/preview.mp4", (96, 384))[20], 3, axis=1)
    assert error(frame, scene.frames[20]).mean() < 5 > error(background, scene.background).mean()
    assert (
        error(overlay, frame)[scene.truth[20]].mean()
        > 20
        > 5 * np.median(error(overlay, frame)[~scene.truth[20]])
    )


def test_gray_gives_grey_pictures(cli, video, tmp_path):
    cli("decompose", video, "-o", "out", "--gray", "--format", "png")
    assert read_folder(tmp_path / "out/background").shape == read_masks(tmp_path / "out").shape


@pytest.mark.parametrize(
    "flags",
    [
        ("--lambda", "x"),
        ("--kappa", "200%"),
        ("--method", "x"),
        ("--outputs", "x"),
        ("--step", "0"),
        ("--nope",),
        ("--config", "absent"),
    ],
)
def test_a_bad_option_gets_one_line_and_exit_code_2(cli, video, flags):
    cli("decompose", video, *flags, ok=False).fails_with(2, flags[0].lstrip("-"))


def test_demo_scores_itself_and_can_be_run_again(cli, scene, monkeypatch):
    assert float(cli("demo", "--threads", 1).out.split()[-1]) > 0.95
    monkeypatch.setattr(demo, "render", lambda *_: scene)
    cli("demo", "--min-f", 1, ok=False).fails_with(1, "--min-f")


@pytest.mark.parametrize("command", [(), *((name,) for name in group.commands)])
def test_every_help_has_an_example(cli, command):
    assert "rpcabg " + "".join(command) in cli(*command, "--help").out.partition("Example:")[2]


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "rpcabg", "decompose", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.split("|")[-1].strip() for line in log.splitlines()}
    assert "click" in imported and not imported & {"numba", "cv2", "scipy", "numpy"}
