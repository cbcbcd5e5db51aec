"""Where a live stream comes from, and one connection to it: a pipe, a device or an address.

Each kind may use only the protocols that it needs, which also binds whatever a playlist names.
"""

import io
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
from av.container import InputContainer

from rpcabg.errors import InputError
from rpcabg.media.streams.address import Address, is_address
from rpcabg.media.streams.web import Web
from rpcabg.media.video.stream import Stream, open_container

STDIN = "-"
# A camera that sends nothing for this long has stalled. A playlist may rest between its segments.
STALL_SECONDS, PLAYLIST_STALL_SECONDS = 10.0, 30.0
# FFmpeg would study five seconds of a stream first, and hold frames back to guess their times.
_AT_ONCE = {"analyzeduration": "1", "fpsprobesize": "0", "fflags": "-genpts"}
_RTSP = {
    "protocol_whitelist": "tcp,rtp,udp",
    "rtsp_flags": "prefer_tcp",
    "allowed_media_types": "video",
}
_NO_ACCESS = {"protocol_whitelist": "none", "http_persistent": "0"}
_JPEG_MARK = b"\xff\xd8\xff"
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
        with ExitStack() as stack:
            try:
                if self.is_pipe:
                    assert isinstance(target, str)
                    pipe = io.FileIO(0, closefd=False) if target == STDIN else io.FileIO(target)
                    container = _open_bytes(stack.enter_context(pipe))
                elif isinstance(target, str):
                    container = open_container(target, _AT_ONCE, format=self.device_format)
                elif target.scheme == "rtsp":
                    container = open_container(target.url, _AT_ONCE | _RTSP, timeout=STALL_SECONDS)
                else:
                    web = Web(target, STALL_SECONDS)
                    page = stack.enter_context(web.open(target.url))
                    size = page.size
                    container = _open_bytes(page, timeout=PLAYLIST_STALL_SECONDS, io_open=web.open)
                stack.enter_context(container)
                stream = stack.enter_context(closing(Stream(container, self.name)))
            except (FFmpegError, OSError, InputError) as error:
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
        return Inlet("stdin", STDIN)
    if os.path.lexists(source):
        mode = Path(source).stat().st_mode
        if stat.S_ISCHR(mode):
            return Inlet(source, source, "v4l2")
        return Inlet(source, source) if stat.S_ISFIFO(mode) else None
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


def _open_bytes(file: io.RawIOBase, **how: Any) -> InputContainer:
    """FFmpeg gets this file, and can open nothing by itself."""
    if file.seekable():
        return open_container(file, _AT_ONCE | _NO_ACCESS, **how)
    peeked = _Peeked(file)
    # FFmpeg would wait for a megabyte before it believes in a bare run of JPEGs.
    kind = "mjpeg" if peeked.head.startswith(_JPEG_MARK) else None
    return open_container(peeked, _AT_ONCE | _NO_ACCESS, format=kind, **how)


class _Peeked:
    def __init__(self, file: io.RawIOBase) -> None:
        self._file, self.name = file, getattr(file, "name", "")
        self.head = file.read(len(_JPEG_MARK)) or b""

    def read(self, size: int) -> bytes:
        data, self.head = self.head[:size], self.head[size:]
        return data or self._file.read(size) or b""


def _cause(error: Exception) -> str:
    """From the error's code alone: its text and FFmpeg's log may quote the address."""
    if isinstance(error, ExitError):
        return "it has stalled"
    return getattr(error, "strerror", None) or "unknown format"
