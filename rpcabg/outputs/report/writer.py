"""The report of a single run, gathered as the frames pass. Its memory is bounded at any length."""

import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Image
from rpcabg.matrix.levels import Levels
from rpcabg.media.images.files import to_rgb
from rpcabg.objects.events import Event, EventFinder
from rpcabg.objects.frames import TrackedFrame
from rpcabg.outputs.pictures import overlay
from rpcabg.outputs.report import page as report
from rpcabg.outputs.report.thumbnails import background_jpeg, boxed, jpeg, thumbnail
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult

# The busiest frames of between half this many and this many stretches are kept to choose from.
CANDIDATES = 24


class _Peak(NamedTuple):
    share: float
    number: int
    pictures: tuple[Image, ...] = ()


class _Peaks:
    """The busiest frame of each of at most `most` equal stretches, which double as frames come."""

    def __init__(self, most: int) -> None:
        self.peaks: list[_Peak] = []
        self._most, self._length, self._frames = most, 1, 0

    def add(self, share: float, number: int, draw: Callable[[], tuple[Image, ...]] = tuple) -> None:
        if self._frames == self._most * self._length:
            pairs = zip(self.peaks[::2], self.peaks[1::2], strict=True)
            self.peaks = [max(pair, key=lambda peak: peak.share) for pair in pairs]
            self._length *= 2
        if self._frames % self._length == 0:
            self.peaks.append(_Peak(share, number, draw()))
        elif share > self.peaks[-1].share:
            self.peaks[-1] = _Peak(share, number, draw())
        self._frames += 1


class ReportWriter(Writer):
    """It shows background.png, so it must finish after that is written."""

    def __init__(
        self,
        path: Path,
        title: str,
        levels: Levels,
        warnings: Callable[[], list[str]],
        finder: EventFinder,
    ) -> None:
        self._path, self._levels, self._warnings = path, levels, warnings
        self._section, self._began = report.Section(title, "done"), time.perf_counter()
        self._timeline, self._candidates = _Peaks(report.TIMELINE_POINTS), _Peaks(CANDIDATES)
        self._finder = finder
        self._event_peak = _Peak(0.0, 0)
        self._unsettled: deque[TrackedFrame] = deque()

    def write(self, result: FrameResult, prepared: None) -> None:
        frame, mask = result.frame, result.mask_bytes

        def glimpse() -> tuple[Image, ...]:
            image = to_rgb(self._levels.to_bytes(frame.image))
            return thumbnail(image), thumbnail(overlay(image, mask))

        share = sum(found.area for found in result.objects) / mask.size
        self._section.frames += 1
        self._timeline.add(share, frame.number)
        self._candidates.add(share, frame.number, glimpse)
        self._unsettled.append(result.tracked)
        while self._unsettled and self._unsettled[0].is_settled:
            self._list(self._finder.update(self._unsettled.popleft()))
        if share > self._event_peak.share and len(self._section.events) < report.MOST_EVENTS:
            picture = boxed(self._levels.to_bytes(frame.image), mask)
            self._event_peak = _Peak(share, frame.number, (picture,))

    def finish(self) -> None:
        for frame in self._unsettled:
            self._list(self._finder.update(frame))
        self._list(self._finder.finish())
        section, candidates = self._section, self._candidates.peaks
        section.seconds, section.warnings = time.perf_counter() - self._began, self._warnings()
        section.timeline = [peak.share for peak in self._timeline.peaks]
        for part in filter(len, np.array_split(range(len(candidates)), report.GLIMPSES)):
            peak = max((candidates[at] for at in part), key=lambda peak: peak.share)
            image, masked = map(jpeg, peak.pictures)
            background = background_jpeg(self._path.parent, self._levels)
            pictures = {"input": image, "background": background, "mask": masked}
            section.glimpses.append((peak.number, pictures))
        report.write_report(self._path, section.name, [section])

    def _list(self, event: Event | None) -> None:
        if event is not None:
            self._section.event_count = event.event
            if self._event_peak.pictures:
                self._section.events.append((event, jpeg(*self._event_peak.pictures)))
            self._event_peak = _Peak(0.0, 0)
