"""CSV that a spreadsheet opens safely."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

TRANSFORM_COLUMNS = tuple(f"h{row}{column}" for row in range(3) for column in range(3))
FRAME_COLUMNS = ("frame", "source", "time", "foreground", *TRANSFORM_COLUMNS, "view")


def open_table(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", errors="backslashreplace", newline="")


def write_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    csv.writer(file, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)


def read_frames(folder: Path) -> list[dict[str, str]]:
    """The rows of a result's frames.csv; none if it is missing or someone else's."""
    try:
        with (folder / "frames.csv").open(encoding="utf-8", newline="") as file:
            rows = csv.DictReader(file)
            return list(rows) if tuple(rows.fieldnames or ()) == FRAME_COLUMNS else []
    except (OSError, ValueError, csv.Error):
        return []


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value + 0.0:.10g}"
    if isinstance(value, str):
        value = value.replace("\r", " ")
        # A spreadsheet would run it as a formula.
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    return value
