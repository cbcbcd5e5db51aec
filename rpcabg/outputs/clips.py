"""One video of the input's own pictures for each event."""

import tempfile
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.media.writing.encoder import VideoEncoder
from rpcabg.media.writing.yuv import to_yuv
from rpcabg.objects.events import SOON, Event, event_finder
from rpcabg.objects.frames import TrackedFrame
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.values import Seconds

# Frames wait for an event to begin or to go on. Beyond so many pixels, they wait on the disk.
MOST_PIXELS_IN_MEMORY = 16 * 2**20
# In seconds: times are rounded to this.
SLACK = 1e-5


@dataclass
class _Waiting:
    tracked: TrackedFrame
    picture: Frame | Path
    levels: Levels


@dataclass
class _Clip:
    event: Event
    name: str
    encoder: VideoEncoder
    written: int = -1
    """The index of the last frame in it."""


class EventClips(Writer):
    def __init__(self, target: Target) -> None:
        pad, self._target = target.settings.event_pad, target
        seconds = pad.value if isinstance(pad, Seconds) else float(pad / target.form.playback.rate)
        self._finder, self._pad = (
            event_finder(target.settings, float(target.form.playback.rate)),
            seconds + SLACK,
        )
        self._unsettled: deque[_Waiting] = deque()
        self._past: deque[_Waiting] = deque()
        self._clips: list[_Clip] = []
        self._began = float("inf")
        target.path.mkdir(parents=True, exist_ok=True)
        self._spool = tempfile.TemporaryDirectory(dir=target.folder)

    def write(self, result: FrameResult, prepared: None) -> None:
        waiting = _Waiting(result.tracked, result.frame, result.levels)
        if (
            len(self._past) + len(self._unsettled)
        ) * result.mask_bytes.size > MOST_PIXELS_IN_MEMORY:
            path = Path(self._spool.name, f"{result.index}.npy")
            np.save(path, self._pixels(waiting))
            waiting.picture = path
        self._unsettled.append(waiting)
        while self._unsettled and self._unsettled[0].tracked.is_settled:
            self._add(self._unsettled.popleft())

    def finish(self) -> None:
        while self._unsettled:
            self._add(self._unsettled.popleft())
        self._finder.finish()
        while self._clips:
            self._catch_up(self._clips[0])
            self._end(self._clips[0])

    def close(self) -> None:
        for clip in self._clips:
            clip.encoder.abort()
        self._spool.cleanup()

    def _add(self, newest: _Waiting) -> None:
        self._past.append(newest)
        self._finder.update(newest.tracked)
        now, event = newest.tracked.time, self._finder.current
        if event is not None and not any(clip.event is event for clip in self._clips):
            name, form = f"{self._target.file}event{event.event:04d}.mp4", self._target.form
            encoder = VideoEncoder(self._target.folder / name, form.playback, form.encoder_threads)
            self._clips.append(_Clip(event, name, encoder))
        for clip in list(self._clips):
            self._catch_up(clip)
            if clip.event is not event and now > clip.event.end + self._pad:
                self._end(clip)
        # What is there from the first frame starts its event only once it is seen to move.
        self._began = min(self._began, now)
        if event is None and newest.tracked.objects and now < self._began + 2 * SOON:
            return
        # A pause is kept until it is known whether its event goes on.
        while self._past and self._past[0].tracked.time < min(
            now - self._pad, event.end if event else now
        ):
            if isinstance(picture := self._past.popleft().picture, Path):
                picture.unlink()

    def _catch_up(self, clip: _Clip) -> None:
        for waiting in self._past:
            frame = waiting.tracked
            if frame.time > clip.event.end + self._pad:
                break
            if frame.index > clip.written and frame.time >= clip.event.start - self._pad:
                clip.encoder.write(self._pixels(waiting), frame.time)
                clip.written = frame.index

    def _pixels(self, waiting: _Waiting) -> Array:
        if isinstance(waiting.picture, Path):
            return np.asarray(np.load(waiting.picture))
        return to_yuv(waiting.levels.to_bytes(waiting.picture.image))

    def _end(self, clip: _Clip) -> None:
        clip.encoder.finish()
        self._clips.remove(clip)
        self._target.publish(clip.name)
