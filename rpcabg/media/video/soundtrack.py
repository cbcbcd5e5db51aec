"""What a clip needs of its input besides the pictures: the sound, and the bytes that they took.

The sound is coded as AAC, on the frames' own clock, so any stretch of it can be copied to a clip.
"""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import av

from rpcabg.media.video.stream import Stream, open_file
from rpcabg.media.writing.packet_log import Coded, PacketLog

RATE = 48_000
# Bits a second for each channel. Within these, the input's own rate is kept.
BIT_RATES = (24_000, 64_000)
# In seconds: sound that is this far out of step is padded or dropped. Sound that is further than
# the second from the pictures belongs to another clock, as at a join.
DRIFT, FAR = 0.05, 10.0
# Packets that may come before the first picture.
MOST_EARLY = 200


class Soundtrack:
    """Of a stream. The thread that receives it calls `listen` and `set_clock`."""

    def __init__(self, folder: Path) -> None:
        self.layout, self.largest_picture = "", 0
        """The first is "mono" or "stereo", once there has been sound."""
        self._log, self._lock = PacketLog(folder), threading.Lock()
        self._bytes: dict[int, int] = {}
        """Of the pictures of each second."""
        self._early: deque[tuple[Any, float]] = deque(maxlen=MOST_EARLY)
        self._offset: float | None = None
        self._now, self._wanted_from, self._samples = 0.0, -math.inf, 0
        self._heard = -math.inf
        """When the last sound ended. A packet without a stamp follows it."""
        self._encoder: Any = None
        self._resampler: Any = None
        self._form: tuple[object, ...] = ()

    def listen(self, stream: Stream) -> None:
        stream.on_timed_packet, self._offset = self._add, None
        self._early.clear()

    def set_clock(self, stamp: float, time: float) -> None:
        """What the stream stamps with `stamp` seconds is at this `time` of the recording."""
        self._offset, self._now = time - stamp, time
        while self._early:
            self._add(*self._early.popleft())

    def read_until(self, end: float) -> None:
        """A stream's packets come by themselves."""

    def between(self, start: float, end: float) -> Iterator[Coded]:
        # The first packet only prepares the decoder.
        return (own for own in self._log.between(start - 0.05, end) if own.time > start - 0.1)

    def bit_rate(self, start: float, end: float) -> float:
        """Of the input's pictures; 0 if it is not known."""
        with self._lock:
            sizes = [size for second, size in self._bytes.items() if start - 1 < second <= end]
        return 8 * sum(sizes) / max(len(sizes), 1)

    def forget(self, before: float) -> None:
        self._wanted_from = before - 1
        self._log.forget(before - 1)
        with self._lock:
            while self._bytes and (second := next(iter(self._bytes))) < before - 1:
                del self._bytes[second]

    def close(self) -> None:
        pass

    def _add(self, packet: Any, stamp: float) -> None:
        if self._offset is None:
            self._early.append((packet, stamp))
        elif packet.stream.type == "video":
            self._now = stamp + self._offset
            self.largest_picture = max(self.largest_picture, packet.size)
            with self._lock:
                second = math.floor(self._now)
                self._bytes[second] = self._bytes.get(second, 0) + packet.size
        else:
            self._heard = self._heard if math.isnan(stamp) else stamp + self._offset
            if self._heard > self._wanted_from and abs(self._heard - self._now) < FAR:
                self._decode(packet)

    def _decode(self, packet: Any) -> None:
        """Sound that cannot be decoded is left out, and silence takes its place."""
        decoder = packet.stream.codec_context
        with suppress(av.FFmpegError, ValueError):
            for frame in decoder.decode(packet) if decoder else ():
                self._heard += self._add_sound(frame, self._heard, decoder.bit_rate)

    def _add_sound(self, frame: Any, time: float, bit_rate: int | None) -> float:
        """Returns its length."""
        channels, lasts = frame.layout.nb_channels, float(frame.samples / frame.sample_rate)
        self.layout = self.layout or ("mono" if channels == 1 else "stereo")
        if self._form != (form := (frame.format.name, frame.layout.name, frame.sample_rate)):
            self._form, self._resampler = form, av.AudioResampler("fltp", self.layout, RATE)
        late = time - self._samples / RATE
        if self._encoder is None or late > FAR:
            self._end_sound()
            self._encoder, self._samples = av.CodecContext.create("aac", "w"), round(time * RATE)
            encoder, each = self._encoder, (bit_rate or BIT_RATES[1] * channels) // channels
            encoder.sample_rate, encoder.layout, encoder.format = RATE, self.layout, "fltp"
            encoder.bit_rate = min(max(each, BIT_RATES[0]), BIT_RATES[1]) * min(channels, 2)
            encoder.time_base = Fraction(1, RATE)
        elif late > DRIFT:
            silence = av.AudioFrame("fltp", self.layout, round(late * RATE))
            for plane in silence.planes:
                plane.update(bytes(plane.buffer_size))
            self._encode(silence)
        elif late < -DRIFT:
            return lasts
        frame.pts = None
        for part in self._resampler.resample(frame):
            self._encode(part)
        return lasts

    def _end_sound(self) -> None:
        if self._encoder is not None:
            self._encode(None)
            self._encoder = None

    def _encode(self, frame: Any) -> None:
        if frame is not None:
            frame.sample_rate, frame.time_base, frame.pts = RATE, Fraction(1, RATE), self._samples
            self._samples += frame.samples
        for packet in self._encoder.encode(frame):
            self._log.add(Coded(packet.pts / RATE, True, bytes(packet)))


class FileSoundtrack(Soundtrack):
    """Of `files`, each with the time at which it begins. They are read once, as far as needed."""

    def __init__(self, folder: Path, files: list[tuple[Path, float]]) -> None:
        super().__init__(folder)
        self._reading = self._read_files(files)

    def read_until(self, end: float) -> None:
        # Sound may be stored a little after its pictures.
        while self._now < end + 2 and next(self._reading, False):
            pass

    def close(self) -> None:
        self._reading.close()

    def _read_files(self, files: list[tuple[Path, float]]) -> Generator[bool, None, None]:
        for path, begins in files:
            with closing(open_file(path)) as stream:
                self.listen(stream)
                for packet in stream.packets():
                    if self._offset is None and (first := stream.decode(packet)):
                        self.set_clock(stream.seconds_of(first[0]), begins)
                    yield True
        self._end_sound()
