"""The encoder's process is not at the mercy of the user's environment."""

import subprocess
import sys

import pytest

from rpcabg.media import ffmpeg


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell script")
def test_a_missing_or_old_ffmpeg_is_named_with_its_reason(cli, video, tmp_path, monkeypatch):
    old = tmp_path / "old-ffmpeg"
    old.write_text("#!/bin/sh\necho \"Unrecognized option 'fps_mode'.\" >&2\nexit 1\n")
    old.chmod(0o755)
    for program, cause in ((old, "Unrecognized option"), (tmp_path / "gone", "No such file")):
        monkeypatch.setenv(ffmpeg.OVERRIDE, str(program))
        failed = cli("decompose", video, "--outputs", "cutout", ok=False)
        failed.fails_with(1, program.name, cause, ffmpeg.OVERRIDE)


def test_the_environment_cannot_change_the_log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv(ffmpeg.OVERRIDE, ffmpeg.executable())
    monkeypatch.setenv("AV_LOG_FORCE_COLOR", "1")
    monkeypatch.setenv("FFREPORT", "file=report.log")
    log = ffmpeg.start(["-i", "file:absent"], stderr=subprocess.PIPE).communicate()[1]
    assert b"No such file" in log and b"\x1b" not in log and not list(tmp_path.iterdir())


def test_on_windows_ffmpeg_gets_a_process_group_of_its_own(monkeypatch):
    program, given = ffmpeg.executable(), {}

    class Process:
        stdin = stdout = None

        def __init__(self, _, **options):
            given.update(options)

    with monkeypatch.context() as patch:
        patch.setattr(ffmpeg, "executable", lambda: program)
        patch.setattr(subprocess, "Popen", Process)
        patch.setattr(sys, "platform", "win32")
        ffmpeg.start([])
    assert given["creationflags"] == 0x200 and "start_new_session" not in given
