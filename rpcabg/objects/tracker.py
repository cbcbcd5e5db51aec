"""Tracks with hindsight: a frame is settled only once the frames after it have had their say.

Regions become tracklets (`overlap.py`), a flow counts the objects in each (`counting.py`), one
assignment links them (`identities.py`), and each track is judged whole (`selection.py`). All that
is solved anew every so often, for the frames that are still open (`horizon.py`).
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.motion import transforms as tf
from rpcabg.objects.blobs import NONE, Blobs
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import Rules, TrackedFrame, TrackedObject
from rpcabg.objects.horizon import Horizon
from rpcabg.objects.measures.scene import Steps
from rpcabg.objects.overlap import Touches, TrackletCutter
from rpcabg.objects.paths import AREA, INTENSITY, Rows

# In seconds: how far a decision looks ahead, and how often one is made; for a clip, and a stream.
WHOLE, STREAMING = (20.0, 60.0), (2.0, 1.0)
# Decisions come sooner once so many frames or blobs are open, which bounds the memory.
MOST_FRAMES, MOST_BLOBS = 4000, 40_000
# In frames: deciding more often would cost more than the masks do.
FEWEST_BETWEEN = 15
# Time has jumped if a frame comes this many usual steps late, and later than any gap may last.
JUMP = 5


@dataclass(slots=True)
class _Open:
    frame: TrackedFrame
    shift: Array
    """From the frame's pixels to those of the blobs."""
    objects: list[TrackedObject] = field(default_factory=list)
    tracklets: list[int] = field(default_factory=list)
    merged: set[int] = field(default_factory=set)
    intensities: list[float] = field(default_factory=list)


class Tracker:
    """With a `lag`, it decides as a stream must, and fills in `shown` so many frames late."""

    def __init__(self, rules: Rules, lag: int | None = None) -> None:
        ahead, step = (round(own * rules.pace) for own in (WHOLE if lag is None else STREAMING))
        step = max(step, FEWEST_BETWEEN) if not lag or lag < FEWEST_BETWEEN else FEWEST_BETWEEN
        if lag is not None and rules.least_frames == 0:
            ahead, step = 0, 1
        self._ahead = max(min(ahead, MOST_FRAMES // 4), rules.least_frames or 0)
        self._rules, self._lag, self._step = rules, lag, min(step, MOST_FRAMES)
        self._cutter, self._horizon = TrackletCutter(), Horizon(rules)
        self._open: deque[_Open] = deque()
        self._now, self._decided, self._shift = NONE, NONE, np.zeros(2)
        self._newest: _Open | None = None
        self._unnamed, self._steps = 0, Steps(rules)
        self._shape: Shape = (0, 0)

    @property
    def highest_id(self) -> int:
        return self._horizon.highest_id

    def update(self, frame: TrackedFrame, found: Detections) -> None:
        if self._newest and (frame.is_cut or self._has_jumped(self._newest.frame, frame)):
            self._begin_shot(frame)
        self._now, self._shape = self._now + 1, found.shape
        if (camera_move := frame.camera_move) is not None:
            middle = np.array([found.shape[::-1]]) / 2
            self._shift = self._shift + (middle - tf.apply(camera_move, middle))[0]
        before, self._newest = self._newest, _Open(frame, self._shift)
        self._open.append(self._newest)
        if len(found):
            blobs = found.blobs(self._now)
            frame.marked_area = int(blobs.area.sum())
            touches = self._cutter.add(found, blobs, camera_move)
            shifted = {
                "place": blobs.place + self._shift,
                "box": blobs.box + np.tile(self._shift, 2),
            }
            self._horizon.add(blobs._replace(**shifted), touches)
            if before and self._lag is not None and self._lag < self._step:
                _follow(before, self._newest, blobs, touches)
        else:
            self._cutter.forget()
        if self._horizon.size > MOST_BLOBS:
            self._decide(min(self._ahead, len(self._open) // 3))
        elif self._is_due(len(found)):
            self._decide(self._ahead)
        if self._lag is not None and self._lag < len(self._open):
            due = self._open[-1 - self._lag]
            due.frame.shown = due.objects

    def finish(self) -> None:
        """Settles every frame so far."""
        if self._open:
            self._decide(0)

    def _is_due(self, regions: int) -> bool:
        if self._lag is None:
            return len(self._open) >= self._step + self._ahead
        # Whoever watches a stream wants to know of its first object soon.
        is_new = regions and not self._open[-1].objects and self._lag < self._step
        self._unnamed = self._unnamed + 1 if is_new else 0
        is_first = self._unnamed in (self._rules.span, 3 * self._rules.span // 2)
        return is_first or self._now - self._decided >= self._step

    def _has_jumped(self, before: TrackedFrame, frame: TrackedFrame) -> bool:
        rules = self._rules
        return frame.time - before.time > max(JUMP, rules.longest_gap) / rules.rate

    def _begin_shot(self, frame: TrackedFrame) -> None:
        self.finish()
        self._cutter.forget()
        self._horizon.begin_shot(self._now + 1)
        frame.ended += self._ended()

    def _decide(self, ahead: int) -> None:
        first, self._decided = self._now + 1 - len(self._open), self._now
        settled = max(self._now - ahead, first - 1)
        rows = self._horizon.decide(self._now, settled, settled if self._lag is None else self._now)
        for own in self._open:
            own.objects, own.tracklets, own.merged, own.intensities = [], [], set(), []
        if rows is not None:
            self._hand_out(rows, first)
        for at in range(first, settled + 1):
            self._settle(own := self._open.popleft())
            own.frame.ended += self._ended() if at == settled else []
            own.frame.is_settled = True

    def _hand_out(self, rows: Rows, first: int) -> None:
        frames, order = list(self._open), np.lexsort((rows.track, rows.frame))
        ids, at, values, is_estimated, tracklets = (column[order] for column in rows)
        shifts = np.array([own.shift for own in frames])[at - first]
        pixels, (height, width) = values[:, :AREA] - np.tile(shifts, 3), self._shape
        low = np.rint(pixels[:, 2:4]).clip(0, (width - 1, height - 1))
        sides = np.rint(pixels[:, 4:]).clip(low + 1, (width, height)) - low
        places = pixels[:, :2].clip(low, low + sides - 1).round(3)
        areas = np.rint(values[:, AREA]).clip(1, sides.prod(axis=1))
        whole = np.column_stack(
            [at - first, tracklets, is_estimated, ids, low, sides, areas]
        ).astype(int)
        for (x, y), intensity, (frame, tracklet, is_merged, own, *box) in zip(
            places.tolist(), values[:, INTENSITY].tolist(), whole.tolist(), strict=True
        ):
            frames[frame].intensities.append(float(f"{intensity:.5g}"))
            frames[frame].objects.append(TrackedObject(own, x, y, *box))
            frames[frame].tracklets.append(tracklet)
            if is_merged:
                frames[frame].merged.add(own)

    def _settle(self, own: _Open) -> None:
        frame = own.frame
        frame.objects, frame.merged = own.objects, own.merged
        frame.intensities = {a.id: b for a, b in zip(own.objects, own.intensities, strict=True)}
        self._steps.add(frame)
        frame.shown = own.objects if frame.shown is None else frame.shown

    def _ended(self) -> list[int]:
        ended = [] if self._rules.count else sorted(self._steps.places.keys() - self._horizon.ids)
        for own in ended:
            del self._steps.places[own]
        return ended


def _follow(before: _Open, newest: _Open, blobs: Blobs, touches: Touches) -> None:
    """Between two decisions, an object stays in its tracklet, or takes the nearest next one."""
    rows = {tracklet: row for row, tracklet in enumerate(blobs.tracklet.tolist())}
    children: dict[int, list[int]] = {}
    for parent, child in zip(touches.parents.tolist(), touches.children.tolist(), strict=True):
        children.setdefault(parent, []).append(child)
    places, held = (blobs.place @ (1, 1j)).tolist(), []
    for found, tracklet in zip(before.objects, before.tracklets, strict=True):
        options = [own for own in (tracklet, *children.get(tracklet, ())) if own in rows]
        if options:
            misses = [abs(places[rows[own]] - complex(found.x, found.y)) for own in options]
            held.append(found)
            newest.tracklets.append(options[misses.index(min(misses))])
    sharers = Counter(newest.tracklets)
    for found, tracklet in zip(held, newest.tracklets, strict=True):
        row = rows[tracklet]
        (left, top, right, bottom), place = blobs.box[row].astype(int).tolist(), places[row]
        x, y, width, height = round(place.real, 3), round(place.imag, 3), right - left, bottom - top
        if sharers[tracklet] > 1:
            width, height = min(found.width, width), min(found.height, height)
            left, top = (
                min(max(found.left, left), right - width),
                min(max(found.top, top), bottom - height),
            )
            x, y = left + (width - 1) / 2, top + (height - 1) / 2
        area = min(math.ceil(blobs.area[row] / sharers[tracklet]), width * height)
        newest.objects.append(TrackedObject(found.id, x, y, left, top, width, height, area))
