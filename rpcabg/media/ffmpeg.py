"""Running the ffmpeg that imageio-ffmpeg ships. It encodes; PyAV does the decoding."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from rpcabg.errors import RpcabgError

PIPE_BYTES = 1 << 20
OVERRIDE = "IMAGEIO_FFMPEG_EXE"
# These would colour the log that errors are quoted from, or leave report files behind.
_LOG_VARIABLES = ("AV_LOG_FORCE_", "FFREPORT")
_NEW_PROCESS_GROUP = 0x200  # of Windows, which has no sessions


def executable() -> str:
    import imageio_ffmpeg

    if chosen := os.environ.get(OVERRIDE):
        return _checked(chosen)
    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError:
        raise RpcabgError("ffmpeg: not found; reinstall the package imageio-ffmpeg") from None


def local(path: Path) -> str:
    """A name that ffmpeg can take for neither an option nor an address."""
    return f"file:{path.absolute()}"


def start(arguments: list[str], **streams: Any) -> subprocess.Popen[bytes]:
    """Apart from our terminal, so that Ctrl-C reaches us alone. It ends when its pipes do."""
    return _start(executable(), arguments, **streams)


def stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with suppress(OSError):
                pipe.close()


@cache
def _checked(program: str) -> str:
    """The user's own ffmpeg, if it runs and knows the newest option that we pass."""
    try:
        process = _start(program, ["-fps_mode", "passthrough", "-version"], stderr=subprocess.PIPE)
    except RpcabgError as error:
        raise RpcabgError(f"{error}; mend or unset {OVERRIDE}") from None
    said = process.communicate()[1].decode(errors="replace").strip().partition("\n")[0].strip()
    if process.returncode:
        cause = said or f"exit code {process.returncode}"
        raise RpcabgError(f"{program}: is not ffmpeg 5.1 or later ({cause}); unset {OVERRIDE}")
    return program


def _start(program: str, arguments: list[str], **streams: Any) -> subprocess.Popen[bytes]:
    command = [program, "-hide_banner", "-nostdin", "-nostats", *arguments]
    environment = {k: v for k, v in os.environ.items() if not k.startswith(_LOG_VARIABLES)}
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, **streams}
    if sys.platform == "win32":
        options["creationflags"] = _NEW_PROCESS_GROUP
    else:
        options["start_new_session"] = True
    try:
        process = subprocess.Popen(command, env=environment, **options)
    except OSError as error:
        raise RpcabgError(f"{program}: ffmpeg cannot be started ({error.strerror})") from None
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            _widen(pipe)
    return process


def _widen(pipe: IO[bytes]) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
