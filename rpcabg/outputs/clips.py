"""One video of the input's own pictures and sound for each event."""

import math
import tempfile
from array import array
from bisect import bisect_left, bisect_right
from collections import deque
from contextlib import closing, suppress
from pathlib import Path

from rpcabg.media.video.soundtrack import FileSoundtrack
from rpcabg.media.writing.excerpts import RECENT, ExcerptEncoder, RecentFrames
from rpcabg.media.writing.yuv import to_yuv
from rpcabg.objects.events import Event, event_finder
from rpcabg.objects.frames import LONGEST_GAP, TrackedFrame
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import SettledWriter
from rpcabg.pipeline.result import FrameResult

# In seconds: times are rounded to this.
SLACK = 1e-5


def clip_name(event: int) -> str:
    return f"clips/event{event:04d}.mp4"


class EventClips(SettledWriter):
    """A clip is written once its event and its padding are over, and one at a time."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        form, settings, rate = target.form, target.settings, float(target.form.playback.rate)
        self._target, self._finder = target, event_finder(settings, form.layout)
        self._pad = settings.seconds_of(settings.event_pad, rate) + SLACK
        self._gap = settings.seconds_of(settings.event_gap, rate) + LONGEST_GAP + 2 / rate
        self._ended: deque[Event] = deque()
        self._times = array("d")
        """Of all of a file's frames; of a stream's, only those that a clip may still need."""
        self._last_marked, self._was_kept = -math.inf, False
        target.path.mkdir(parents=True, exist_ok=True)
        self._spool = tempfile.TemporaryDirectory(dir=target.folder)
        folder, self._recent = Path(self._spool.name), None
        # With --fps the frames run on another clock than the sound.
        files = form.clip.source.video_files() if form.clip is not None and not settings.fps else []
        self._sound = form.sound or FileSoundtrack(folder, files)
        if form.clip is None:
            self._recent = RecentFrames(folder, form.playback, form.encoder_threads, self._sound)

    def write(self, result: FrameResult, prepared: None) -> None:
        time = result.tracked.time
        self._times.append(time)
        self._last_marked = time if result.covered else self._last_marked
        # Without padding, a quiet scene need not be encoded.
        is_kept = self._pad > SLACK or time - self._last_marked <= self._gap
        if self._recent and is_kept:
            pixels = to_yuv(result.levels.to_bytes(result.frame.image))
            self._recent.add(pixels, time - self._target.form.time_offset, self._was_kept)
        self._was_kept = is_kept
        super().write(result, prepared)

    def pause(self) -> None:
        super().pause()
        self._ended.extend(filter(None, [self._finder.finish()]))
        while self._ended:
            self._save(self._ended.popleft())

    finish = pause

    def close(self) -> None:
        self._sound.close()
        with suppress(OSError):
            self._spool.cleanup()

    def _add(self, frame: TrackedFrame, prepared: None) -> None:
        if ended := self._finder.update(frame):
            self._ended.append(ended)
            if self._target.is_live and frame.time <= ended.end + self._pad:
                self._save(ended)  # for now, in case the run is killed during the padding
        while self._ended and frame.time > self._ended[0].end + self._pad:
            self._save(self._ended.popleft())
        oldest = self._ended[0] if self._ended else self._finder.current
        # An event may be found to have begun a while ago.
        needed = min(oldest.start if oldest else math.inf, frame.time - RECENT) - self._pad
        if self._recent:
            self._forget(needed)

    def _forget(self, before: float) -> None:
        assert self._recent is not None
        self._recent.log.forget(before - self._target.form.time_offset)
        self._sound.forget(before - self._target.form.time_offset)
        if (count := bisect_left(self._times, before)) > len(self._times) // 2:
            del self._times[:count]

    def _save(self, event: Event) -> None:
        form, times, name = self._target.form, self._times, clip_name(event.event)
        first = bisect_left(times, event.start - self._pad)
        last = bisect_right(times, event.end + self._pad) - 1
        # An appended run's times go on from the earlier ones, but its input's begin anew.
        start, end = times[first] - form.time_offset, times[last] - form.time_offset
        path, threads = self._target.folder / name, form.encoder_threads
        encoder = ExcerptEncoder(path, form.playback, threads, self._sound, start, end)
        try:
            if self._recent:
                encoder.copy(
                    self._recent.log.between(start + SLACK, end + SLACK), self._recent.shape
                )
            else:
                assert form.clip is not None
                self._sound.forget(start)
                with closing(form.clip.frames_at(range(first, last + 1))) as frames:
                    encoder.encode(
                        (to_yuv(form.levels.to_bytes(own.image)), own.time) for own in frames
                    )
        finally:
            encoder.abort()
        self._target.publish(name)
