"""Frames to an H.264 file."""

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
    """Frames go to ffmpeg as IVF, the simplest container that gives each its own time."""

    def __init__(self, path: Path, playback: Playback, threads: int) -> None:
        self._path, self._playback, self._threads = path, playback, threads
        self._process: subprocess.Popen[bytes] | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `abort`
        self._first_time, self._stamp = 0.0, -1

    def write(self, yuv: Array, time: float) -> None:
        if self._process is None:
            self._first_time = time
            self._start(yuv.shape[1], yuv.shape[0] * 2 // 3)
        self._stamp += 1
        if self._playback.last_duration is not None:
            self._stamp = max(self._stamp, round((time - self._first_time) * TICKS_PER_SECOND))
        self._send(struct.pack("<IQ", yuv.size, self._stamp), yuv.data)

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

    def _start(self, width: int, height: int) -> None:
        playback, aspect = self._playback, self._playback.pixel_aspect
        clock = playback.rate if playback.last_duration is None else Fraction(TICKS_PER_SECOND)
        tick = f"{clock.denominator}/{clock.numerator}"
        shown_for = playback.last_duration or float(1 / playback.rate)
        tags = "setparams=range=tv:colorspace=smpte170m:color_primaries=bt709:color_trc=bt709"
        arguments = [
            *("-loglevel", "error", "-filter_threads", "1", "-probesize", "32", "-threads", "1"),
            *("-f", "ivf", "-i", "pipe:0", "-fps_mode", "passthrough", "-enc_time_base", tick),
            *("-vf", f"{tags},setsar={aspect.numerator}/{aspect.denominator}:max=65535"),
            *("-c:v", "libx264", "-preset", "superfast", "-tune", "zerolatency", "-crf", "18"),
            *("-threads", str(min(self._threads, MOST_ENCODER_THREADS))),
            *("-x264-params", f"fps={playback.rate.numerator}/{playback.rate.denominator}"),
            *("-bsf:v", f"setts=duration=round({shown_for!r}/TB)", "-y", ffmpeg.local(self._path)),
        ]
        self._process = ffmpeg.start(arguments, stdin=subprocess.PIPE, stderr=self._log)
        size_and_clock = (width, height, clock.numerator, clock.denominator)
        self._send(struct.pack("<4sHH4sHHIIII", b"DKIF", 0, 32, b"I420", *size_and_clock, 0, 0))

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
