"""What every kind of input looks like to the rest of the program."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import takewhile
from pathlib import Path
from typing import Protocol

import numpy as np

from rpcabg.arrays import Array, Image, Shape
from rpcabg.errors import InputError
from rpcabg.media.frame import Frame, Gamut
from rpcabg.runtime.parallel import Workers

MOST_PIXELS = 8192 * 8192
LONGEST_SIDE = 16384
DEFAULT_RATE = Fraction(25)
# Frames are evenly spaced if none is further off than this share of a period, or than the
# millisecond that Matroska rounds to.
EVEN_SHARE, EVEN_SECONDS = 0.25, 0.0011
TIME_SLACK = 1e-6
PixelSize = list[tuple[float, str]]
"""Along x and along y, each with its unit."""


@dataclass(frozen=True)
class ShownAs:
    """What ImageJ needs to show a stack of these frames with the input's own values."""

    facts: tuple[tuple[str, str], ...] = ()
    """Lines of its header."""
    is_inverted: bool = False
    """White is zero in the file, and the frames have been turned round."""


@dataclass(frozen=True)
class Selection:
    """The indices that a reader may be asked for: a decoder can skip the rest."""

    evenly: range
    also: int

    def __contains__(self, index: int) -> bool:
        return index in self.evenly or index == self.also


class Reader(Protocol):
    def take(self, indices: Iterable[int]) -> Iterator[Frame]:
        """These frames, until the input ends. Indices only ever rise, also from call to call."""

    def close(self) -> None: ...


class Source(ABC):
    name: str
    shape: Shape
    channels: int
    dtype: np.dtype
    count: int
    """For a video an estimate, put right once a reader has met the end."""
    rate = DEFAULT_RATE
    pixel_aspect = Fraction(1)
    pixel_size: PixelSize | None = None
    gamut: Gamut | None = None
    shown_as = ShownAs()
    positions = 1
    is_video = False
    is_deep_video = False
    """Its decoder holds two bytes a value, even if the frames come as 8 bits."""
    uneven_times: Array | None = None
    """If the frames are unevenly spaced: when each begins, then when the last one ends."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.warnings: list[str] = []

    @abstractmethod
    def open(self, within: Selection, workers: Workers) -> Reader: ...

    def choose(self, channel: int | None, plane: int | None, position: int | None = None) -> None:
        """Which part of each time point is the frame. All count from 1."""
        for kind, chosen in (("channel", channel), ("plane", plane), ("position", position)):
            if chosen is not None:
                raise InputError(
                    f"{self.name}: has no {kind}s to choose from; "
                    f"--{kind} is for microscope stacks that have several"
                )

    def check_sequence(self, indices: range) -> None:  # noqa: B027 - only loose pictures get mixed
        """Warn if these frames do not look like one recording."""

    def count_exactly(self) -> None:  # noqa: B027 - most sources know their count
        """Put `count` right now, whatever that costs."""

    def exact_times(self) -> Array:
        """When each frame begins, then when the last one ends, whatever that costs."""
        even = np.arange(self.count + 1) / float(self.rate)
        return even if self.uneven_times is None else self.uneven_times

    def conform_to(self, whole: "Source") -> None:  # noqa: B027 - only video is ever scaled
        """Give frames of the size and depth of the recording that this is a part of."""

    def key_frames(self) -> list[int]:
        """The indices of the frames that are much cheaper to reach than the others."""
        return []

    def video_files(self) -> list[tuple[Path, float]]:
        """Each with the time at which it begins."""
        return []

    def rest(self) -> None:  # noqa: B027 - most sources hold nothing
        """Hold no file open until the next frame is asked for."""

    def frames_before_number(self, number: int) -> int:
        return max(number - 1, 0)

    def frames_before_time(self, seconds: float) -> int:
        if self.uneven_times is not None:
            return int(np.searchsorted(self.uneven_times[:-1], seconds - TIME_SLACK))
        return int(np.ceil(seconds * self.rate - 1e-6))

    def warn(self, message: str) -> None:
        if (line := f"{self.name}: {message}") not in self.warnings:
            self.warnings.append(line)

    def close(self) -> None:  # noqa: B027 - most sources hold nothing
        pass


class IndexedSource(Source):
    """A source that can load any frame at any time."""

    @abstractmethod
    def load(self, index: int) -> Image: ...

    def frame(self, index: int) -> Frame:
        even = index * self.rate.denominator / self.rate.numerator
        time = even if self.uneven_times is None else self.uneven_times[index]
        return Frame(index, index + 1, self.name, float(time), self.load(index))

    def open(self, within: Selection, workers: Workers) -> Reader:
        return _IndexedReader(self, workers)


class _IndexedReader:
    def __init__(self, source: IndexedSource, workers: Workers) -> None:
        self._source, self._workers = source, workers

    def take(self, indices: Iterable[int]) -> Iterator[Frame]:
        existing = takewhile(lambda index: index < self._source.count, indices)
        return self._workers.stream(self._source.frame, existing)

    def close(self) -> None:
        pass


def are_even(times: Array, rate: Fraction) -> bool:
    drift = np.abs(times - np.arange(len(times)) / float(rate)).max()
    return bool(drift <= max(EVEN_SHARE / rate, EVEN_SECONDS))


def check_size(name: object, shape: tuple[int, ...]) -> None:
    height, width = shape[:2]
    if height * width > MOST_PIXELS or max(height, width) > LONGEST_SIDE:
        raise InputError(
            f"{name}: a frame of {width}x{height} is too large; the limit is "
            f"{LONGEST_SIDE} a side and {MOST_PIXELS} pixels (8192x8192)"
        )
    if not height * width:
        raise InputError(f"{name}: the frames are empty")


def size_mismatch(name: object, found: tuple[int, ...], expected: tuple[int, ...]) -> InputError:
    return InputError(
        f"{name}: its size is {found[1]}x{found[0]}, but the first frame's is "
        f"{expected[1]}x{expected[0]}; all frames must have one size"
    )
