"""Announcing a stream's events and crossings as soon as the tracker has settled them."""

from collections import deque
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from typing import Any

from rpcabg.objects.events import Event, event_finder
from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.crossings import CrossingRows
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.measures.rows import Row
from rpcabg.outputs.clips import SLACK, clip_name
from rpcabg.outputs.live_folder import LiveFolder
from rpcabg.outputs.report.thumbnails import encode_jpeg
from rpcabg.outputs.writers import SettledWriter
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings

Announce = Callable[[dict[str, Any]], None]
# In seconds: an event's picture is the busiest of frames this far apart, in its first moments.
PICTURE_EVERY, FIRST_MOMENTS = 0.25, 2.0


def clock() -> str:
    return datetime.now().astimezone().isoformat(timespec="milliseconds")


def alert(kind: str, frame: int, time: float, /, **facts: Any) -> dict[str, Any]:
    return {"type": kind, "clock": clock(), "frame": frame, "time": round(time, 6), **facts}


class Alerts(SettledWriter):
    """It must get each frame after the `folder`, so that the files that it names are there."""

    def __init__(
        self, announce: Announce, settings: Settings, layout: Layout, folder: LiveFolder | None
    ) -> None:
        super().__init__()
        self._announce, self._folder, self._started = announce, folder, layout.events_before
        self._finder, self._crossings = event_finder(settings, layout), CrossingRows(layout, True)
        self._has_clips = folder is not None and "clips" in settings.outputs
        self._pad = settings.seconds_of(settings.event_pad, 1 / layout.period) + SLACK
        self._ended: deque[Event] = deque()
        self._candidates: deque[FrameResult] = deque()
        self._newest: FrameResult | None = None

    def write(self, result: FrameResult, prepared: None) -> None:
        candidates, self._newest = self._candidates, result
        is_due = not candidates or result.frame.time >= candidates[-1].frame.time + PICTURE_EVERY
        if self._folder and result.covered and is_due:
            candidates.append(result)
        super().write(result, prepared)

    def pause(self) -> None:
        super().pause()
        self._tell_crossings(self._crossings.finish())
        self._ended.extend(filter(None, [self._finder.finish()]))
        while self._ended:
            self._tell_end(self._ended.popleft())

    def _add(self, frame: TrackedFrame, prepared: None) -> None:
        self._ended.extend(filter(None, [self._finder.update(frame)]))
        while self._ended and (not self._has_clips or frame.time > self._ended[0].end + self._pad):
            self._tell_end(self._ended.popleft())
        if (event := self._finder.current) and event.event > self._started:
            self._started, facts = event.event, self._picture(event, frame)
            self._announce(
                alert("event_start", event.first_frame, event.start, event=event.event, **facts)
            )
        self._tell_crossings(self._crossings.add(frame))
        while self._candidates and self._candidates[0].frame.time < frame.time - PICTURE_EVERY:
            self._candidates.popleft()

    def _picture(self, event: Event, frame: TrackedFrame) -> dict[str, str]:
        if self._folder is None or self._newest is None:
            return {}
        early = [own for own in self._candidates if own.frame.time <= frame.time + FIRST_MOMENTS]
        best = max(early, key=lambda own: own.covered, default=self._newest)
        name, picture = f"events/event{event.event:04d}.jpg", best.levels.to_bytes(best.frame.image)
        return {"picture": str(self._folder.save(name, encode_jpeg(picture)))}

    def _tell_end(self, event: Event) -> None:
        facts = asdict(event)
        if self._folder and self._has_clips:
            facts["clip"] = str(self._folder.path_of(clip_name(event.event)))
        self._announce(alert("event_end", event.last_frame, event.end, **facts))

    def _tell_crossings(self, rows: list[Row]) -> None:
        for line, number, frame, time, direction in rows:
            self._announce(
                alert("crossing", frame, time, line=line, id=number, direction=direction)
            )
