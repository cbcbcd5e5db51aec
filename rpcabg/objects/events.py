"""Stretches of activity. An event begins with motion, and lasts while any object holds it open."""

import math
from dataclasses import dataclass

from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.objects.measures.layout import Layout
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds

# Unless a gap is given, so many frames are joined too: a time lapse has seconds between them.
JOINED_FRAMES = 2
# In sizes, and at least in pixels: an object has moved once it is this far from where it rested,
# and it began to at this share of that.
MOVE, LEAST_MOVE, STIR = 0.3, 1.5, 1 / 3
# It has also moved if its area has changed by this share, for these seconds.
SWELL, LASTING = 0.12, 0.4
# In seconds: a stir this soon after an object was first seen, or after a move, is part of that.
SOON = 1.0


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


@dataclass
class _Motion:
    """Of one object."""

    first: TrackedFrame
    seen: TrackedFrame
    resting: TrackedFrame
    """The last frame in which it had not stirred."""
    moved: TrackedFrame | None
    area: int
    """At rest."""
    unchanged: float
    """The last time that it had about that area."""
    offset: complex = 0j
    has_stirred: bool = False
    event: int = 0
    """The last one that it was counted in."""


class EventFinder:
    """Call `update` with each settled frame, then `finish`. Both return an event that has ended.

    A pause ends an event once it is longer than both `seconds` and `frames` usual steps of time. An
    object that has been still for `rest` seconds holds none open. If that is None, any object does.
    Their numbers go on from `before`.
    """

    def __init__(
        self, seconds: float, frames: int, rest: float | None, rate: float, before: int = 0
    ) -> None:
        self.current: Event | None = None
        """Its end may still move on to a frame in which an object has only rested so far."""
        self._gap, self._rest, self._step = max(seconds, (frames + 0.5) / rate), rest, 1 / rate
        self._motions: dict[int, _Motion] = {}
        self._holding: dict[int, _Motion] = {}
        self._held = -math.inf
        """When an object that rests last held the event open."""
        self._events, self._last_end, self._before = before, -math.inf, -math.inf

    def update(self, frame: TrackedFrame) -> Event | None:
        ended = self._end_if_over(frame)
        area = sum(found.area for found in frame.objects if self._follow(found, frame))
        if self.current is not None:
            self.current.peak_area = max(self.current.peak_area, area)
        for own in frame.ended:
            self._motions.pop(own, None)
        self._before = frame.time
        return ended

    def finish(self) -> Event | None:
        for motion in self._holding.values():
            self._extend(motion.seen)
        ended, self.current, self._holding = self.current, None, {}
        self._last_end = ended.end if ended else self._last_end
        return ended

    def _end_if_over(self, frame: TrackedFrame) -> Event | None:
        for own, motion in list(self._holding.items()):
            assert motion.moved is not None
            if self._rest is not None and motion.seen.time - motion.moved.time >= self._rest:
                self._held = self._holding.pop(own).seen.time
            elif motion.seen.time < self._before or self._is_pause(motion.seen.time, frame):
                self._extend(self._holding.pop(own).seen)
        event = self.current
        is_over = frame.is_cut or (
            event and not self._holding and self._is_pause(max(event.end, self._held), frame)
        )
        return self.finish() if is_over else None

    def _is_pause(self, since: float, frame: TrackedFrame) -> bool:
        """A frame that has objects is no part of the pause before it."""
        return round(frame.time - since - self._step * bool(frame.objects), 6) > self._gap

    def _follow(self, found: TrackedObject, frame: TrackedFrame) -> bool:
        """Returns whether the object holds an event open."""
        motion = self._motions.setdefault(
            found.id, _Motion(frame, frame, frame, None, found.area, frame.time)
        )
        motion.seen, motion.offset = frame, motion.offset + frame.steps.get(found.id, 0)
        least = max(MOVE * found.area**0.5, LEAST_MOVE)
        distance = abs(motion.offset) / least
        # Someone who gets out of a car, or raises an arm, changes its area for a while.
        if abs(found.area - motion.area) < SWELL * motion.area + LEAST_MOVE * found.area**0.5:
            motion.unchanged = frame.time
        elif frame.time - motion.unchanged > LASTING:
            distance = math.inf
        if distance < STIR:
            motion.resting = frame
        elif motion.moved is not None and found.id in self._holding and not motion.has_stirred:
            # The last stretch of a move is too short to count by itself.
            motion.has_stirred = True
            if frame.time - motion.moved.time < SOON:
                self._extend(frame)
                motion.moved = frame
        if distance > 1 or found.id in frame.appeared or self._rest is None:
            self._open(motion, frame)
            motion.moved, motion.resting, motion.offset = frame, frame, 0j
            motion.has_stirred = False
            motion.area, motion.unchanged = found.area, frame.time
        if motion.moved is None or frame.time - motion.moved.time > (self._rest or 0):
            return False
        if self.current is None:
            self._open(motion, frame)
        assert self.current is not None
        self._holding[found.id] = motion
        self.current.objects += motion.event != self._events
        motion.event = self._events
        return True

    def _open(self, motion: _Motion, frame: TrackedFrame) -> None:
        if self.current is None:
            is_young = motion.resting.time - motion.first.time < SOON
            start = motion.first if is_young and motion.moved is None else motion.resting
            start = start if start.time > self._last_end + self._gap else frame
            self._events += 1
            self.current = Event(self._events, start.number, start.number, start.time, start.time)
        self._extend(frame)

    def _extend(self, frame: TrackedFrame) -> None:
        if self.current is not None and frame.time >= self.current.end:
            self.current.last_frame, self.current.end = frame.number, frame.time


def event_finder(settings: Settings, layout: Layout) -> EventFinder:
    rate, before = 1 / layout.period, layout.events_before
    gap, rest = settings.event_gap, settings.event_rest
    resting = None if rest is None else settings.seconds_of(rest, rate)
    if not isinstance(gap, Seconds):
        return EventFinder(0.0, gap // settings.step, resting, rate, before)
    return EventFinder(
        gap.value, JOINED_FRAMES * (gap == Settings().event_gap), resting, rate, before
    )
