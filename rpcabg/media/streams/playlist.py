"""The files that FFmpeg's HLS demuxer asks for: playlists, keys and segments."""

import base64
import hashlib
import io
from codecs import BOM_UTF8
from collections import deque
from functools import partial
from typing import Any

from av import FFmpegError
from av.container import InputContainer

from rpcabg.media.streams.limits import MIB, Guard, GuardedFile
from rpcabg.media.streams.web import Web, WebFile
from rpcabg.media.video.stream import Containers, complaints, open_container
from rpcabg.media.video.transport import ProgramTables

MOST_PLAYLIST_BYTES = 16 * MIB
# A segment is known by its first bytes: a server may reuse names, or sign them anew.
SEGMENT_HEAD, KEY_BYTES = 2**16, 16
# A segment may have any name, since `Web` decides what is opened.
_OPTIONS = {"http_persistent": "0", "http_multiple": "0", "extension_picky": "0"}


def is_playlist(head: bytes) -> bool:
    return head.removeprefix(BOM_UTF8).startswith(b"#EXTM3U")


class Playlist:
    """For one connection. Segments that were `played` in an earlier container come empty."""

    def __init__(self, web: Web, guard: Guard, played: deque[bytes]) -> None:
        self._web, self._guard, self._played = web, guard, played
        self.has_ended = self._is_probing_variants = False

    def containers(self, file: GuardedFile, options: dict[str, str], timeout: float) -> Containers:
        """A new one begins at each segment whose video has another PID or codec."""
        text, self._video_changes = self._text_of(file), True
        if self.has_ended:  # a recording starts over
            self._played.clear()
        while self._video_changes:
            self._earlier, self._video_changes = set(self._played), False
            self._videos: set[object] = set()
            yield partial(self._play, text, options, timeout)
            if self._video_changes:
                text = self._text_of(GuardedFile(WebFile(self._web, file.name), self._guard))

    def _play(self, text: io.BytesIO, options: dict[str, str], timeout: float) -> InputContainer:
        how = {"format": "hls", "timeout": timeout, "io_open": self._open}
        container = open_container(text, options | _OPTIONS, **how)
        self._is_probing_variants = False
        return container

    def _text_of(self, file: GuardedFile) -> io.BytesIO:
        text = file.read_whole("its playlist", MOST_PLAYLIST_BYTES).removeprefix(BOM_UTF8)
        self.has_ended |= b"#EXT-X-ENDLIST" in text
        self._is_probing_variants |= b"#EXT-X-STREAM-INF" in text
        page = io.BytesIO(text)
        page.name = file.name
        return page

    def _open(self, url: str, _: int, options: dict[str, str]) -> Any:
        # FFmpeg would go on past a lost segment, but a recording is to be read whole.
        if self._video_changes or self._guard.failure or (self._web.failure and self.has_ended):
            return io.BytesIO()
        start, stop = (int(options.get(key, 0)) for key in ("offset", "end_offset"))
        remote = WebFile(self._web, url.removeprefix("crypto+"), start, stop or None)
        file = GuardedFile(remote, self._guard, SEGMENT_HEAD)
        if url.startswith("crypto+"):
            content = file.read_whole("an encrypted segment", self._guard.most_bytes)
            file = GuardedFile(io.BytesIO(_decrypted(content, options)), self._guard, SEGMENT_HEAD)
        if is_playlist(file.head):
            return self._text_of(file)
        is_header = b"moov" in file.head[:256] and b"moof" not in file.head
        if len(file.head) <= KEY_BYTES or is_header or self._is_next(file.head):
            return file
        file.close()
        return io.BytesIO()

    def _is_next(self, head: bytes) -> bool:
        """Not if it has been played, nor if its video needs a new container."""
        if (digest := hashlib.sha256(head).digest()) in self._earlier:
            return False
        (tables := ProgramTables()).find_change(head)
        if tables.video and tables.video not in self._videos:
            self._video_changes = bool(self._videos) and not self._is_probing_variants
            self._videos.add(tables.video)
        self._played.extend([digest] * (not self._video_changes))
        return not self._video_changes


def _decrypted(content: bytes, options: dict[str, str]) -> bytes:
    """By FFmpeg's own AES-128. Its `data` protocol and demuxer pass the bytes in and out."""
    source = f"crypto:data:video/mp2t;base64,{base64.b64encode(content).decode()}"
    secret = {"key": options["key"], "iv": options["iv"], "protocol_whitelist": "crypto,data"}
    try:
        with complaints(), open_container(source, secret, format="data") as container:
            return b"".join(map(bytes, container.demux()))
    except FFmpegError:
        return b""
