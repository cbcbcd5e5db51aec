"""Frames that are read once, in order, as they come: what `rpcabg live` works on."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path

from rpcabg.matrix.levels import Levels
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.frame import Frame
from rpcabg.media.recording import find_recording
from rpcabg.media.video.soundtrack import Soundtrack
from rpcabg.media.writing.encoder import Playback
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Length

Warn = Callable[[str], None]
"""It may be called from any thread, and with the same line again."""


class Feed(ABC):
    name: str
    """Safe to show."""
    places: list[Path]
    """Where no result may be written."""
    playback: Playback
    """Known once a frame has come."""
    is_untimed, pixel_aspect = False, 1.0
    pixel_width: Length | None = None
    may_be_endless: bool
    clip: Clip | None = None
    """A file can be read again."""
    sound: Soundtrack | None = None
    """A stream fills it in, if it is set before the first frame."""
    on_break: Callable[[str | None], None] = staticmethod(lambda cause: None)
    """Gets why the source is lost, and None when it is back. Any thread may call it."""
    is_down = False
    """It is lost, and the times of its next frames will show for how long."""

    @abstractmethod
    def frames(self, should_stop: Callable[[], bool]) -> Iterator[Frame]: ...

    @abstractmethod
    def levels(self, first: Frame) -> Levels: ...

    @abstractmethod
    def counts(self) -> dict[str, int]:
        """Of the frames that were dropped, and the times that the stream broke."""

    @abstractmethod
    def close(self) -> None: ...


class FileFeed(Feed):
    """The very frames, numbers and times that `decompose` reads."""

    may_be_endless = False

    def __init__(self, path: Path, settings: Settings, workers: Workers, warn: Warn) -> None:
        recording = find_recording(path)
        self.name, self.places, self._warn = recording.name, recording.places, warn
        with ExitStack() as stack:
            source = stack.enter_context(closing(open_source(recording)))
            self.clip = self._clip = stack.enter_context(closing(Clip(source, settings, workers)))
            self.is_untimed, self.pixel_aspect = self._clip.is_untimed, self._clip.pixel_aspect
            self.pixel_width = self._clip.pixel_width
            self.playback, self._open = self._clip.playback, stack.pop_all()

    def frames(self, should_stop: Callable[[], bool]) -> Iterator[Frame]:
        for frame in self._clip.cursor().take(count()):
            self._pass_warnings_on()
            if should_stop():
                return
            yield frame
        self._pass_warnings_on()

    def levels(self, first: Frame) -> Levels:
        return self._clip.levels

    def counts(self) -> dict[str, int]:
        return {"dropped": 0, "breaks": 0}

    def close(self) -> None:
        self._open.close()

    def _pass_warnings_on(self) -> None:
        for warning in self._clip.source.warnings:
            self._warn(warning)
