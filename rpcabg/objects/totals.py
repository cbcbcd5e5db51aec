"""What a run's tracks come to: how many objects, events and crossings, and what was not found."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from rpcabg.objects.events import event_finder
from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.crossings import DIRECTIONS, CrossingRows
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.measures.rows import Row
from rpcabg.settings.table import Settings

# So many arenas are named in one warning.
MOST_NAMED = 100


class Totals:
    """Call `add` with each settled frame, then `finish`."""

    def __init__(self, layout: Layout, settings: Settings) -> None:
        self._layout, self._count = layout, settings.count
        self._finder, self._events = event_finder(settings, layout), layout.events_before
        self._crossings = CrossingRows(layout, is_live=True)
        self._counts = {own.name: dict.fromkeys(DIRECTIONS.values(), 0) for own in layout.lines}
        self._open: set[int] = set()
        self._in_arenas: Counter[str] = Counter()

    def add(self, frame: TrackedFrame) -> None:
        for found in frame.objects:
            if found.id not in self._open:
                self._open.add(found.id)
                self._in_arenas[self._layout.arena_of(found)] += 1
        self._open.difference_update(frame.ended)
        self._finder.update(frame)
        self._events = self._finder.current.event if self._finder.current else self._events
        self._add_crossings(self._crossings.add(frame))

    def passing(self, frames: Iterable[TrackedFrame]) -> Iterator[TrackedFrame]:
        for frame in frames:
            self.add(frame)
            yield frame
        self.finish()

    def finish(self) -> None:
        self._finder.finish()
        self._add_crossings(self._crossings.finish())

    def facts(self) -> dict[str, Any]:
        """For run.json."""
        counts = {
            "objects": self._in_arenas.total(),
            "events": self._events - self._layout.events_before,
        }
        return counts | ({"crossings": self._counts} if self._counts else {})

    def warnings(self, name: str) -> list[str]:
        count, found = self._count or 0, self._in_arenas
        if not self._layout.arenas:
            fewer = f"{name}: --count is {count}, but only {found.total()} object(s) were found"
            return [fewer] * (found.total() < count)
        short = [own.name for own in self._layout.arenas if found[own.name] < max(count, 1)]
        listed = ", ".join(short[:MOST_NAMED]) + ", ..." * (len(short) > MOST_NAMED)
        what = "no object was" if count < 2 else f"fewer than {count} objects were"
        advice = "one that never moves needs --background or --object-size"
        return [f"{name}: {what} found in arena {listed}; {advice}"] * bool(short)

    def _add_crossings(self, rows: list[Row]) -> None:
        for line, *_, direction in rows:
            self._counts[line][direction] += 1
