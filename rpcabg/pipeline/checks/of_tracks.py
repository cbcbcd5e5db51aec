"""Checks of the ids: objects should come, move and go."""

import math
from collections import Counter, deque

from rpcabg.arrays import Shape
from rpcabg.motion.transforms import Box
from rpcabg.objects.frames import Rules, TrackedFrame, TrackedObject
from rpcabg.pipeline.advice import to_find
from rpcabg.pipeline.checks.findings import FEW, Finding, box_text
from rpcabg.settings.table import Settings

WITH_IDS = {"objects", "tracks", "mot", "crossings", "zones", "crops", "report"}
# For each check: what is doubtful, and what follows from it.
TEXTS = {
    "merged": (
        "objects touch in {share} of their frames",
        "so ids may swap, and counts be low; put --roi or a --line where they are apart",
    ),
    "broken_tracks": (
        "{share} of the ids begin where another was lost",
        "so one object may have several; try --count if their number is known, or --min-area",
    ),
    "unsteady_masks": (
        "the objects' areas jump in {share} of their frames",
        "so parts of them come and go, and positions with them; try {to_find}",
    ),
    "without_id": (
        "{share} of the frames with foreground have no object",
        "so some may be missed; unless that is rain, insects or a clock, try --min-duration 0",
    ),
}


class TrackChecks:
    """Call `add` with each settled frame."""

    def __init__(self, settings: Settings, rules: Rules, shape: Shape) -> None:
        self._settings, self._rules, self._shape = settings, rules, shape
        self._sums: Counter[str] = Counter()
        self._worst: dict[str, tuple[float, int, Box | None]] = {}
        self._open: dict[int, tuple[float, TrackedObject]] = {}
        self._lost: deque[tuple[float, TrackedObject]] = deque(maxlen=100)
        self._rows: Counter[int] = Counter()
        self._first_absence: dict[int, int] = {}

    def add(self, frame: TrackedFrame) -> None:
        sums, touching = self._sums, [own for own in frame.objects if own.id in frame.merged]
        sums["frames"], sums["rows"] = sums["frames"] + 1, sums["rows"] + len(frame.objects)
        if len(touching) > 1:
            self._note("merged", len(touching), frame, touching[0])
        sums["marked"] += frame.marked_area >= FEW * self._rules.frame_area
        if not frame.objects and frame.marked_area >= FEW * self._rules.frame_area:
            self._note("without_id", 1, frame, None, frame.marked_area)
        for found in frame.objects:
            before, self._open[found.id] = self._open.get(found.id), (frame.time, found)
            if before is None:
                self._begin(found, frame)
            elif found.id not in frame.merged and self._is_inside(found):
                jump, sums["steps"] = abs(math.log(found.area / before[1].area)), sums["steps"] + 1
                self._note("unsteady_masks", jump > 0.25, frame, found, jump * found.area)
        if self._rules.count:
            self._rows.update(found.id for found in frame.objects)
            for absent in self._rows.keys() - {found.id for found in frame.objects}:
                self._first_absence.setdefault(absent, frame.number)
        for number in frame.ended:
            self._lost.append(self._open.pop(number))

    def findings(self, shows_ids: bool = False) -> list[Finding]:
        """`shows_ids` if the caller sees them though no output does."""
        if self._rules.is_sparse:
            return []
        sums, second = self._sums, self._rules.pace
        found = [self._share("without_id", max(sums["marked"], 4 * second))]
        if shows_ids or WITH_IDS & {*self._settings.outputs}:
            found.append(self._share("merged", max(sums["rows"], second)))
            found.append(self._share("broken_tracks", max(sums["ids"], 5)))
            found.append(self._share("unsteady_masks", max(sums["steps"], second)))
            found += [self._missing()] if self._rows else []
        return found

    def _share(self, check: str, whole: float) -> Finding:
        share, (_, number, box) = self._sums[check] / whole, self._worst.get(check, (0, None, None))
        where = f"as in frame {number}" + f" at {box_text(box)}" * bool(box)
        text = f", {where}, ".join(TEXTS[check]).format(
            share=f"{share:.0%}", to_find=to_find(self._settings)
        )
        return Finding(check, share, text, number, box)

    def _missing(self) -> Finding:
        number, rows = min(self._rows.items(), key=lambda item: item[1])
        share, since = 1 - rows / self._sums["frames"], self._first_absence.get(number)
        text = (
            f"id {number} of --count is missing in {share:.0%} of the frames"
            + f", as in frame {since}" * (since is not None)
            + "; if it rests there for long, give the empty scene with --background"
        )
        return Finding("missing_id", share, text, since)

    def _begin(self, found: TrackedObject, frame: TrackedFrame) -> None:
        self._sums["ids"] += 1
        present = {own.id for own in frame.objects}
        for time, last in (*self._lost, *self._open.values()) if self._is_inside(found) else ():
            is_near = (
                math.hypot(found.x - last.x, found.y - last.y)
                < 3 * max(found.area, last.area) ** 0.5
            )
            if (
                is_near
                and 0 < frame.time - time < 3
                and self._is_inside(last)
                and last.id not in present
            ):
                self._note("broken_tracks", 1, frame, found, found.area)
                return

    def _is_inside(self, found: TrackedObject) -> bool:
        height, width = self._shape
        margins = (
            found.left,
            found.top,
            width - found.left - found.width,
            height - found.top - found.height,
        )
        return bool(min(margins) > found.area**0.5 / 4)

    def _note(
        self,
        check: str,
        count: int,
        frame: TrackedFrame,
        found: TrackedObject | None,
        weight: float | None = None,
    ) -> None:
        self._sums[check] += count
        weight = count if weight is None else weight
        if count and weight > self._worst.get(check, (0,))[0]:
            self._worst[check] = weight, frame.number, found and Box(*found[3:7])
