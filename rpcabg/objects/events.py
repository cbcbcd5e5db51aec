"""Stretches of activity: the frames that have confirmed objects, joined over short pauses."""

from dataclasses import dataclass

from rpcabg.objects.frames import TrackedFrame

# Unless a gap is given, so many frames are joined too: a time lapse has seconds between them.
JOINED_FRAMES = 2


@dataclass
class Event:
    """The fields are the columns of events.csv."""

    event: int
    first_frame: int
    last_frame: int
    start: float
    end: float
    """The time of its last frame."""
    objects: int = 0
    """How many different ids it has."""
    peak_area: int = 0
    """The most pixels of objects in one frame."""


class EventFinder:
    """Call `update` with each settled frame, then `finish`. Both return an event that has ended.

    A pause ends an event once it is longer than both `seconds` and `frames`.
    """

    def __init__(self, seconds: float = 1.0, frames: int = JOINED_FRAMES) -> None:
        self.current: Event | None = None
        self._seconds, self._frames = seconds, frames
        self._events = self._quiet_frames = 0
        self._ids: set[int] = set()

    def update(self, frame: TrackedFrame) -> Event | None:
        event, ids = self.current, {found.id for found in frame.objects}
        # Ids that have ended are forgotten, so an event may last for ever.
        new, self._ids = ids - self._ids, (self._ids | ids).difference(frame.ended)
        if not ids:
            self._quiet_frames += 1
            paused = event and round(frame.time - event.end, 6) > self._seconds
            return self.finish() if paused and self._quiet_frames > self._frames else None
        if event is None:
            self._events += 1
            event = self.current = Event(self._events, frame.number, 0, frame.time, 0.0)
        event.last_frame, event.end, self._quiet_frames = frame.number, frame.time, 0
        event.objects += len(new)
        event.peak_area = max(event.peak_area, sum(found.area for found in frame.objects))
        return None

    def finish(self) -> Event | None:
        ended, self.current, self._ids = self.current, None, set()
        return ended
