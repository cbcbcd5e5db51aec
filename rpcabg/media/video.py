"""A video file as a source: every decoded frame exactly once, upright, with its true time."""

import io
import queue
import re
import subprocess
import threading
from collections.abc import Generator, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import numpy as np

from rpcabg.arrays import Array, Image, Shape
from rpcabg.errors import InputError
from rpcabg.media import ffmpeg
from rpcabg.media.probe import CLOCK_LINE, FIRST_VIDEO, FRAME_LINE, SHOW_FRAMES, probe, ratio, scan
from rpcabg.media.source import (
    DEFAULT_RATE,
    MOST_PIXELS,
    Frame,
    Reader,
    Selection,
    Source,
    size_mismatch,
)
from rpcabg.runtime.parallel import Workers

MOST_DECODER_THREADS = 6
SEEK_BEYOND = 50
_TONE_MAP = (
    "zscale=t=linear:npl=100,format=gbrpf32le,zscale=p=bt709,tonemap=hable:desat=0,zscale=t=bt709"
)
_DAMAGE = re.compile(r"\[(error|fatal)\] |\[warning\] .*(corrupt|truncat)|concealing", re.I)


class VideoSource(Source):
    is_video = True

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.path, self.stream, self.packets = path, probe(path), scan(path)
        stream = self.stream
        self.shape, self.pixel_aspect = stream.shape, stream.pixel_aspect
        self.count = max(self.packets.count, 1)
        self.channels = 1 if stream.pixel_format.startswith(("gray", "ya", "mono")) else 3
        deep = re.search(r"(9|10|12|14|16|32|48|64)(le|be)$", stream.pixel_format)
        self.dtype = np.dtype(np.uint16 if deep and not stream.high_dynamic_range else np.uint8)
        self.rate = stream.rate if 0 < stream.rate <= 1000 else DEFAULT_RATE
        self._times: Array | None = None
        if self.packets.stamps is not None and not stream.interlaced and self.count > 1:
            self._measure_rate(self.packets.stamps)
        elif stream.interlaced and self.packets.duration:  # a packet may be a single field
            self.count = min(self.count, max(round(self.packets.duration * self.rate), 1))
        self._check_length()

    def _measure_rate(self, stamps: Array) -> None:
        tick = float(self.packets.time_base)
        self._times = times = (stamps - stamps[0]) * tick
        mean_rate = Fraction((self.count - 1) / times[-1]).limit_denominator(10_000)
        stated_rate, self.rate = self.rate, mean_rate
        for rate in (stated_rate, mean_rate):
            drift = np.abs(times - np.arange(self.count) / float(rate)).max()
            if drift <= max(0.25 / rate, 0.0011):
                self.rate = rate
                return
        end = max(self.packets.duration, float(times[-1]) + tick)
        stated = self.stream.stated_duration or 0
        self.uneven_times = np.append(times, stated if 0 < stated - end <= 2 / self.rate else end)

    def _check_length(self) -> None:
        stated, found = self.stream.stated_duration, self.packets.duration
        slack = max(0.25, float(2 / self.rate), found / self.count * 2)
        # The stated duration is the longest stream's, which may be the sound's.
        if stated and 0 < found < stated - slack:
            longest = max(found, scan(self.path, ("-map", "0:a:0")).duration)
            first = 0 if self.packets.stamps is None else int(self.packets.stamps[0])
            if longest + float(first * self.packets.time_base) < stated - slack:
                self.warn(f"truncated: it ends after {found:.2f} s of a stated {stated:.2f} s")

    def frames_before_time(self, seconds: float) -> int:
        if self._times is None:
            return super().frames_before_time(seconds)
        return int(np.searchsorted(self._times, seconds - 1e-6))

    def stamp_to_seek(self, index: int) -> int | None:
        """Seeking is exact only where there is an index and each packet is one frame."""
        indexed = self.stream.container.startswith(("mov", "matroska", "avi"))
        stamps = self.packets.stamps
        if not indexed or stamps is None or self._times is None or self.stream.codec == "vp8":
            return None
        return int(stamps[index]) if SEEK_BEYOND < index < len(stamps) else None

    def open(self, within: Selection, workers: Workers) -> Reader:
        # While every frame is being masked, the decoder gets only half of the threads.
        threads = workers.count if within.evenly.step > 1 else -(-workers.count // 2)
        return _VideoReader(self, within, min(threads, MOST_DECODER_THREADS))


class _VideoReader:
    """ffmpeg starts on first use. Pixels come through its stdout, and times through its log."""

    def __init__(self, source: VideoSource, within: Selection, threads: int) -> None:
        self._source, self._within, self._threads = source, within, threads
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._closed, self._last = False, (within.evenly.start - within.evenly.step, -1.0)
        self._frames = self._decode()

    def take(self, indices: Iterable[int]) -> Iterator[Frame]:
        for index in indices:
            frame = next((frame for frame in self._frames if frame.index == index), None)
            if frame is None:
                return
            self._last = frame.index, frame.time
            yield frame

    def rest(self) -> None:
        """Stop ffmpeg, if a seek is sure to find the next frame again."""
        (index, time), source, evenly = self._last, self._source, self._within.evenly
        remaining = evenly[(index - evenly.start) // evenly.step + 1 :]
        skips_one = index < self._within.also < remaining.start
        if (
            not remaining
            or source.stamp_to_seek(remaining.start) is None
            or skips_one
            or source.warnings
        ):
            return
        if source.frames_before_time(time) == index:
            self._frames.close()
            self._within, self._frames = replace(self._within, evenly=remaining), self._decode()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process is not None:
                ffmpeg.stop(self._process)

    def _decode(self) -> Generator[Frame, None, None]:
        stamp = self._source.stamp_to_seek(self._within.evenly.start)
        if stamp is not None and (yield from self._run(stamp)):
            return
        yield from self._run(None)

    def _run(self, stamp: int | None) -> Generator[Frame, None, bool]:
        """Returns False, before any frame, if the seek to `stamp` landed elsewhere."""
        source, index = self._source, 0 if stamp is None else self._within.evenly.start
        with self._lock:
            if self._closed:
                return True
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
            self._process = process = ffmpeg.start(self._arguments(stamp), **pipes)
        log = _Log(process, source, stamp)
        try:
            for index in range(index, max(self._within.evenly.stop, self._within.also + 1)):  # noqa: B020 - read after the loop
                wanted = index in self._within
                image = self._read_image(process) if wanted else None
                shown = log.frames.get()
                if (
                    stamp is not None
                    and index == self._within.evenly.start
                    and log.first_stamp != stamp
                ):
                    return False
                if shown is None or (wanted and image is None):
                    self._check_ending(process, log, index)
                    break
                time, shape = shown
                if shape != source.shape:
                    raise size_mismatch(f"{source.name}: frame {index + 1}", shape, source.shape)
                if image is not None:
                    yield Frame(index, index + 1, source.path.name, time, image)
        finally:
            ffmpeg.stop(process)
        return True

    def _check_ending(self, process: subprocess.Popen[bytes], log: "_Log", count: int) -> None:
        code = process.wait()
        log.thread.join()
        if self._closed:
            return
        if code < 0 or code == 255 or (code and not log.damage):
            raise InputError(f"{self._source.name}: ffmpeg died after {count} frames (code {code})")
        self._source.count = count

    def _read_image(self, process: subprocess.Popen[bytes]) -> Image | None:
        source = self._source
        image = np.empty(source.shape + (3,) * (source.channels == 3), source.dtype)
        space = image.data.cast("B")
        while len(space):
            received = cast(io.RawIOBase, process.stdout).readinto(space)
            if not received:
                return None
            space = space[received:]
        return image

    def _arguments(self, stamp: int | None) -> list[str]:
        source, stream, threads = self._source, self._source.stream, str(self._threads)
        skipped, filters, seeking = self._within.evenly.start, [SHOW_FRAMES], []
        if stamp is not None:
            seconds = f"{float(stamp * source.packets.time_base):.6f}"
            seeking = ["-copyts", "-seek_timestamp", "1", "-noaccurate_seek", "-ss", seconds]
            skipped, filters = 0, [f"trim=start_pts={stamp}", SHOW_FRAMES]
        if stream.interlaced:
            filters.append("yadif=mode=send_frame:deint=interlaced")
        evenly, also = self._within.evenly, self._within.also - self._within.evenly.start + skipped
        filters.append(
            f"select='gte(n,{skipped})*not(mod(n-{skipped},{evenly.step}))+eq(n,{also})'"
        )
        if stream.high_dynamic_range:
            filters.append(_TONE_MAP)
        # Fresh stamps keep the muxer from minding repeated ones; the log has the true ones.
        filters += ["settb=1", "setpts=N", "scale={1}:{0}".format(*source.shape)]
        formats = {1: ("gray", "gray16le"), 3: ("rgb24", "rgb48le")}[source.channels]
        return [
            *("-loglevel", "repeat+level+info", "-max_error_rate", "1", "-filter_threads", "1"),
            *("-max_pixels", str(MOST_PIXELS + 2**20), "-reinit_filter", "0", "-threads", threads),
            *(*seeking, *ffmpeg.reading(source.path), *FIRST_VIDEO, "-vf", ",".join(filters)),
            *("-fps_mode", "passthrough", "-enc_time_base", "1:1", "-threads", "1"),
            *("-pix_fmt", formats[source.dtype.itemsize - 1], "-avioflags", "direct"),
            *("-thread_queue_size", "2", "-f", "rawvideo", "-"),
        ]


class _Log:
    """Reads ffmpeg's log in a thread: each decoded frame's time and size, and signs of damage."""

    def __init__(
        self, process: subprocess.Popen[bytes], source: VideoSource, stamp: int | None
    ) -> None:
        self.frames: queue.SimpleQueue[tuple[float, Shape] | None] = queue.SimpleQueue()
        self.first_stamp: int | None = None
        self.damage = False
        self._source = source
        stamps = source.packets.stamps
        self._origin = None if stamp is None or stamps is None else int(stamps[0])
        self.thread = threading.Thread(target=self._read, args=(process.stderr,), daemon=True)
        self.thread.start()

    def _read(self, pipe: io.RawIOBase) -> None:
        tick, period, time = 0.0, float(1 / self._source.rate), None
        try:
            with io.TextIOWrapper(io.BufferedReader(pipe), "utf-8", "replace") as lines:
                for line in lines:
                    if frame := FRAME_LINE.match(line):
                        stated = self._seconds(frame["pts"], tick)
                        # A missing or backward stamp continues from the frame before.
                        if time is not None and (stated is None or stated <= time):
                            stated = time + period
                        time = stated or 0.0
                        self.frames.put((time, (int(frame["height"]), int(frame["width"]))))
                    elif clock := CLOCK_LINE.match(line):
                        tick = float(ratio(clock[1]))
                    elif line.startswith("["):
                        self._note_damage(line)
        finally:
            self.frames.put(None)

    def _seconds(self, text: str, tick: float) -> float | None:
        if not text.lstrip("-").isdecimal():
            return None
        if self.first_stamp is None:
            self.first_stamp = int(text)
        return (int(text) - (self.first_stamp if self._origin is None else self._origin)) * tick

    def _note_damage(self, line: str) -> None:
        of_input = line.startswith("[info]") or re.search("Broken pipe|out#0|vost#0", line)
        if not self.damage and not of_input and _DAMAGE.search(line):
            self.damage = True
            self._source.warn("damaged or truncated; using the frames that can be decoded")
