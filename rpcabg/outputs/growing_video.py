"""A video that opens at any moment, also after a kill: H.264 in a fragmented MP4.

An ordinary MP4 has one index, written last. This one has a small index before each fragment.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from pathlib import Path

import av

from rpcabg.arrays import Array
from rpcabg.errors import OutputError
from rpcabg.media.names import for_ffmpeg
from rpcabg.media.writing.encoder import FOOTAGE, TICKS_PER_SECOND, set_up
from rpcabg.media.writing.yuv import shape_of, to_yuv
from rpcabg.outputs.pictures import draw
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult

# A kill loses the fragment in hand: half a second.
_FRAGMENTS = {
    "movflags": "empty_moov+default_base_moof+frag_keyframe",
    "frag_duration": "500000",
    "flush_packets": "1",
}
# Readers take a frame that lasts over 2**31 ticks, six hours, for damage. Such a gap is cut short.
LONGEST_GAP = 3600 * TICKS_PER_SECOND
TICK = Fraction(1, TICKS_PER_SECOND)


class GrowingVideo(Writer):
    """Each frame is shown at its own time, so dropped ones leave no drift."""

    def __init__(self, target: Target) -> None:
        path, form = target.path, target.form
        self._target, self._path, self._form, self._has_failed = target, path, form, False
        with self._explained():
            self._file = av.open(for_ffmpeg(path), "w", options=dict(_FRAGMENTS))
        self._stream = self._file.add_stream("libx264", form.playback.stated_rate, dict(FOOTAGE))
        self._origin: int | None = None
        self._stamp, self._is_closed = -1, False

    def prepare(self, result: FrameResult) -> Array:
        return to_yuv(result.levels.to_bytes(draw(result, self._target)))

    def write(self, result: FrameResult, prepared: Array) -> None:
        ticks = round(result.frame.time * TICKS_PER_SECOND)
        if self._origin is None:
            self._origin = ticks
            self._stream.time_base, form = TICK, self._form
            codec = self._stream.codec_context
            set_up(codec, shape_of(prepared), form.playback, TICK, form.encoder_threads)
        self._origin = max(self._origin, ticks - self._stamp - LONGEST_GAP)
        self._stamp = max(self._stamp + 1, ticks - self._origin)
        frame = av.VideoFrame.from_numpy_buffer(prepared, "yuv420p")
        frame.pts, frame.time_base = self._stamp, TICK
        self._encode(frame)

    def finish(self) -> None:
        if self._origin is not None and not self._is_closed:
            self._encode(None)
        self._is_closed = True
        with self._explained():
            self._file.close()

    def close(self) -> None:
        self._is_closed = True
        with suppress(OutputError), self._explained():
            self._file.close()
        if self._has_failed:
            with suppress(OSError):
                _cut_to_whole_fragments(self._path)

    def _encode(self, frame: av.VideoFrame | None) -> None:
        with self._explained():
            for packet in self._stream.encode(frame):
                packet.duration = min(round(self._form.playback.period / TICK), LONGEST_GAP)
                self._file.mux(packet)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (av.FFmpegError, OSError) as error:
            self._has_failed = True
            raise OutputError(f"{self._path}: cannot be written ({error.strerror})") from None


def _cut_to_whole_fragments(path: Path) -> None:
    """A full disk may have torn the last one, which players would report as damage."""
    whole, end = 0, path.stat().st_size
    with path.open("r+b") as file:
        while len(header := file.read(8)) == 8:
            size, kind = struct.unpack(">I4s", header)
            if size < 8 or file.seek(size - 8, 1) > end:
                break
            whole = whole if kind == b"moof" else file.tell()  # an index needs its frames
        file.truncate(whole)
