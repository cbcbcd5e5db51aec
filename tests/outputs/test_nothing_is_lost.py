import errno
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from clips import COMMAND, ffmpeg, read_masks, read_record, snapshot, write_frames

from rpcabg.outputs import folder, writers

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def long_video(video, tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "long.mp4"
    ffmpeg("-stream_loop", 150, "-i", video, "-c", "copy", path)
    return path


@pytest.fixture
def old(cli, video, tmp_path):
    cli("decompose", video, "-o", "out")
    return snapshot(tmp_path / "out")


@pytest.fixture
def running(long_video, tmp_path, old):
    """A run in mid-clip that is to replace the result in `out`."""
    command = [*COMMAND, "decompose", long_video, "-o", "out", "--overwrite", "--quiet"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob("out/.*/masks/bin000050.png")):
            assert process.poll() is None
            time.sleep(0.01)
        yield process, psutil.Process(process.pid).children(recursive=True)
        process.kill()


def all_end(processes):
    alive = psutil.wait_procs(processes, timeout=10)[1]
    return all(process.status() == psutil.STATUS_ZOMBIE for process in alive)


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_keeps_the_old_result_and_leaves_nothing(running, old, tmp_path, name):
    process, children = running
    process.send_signal(getattr(signal, name))
    assert (process.communicate(timeout=30)[1], process.returncode) == ("error: interrupted\n", 130)
    assert children and all_end(children) and snapshot(tmp_path / "out") == old


def test_a_kill_keeps_the_old_result_and_the_next_run_tidies_up(cli, video, running, old, tmp_path):
    process, children = running
    process.kill()
    process.wait()
    assert all_end(children) and old.items() <= snapshot(tmp_path / "out").items()
    cli("decompose", video, "-o", "out", "--overwrite")
    assert snapshot(tmp_path / "out").keys() == old.keys()


@posix_only
@pytest.mark.parametrize("role", ["libx264", "rawvideo"])
def test_a_dying_ffmpeg_fails_the_run(running, old, tmp_path, role):
    process, children = running
    for child in children:
        if child.is_running() and role in child.cmdline():
            child.kill()
    message = process.communicate(timeout=60)[1]
    assert process.returncode == 1 and message.count("\n") == 1 and "ffmpeg" in message
    assert all_end(children) and snapshot(tmp_path / "out") == old


def test_two_runs_cannot_share_a_folder(cli, video, running):
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "another run")


def test_a_full_disk_keeps_the_old_result(cli, video, old, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writers, "write_mask", full)
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "out", "No space")
    assert snapshot(tmp_path / "out") == old


def test_a_crash_during_the_swap_leaves_no_record_and_is_mended(
    cli, video, old, tmp_path, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(folder, "_move", lambda source, target: source.rename("/no/such/place"))
        cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "out")
    assert not (tmp_path / "out/run.json").exists()
    cli("decompose", video, "-o", "out")
    assert snapshot(tmp_path / "out").keys() == old.keys()


def test_overwrite_removes_stale_files_and_only_those(cli, video, old, tmp_path):
    cli("decompose", video, "-o", "out", ok=False).fails_with(1, "out", "--overwrite")
    assert snapshot(tmp_path / "out") == old
    theirs = [tmp_path / "out" / name for name in ("notes.txt", "masks/notes.txt", "preview.mp4")]
    for path in theirs:
        path.write_text("mine")
    cli("decompose", video, "-o", "out", "--overwrite", "--end", 5, "--outputs", "masks")
    assert all(path.read_text() == "mine" for path in theirs)
    assert (
        len(list(tmp_path.glob("out/masks/*.png"))) == 5
        and not (tmp_path / "out/background.mp4").exists()
    )


def test_a_result_that_lost_its_record_can_be_replaced(cli, video, old, tmp_path):
    (tmp_path / "out/run.json").unlink()
    cli("decompose", video, "-o", "out", "--overwrite", "--end", 9)
    assert len(read_masks(tmp_path / "out")) == 9


@pytest.mark.parametrize("name", ["background.png", "run.json", "masks/bin000003.png", "masks"])
def test_a_users_file_with_one_of_our_names_is_never_replaced(cli, video, tmp_path, name):
    path = tmp_path / "out" / name
    path.parent.mkdir(parents=True)
    path.write_text("mine")
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(
        1, path.name, "not written"
    )
    assert snapshot(tmp_path / "out") == {path: b"mine"}


def test_an_input_is_never_replaced(cli, scene, old, tmp_path):
    for source in ("out/foreground.mp4", "out/masks"):
        cli("decompose", source, "-o", "out", "--overwrite", ok=False).fails_with(1, "input")
    assert snapshot(tmp_path / "out") == old
    write_frames(tmp_path / "frames", scene.frames[:3])
    cli("decompose", "frames", "-o", "frames", ok=False).fails_with(1, "input")


def test_a_record_cannot_claim_files_outside_its_folder(cli, video, old, tmp_path):
    record = read_record(tmp_path / "out")
    record["files"]["names"].append("../precious.txt")
    (tmp_path / "out/run.json").write_text(json.dumps(record))
    (tmp_path / "precious.txt").write_text("mine")
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "not written")
    assert (tmp_path / "precious.txt").exists()
