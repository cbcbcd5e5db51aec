"""Stretches of activity in a stream of frames: those with objects, joined over short gaps."""

from collections.abc import Sequence
from dataclasses import dataclass

from rpcabg.objects.tracks import TrackedObject

# A pause is joined if it is short by either measure: a time lapse has seconds between frames.
JOINED_SECONDS, JOINED_FRAMES = 1.0, 2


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
    """The most foreground pixels in one frame."""


class EventFinder:
    """Call `update` with each frame in turn, then `finish`. Both return an event that has ended."""

    def __init__(self) -> None:
        self._current: Event | None = None
        self._events = self._quiet_frames = 0
        # Ids only rise, so new ones need only be counted, however long an event lasts.
        self._highest_id = self._highest_id_before = 0
        self._older_ids: set[int] = set()

    def update(self, number: int, time: float, objects: Sequence[TrackedObject]) -> Event | None:
        event = self._current
        if not objects:
            self._quiet_frames += 1
            paused = event and round(time - event.end, 6) > JOINED_SECONDS
            return self.finish() if paused and self._quiet_frames > JOINED_FRAMES else None
        if event is None:
            self._events += 1
            event = self._current = Event(self._events, number, number, time, time)
            self._highest_id_before, self._older_ids = self._highest_id, set()
        ids = {found.id for found in objects}
        older = {known for known in ids if known <= self._highest_id_before} - self._older_ids
        event.objects += len(older) + sum(new > self._highest_id for new in ids)
        self._older_ids |= older
        self._highest_id, self._quiet_frames = max(self._highest_id, *ids), 0
        event.last_frame, event.end = number, time
        event.peak_area = max(event.peak_area, sum(found.area for found in objects))
        return None

    def finish(self) -> Event | None:
        ended, self._current = self._current, None
        return ended
