"""A video file as a source: every decoded frame exactly once, upright, with its true time."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from fractions import Fraction
from itertools import takewhile
from pathlib import Path

import numpy as np
from av import VideoFrame

from rpcabg.arrays import Array
from rpcabg.media.frame import Frame
from rpcabg.media.source import TIME_SLACK, Reader, Selection, Source, are_even, check_size
from rpcabg.media.video.conversion import VideoPicture
from rpcabg.media.video.probe import end_of_all_streams, probe
from rpcabg.media.video.seeking import LOST, Seeker
from rpcabg.media.video.stream import (
    DAMAGED,
    Stream,
    complaints,
    deinterlaced,
    open_file,
    timed,
    without_combs,
)
from rpcabg.runtime.parallel import Workers

# Each thread holds frames of its own, and a small frame is decoded as soon as it is handed over.
MOST_DECODER_THREADS, PIXELS_PER_THREAD = 6, 150_000
# Headers round a duration; a shortfall below this is no truncation.
DURATION_SLACK = 0.25


class VideoSource(Source):
    is_video = True

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.path, self.facts = path, probe(path)
        facts, form, stamps = self.facts, self.facts.form, self.facts.stamps
        self.shape, self.channels, self.dtype = form.shape, form.channels, form.dtype
        self._form, self.is_deep_video = form, form.stored_deep
        self.gamut = form.gamut
        self.pixel_aspect, self.rate = facts.pixel_aspect, facts.rate
        self.count = len(stamps) or len(facts.packets.pts)
        self.times: Array = (stamps - stamps[:1]) * float(facts.tick)
        if len(stamps) > 1 and self.times[-1] > 0:
            self._measure_rate()
        if facts.frame_of is None and len(stamps):
            # An estimate should err upwards, and each frame has at least one packet.
            lasting = round(facts.duration * facts.rate) if facts.interlaced else 0
            self.count = max(self.count, min(lasting, len(facts.packets.pts)))
        self._check_whole()

    def count_exactly(self) -> None:
        if self.facts.frame_of is None:
            self.count = sum(1 for _ in self._decoded_times())

    def exact_times(self) -> Array:
        times = self.times
        if self.facts.frame_of is None:
            times = np.array(list(self._decoded_times()))
            self.count = len(times)
        if self.uneven_times is None and are_even(times, self.rate):
            return super().exact_times()  # rounded stamps would add up over many parts
        end = 0.0 if self.uneven_times is None else self.uneven_times[-1]
        return np.append(times, end if end > times[-1] else times[-1] + float(1 / self.rate))

    def conform_to(self, whole: Source) -> None:
        if self.shape != whole.shape:
            own, first = (f"{width}x{height}" for height, width in (self.shape, whole.shape))
            self.warn(
                f"its size is {own}, so it is scaled to the first file's, {first}; "
                "for separate recordings, use 'rpcabg batch'"
            )
        self.shape, self.channels, self.dtype = whole.shape, whole.channels, whole.dtype
        stored = self._form.turned(self.shape)
        self._form = replace(self._form, stored=stored, channels=self.channels, dtype=self.dtype)

    def frames_before_time(self, seconds: float) -> int:
        if self.facts.frame_of is not None:
            return int(np.searchsorted(self.times, seconds - TIME_SLACK))
        if not len(self.times):
            return super().frames_before_time(seconds)
        # Here the packets give only an estimate.
        return len(list(takewhile(lambda time: time < seconds - TIME_SLACK, self._decoded_times())))

    def key_frames(self) -> list[int]:
        frame_of, is_key = self.facts.frame_of, self.facts.packets.is_key
        if frame_of is None or is_key.all():
            return []
        return sorted(frame_of[is_key & (frame_of >= 0)].tolist())

    def video_files(self) -> list[tuple[Path, float]]:
        return [(self.path, 0.0)]

    def open(self, within: Selection, workers: Workers) -> Reader:
        useful = min(1 + self.shape[0] * self.shape[1] // PIXELS_PER_THREAD, MOST_DECODER_THREADS)
        # What a decoder makes of damage depends on its number of threads.
        threads = 1 if self.facts.packets.suspect else min(workers.count, useful)
        if self.facts.frame_of is None:
            return _CountingReader(self, threads)
        return _SeekingReader(self, self.facts.frame_of, within, threads)

    def in_order(self, stream: Stream) -> Iterator[tuple[float, VideoFrame]]:
        frames = stream.frames()
        if not len(self.times):
            return ((float(index / self.rate), frame) for index, frame in enumerate(frames))
        # A long pause would drag the mean rate down.
        rate = self.rate if self.uneven_times is None else self.facts.rate
        return timed(frames, self.facts.tick, rate, self.facts.by_dts)

    def frame(self, index: int, time: float, decoded: VideoFrame) -> Frame:
        form, size = self.facts.form, (decoded.height, decoded.width)
        if decoded.is_corrupt:
            self.warn(DAMAGED)
        if size != form.stored:
            check_size(self.name, size)
            first = f"{self.shape[1]}x{self.shape[0]}"
            self.warn(f"its size changes part-way; every frame is scaled to the first, {first}")
        picture = VideoPicture(without_combs(decoded), self._form, self.name)
        return Frame(index, index + 1, self.path.name, time, picture)

    def _decoded_times(self) -> Iterator[float]:
        with closing(open_file(self.path)) as stream:
            yield from (time for time, _ in self.in_order(stream))

    def _measure_rate(self) -> None:
        times = self.times
        mean_rate = Fraction((len(times) - 1) / times[-1]).limit_denominator(10_000)
        for rate in filter(None, (self.rate, mean_rate)):
            self.rate = rate
            if are_even(times, rate):
                return
        usual = float(np.median(np.diff(times)))
        if 0 < 2 * usual * self.rate < 1:  # a long pause has dragged the mean down
            self.rate = 1 / Fraction(usual).limit_denominator(1_000_000)
        end, stated = self.facts.duration, self.facts.stated_duration or 0
        self.uneven_times = np.append(times, stated if 0 < stated - end <= 2 / self.rate else end)

    def _check_whole(self) -> None:
        facts, packets = self.facts, self.facts.packets
        stated, found = facts.stated_duration, facts.duration
        slack = max(DURATION_SLACK, float(2 / self.rate))
        # The stated duration is the longest stream's, which may be the sound's.
        if stated and found < stated - slack and end_of_all_streams(self.path) < stated - slack:
            self.warn(f"truncated: it ends after {found:.2f} s of a stated {stated:.2f} s")
        elif packets.damaged:
            self.warn(DAMAGED)
        if not packets.is_key[0] and self.count < (~packets.is_hidden).sum():
            self.warn("it begins between keyframes; frames count from the first that decodes")


class _VideoReader(ABC):
    """Decodes in the caller's thread, from first use on. Any thread may close it."""

    def __init__(self, source: VideoSource) -> None:
        self._source = source
        self._lock = threading.RLock()
        self._closed = False

    def take(self, indices: Iterable[int]) -> Iterator[Frame]:
        for index in indices:
            with self._lock, complaints() as logged:
                frame = None if self._closed else self._find(index)
            # Some decoders tell of damage only in their log, as they do of any cut.
            if logged and self._source.facts.packets.is_key[0] and self._reads_every_packet():
                self._source.warn(DAMAGED)
            if frame is None:
                self.close()
                return
            yield frame

    def close(self) -> None:
        self._closed = True
        with self._lock:
            self._release()

    def _reads_every_packet(self) -> bool:
        return True

    @abstractmethod
    def _find(self, index: int) -> Frame | None: ...

    @abstractmethod
    def _release(self) -> None: ...


class _SeekingReader(_VideoReader):
    def __init__(
        self, source: VideoSource, frame_of: Array, within: Selection, threads: int
    ) -> None:
        super().__init__(source)
        is_key = source.facts.packets.is_key
        self._seeker = Seeker(source.path, frame_of, is_key, within, threads, lambda: self._closed)
        self._last: tuple[VideoFrame, Frame] | None = None

    def _find(self, index: int) -> Frame | None:
        source = self._source
        if index >= source.count:
            return None
        if (found := self._seeker.find(index)) is None:
            if not self._closed:
                source.count = self._seeker.reached
                source.warn(DAMAGED)
            return None
        decoded, is_itself = found
        if not is_itself:
            source.warn(LOST)
        time = float(source.times[index])
        if self._last is not None and self._last[0] is decoded:
            return Frame(index, index + 1, source.path.name, time, self._last[1].picture)
        self._last = decoded, source.frame(index, time, decoded)
        return self._last[1]

    def _reads_every_packet(self) -> bool:
        return not self._seeker.dropped_some

    def _release(self) -> None:
        self._seeker.close()
        self._last = None


class _CountingReader(_VideoReader):
    """Decodes every frame from the file's start, and counts them."""

    def __init__(self, source: VideoSource, threads: int) -> None:
        super().__init__(source)
        self._threads, self._count = threads, 0
        self._stream: Stream | None = None
        self._frames: Iterator[tuple[float, VideoFrame]] = iter(())

    def _find(self, index: int) -> Frame | None:
        source = self._source
        if self._stream is None:
            self._stream = open_file(source.path, self._threads)
            self._stream.on_damage = lambda: source.warn(DAMAGED)
            frames = source.in_order(self._stream)
            self._frames = deinterlaced(frames) if source.facts.interlaced else frames
        for time, decoded in self._frames:
            self._count += 1
            if self._closed:
                return None
            if self._count > index:
                return source.frame(index, time, decoded)
        source.count = self._count
        return None

    def _release(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream, self._frames = None, iter(())
