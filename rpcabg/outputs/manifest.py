"""Which files of a folder rpcabg wrote. Only these may ever be replaced."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from rpcabg.outputs.tables import read_frames
from rpcabg.settings.outputs import MASKS

RECORD = "run.json"
RECORD_FORMAT = 1


def numbered(pattern: str, number: int) -> str:
    return pattern.replace("#", f"{number:06d}")


@dataclass
class Manifest:
    names: list[str] = field(default_factory=list)
    patterns: list[str] = field(default_factory=list)
    """One file for each of the numbers, which stand in place of `#`."""
    numbers: list[list[int]] = field(default_factory=list)
    """Runs of first, last and step: a million frames still take one line."""

    def add_number(self, number: int) -> None:
        run = self.numbers[-1] if self.numbers else None
        if run and run[0] == run[1] < number:
            run[1:] = number, number - run[0]
        elif run and number == run[1] + run[2]:
            run[1] = number
        else:
            self.numbers.append([number, number, 1])

    def __iter__(self) -> Iterator[str]:
        yield from self.names
        for pattern in self.patterns:
            for first, last, step in self.numbers:
                yield from (numbered(pattern, number) for number in range(first, last + 1, step))

    @staticmethod
    def parse(stored: Any) -> "Manifest | None":
        try:
            manifest = Manifest(**stored)
            paths = [
                kind(name)
                for name in manifest.names + manifest.patterns
                for kind in (PurePosixPath, PureWindowsPath)
            ]
            length = sum(
                len(range(first, last + 1, step)) for first, last, step in manifest.numbers
            )
        except (TypeError, ValueError, OverflowError):
            return None
        inside = not any(path.anchor or ".." in path.parts for path in paths)
        return manifest if inside and length <= 10**8 else None


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def read_record(folder: Path) -> dict[str, Any] | None:
    """The folder's run.json, if rpcabg wrote it."""
    record = read_json(folder / RECORD)
    return record if isinstance(record, dict) and record.get("program") == "rpcabg" else None


def recorded_files(folder: Path) -> Manifest | None:
    """If run.json is lost, frames.csv still shows which of the usual files are a result's."""
    if record := read_record(folder):
        return Manifest.parse(record.get("files"))
    if not (rows := read_frames(folder)):
        return None
    names = [RECORD, "frames.csv", "background.png", "background.mp4", "foreground.mp4"]
    manifest = Manifest(names, [MASKS])
    for row in rows:
        if row["frame"].isdecimal():
            manifest.add_number(int(row["frame"]))
    return manifest


def part_name(number: int) -> str:
    return f"part-{number:04d}"


def later_parts(folder: Path) -> list[Path]:
    """The folders in which a long live run went on."""
    found = (path for path in sorted(folder.glob("part-*")) if not path.is_symlink())
    return [path for path in found if (read_record(path) or {}).get("part", 1) != 1]


def is_whole(folder: Path) -> bool:
    record = read_record(folder)
    manifest = Manifest.parse(record.get("files")) if record else None
    try:
        return manifest is not None and all((folder / name).stat().st_size for name in manifest)
    except OSError:
        return False
