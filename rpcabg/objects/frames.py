"""Each frame's objects, settled some frames later, when it is known which tracks were confirmed."""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Transform
from rpcabg.objects.confirmation import Rules
from rpcabg.objects.detections import Detections
from rpcabg.objects.tracker import ObjectTracker, Sightings


class TrackedObject(NamedTuple):
    """One object in one frame, in the mask's pixels. `x, y` is the centroid of its body."""

    id: int
    x: float
    y: float
    left: int
    top: int
    width: int
    height: int
    area: int


@dataclass(slots=True)
class TrackedFrame:
    index: int
    number: int
    time: float
    shown: list[TrackedObject] | None = None
    """The objects that were confirmed when the frame's picture had to be passed on."""
    is_settled: bool = False
    """The fields below are filled in."""
    objects: list[TrackedObject] = field(default_factory=list)
    merged: set[int] = field(default_factory=set)
    """The ids that touch another object, and whose places are estimates."""
    steps: dict[int, float] = field(default_factory=dict)
    """How far each id has moved in the scene since it was last seen."""
    ended: list[int] = field(default_factory=list)

    @property
    def known_objects(self) -> list[TrackedObject]:
        return self.objects if self.is_settled else self.shown or []


class DelayedTracker:
    """Fills in `shown` after `look_ahead` further frames, and the rest after `delay` at most."""

    def __init__(self, rules: Rules, most_look_ahead: int) -> None:
        # An object that enters by degrees, or beside another, takes longer than the least time.
        self.delay = 0 if rules.frames_to_confirm <= 1 else 2 * rules.frames_to_confirm
        self.look_ahead, self._tracker = min(self.delay, most_look_ahead), ObjectTracker(rules)
        self._waiting: deque[tuple[TrackedFrame, Sightings]] = deque()

    def update(self, frame: TrackedFrame, found: Detections, camera_move: Transform | None) -> None:
        self._waiting.append((frame, self._tracker.update(found, camera_move)))
        while len(self._waiting) > self.delay or (
            self._waiting and _is_decided(self._waiting[0][1])
        ):
            _settle(*self._waiting.popleft())
        if self.look_ahead < self.delay and self.look_ahead < len(self._waiting):
            earlier, sightings = self._waiting[-1 - self.look_ahead]
            earlier.shown = _objects_of(sightings)

    def finish(self) -> None:
        while self._waiting:
            _settle(*self._waiting.popleft())


def _is_decided(sightings: Sightings) -> bool:
    return all(label.id for label in sightings.labels)


def _settle(frame: TrackedFrame, sightings: Sightings) -> None:
    frame.objects, frame.ended = _objects_of(sightings), sightings.ended
    for label, (merged, step) in zip(sightings.labels, sightings.rows[:, 7:].tolist(), strict=True):
        frame.steps[label.id] = step
        if merged:
            frame.merged.add(label.id)
    frame.shown, frame.is_settled = frame.objects if frame.shown is None else frame.shown, True


def _objects_of(sightings: Sightings) -> list[TrackedObject]:
    """An object and its pieces are measured as one."""
    parents = dict(zip(map(id, sightings.labels), sightings.parents, strict=True))
    parts: dict[int, list[list[float]]] = {}
    for label, row in zip(sightings.labels, sightings.rows[:, :7].tolist(), strict=True):
        while not label.id and (parent := parents.get(id(label))):
            label = parent
        parts.setdefault(label.id, []).append(row)
    objects = []
    for number in sorted(parts.keys() - {0}):
        x, y, left, top, right, bottom, area = parts[number][0]
        if len(parts[number]) > 1:
            rows = np.array(parts[number])
            x, y = np.average(rows[:, :2], axis=0, weights=rows[:, 6]).tolist()
            (left, top), (right, bottom), area = (
                rows[:, 2:4].min(0),
                rows[:, 4:6].max(0),
                rows[:, 6].sum(),
            )
        box = int(left), int(top), max(int(right - left), 1), max(int(bottom - top), 1)
        objects.append(TrackedObject(number, x, y, *box, max(round(area), 1)))
    return objects
