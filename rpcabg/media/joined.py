"""Several videos, or several stacks, as one source whose numbers and times run on.

Every part is counted exactly first, so that an index names the same frame in any read. A reader
has one part open at a time, however many there are.
"""

import threading
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import closing
from fractions import Fraction
from itertools import accumulate, groupby, takewhile
from pathlib import Path

import numpy as np

from rpcabg.errors import InputError
from rpcabg.media.frame import Frame
from rpcabg.media.names import distinct_names
from rpcabg.media.recording import Recording
from rpcabg.media.source import Reader, Selection, Source, are_even, size_mismatch
from rpcabg.runtime.parallel import Workers


class JoinedSource(Source):
    def __init__(self, recording: Recording, parts: Iterable[Source]) -> None:
        """`parts` are those of the recording's files, and are opened one by one."""
        super().__init__(recording.name)
        self.names = distinct_names(recording.files)
        self.parts: list[Source] = []
        for part in parts:
            part.rest()
            self.parts.append(part)
            self.warnings += part.warnings
            part.warnings = self.warnings
            if part.is_video != self.parts[0].is_video:
                raise InputError(
                    f"{part.name}: cannot be joined to {self.parts[0].name}; "
                    "the files of a recording are all videos, all stacks or all images"
                )
        self._join()

    def choose(self, channel: int | None, plane: int | None, position: int | None = None) -> None:
        for part in self.parts:
            part.choose(channel, plane, position)
            part.rest()
        if not self.is_video:
            self._join()

    def check_sequence(self, indices: range) -> None:
        first = self.parts[0]
        first.check_sequence(range(indices.start, min(indices.stop, first.count), indices.step))
        first.rest()

    def open(self, within: Selection, workers: Workers) -> Reader:
        return _JoinedReader(self, within, workers)

    def video_files(self) -> list[tuple[Path, float]]:
        parts = zip(self.parts, self.times[self.starts[:-1]].tolist(), strict=True)
        return [(path, begins) for part, begins in parts for path, _ in part.video_files()]

    def close(self) -> None:
        for part in self.parts:
            part.close()

    def _join(self) -> None:
        first = self.parts[0]
        self.shape, self.channels, self.dtype = first.shape, first.channels, first.dtype
        self.is_video, self.pixel_aspect = first.is_video, first.pixel_aspect
        self.pixel_size, self.positions = first.pixel_size, first.positions
        self.gamut, self.shown_as = first.gamut, first.shown_as
        self.is_deep_video = any(part.is_deep_video for part in self.parts)
        if self.is_video:
            self.channels = max(part.channels for part in self.parts)
        for part in self.parts:
            part.conform_to(self)
            if part.shape != self.shape:
                raise size_mismatch(part.name, part.shape, self.shape)
            if (part.channels, part.dtype) != (self.channels, self.dtype):
                kinds = {1: "grey", 3: "RGB"}
                own, due = (f"{kinds[one.channels]} {one.dtype}" for one in (part, self))
                raise InputError(f"{part.name}: holds {own} frames, but {first.name} {due}")
        self._lay_out()

    def _lay_out(self) -> None:
        """Each part begins when the last frame of the one before it ends."""
        times = [part.exact_times() for part in self.parts]
        self.starts = [0, *accumulate(len(own) - 1 for own in times)]
        *begins, end = 0.0, *accumulate(float(own[-1]) for own in times)
        shifted = [begin + own[:-1] for begin, own in zip(begins, times, strict=True)]
        self.times = np.concatenate([*shifted, [end]])
        self.count, self.rate, self.uneven_times = self.starts[-1], self.parts[0].rate, None
        if not are_even(self.times[:-1], self.rate):
            self.rate = Fraction(self.count / end).limit_denominator(10_000) or self.rate
            self.uneven_times = self.times


class _JoinedReader:
    """Any thread may close it."""

    def __init__(self, source: JoinedSource, within: Selection, workers: Workers) -> None:
        self._source, self._within, self._workers = source, within, workers
        self._lock, self._closed = threading.Lock(), False
        self._open: tuple[int, Reader] | None = None

    def take(self, indices: Iterable[int]) -> Iterator[Frame]:
        source = self._source
        existing = takewhile(lambda index: index < source.count, indices)
        for at, inside in groupby(existing, lambda index: bisect_right(source.starts, index) - 1):
            for index, frame in self._from_part(at, inside):
                time = float(source.times[index])
                yield Frame(index, index + 1, source.names[at], time, frame.picture)
            if self._closed:
                return

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._leave()

    def _from_part(self, at: int, indices: Iterator[int]) -> Iterator[tuple[int, Frame]]:
        part, start, evenly = self._source.parts[at], self._source.starts[at], self._within.evenly
        with self._lock:
            if self._closed:
                return
            if self._open is None or self._open[0] != at:
                self._leave()
                own = range(evenly.start - start, evenly.stop - start, evenly.step)
                self._open = at, part.open(Selection(own, self._within.also - start), self._workers)
            reader = self._open[1]
        unanswered: list[int] = []

        def asked() -> Iterator[int]:
            for index in indices:
                unanswered.append(index)
                yield index - start

        for frame in reader.take(asked()):
            yield unanswered.pop(0), frame
        if unanswered and not self._closed:
            # The frames of later parts must keep their places.
            last = self._last_of(part)
            part.warn("its last frames cannot be decoded; they repeat the one before them")
            yield from ((index, last) for index in unanswered)
            yield from ((index, last) for index in indices)

    def _last_of(self, part: Source) -> Frame:
        last = part.count - 1
        with closing(part.open(Selection(range(0), last), self._workers)) as reader:
            for frame in reader.take([last] if last >= 0 else []):
                return frame
        raise InputError(f"{part.name}: is damaged, or has changed while it was read")

    def _leave(self) -> None:
        if self._open is not None:
            (at, reader), self._open = self._open, None
            reader.close()
            self._source.parts[at].rest()
