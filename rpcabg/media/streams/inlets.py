"""Where a live stream comes from, and one connection to it: a pipe, a device or an address.

Each kind may use only the protocols that it needs, which also binds whatever a playlist names.
"""

import io
import math
import os
import re
import stat
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from av import ExitError, FFmpegError
from av.container import InputContainer

from rpcabg.errors import InputError
from rpcabg.media.streams import limits
from rpcabg.media.streams.address import Address, is_address
from rpcabg.media.streams.limits import STALLED, Guard, GuardedFile, LimitError
from rpcabg.media.streams.playlist import Playlist, is_playlist
from rpcabg.media.streams.web import Web, WebFile
from rpcabg.media.video.stream import Containers, Stream, complaints, open_container, stretches_of
from rpcabg.media.video.transport import is_transport_stream

STDIN = "-"
# A camera that sends nothing for this long has stalled. A playlist may rest between its segments.
STALL_SECONDS, PLAYLIST_STALL_SECONDS = 10.0, 30.0
# FFmpeg would study five seconds of a stream first, and hold frames back to guess their times.
_AT_ONCE = {"analyzeduration": "1", "fpsprobesize": "0", "fflags": "-genpts"}
_RTSP = {"protocol_whitelist": "tcp,rtp,udp", "rtsp_flags": "prefer_tcp"}
# Frames a second, for a camera on macOS. It opens only at a rate that it offers, and lists those.
_MAC_RATES = (30.0, 25.0, 60.0, 24.0, 20.0, 15.0, 10.0)
_OFFERED_RATE = re.compile(r"@\[[\d. ]*?([\d.]+)\]\s*fps")
_NO_ACCESS = {"protocol_whitelist": "none"}
_JPEG_MARK = b"\xff\xd8\xff"
# Some cameras state the largest length they can for a stream that has none.
_ENDLESS_SIZE = re.compile(rf"9{{8,}}|{2**31 - 1}|{2**32 - 1}|{2**63 - 1}")


@dataclass
class Connection:
    name: str
    guard: Guard
    web: Web | None = None
    playlist: Playlist | None = None
    is_finite: bool = False
    wants_sound: bool = False
    """A pipe or a recording: it waits for us, and its end is the end."""
    stream: Stream = field(init=False)

    def failure(self, error: Exception | None) -> str | None:
        """Why the frames have ended early, if they have. Raises if a limit was passed."""
        if self.guard.is_refusal:
            raise LimitError(f"{self.name}: {self.guard.failure}") from None
        noted = self.guard.failure or (self.web.failure if self.web else None)
        return noted or (None if error is None else _cause(error))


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
    def connect(self, played: deque[bytes], wants_sound: bool = False) -> Iterator[Connection]:
        """Raises InputError. `played` is kept from one connection to the next, for a playlist."""
        for_pipe = limits.MOST_PIPE_BYTES, math.inf
        bounds = for_pipe if self.is_pipe else (limits.MOST_WEB_BYTES, PLAYLIST_STALL_SECONDS)
        link = Connection(
            self.name, Guard(*bounds), is_finite=self.is_pipe, wants_sound=wants_sound
        )
        try:
            link.stream = stream = Stream(self._containers(link, played), self.name)
        except (FFmpegError, OSError, InputError) as error:
            if isinstance(error, InputError) and not link.failure(None):
                raise
            cause = link.failure(error)
            raise InputError(f"{self.name}: cannot be read as a video ({cause})") from None
        link.is_finite |= bool(stream.container.duration)
        stream.on_packet, stream.is_live = link.guard.reset, self.is_pipe or not link.is_finite
        with closing(stream):
            yield link

    def _containers(self, link: Connection, played: deque[bytes]) -> Containers:
        target = self.target
        if isinstance(target, str) and self.is_pipe:
            with io.FileIO(0, closefd=False) if target == STDIN else io.FileIO(target) as pipe:
                yield from _read_in_order(GuardedFile(pipe, link.guard))
        elif isinstance(target, str) and self.device_format == "avfoundation":
            yield lambda: _open_mac_camera(target)
        elif isinstance(target, str):
            yield lambda: open_container(target, _AT_ONCE, format=self.device_format)
        elif target.scheme == "rtsp":
            kinds = {"allowed_media_types": "video+audio" if link.wants_sound else "video"}
            yield lambda: open_container(
                target.url, _AT_ONCE | _RTSP | kinds, timeout=STALL_SECONDS
            )
        else:
            link.web = Web(target, STALL_SECONDS)
            with WebFile(link.web, target.url) as page:
                yield from _from_web(page, link.web, link, played)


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


def _open_mac_camera(number: str) -> InputContainer:
    untried, tried = list(_MAC_RATES), set()
    while True:
        tried.add(rate := untried[0])
        with complaints() as logged:
            try:
                options = _AT_ONCE | {"framerate": f"{rate:g}"}
                return open_container(number, options, format="avfoundation")
            except FFmpegError:
                offered = map(float, _OFFERED_RATE.findall("".join(own[2] for own in logged)))
                nearest = sorted(offered, key=lambda own: abs(own - _MAC_RATES[0]))
                if not (untried := [own for own in nearest + untried if own not in tried]):
                    raise


def _read_in_order(file: GuardedFile) -> Containers:
    """FFmpeg gets this file, and can open nothing by itself."""
    if is_transport_stream(file.head):
        yield from stretches_of(file, _AT_ONCE | _NO_ACCESS)
    else:
        # FFmpeg would wait for a megabyte before it believes in a bare run of JPEGs.
        kind = "mjpeg" if file.head.startswith(_JPEG_MARK) else None
        yield lambda: open_container(file, _AT_ONCE | _NO_ACCESS, format=kind)


def _from_web(page: WebFile, web: Web, link: Connection, played: deque[bytes]) -> Containers:
    file = GuardedFile(page, link.guard)
    if is_playlist(file.head):
        link.playlist = Playlist(web, link.guard, played)
        yield from link.playlist.containers(file, _AT_ONCE | _NO_ACCESS, PLAYLIST_STALL_SECONDS)
        return
    link.is_finite = bool(page.size) and not _ENDLESS_SIZE.fullmatch(str(page.size))
    is_index_last = b"mdat" in file.head[:128]  # such an MP4 cannot be read without seeking
    may_seek = is_index_last or (page.states_ranges and not is_transport_stream(file.head))
    if link.is_finite and may_seek:
        file.allow_seeking()
        yield lambda: open_container(file, _AT_ONCE | _NO_ACCESS)
    else:
        yield from _read_in_order(file)


def _cause(error: Exception) -> str:
    """From the error's code alone: its text and FFmpeg's log may quote the address."""
    if isinstance(error, ExitError):
        return STALLED
    return getattr(error, "strerror", None) or "unknown format"
