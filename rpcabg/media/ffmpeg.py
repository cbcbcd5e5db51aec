"""Running the ffmpeg that imageio-ffmpeg ships, with local files only."""

import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import IO, Any

from rpcabg.errors import RpcabgError

PIPE_BYTES = 1 << 20


@cache
def executable() -> str:
    import imageio_ffmpeg

    try:
        return str(imageio_ffmpeg.get_ffmpeg_exe())
    except RuntimeError:
        raise RpcabgError("ffmpeg: not found; reinstall the package imageio-ffmpeg") from None


def local(path: Path) -> str:
    """A name that ffmpeg can take for neither an option nor an address."""
    return f"file:{path.absolute()}"


def reading(path: Path) -> list[str]:
    """The whitelist also binds whatever a playlist names."""
    return ["-protocol_whitelist", "file", "-i", local(path)]


def start(arguments: list[str], **streams: Any) -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches us alone. It ends when its pipes do."""
    command = [executable(), "-hide_banner", "-nostdin", "-nostats", *arguments]
    streams = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, **streams}
    process = subprocess.Popen(command, start_new_session=True, **streams)
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            _widen(pipe)
    return process


def stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        if pipe is not None:
            with suppress(OSError):
                pipe.close()


def _widen(pipe: IO[bytes]) -> None:
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, PIPE_BYTES)
