"""Frames with an alpha channel to ProRes 4444, through an ffmpeg process.

They go to it as IVF, the simplest container that gives each frame its own time.
"""

import struct
import subprocess
import tempfile
from pathlib import Path

from rpcabg.arrays import Array
from rpcabg.errors import OutputError
from rpcabg.media import ffmpeg
from rpcabg.media.writing.encoder import MOST_ENCODER_THREADS, Clock, Playback

FILTERS = (
    "scale=out_color_matrix=bt709:out_range=tv,format=yuva444p10le,"
    "setparams=range=tv:colorspace=bt709:color_primaries=bt709:color_trc=bt709"
)
# A fixed quantiser spares the encoder its slow search for one.
CODEC = ("-c:v", "prores_ks", "-profile:v", "4444", "-qscale:v", "3", "-vendor", "apl0")


class AlphaEncoder:
    """For (h, w, 4) RGBA frames of 8 or 16 bits."""

    def __init__(self, path: Path, playback: Playback, threads: int) -> None:
        self._path, self._playback, self._threads = path, playback, threads
        self._process: subprocess.Popen[bytes] | None = None
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `abort`
        self._clock = Clock(playback)

    def write(self, pixels: Array, time: float) -> None:
        if self._process is None:
            tag = b"RGBA" if pixels.itemsize == 1 else b"RBA\x40"
            self._start(tag, pixels.shape[1], pixels.shape[0])
        self._send(struct.pack("<IQ", pixels.nbytes, self._clock.stamp(time)), pixels.data)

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

    def _start(self, tag: bytes, width: int, height: int) -> None:
        tick, aspect = self._clock.tick, self._playback.pixel_aspect
        shown_for = float(self._clock.last_ticks * tick)
        arguments = [
            *("-loglevel", "error", "-filter_threads", "1", "-probesize", "32", "-threads", "1"),
            *("-f", "ivf", "-c:v", "rawvideo", "-i", "pipe:0", "-fps_mode", "passthrough"),
            *("-enc_time_base", f"{tick.numerator}/{tick.denominator}"),
            *("-vf", f"{FILTERS},setsar={aspect.numerator}/{aspect.denominator}:max=65535"),
            *(*CODEC, "-threads", str(min(self._threads, MOST_ENCODER_THREADS))),
            *("-bsf:v", f"setts=duration=round({shown_for!r}/TB)", "-y", ffmpeg.local(self._path)),
        ]
        self._process = ffmpeg.start(arguments, stdin=subprocess.PIPE, stderr=self._log)
        size_and_clock = (width, height, tick.denominator, tick.numerator)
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
