import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from itertools import count

import pytest
from clips import COMMAND, ffmpeg, read_masks, read_record, snapshot, write_frames

from rpcabg.errors import OutputError
from rpcabg.outputs import writers
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest, is_whole
from rpcabg.settings.outputs import MASKS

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
    command += ["--outputs", "background,foreground,masks,cutout"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.glob("out/.*/masks/bin000050.png")):
            assert process.poll() is None
            time.sleep(0.01)
        yield process
        process.kill()


@posix_only
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_an_interrupt_keeps_the_old_result_and_leaves_nothing(running, old, tmp_path, name):
    running.send_signal(getattr(signal, name))
    assert (running.communicate(timeout=30)[1], running.returncode) == ("error: interrupted\n", 130)
    assert snapshot(tmp_path / "out") == old


def test_a_kill_keeps_the_old_result_and_the_next_run_tidies_up(cli, video, running, old, tmp_path):
    running.kill()
    running.wait()
    assert old.items() <= snapshot(tmp_path / "out").items()
    cli("decompose", video, "-o", "out", "--overwrite")
    assert snapshot(tmp_path / "out").keys() == old.keys()


def test_two_runs_cannot_share_a_folder(cli, video, running):
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "another run")


def test_a_full_disk_keeps_the_old_result(cli, video, old, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(writers, "write_mask", full)
    cli("decompose", video, "-o", "out", "--overwrite", ok=False).fails_with(1, "out", "No space")
    assert snapshot(tmp_path / "out") == old


def test_a_file_that_cannot_be_moved_is_named_and_the_old_result_stays(
    cli, video, old, tmp_path, monkeypatch
):
    def replace(source, target, replace=os.replace):
        if str(source) == os.path.join("out", "masks", "bin000007.png"):  # noqa: PTH118
            raise PermissionError(errno.EACCES, "It is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace)
    failed = cli("decompose", video, "-o", "out", "--overwrite", ok=False)
    failed.fails_with(1, "bin000007.png", "in use")
    assert snapshot(tmp_path / "out") == old


def write_small_result(path, text, numbers):
    with OutputFolder(path, Manifest([f"{text}.txt", "a.txt"], [MASKS]), True, []) as out:
        for number in numbers:
            out.manifest.add_number(number)
        for name in out.manifest:
            (out.partial / name).write_text(text)
        out.commit("decompose", {})


@pytest.mark.parametrize("failure", ["once", "from then on", "killed"])
def test_one_whole_result_remains_whichever_step_of_the_swap_fails(tmp_path, monkeypatch, failure):
    write_small_result(tmp_path / "new", "new", [2, 3])

    def visible(path):
        return {f.relative_to(path): content for f, content in snapshot(path).items()}

    for step in count():
        path, calls, failed = tmp_path / str(step), count(), []
        write_small_result(path, "old", [1, 2])
        if step % 2:
            (path / "masks/notes.txt").write_text("mine")
        before = visible(path)

        def failing(real, step=step // 2, calls=calls, failed=failed):
            def call(*arguments, **options):
                if str(arguments[0]).endswith(".lock"):  # a real kill frees the lock
                    return real(*arguments, **options)
                if (at := next(calls)) == step or (at > step and failure != "once"):
                    failed.append(at)
                    raise SystemExit if failure == "killed" else OSError(errno.EIO, "I/O error")
                return real(*arguments, **options)

            return call

        with monkeypatch.context() as patch, suppress(OutputError, OSError, SystemExit):
            for name in ("replace", "unlink", "rmdir"):
                patch.setattr(os, name, failing(getattr(os, name)))
            write_small_result(path, "new", [2, 3])
        assert is_whole(path) or (failure != "once" and not (path / "run.json").exists())
        with OutputFolder(path, Manifest(), True, []):
            pass
        mine = {name: content for name, content in before.items() if name.stem == "notes"}
        assert visible(path) in (before, visible(tmp_path / "new") | mine)
        if not failed:
            break
    assert step > 20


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
