"""Frames to a video file, through the encoders that PyAV ships. x264 reads the arrays in place."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from rpcabg.arrays import Array, Image, Shape
from rpcabg.errors import OutputError
from rpcabg.media.frame import Gamut
from rpcabg.media.names import for_ffmpeg
from rpcabg.media.writing import repeats
from rpcabg.media.writing.yuv import shape_of, to_yuv
from rpcabg.runtime.parallel import available_cores

TICKS_PER_SECOND = 90_000
# In seconds. An MP4 cannot show a frame for over 2**31 ticks, so a longer pause is cut short.
LONGEST_FRAME = 6 * 3600
MOST_ENCODER_THREADS = 4
# In frames a second. More would raise H.264's level beyond what players take.
FASTEST_STATED = Fraction(120)
# Codes of H.273 for what `to_yuv` makes, and FFmpeg's for limited range.
BT709_MATRIX, BT601_MATRIX, USUAL_GAMUT, LIMITED_RANGE = 1, 6, Gamut(1, 1), 1
# A player can seek only to a keyframe. This is x264's own spacing.
KEYFRAME_EVERY = 250
# For footage. "zerolatency" holds no frames back, which keeps x264's memory small.
FOOTAGE = {"preset": "superfast", "tune": "zerolatency", "crf": "18"}
# For pictures that mostly stand still. Their cost is in the analysis that these settings leave out.
MOSTLY_STILL = {
    "preset": "ultrafast",
    "tune": "zerolatency",
    "forced-idr": "1",
    "x264-params": f"{repeats.X264_PARAMS}:8x8dct=1:deblock=0,0",
}
# A fixed quantiser, of 3, spares the encoder its slow search for one.
PRORES_4444 = {"profile": "4444", "flags": "+qscale", "global_quality": "354", "vendor": "apl0"}


@dataclass(frozen=True)
class Playback:
    rate: Fraction
    pixel_aspect: Fraction = Fraction(1)
    last_duration: float | None = None
    """Set when frames are unevenly spaced: each is then shown at its own time."""
    peak_rate: Fraction = Fraction(0)
    """That of the closest of such frames."""
    gamut: Gamut | None = None

    @property
    def stated_rate(self) -> Fraction:
        """ffmpeg converts a video at the rate that it states, and would drop any faster frames."""
        return max(1 / self.period, min(self.peak_rate, FASTEST_STATED))

    @property
    def period(self) -> Fraction:
        """The time from frame to frame, as nearly as a video can state it."""
        period = min(max(1 / self.rate, Fraction(1, TICKS_PER_SECOND)), Fraction(LONGEST_FRAME))
        return period.limit_denominator(TICKS_PER_SECOND)


class Clock:
    """Gives each frame in turn its time stamp, in ticks after the first."""

    def __init__(self, playback: Playback) -> None:
        self._is_even = playback.last_duration is None
        self.tick = playback.period if self._is_even else Fraction(1, TICKS_PER_SECOND)
        self.last_ticks = max(1, round(min(playback.last_duration or 0, LONGEST_FRAME) / self.tick))
        """How long the last frame is shown."""
        self._first_time, self._stamp = 0.0, -1

    def stamp(self, time: float) -> int:
        if self._stamp < 0:
            self._first_time = time
        self._stamp += 1
        if not self._is_even:
            latest = self._stamp / TICKS_PER_SECOND + LONGEST_FRAME
            self._first_time = max(self._first_time, time - latest)
            self._stamp = max(self._stamp, round((time - self._first_time) * TICKS_PER_SECOND))
        return self._stamp


def set_up(codec: Any, shape: Shape, playback: Playback, tick: Fraction, threads: int) -> None:
    """For the frames of `to_yuv`."""
    (codec.height, codec.width), codec.pix_fmt, codec.time_base = shape, "yuv420p", tick
    codec.sample_aspect_ratio = playback.pixel_aspect
    codec.thread_count = min(threads, MOST_ENCODER_THREADS)
    codec.colorspace, codec.color_range = BT601_MATRIX, LIMITED_RANGE
    codec.color_primaries, codec.color_trc = playback.gamut or USUAL_GAMUT


def write_video(path: Path, frames: Iterable[tuple[Image, float]], playback: Playback) -> None:
    """`frames` are 8-bit images with their times."""
    encoder = VideoEncoder(path, playback, available_cores())
    try:
        for image, time in frames:
            encoder.write(to_yuv(image), time)
        encoder.finish()
    finally:
        encoder.abort()


class VideoEncoder:
    """H.264 from the frames of `to_yuv`."""

    _codec, _options = "libx264", FOOTAGE

    def __init__(self, path: Path, playback: Playback, threads: int) -> None:
        self._path, self._playback = path, playback
        self._threads, self._clock = threads, Clock(playback)
        self._file: Any = None
        self._stream: Any = None

    def write(self, pixels: Array, time: float) -> None:
        with self._explained():
            if self._file is None:
                self._open(*(shape_of(pixels) if pixels.ndim == 2 else pixels.shape[:2]))
            self._store(self._packets(pixels, self._clock.stamp(time)))

    def finish(self) -> None:
        if self._file is not None:
            with self._explained():
                self._store(self._stream.encode(None))
                self._file.close()
            self._file = self._stream = None

    def abort(self) -> None:
        if self._file is not None:
            with suppress(OutputError), self._explained():
                self._file.close()
            self._file = self._stream = None

    def _open(self, height: int, width: int) -> None:
        import av  # only a video pays for loading FFmpeg

        self._file, rate = av.open(for_ffmpeg(self._path), "w"), self._playback.stated_rate
        self._stream = self._file.add_stream(self._codec, rate, dict(self._options))
        self._stream.time_base = tick = self._clock.tick
        set_up(self._stream.codec_context, (height, width), self._playback, tick, self._threads)
        self._complete_streams()
        self._file.start_encoding()

    def _complete_streams(self) -> None:
        """The last chance to set the file up."""

    def _packets(self, pixels: Array, stamp: int, is_key: bool = False) -> list[Any]:
        from av.video.frame import PictureType, VideoFrame

        frame = VideoFrame.from_numpy_buffer(pixels, "yuv420p")
        frame.pts, frame.time_base = stamp, self._clock.tick
        frame.pict_type = PictureType.I if is_key else PictureType.NONE
        return list(self._stream.encode(frame))

    def _store(self, packets: list[Any]) -> None:
        for packet in packets:
            # It counts for the last frame only: each other one lasts until the next.
            packet.duration = self._clock.last_ticks
            self._file.mux(packet)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from av import FFmpegError

        try:
            yield
        except (FFmpegError, OSError) as error:
            raise OutputError(f"{self._path}: cannot be written ({error.strerror})") from None


class AlphaEncoder(VideoEncoder):
    """ProRes 4444 in BT.709, from (h, w, 4) RGBA frames of 8 or 16 bits."""

    _codec, _format, _options = "prores_ks", "yuva444p10le", PRORES_4444

    def _complete_streams(self) -> None:
        codec = self._stream.codec_context
        codec.pix_fmt, codec.colorspace = self._format, BT709_MATRIX

    def _packets(self, pixels: Array, stamp: int, is_key: bool = False) -> list[Any]:
        from av import VideoFrame

        rgba = VideoFrame.from_ndarray(pixels, "rgba" if pixels.itemsize == 1 else "rgba64le")
        frame = rgba.reformat(format=self._format, dst_colorspace="ITU709", dst_color_range="MPEG")
        frame.pts, frame.time_base = stamp, self._clock.tick
        frame.color_primaries, frame.color_trc = self._playback.gamut or USUAL_GAMUT
        return list(self._stream.encode(frame))


class RepeatingEncoder(VideoEncoder):
    """For pictures that mostly stand still. The same array again costs nothing but a few bytes.

    So an array must not be changed once it has been written. `quantiser` is H.264's QP.
    """

    def __init__(self, path: Path, playback: Playback, threads: int, quantiser: int) -> None:
        super().__init__(path, playback, threads)
        self._options = MOSTLY_STILL | {"qp": str(quantiser)}
        self._last: Array | None = None
        self._count = 0

    def _packets(self, pixels: Array, stamp: int, is_key: bool = False) -> list[Any]:
        from av import Packet

        number, before = self._count % KEYFRAME_EVERY, self._last
        self._count, self._last = self._count + 1, pixels
        if number == 0:
            return super()._packets(pixels, stamp, is_key=True)
        if pixels is before:
            packet = Packet(repeats.repeat(shape_of(pixels), number))
        else:
            (coded,) = super()._packets(pixels, stamp)
            packet = Packet(repeats.renumbered(bytes(coded), number))
        packet.stream, packet.time_base = self._stream, self._clock.tick
        packet.pts = packet.dts = stamp
        return [packet]
