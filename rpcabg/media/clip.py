"""The frames a run works on: any input, narrowed by --start, --end and --step."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from fractions import Fraction
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import TypeAlias, TypeGuard

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError, SettingsError
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.media.images.arrays import open_frames
from rpcabg.media.images.calibration import as_ascii, in_one_unit
from rpcabg.media.images.files import is_tiff
from rpcabg.media.images.npy import NPY, NpySource
from rpcabg.media.images.stack import StackSource
from rpcabg.media.images.stills import FolderSource
from rpcabg.media.joined import JoinedSource
from rpcabg.media.recording import Name, Recording, find_recording
from rpcabg.media.source import PixelSize, Reader, Selection, Source
from rpcabg.media.writing.encoder import Playback
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Length, Seconds

Footage: TypeAlias = Name | Sequence[Name] | Recording | Iterable[Array]
ENDLESS = 2**40
FRAMES_FOR_LEVELS = 16


def open_source(footage: Footage) -> Source:
    if isinstance(footage, Recording):
        recording = footage
    elif isinstance(footage, str | os.PathLike) or _is_list_of_names(footage):
        recording = find_recording(footage)
    else:
        return open_frames(footage)
    source: Source
    if recording.are_frames:
        source = FolderSource(recording.name, recording.files)
    elif recording.named:
        source = StackSource(recording.named[0], named=recording.named)
    elif len(recording.files) == 1:
        source = _open_file(recording.files[0])
    else:
        source = JoinedSource(recording, map(_open_file, recording.files))
    source.warnings += recording.warnings
    return source


def _is_list_of_names(footage: object) -> TypeGuard[Sequence[Name]]:
    return isinstance(footage, Sequence) and all(
        isinstance(item, str | os.PathLike) for item in footage
    )


def _open_file(path: Path) -> Source:
    if path.suffix.lower() == NPY:
        return NpySource(path)
    if is_tiff(path):
        return StackSource(path)
    from rpcabg.media.video.file import VideoSource  # only a video pays for loading FFmpeg

    return VideoSource(path)


class Clip:
    """Positions count the chosen frames from 0."""

    def __init__(self, source: Source, settings: Settings, workers: Workers) -> None:
        self.source = source
        source.choose(settings.channel, settings.plane, settings.position)
        self.name, self.shape, self.dtype = source.name, source.shape, source.dtype
        self.channels = 1 if settings.gray else source.channels
        self._settings, self._workers = settings, workers
        self._readers: set[Reader] = set()
        self._closed = False
        first = 0 if settings.start is None else self._frames_before(settings.start)
        end = settings.end + 1 if isinstance(settings.end, int) else settings.end
        stop = ENDLESS if end is None else self._frames_before(end)
        self._indices = range(first, stop, settings.step)
        if self._indices and not len(self):
            source.count_exactly()
        if not len(self):
            if type(settings.start) is type(settings.end) and stop <= first < source.count:
                raise SettingsError(f"{self.name}: --end must come after --start")
            raise InputError(f"{self.name}: --start and --end leave none of {source.count} frames")
        source.check_sequence(self._indices[: len(self)])

    def __len__(self) -> int:
        """Until a video has been read to its end, an estimate."""
        chosen = self._indices
        return len(range(chosen.start, min(chosen.stop, self.source.count), chosen.step))

    def position_of(self, frame: Frame) -> int:
        return (frame.index - self._indices.start) // self._indices.step

    @property
    def file_starts(self) -> list[int]:
        """The position at which each further file of a joined recording begins."""
        starts = self.source.starts[1:-1] if isinstance(self.source, JoinedSource) else []
        return [-((self._indices.start - start) // self._indices.step) for start in starts]

    @property
    def is_untimed(self) -> bool:
        """The frames are photos, and their rate is only a guess."""
        return isinstance(self.source, FolderSource) and not self._settings.fps

    @property
    def pixel_width(self) -> Length | None:
        stated = self.source.pixel_size
        return self._settings.pixel_size or (in_one_unit(stated)[0] if stated else None)

    @property
    def pixel_aspect(self) -> float:
        """A pixel's width over its height."""
        stated = self.source.pixel_size
        return in_one_unit(stated)[1] if stated else float(self.source.pixel_aspect)

    @property
    def stack_pixel_size(self) -> PixelSize | None:
        """What a stack of these frames should state."""
        if (given := self._settings.pixel_size) is None:
            return self.source.pixel_size
        unit = as_ascii(given.unit)
        return [(given.value, unit), (given.value / self.pixel_aspect, unit)]

    @cached_property
    def key_positions(self) -> list[int]:
        chosen = self._indices
        return [chosen.index(index) for index in self.source.key_frames() if index in chosen]

    def frames_at(self, positions: Sequence[int]) -> Generator[Frame, None, None]:
        """By a reader of their own."""
        with closing(self.cursor(positions[0] if positions else 0)) as cursor:
            yield from cursor.take(positions)

    def cursor(self, first: int = 0, stride: int = 1, also: int | None = None) -> "Cursor":
        """A way through the clip, for every `stride`-th position from `first`, and for `also`."""
        chosen = Selection(
            self._indices[first::stride], self._indices[first if also is None else also]
        )
        reader = self.source.open(chosen, self._workers)
        self._readers.add(reader)
        if self._closed:
            reader.close()
        return Cursor(self, reader, self._readers.discard)

    @cached_property
    def playback(self) -> Playback:
        """How a video of these frames must play to last as long as they do in the input."""
        source, fps, step = self.source, self._settings.fps, self._settings.step
        times, last_duration, peak_rate = source.uneven_times, None, Fraction(0)
        if times is not None and not fps:
            last = min(self._indices[len(self) - 1], len(times) - 2)
            last_duration = float(times[min(last + step, len(times) - 1)] - times[last])
            closest = np.diff(times[:-1][self._indices.start :: step]).min(initial=np.inf)
            peak_rate = Fraction(1 / max(closest, 1e-6)).limit_denominator(1001)
        rate = (fps or source.rate) / step
        return Playback(rate, source.pixel_aspect, last_duration, peak_rate, source.gamut)

    @cached_property
    def levels(self) -> Levels:
        if self.dtype == np.uint8 or (self.source.is_video and self.source.channels == 3):
            return Levels.full(self.dtype)
        stride = max(1, len(self) // FRAMES_FOR_LEVELS)
        with closing(self.cursor(0, stride)) as cursor:
            frames = cursor.take(range(0, ENDLESS, stride))
            return Levels.measured((frame.image for frame in frames), self.dtype)

    def close(self) -> None:
        self._closed = True
        for reader in list(self._readers):
            reader.close()

    def read(self, reader: Reader, positions: Iterable[int]) -> Iterator[Frame]:
        chosen, fps = self._indices, self._settings.fps
        inside = takewhile(lambda position: position < len(chosen), positions)
        for frame in reader.take(chosen[position] for position in inside):
            if self._closed:
                return
            if fps:
                frame = frame.at(float(frame.index / fps))
            yield frame.in_gray() if self._settings.gray else frame

    def _frames_before(self, position: int | Seconds) -> int:
        if not isinstance(position, Seconds):
            return self.source.frames_before_number(position)
        if self._settings.fps:
            return int(np.ceil(position.value * self._settings.fps - 1e-6))
        return self.source.frames_before_time(position.value)


class Cursor:
    def __init__(self, clip: Clip, reader: Reader, forget: Callable[[Reader], None]) -> None:
        self._clip, self._reader, self._forget = clip, reader, forget

    def take(self, positions: Iterable[int]) -> Iterator[Frame]:
        """These frames, until the clip ends. Positions only ever rise, also from call to call."""
        return self._clip.read(self._reader, positions)

    def close(self) -> None:
        self._reader.close()
        self._forget(self._reader)
