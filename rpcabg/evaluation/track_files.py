"""Reading tracks: a table as a spreadsheet or a script saves it, or MOTChallenge's text."""

import codecs
import csv
import io
import math
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError

ID, PLACE, BOX, CONFIDENCE, CLASS = 0, slice(1, 3), slice(3, 7), 7, 8
PEDESTRIAN = 1
_BOX = ("left", "top", "width", "height")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-")
# A title and notes may take so many lines above the header.
_MOST_TITLE_LINES = 50


class TrackFile(NamedTuple):
    rows: dict[int, Array]
    """Each frame's: id, x, y, box, confidence and class. A box that the file lacks is NaN."""
    is_mot: bool


def read_tracks(path: Path) -> TrackFile:
    try:
        lines, header = _split(_text_of(path))
    except (OSError, csv.Error) as error:
        raise InputError(
            f"{path}: {getattr(error, 'strerror', None) or 'is not a table'}"
        ) from None
    names = [cell.lower() for cell in lines[header - 1]] if header else []
    frames, ids = defaultdict(list), dict[float | str, int]()
    for number, line in list(enumerate(lines, 1))[header:]:
        try:
            if any(line) and (found := _row(names, line) if header else _mot_row(line)):
                frames[found[0]].append([ids.setdefault(found[1], len(ids)), *found[2]])
        except (KeyError, ValueError, OverflowError):
            expected = "frame, id and x, y or left, top, width, height"
            raise InputError(f"{path}: line {number}: expected numbers for {expected}") from None
    rows = {frame: np.array(own) for frame, own in frames.items()}
    for frame, own in rows.items():
        if len(set(own[:, ID])) < len(own):
            raise InputError(f"{path}: has an id twice in frame {frame}")
    return TrackFile(rows, not header)


def _text_of(path: Path) -> str:
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # An old code page is harmless in a title, and in an id if other letters tell it apart.
    text = (
        data.decode("utf-16", "replace")
        if is_wide
        else data.decode("utf-8-sig", "backslashreplace")
    )
    return text.rstrip("\x1a")


def _split(text: str) -> tuple[list[list[str]], int]:
    """The cells, by the delimiter that gives a header, and that header's line; 0 if none does."""

    def cells(delimiter: str) -> list[list[str]]:
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        return [[cell.strip() for cell in line] for line in reader]

    delimiters = [own for own in "\t;," if own in text] or [" "]
    for lines in map(cells, delimiters):
        for number, line in enumerate(lines[:_MOST_TITLE_LINES], 1):
            if {"frame", "id"} <= {cell.lower() for cell in line}:
                return lines, number
    return cells(delimiters[0]), 0


def _number(cell: str) -> float:
    """Where both occur, the last of a comma and a point is the decimal mark."""
    if cell.lower() in _MISSING:
        return math.nan
    grouping = "." if cell.rfind(",") > cell.rfind(".") else ","
    number = float("".join(cell.split()).replace(grouping, "").replace(",", ".").replace("−", "-"))
    if math.isinf(number):
        raise ValueError(cell)
    return number


def _whole(number: float) -> int:
    if not number.is_integer():
        raise ValueError(number)
    return int(number)


def _row(names: list[str], line: list[str]) -> tuple[int, float | str, list[float]] | None:
    """None for a frame in which the object was missed."""
    if any(line[len(names) :]):
        raise ValueError("more cells than columns")
    cells = dict(zip(names, line + [""] * len(names), strict=False))
    box = [_number(cells[name]) for name in _BOX] if "width" in cells else [math.nan] * 4
    has_centre = "x" in cells or "width" not in cells
    centre = [_number(cells["x"]), _number(cells["y"])] if has_centre else _middle(*box)
    if math.isnan(sum(centre)):
        centre = _middle(*box)
    if math.isnan(sum(centre)):
        return None
    if cells["id"].lower() in _MISSING:
        raise ValueError("no id")
    try:
        own: float | str = _number(cells["id"])
    except ValueError:
        own = cells["id"]
    return _whole(_number(cells["frame"])), own, [*centre, *box, 1, PEDESTRIAN]


def _mot_row(line: list[str]) -> tuple[int, float | str, list[float]]:
    """From MOT16 on, truth has nine columns with a class. MOT15 has a place in the world."""
    frame, own, left, top, width, height, *rest = (_number(cell) for cell in line if cell)
    box = left - 1, top - 1, width, height
    kind = rest[1] if len(rest) in (2, 3) and rest[1] > 0 else PEDESTRIAN
    if math.isnan(sum(box)):
        raise ValueError("no box")
    return _whole(frame), _whole(own), [*_middle(*box), *box, rest[0] if rest else 1, kind]


def _middle(left: float, top: float, width: float, height: float) -> list[float]:
    return [left + (width - 1) / 2, top + (height - 1) / 2]
