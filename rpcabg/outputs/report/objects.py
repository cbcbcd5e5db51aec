"""What the page lists of the objects: each one's life, the crossings, and the time in zones."""

import math
from dataclasses import replace
from typing import Any

from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.measures.rows import Row
from rpcabg.objects.measures.zones import ZoneRows
from rpcabg.objects.totals import Totals
from rpcabg.outputs.targets import Target
from rpcabg.settings.areas import AREA_KEYS, outlines_of, split_name

# They bound the memory, and the size of the page.
MOST_OBJECTS, MOST_STAYS = 10_000, 2000


class ObjectList:
    def __init__(self, target: Target) -> None:
        layout, self._settings = target.form.layout, target.settings
        self._totals = Totals(layout, target.settings)
        self._zones = ZoneRows(replace(layout, bin_seconds=None))
        self._lives: dict[int, list[float]] = {}
        self._stays: list[Row] = []
        self._sums = {zone.name: [0, 0, 0.0] for zone in layout.zones}

    def add(self, position: int, frame: TrackedFrame) -> None:
        self._totals.add(frame)
        self._add_stays(self._zones.add(frame))
        for found in frame.objects:
            if found.id in self._lives or len(self._lives) < MOST_OBJECTS:
                life = self._lives.setdefault(found.id, [found.id, position, 0, frame.time, 0])
                life[2], life[4] = position, frame.time

    def finish(self) -> dict[str, Any]:
        """As the page takes them."""
        self._totals.finish()
        self._add_stays(self._zones.finish())
        totals = self._totals.facts()
        return {
            "objectCount": totals["objects"],
            "objects": sorted(self._lives.values()),
            "crossings": [
                (name, *own.values()) for name, own in totals.get("crossings", {}).items()
            ],
            "zones": [(name, *sums) for name, sums in self._sums.items()],
            "stays": self._stays,
            "areas": self._areas(),
        }

    def _add_stays(self, rows: list[Row]) -> None:
        for zone, number, _, _, entries, time, first_entry, distance in rows:
            if not math.isnan(first_entry):
                sums = zip(self._sums[zone], (1, entries, time), strict=True)
                self._sums[zone] = [a + b for a, b in sums]
                if len(self._stays) < MOST_STAYS:
                    self._stays.append((zone, number, entries, time, first_entry, distance))

    def _areas(self) -> list[dict[str, Any]]:
        """The run's own. A grid has several parts, and an image has one without numbers."""
        found = []
        for flag in AREA_KEYS:
            for text in getattr(self._settings, flag) or ():
                name, body = split_name(flag, text)
                parts = [(own.name, own.numbers) for own in outlines_of(flag, [text])]
                found.append({"flag": flag, "name": name, "body": body, "parts": parts})
        return found
