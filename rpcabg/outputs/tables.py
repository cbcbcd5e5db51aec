"""CSV that a spreadsheet opens safely."""

import csv
import io
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TextIO

from rpcabg.errors import OutputError

TRANSFORM_COLUMNS = tuple(f"h{row}{column}" for row in range(3) for column in range(3))
FRAME_COLUMNS = ("frame", "source", "time", "foreground", *TRANSFORM_COLUMNS, "view")
# Where a spreadsheet would begin to read a formula. One that splits at semicolons or tabs ignores
# our quotes, so a cell may also begin after those, or after a line break.
_BEFORE_FORMULA = re.compile(r"""(?:^|(?<=[;\t\n]))(?=[\s"]*[-=+@])""")


def open_table(path: Path) -> TextIO:
    """Each row reaches the file whole and at once, so the table can be read as it grows."""
    return path.open("w", buffering=1, encoding="utf-8", errors="backslashreplace", newline="")


def write_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    csv.writer(file, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)


class GrowingTable:
    """It holds whole rows only, also when the disk fills up. After that it takes no more."""

    def __init__(self, path: Path, columns: Sequence[str] = (), appends: bool = False) -> None:
        if appends and path.exists():
            _prepare_to_append(path, columns)
        self._path, self._file = path, path.open("ab" if appends else "wb", buffering=0)
        self._size = self._file.tell()
        self.add([columns] if columns and not self._size else [])

    def add(self, rows: Iterable[Sequence[object]]) -> None:
        write_rows(text := io.StringIO(), rows)
        data = unwritten = text.getvalue().encode(errors="backslashreplace")
        try:
            while unwritten and not self._file.closed:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError as error:
            with suppress(OSError), self._file:
                self._file.truncate(self._size)
            raise OutputError(f"{self._path}: {error.strerror}") from None
        self._size += len(data)

    def close(self) -> None:
        self._file.close()


def _prepare_to_append(path: Path, columns: Sequence[str]) -> None:
    """A power cut may have torn the last row, and an earlier release wrote fewer columns."""
    with path.open("r+b") as file:
        header = file.readline().decode(errors="replace").rstrip("\r\n").split(",")
        start = file.seek(max(file.seek(0, 2) - 2**16, 0))
        size = file.truncate(start + file.read().rfind(b"\n") + 1)
    if not (columns and size) or header == list(columns):
        return
    if header != list(columns[: len(header)]):
        raise OutputError(f"{path}: has other columns than rpcabg writes; move it")
    with path.open("rb") as old, (longer := path.with_name(f".{path.name}")).open("wb") as new:
        new.write(",".join(columns).encode() + b"\n")
        padding = b"," * (len(columns) - len(header)) + b"\n"
        new.writelines(line.rstrip(b"\r\n") + padding for line in islice(old, 1, None))
    longer.replace(path)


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
        return "" if math.isnan(value) else f"{value + 0.0:.10g}"
    if isinstance(value, str):
        return _BEFORE_FORMULA.sub("'", value.replace("\r", " "))
    return value
