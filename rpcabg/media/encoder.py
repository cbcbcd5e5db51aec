"""Frames to a video file: H.264, or ProRes 4444 where they have an alpha channel."""

import struct
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import OutputError
from rpcabg.media import ffmpeg
from rpcabg.media.images import to_rgb
from rpcabg.runtime.parallel import available_cores

TICKS_PER_SECOND = 90_000
MOST_ENCODER_THREADS = 4


@dataclass(frozen=True)
class Playback:
    rate: Fraction
    pixel_aspect: Fraction = Fraction(1)
    last_duration: float | None = None
    """Set when frames are unevenly spaced: each is then shown at its own time."""


def to_yuv(image: Image) -> Array:
    """8-bit RGB or grey to limited-range BT.601 4:2:0, padded to an even size."""
    height, width = image.shape[:2]
    if height % 2 or width % 2:
        image = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    return np.asarray(cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2YUV_I420))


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
    """H.264 from the frames of `to_yuv`.

    They go to ffmpeg as IVF, the simplest container that gives each its own time.
    """

    FILTERS = "setparams=range=tv:colorspace=smpte170m:color_primaries=bt709:color_trc=bt709"

    def __init__(self, path: Path, playback: Playback, threads: int) -> None:
        self._path, self._playback, self._threads = path, playback, threads
        self._process: subprocess.Popen[bytes] | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `abort`
        self._first_time, self._stamp = 0.0, -1

    def write(self, pixels: Array, time: float) -> None:
        if self._process is None:
            self._first_time = time
            self._start(*self._layout(pixels))
        self._stamp += 1
        if self._playback.last_duration is not None:
            self._stamp = max(self._stamp, round((time - self._first_time) * TICKS_PER_SECOND))
        self._send(struct.pack("<IQ", pixels.nbytes, self._stamp), pixels.data)

    def finish(self) -> None:
        if self._process is not None:
            self._process.communicate()
            if self._process.returncode:
                raise self._failure()
        self.abort()

    def abort(self) -> None:
        if self._process is not None:
            ffmpeg.stop(self._process)
        self._log.close()

    def _layout(self, pixels: Array) -> tuple[bytes, int, int]:
        """ffmpeg's tag for the pixel format, the width and the height."""
        return b"I420", pixels.shape[1], pixels.shape[0] * 2 // 3

    def _codec(self) -> list[str]:
        rate = self._playback.rate
        return [
            *("-c:v", "libx264", "-preset", "superfast", "-tune", "zerolatency", "-crf", "18"),
            *("-x264-params", f"fps={rate.numerator}/{rate.denominator}"),
        ]

    def _start(self, tag: bytes, width: int, height: int) -> None:
        playback, aspect = self._playback, self._playback.pixel_aspect
        clock = playback.rate if playback.last_duration is None else Fraction(TICKS_PER_SECOND)
        tick = f"{clock.denominator}/{clock.numerator}"
        shown_for = playback.last_duration or float(1 / playback.rate)
        arguments = [
            *("-loglevel", "error", "-filter_threads", "1", "-probesize", "32", "-threads", "1"),
            *("-f", "ivf", "-c:v", "rawvideo", "-i", "pipe:0"),
            *("-fps_mode", "passthrough", "-enc_time_base", tick),
            *("-vf", f"{self.FILTERS},setsar={aspect.numerator}/{aspect.denominator}:max=65535"),
            *self._codec(),
            *("-threads", str(min(self._threads, MOST_ENCODER_THREADS))),
            *("-bsf:v", f"setts=duration=round({shown_for!r}/TB)", "-y", ffmpeg.local(self._path)),
        ]
        self._process = ffmpeg.start(arguments, stdin=subprocess.PIPE, stderr=self._log)
        size_and_clock = (width, height, clock.numerator, clock.denominator)
        self._send(struct.pack("<4sHH4sHHIIII", b"DKIF", 0, 32, tag, *size_and_clock, 0, 0))

    def _send(self, *parts: bytes | memoryview) -> None:
        assert self._process is not None and self._process.stdin is not None
        try:
            for part in parts:
                self._process.stdin.write(part)
        except OSError:
            raise self._failure() from None

    def _failure(self) -> OutputError:
        assert self._process is not None
        code = self._process.wait()
        self._log.seek(0)
        lines = self._log.read().decode(errors="replace").strip().splitlines()
        cause = lines[0].rpartition("] ")[2] if lines else f"it died with code {code}"
        return OutputError(f"{self._path}: ffmpeg could not write it: {cause}")


class AlphaEncoder(VideoEncoder):
    """ProRes 4444 from (h, w, 4) RGBA frames of 8 or 16 bits."""

    FILTERS = (
        "scale=out_color_matrix=bt709:out_range=tv,format=yuva444p10le,"
        "setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
    )

    def _layout(self, pixels: Array) -> tuple[bytes, int, int]:
        return b"RGBA" if pixels.itemsize == 1 else b"RBA\x40", pixels.shape[1], pixels.shape[0]

    def _codec(self) -> list[str]:
        # A fixed quantiser spares the encoder its slow search for one.
        return ["-c:v", "prores_ks", "-profile:v", "4444", "-qscale:v", "3", "-vendor", "apl0"]
