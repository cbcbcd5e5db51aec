"""A stretch of a recording as a video of its own, with its sound, and of a size like its own.

A file is read again for it. A stream cannot be, so its recent frames are kept as H.264.
"""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from pathlib import Path
from typing import Any

import av

from rpcabg.arrays import Array, Shape
from rpcabg.media.video.soundtrack import RATE, Soundtrack
from rpcabg.media.writing.encoder import TICKS_PER_SECOND, Playback, VideoEncoder, set_up
from rpcabg.media.writing.packet_log import Coded, PacketLog
from rpcabg.media.writing.yuv import shape_of

# An excerpt may take this many times the bits that its input did.
ALLOWANCE = 1.5
FROM_FILE = {"preset": "veryfast", "crf": "21", "bf": "0", "x264-params": "sync-lookahead=0"}
# A stream is kept in pieces of these seconds. Each has the quality that its forerunner's size
# suggests, within these CRFs, and "stitchable" lets them share one header.
PIECE_SECONDS, BEST, WORST = 2.0, 20.0, 32.0
FROM_STREAM = {"preset": "superfast", "tune": "zerolatency", "x264-params": "stitchable=1"}
# The seconds over which a stream's bit rate is measured.
RECENT = 10.0
_TICK = Fraction(1, TICKS_PER_SECOND)


class ExcerptEncoder(VideoEncoder):
    """For the frames from `start` to `end`. Call `encode` or `copy` once."""

    def __init__(
        self,
        path: Path,
        playback: Playback,
        threads: int,
        sound: Soundtrack,
        start: float,
        end: float,
    ) -> None:
        super().__init__(path, playback, threads)
        self._track, self._start, self._end = sound, start, end + float(playback.period)
        self._sounds: Iterator[Coded] = iter(())
        self._audio: Any = None
        self._heard = -math.inf

    def encode(self, frames: Iterable[tuple[Array, float]]) -> None:
        self._track.read_until(self._end)
        self._options = dict(FROM_FILE)
        if rate := ALLOWANCE * self._track.bit_rate(self._start, self._end):
            # The excerpt needs a keyframe, whether or not the input has one here.
            room = rate + ALLOWANCE * 8 * self._track.largest_picture
            limits = {"maxrate": max(rate, 8000), "bufsize": max(room, 16000)}
            self._options |= {key: str(round(min(bits, 1e9))) for key, bits in limits.items()}
        for pixels, time in frames:
            self.write(pixels, time)
            self._add_sound(time)
        self._add_sound(math.inf)
        self.finish()

    def copy(self, packets: Iterable[Coded], shape: Shape) -> None:
        """Those before the start get times below 0, so they are decoded but not shown."""
        self._options, self._clock.tick, stamp = FROM_STREAM, _TICK, -math.inf
        self._clock.last_ticks = max(round(self._playback.period / _TICK), 1)
        with self._explained():
            self._open(*shape)
            for own in packets:
                stamp = max(round((own.time - self._start) / _TICK), stamp + 1)
                self._store([_packet(own, self._stream, int(stamp), _TICK)])
                self._add_sound(own.time)
        self._add_sound(math.inf)
        self.finish()

    def _complete_streams(self) -> None:
        sounds = self._track.between(self._start, self._end - 0.01)
        if (first := next(sounds, None)) is not None:
            self._sounds = chain([first], sounds)
            self._audio = self._file.add_stream("aac", RATE, layout=self._track.layout)

    def _add_sound(self, until: float) -> None:
        with self._explained():
            while self._audio and self._heard <= until and (own := next(self._sounds, None)):
                stamp, self._heard = round((own.time - self._start) * RATE), own.time
                packet = _packet(own, self._audio, stamp, Fraction(1, RATE))
                packet.duration = self._audio.codec_context.frame_size
                self._file.mux(packet)


def _packet(coded: Coded, stream: Any, stamp: int, tick: Fraction) -> av.Packet:
    packet = av.Packet(coded.data)
    packet.stream, packet.time_base, packet.is_keyframe = stream, tick, coded.is_key
    packet.pts = packet.dts = stamp
    return packet


class RecentFrames:
    def __init__(self, folder: Path, playback: Playback, threads: int, sound: Soundtrack) -> None:
        self.log, self.shape = PacketLog(folder), (0, 0)
        self._playback, self._threads, self._track = playback, threads, sound
        self._codec: Any = None
        self._began, self._last, self._frames, self._bytes, self._crf = 0.0, 0.0, 0, 0, BEST + 3

    def add(self, pixels: Array, time: float, follows: bool) -> None:
        """`follows`: the frame before it was added too."""
        if self._codec is None or not follows or time - self._began >= PIECE_SECONDS:
            self._begin_piece(pixels, time)
        frame = av.VideoFrame.from_numpy_buffer(pixels, "yuv420p")
        frame.pts, self._frames, self._last = self._frames, self._frames + 1, time
        for packet in self._codec.encode(frame):
            self.log.add(Coded(time, packet.is_keyframe, bytes(packet)))
            self._bytes += packet.size

    def _begin_piece(self, pixels: Array, time: float) -> None:
        allowed = ALLOWANCE * self._track.bit_rate(self._last - RECENT, self._last)
        if allowed and (seconds := self._last - self._began) > PIECE_SECONDS / 2:
            # Six steps of CRF halve the size.
            change = 6 * math.log2(8 * self._bytes / seconds / allowed)
            self._crf = min(max(self._crf + change, BEST), WORST)
        self.shape, self._codec = shape_of(pixels), av.CodecContext.create("libx264", "w")
        self._codec.options = FROM_STREAM | {"crf": f"{self._crf:.1f}"}
        self._codec.framerate = self._playback.stated_rate
        set_up(self._codec, self.shape, self._playback, self._playback.period, self._threads)
        self._began, self._frames, self._bytes = time, 0, 0
