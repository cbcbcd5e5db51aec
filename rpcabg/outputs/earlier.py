"""How far an earlier live run got, so that another can go on in its folder.

After a kill, run.json may be a minute old. So the numbers are also sought in the files themselves.
"""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from rpcabg.errors import OutputError
from rpcabg.outputs.manifest import RECORD, Manifest, later_parts, read_record, recorded_files

_COUNTS = ("frames", "dropped", "breaks", "objects", "events")
# The column of each table that holds ids.
_IDS = {"objects.csv": 2, "mot.txt": 1, "tracks.csv": 0, "crossings.csv": 1, "zones.csv": 1}


@dataclass(frozen=True)
class Earlier:
    """As it is made by default, there is none."""

    record: dict[str, Any] = field(default_factory=dict)
    """The run.json of the newest part."""
    files: Manifest = field(default_factory=Manifest)
    rows: int = 0
    """The frames in that part."""
    started: datetime | None = None
    last_frame: int = 0
    last_time: float = 0.0
    last_id: int = 0
    last_event: int = 0

    def added_to(self, facts: dict[str, Any]) -> dict[str, Any]:
        """A run's facts for run.json, with its counts going on from these."""
        before: dict[str, Any] = self.record | {"events": self.last_event}
        if not self.record:
            return facts
        sums = {key: facts[key] + before.get(key, 0) for key in _COUNTS if key in facts}
        old, new = before["foreground"], facts["foreground"]
        pixels = old["share"] * before["frames"] + new["share"] * facts["frames"]
        share = round(pixels / max(sums["frames"], 1), 8)
        sums["foreground"] = {"share": share, "frames": old["frames"] + new["frames"]}
        for line, counts in facts.get("crossings", {}).items():
            known = before.get("crossings", {}).get(line, {})
            sums.setdefault("crossings", {})[line] = {
                k: n + known.get(k, 0) for k, n in counts.items()
            }
        return facts | sums


def read_earlier(folder: Path) -> Earlier:
    parts = [folder, *later_parts(folder)]
    if len(parts) == 1 and recorded_files(folder) is None:
        return Earlier()
    records = [read_record(own) or {} for own in parts]
    if not records[-1]:
        raise OutputError(f"{folder / RECORD}: is missing or damaged, so --append cannot go on")
    if records[-1].get("command") != "live":
        raise OutputError(f"{folder}: is no result of 'live', so --append cannot go on in it")
    try:
        return _read(parts, records[-1])
    except (KeyError, TypeError, ValueError, IndexError):
        raise OutputError(f"{parts[-1]}: is damaged, so --append cannot go on") from None


def _read(parts: list[Path], record: dict[str, Any]) -> Earlier:
    rows, last_frame, last_time = 0, int(record.get("last_frame", 0)), 0.0
    for part in parts[::-1]:
        for row in _rows(part / "frames.csv", 0):
            rows, last_frame = rows + (part == parts[-1]), max(last_frame, int(row[0]))
            last_time = float(row[2])
        if last_time:
            break
    names = [name for own in parts for name in (recorded_files(own) or Manifest()).names]

    def highest(stated: str, pattern: str, tables: dict[str, int]) -> int:
        named = (int(found[1]) for name in names if (found := re.fullmatch(pattern, name)))
        paths = {
            own / name: column for own in (parts[0], *parts[-2:]) for name, column in tables.items()
        }
        listed = (int(row[at]) for path, at in paths.items() for row in _rows(path, at))
        return max(int(record.get(stated, 0)), max(named, default=0), max(listed, default=0))

    marked = {key: record["foreground"][key] + 0 for key in ("share", "frames")}
    return Earlier(
        record | {"frames": max(record["frames"], rows), "foreground": marked},
        Manifest(**record["files"]),
        rows,
        datetime.fromisoformat(record["started"]).astimezone(),
        last_frame,
        last_time,
        highest("last_id", r"crops/id(\d+)\.jpg", _IDS),
        highest("events", r"(?:clips|events)/event(\d+)\.\w+", {"events.csv": 0}),
    )


def _rows(path: Path, column: int) -> Iterator[list[str]]:
    """The whole ones that have a number in this column."""
    with (
        suppress(FileNotFoundError),
        path.open(encoding="utf-8", errors="replace", newline="") as file,
    ):
        for row in csv.reader(line.replace("\0", "") for line in file if line.endswith("\n")):
            if len(row) > column and row[column].isdecimal():
                yield row
