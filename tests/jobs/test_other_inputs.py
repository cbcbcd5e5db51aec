"""--background is an input like any other: found, guarded, and part of what a result rests on."""

from pathlib import Path

import numpy as np
import pytest
from clips import encode, read_record, write_frames

from rpcabg.batch.cluster import _with_full_paths
from rpcabg.batch.task import Job
from rpcabg.evaluation.layouts import Sequence
from rpcabg.settings.config import load_settings

MASKS = ("--outputs", "masks")


def test_a_background_is_never_overwritten(cli, video):
    cli("decompose", video, "-o", "out", *MASKS)
    for background in ("out", "out/background.png"):
        flags = ("-o", "out", "--overwrite", "--background", background)
        cli("decompose", video, *flags, ok=False).fails_with(1, "overwrite the input")


@pytest.mark.usefixtures("jobs_in_process")
def test_batch_leaves_the_background_out_and_notices_a_new_one(cli, scene, tmp_path):
    empty = np.broadcast_to(scene.background, scene.frames.shape).astype(np.uint8)
    encode(tmp_path / "root/trial.mp4", scene.frames)
    write_frames(tmp_path / "root/empty", empty[:2])
    batch = ("batch", "root", "-o", "out", *MASKS, "--background")
    cli(*batch, "absent.png", ok=False).fails_with(1, "absent.png", "no such file")
    assert cli(*batch, "root/empty").out.startswith("1 done")
    assert cli(*batch, tmp_path / "root/empty").out.startswith("1 skipped")
    write_frames(tmp_path / "root/empty", empty[:3])
    assert cli(*batch, "root/empty").out.startswith("1 done")
    assert read_record(tmp_path / "out/trial")["settings"]["background"] == "root/empty"


def test_a_background_is_found_beside_its_config_and_by_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("setup").mkdir()
    Path("setup/empty.png").touch()
    Path("setup/arena.yaml").write_text("background: empty.png")
    settings = load_settings("setup/arena.yaml", {})
    job = _with_full_paths(Job(Sequence("a", Path("a.mp4"), None), Path("out"), settings))
    assert job.settings.background == str(tmp_path / "setup/empty.png")
