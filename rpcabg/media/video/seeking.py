"""Reaching chosen frames of a video without decoding all the others.

Each packet is stamped with its frame's index before it is decoded, so a frame says itself which
one it is. The container is never asked to seek, since where that lands differs from format to
format. Packets are read in order, which is cheap, and those not needed are dropped: all up to the
last keyframe before the frame, and those that no other frame refers to.
"""

from collections import deque
from collections.abc import Callable
from pathlib import Path

import numpy as np
from av import Packet, VideoFrame
from av.video.frame import PictureType

from rpcabg.arrays import Array
from rpcabg.media.source import Selection
from rpcabg.media.video.stream import Stream, open_file

LOST = "damaged; a frame that cannot be decoded repeats the one before it"
# Not HEVC: there a "non-reference" frame may still serve a higher temporal layer.
_MARKS_UNREFERENCED = ("h264", "mpeg1video", "mpeg2video")
# Their keyframes may carry parameters that later ones rely on.
_PARAMETERS_IN_KEYFRAMES = ("h264", "hevc", "mpeg4")


class Seeker:
    """If a shortcut does not give the very frame, it starts again and takes none."""

    def __init__(
        self,
        path: Path,
        frame_of: Array,
        is_key: Array,
        within: Selection,
        threads: int,
        stopped: Callable[[], bool],
    ) -> None:
        self._path, self._frame_of, self._within = path, frame_of, within
        self._threads, self._stopped = threads, stopped
        keys = np.flatnonzero(is_key & (frame_of >= 0))
        self._keys = keys[np.argsort(frame_of[keys])]
        self._key_frames = frame_of[self._keys]
        self._shortcuts, self.dropped_some = True, False
        self._stream: Stream | None = None
        self._latest: VideoFrame | None = None

    def find(self, index: int) -> tuple[VideoFrame, bool] | None:
        """The frame and True; the one before it and False if it is lost; None past the end."""
        stream = self._stream or self._open()
        key = self._jump(stream, index) if self._shortcuts else None
        # How damage is painted over depends on what was decoded before, and in how many threads.
        painted = False
        while (frame := self._peek(stream, index)) is not None:
            if painted := self._shortcuts and frame.is_corrupt and _index(frame) >= (key or 0):
                break
            if key is not None and _index(frame) >= key:
                # A container may call a frame a keyframe that is none.
                if _index(frame) > key or not frame.key_frame or frame.pict_type != PictureType.I:
                    break
                key = None
            if _index(frame) > index:
                break
            self._latest = self._ready.popleft()
            if _index(frame) == index:
                return frame, True
        if self._stopped():
            return None
        if self._shortcuts and (painted or self.dropped_some or self._threads > 1):
            self.close()
            self._shortcuts, self._threads = False, 1
            return self.find(index)
        return None if frame is None or self._latest is None else (self._latest, False)

    @property
    def reached(self) -> int:
        """The number of frames up to the last one decoded."""
        return 0 if self._latest is None else _index(self._latest) + 1

    def close(self) -> None:
        if self._stream is not None:
            self._ready.clear()
            self._stream.close()
            self._stream = self._latest = None

    def _open(self) -> Stream:
        self._stream = stream = open_file(self._path, self._threads)
        self._packets, self._position = stream.packets(), 0
        self._ready: deque[VideoFrame] = deque()
        self.dropped_some = self._ended = False
        return stream

    def _jump(self, stream: Stream, index: int) -> int | None:
        """Drop the packets before the frame's keyframe, if that lies ahead. Returns its index."""
        which = int(np.searchsorted(self._key_frames, index, "right")) - 1
        if which < 0 or self._keys[which] <= self._position or not self._key_frames[which]:
            return None
        stream.decoder.skip_frame = "ALL"
        while self._position < self._keys[which] and (packet := self._next_packet()) is not None:
            if packet.is_keyframe and stream.decoder.name in _PARAMETERS_IN_KEYFRAMES:
                stream.decode(packet)
        stream.decoder.flush_buffers()
        self._ready.clear()
        self.dropped_some = True
        return None if stream.decoder.codec.intra_only else int(self._key_frames[which])

    def _peek(self, stream: Stream, index: int) -> VideoFrame | None:
        while not self._ready and not self._ended:
            packet = self._next_packet()
            self._ended, spare = packet is None, False
            if packet is not None and self._shortcuts:
                spare = _index(packet) < index or _index(packet) not in self._within
            if spare and stream.decoder.codec.intra_only:
                self.dropped_some = True
                continue
            spare &= stream.decoder.name in _MARKS_UNREFERENCED
            self.dropped_some |= spare
            stream.decoder.skip_frame = "NONREF" if spare else "DEFAULT"
            self._ready.extend(stream.decode(packet))
        return self._ready[0] if self._ready else None

    def _next_packet(self) -> Packet | None:
        if self._stopped() or self._position == len(self._frame_of):
            return None
        if (packet := next(self._packets, None)) is not None:
            packet.pts = int(self._frame_of[self._position])
            self._position += 1
        return packet


def _index(stamped: Packet | VideoFrame) -> int:
    return -1 if stamped.pts is None else stamped.pts
