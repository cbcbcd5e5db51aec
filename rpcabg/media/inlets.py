"""Where a live stream comes from, and one connection to it: a pipe, a device or an address.

Each kind may use only the protocols that it needs, which also binds whatever a playlist names.
"""

import os
import re
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from av import ExitError, FFmpegError

from rpcabg.errors import InputError
from rpcabg.media import ffmpeg
from rpcabg.media.address import Address, is_address
from rpcabg.media.stream import Stream, open_container
from rpcabg.media.web import Web

STDIN = "-"
# A camera that sends nothing for this long has stalled. A playlist may rest between its segments.
STALL_SECONDS, PLAYLIST_STALL_SECONDS = 10.0, 30.0
# FFmpeg would study five seconds of a stream first, and hold frames back to guess their times.
_AT_ONCE = {"analyzeduration": "1", "fpsprobesize": "0", "fflags": "-genpts"}
_RTSP = {"protocol_whitelist": "tcp,rtp,udp", "rtsp_flags": "prefer_tcp"}
# Some cameras state the largest length they can for a stream that has none.
_ENDLESS_SIZE = re.compile(rf"9{{8,}}|{2**31 - 1}|{2**32 - 1}|{2**63 - 1}")


@dataclass
class Connection:
    stream: Stream
    is_finite: bool
    """A pipe or a recording: it waits for us, and its end is the end."""
    web: Web | None = None

    @property
    def is_playlist(self) -> bool:
        return self.stream.container.format.name == "hls"

    @property
    def failure(self) -> str | None:
        """Why the frames have ended early, if they have."""
        if self.web and self.web.failure:
            return self.web.failure
        return None if self.stream.failure is None else _cause(self.stream.failure)


@dataclass(frozen=True)
class Inlet:
    name: str
    """Safe to show."""
    target: str | Address
    device_format: str | None = None

    @property
    def is_pipe(self) -> bool:
        return isinstance(self.target, str) and self.device_format is None

    @contextmanager
    def connect(self) -> Iterator[Connection]:
        """Raises InputError."""
        target, web, size = self.target, None, None
        how: dict[str, Any] = {"timeout": STALL_SECONDS}
        with ExitStack() as stack:
            opened: Any
            if isinstance(target, str):
                opened = target
                options = {"protocol_whitelist": "fd" if target == "fd:" else "file"}
                how = {"format": self.device_format}
            elif target.scheme == "rtsp":
                opened, options = target.url, {**_RTSP, "allowed_media_types": "video"}
            else:
                web = Web(target, STALL_SECONDS)
                opened = stack.enter_context(web.open(target.url))
                size, options = opened.size, {"protocol_whitelist": "none", "http_persistent": "0"}
                how = {"timeout": PLAYLIST_STALL_SECONDS, "io_open": web.open}
            try:
                container = stack.enter_context(open_container(opened, _AT_ONCE | options, **how))
                stream = stack.enter_context(closing(Stream(container, self.name)))
            except (FFmpegError, InputError) as error:
                if isinstance(error, InputError) and not (web and web.failure):
                    raise
                cause = web.failure if web and web.failure else _cause(error)
                raise InputError(f"{self.name}: cannot be read as a video ({cause})") from None
            connection = Connection(stream, self.is_pipe or bool(container.duration), web)
            if size and not connection.is_playlist:
                connection.is_finite = not _ENDLESS_SIZE.fullmatch(str(size))
            yield connection


def find_inlet(source: str) -> Inlet | None:
    """None for what lies on a disk, and can be read as `decompose` reads it."""
    if source == STDIN:
        if os.isatty(0):
            raise InputError("stdin: is a terminal; pipe a video into it")
        return Inlet("stdin", "fd:")
    if os.path.lexists(source):
        mode = Path(source).stat().st_mode
        if stat.S_ISCHR(mode):
            return Inlet(source, source, "v4l2")
        return Inlet(source, ffmpeg.local(Path(source))) if stat.S_ISFIFO(mode) else None
    if is_address(source):
        address = Address.parse(source)
        return Inlet(address.name, address)
    if sys.platform == "win32" and source.startswith("video="):
        return Inlet(source, source, "dshow")
    if sys.platform == "darwin" and source.isdecimal():
        return Inlet(f"camera {source}", source, "avfoundation")
    if sys.platform == "linux" and source.isdecimal():
        return Inlet(f"/dev/video{source}", f"/dev/video{source}", "v4l2")
    return None


def _cause(error: Exception) -> str:
    """From the error's code alone: its text and FFmpeg's log may quote the address."""
    if isinstance(error, ExitError):
        return "it has stalled"
    return getattr(error, "strerror", None) or "unknown format"
