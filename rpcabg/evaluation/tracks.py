"""Scoring tracks against true ones: IDF1, id switches and the count."""

import csv
from collections import Counter, defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from rpcabg.arrays import Array
from rpcabg.errors import InputError

LEAST_OVERLAP = 0.5
_BOX = ("left", "top", "width", "height")
_MOT_TRUTH = "gt/gt.txt"

Tracks = dict[int, Array]
"""Each frame's rows: id, x, y, left, top, width and height. What the file lacks is NaN."""


class TrackScores(NamedTuple):
    idf1: float
    id_switches: int
    ids: int
    true_ids: int


def holds_tracks(truth: Path) -> bool:
    return truth.suffix.lower() in (".csv", ".txt") or (truth / _MOT_TRUTH).is_file()


def evaluate_tracks(found: Path, truth: Path, radius: float | None) -> TrackScores:
    """`found` is a result folder or a table; `truth` is a table or a MOTChallenge sequence."""
    truth = truth / _MOT_TRUTH if truth.is_dir() else truth
    if found.is_dir():
        # mot.txt counts frames from 1 as MOTChallenge does, whatever the files were called.
        names = ("mot.txt", "objects.csv")[:: 1 if truth.suffix.lower() == ".txt" else -1]
        if not (tables := [found / name for name in names if (found / name).is_file()]):
            raise InputError(f"{found}: has no objects.csv or mot.txt; add objects to --outputs")
        found = tables[0]
    own, true = read_tracks(found), read_tracks(truth)
    if not true:
        raise InputError(f"{truth}: holds no tracks")
    for path, tracks in ((truth, true), (found, own)):
        if radius is None and any(np.isnan(rows).any() for rows in tracks.values()):
            raise InputError(f"{path}: has places but no boxes; say how near counts with --radius")
    return score_tracks(own, true, radius)


def read_tracks(path: Path) -> Tracks:
    """A CSV with frame, id and either x, y or a box; or MOTChallenge's headerless text."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = [[cell.strip() for cell in line] for line in csv.reader(file)]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(
            f"{path}: {getattr(error, 'strerror', None) or 'is not a table'}"
        ) from None
    header = (
        [cell.lower() for cell in lines[0]]
        if lines and "frame" in map(str.lower, lines[0])
        else None
    )
    frames = defaultdict(list)
    for number, line in list(enumerate(lines, 1))[bool(header) :]:
        try:
            if any(line) and (
                row := _row(dict(zip(header, line, strict=True))) if header else _mot_row(line)
            ):
                frames[int(row[0])].append(row[1:])
        except (KeyError, ValueError, OverflowError):
            expected = "frame, id and x, y or left, top, width, height"
            raise InputError(f"{path}: line {number}: expected numbers for {expected}") from None
    return {frame: np.array(rows) for frame, rows in frames.items()}


def _row(cells: dict[str, str]) -> list[float]:
    box = [float(cells[name]) for name in _BOX] if "width" in cells else [np.nan] * 4
    has_centre = "x" in cells or "width" not in cells
    centre = [float(cells["x"]), float(cells["y"])] if has_centre else _middle(*box)
    return [float(cells["frame"]), int(float(cells["id"])), *centre, *box]


def _mot_row(line: list[str]) -> list[float] | None:
    """Truth may mark a row as not to be counted."""
    frame, number, left, top, width, height, *rest = map(float, line)
    box = left - 1, top - 1, width, height
    return None if rest[:1] == [0] else [frame, int(number), *_middle(*box), *box]


def _middle(left: float, top: float, width: float, height: float) -> list[float]:
    return [left + (width - 1) / 2, top + (height - 1) / 2]


def score_tracks(found: Tracks, truth: Tracks, radius: float | None = None) -> TrackScores:
    """Over the frames that have truth. Rows match by their boxes, or within `radius` pixels."""
    together: Counter[tuple[float, float]] = Counter()
    partners: dict[float, float] = {}
    rows = switches = 0
    for frame, true in sorted(truth.items()):
        own = found.get(frame, np.empty((0, 7)))
        fits, rows = _fits(true, own, radius), rows + len(true) + len(own)
        together.update((true[a, 0], own[b, 0]) for a, b in np.argwhere(fits))
        # As in CLEAR MOT, a pair that still fits stays a pair.
        stays = (
            np.array([partners.get(number, np.nan) for number in true[:, 0]])[:, None] == own[:, 0]
        )
        for a, b in zip(*linear_sum_assignment(fits * (1 + 1000 * stays), True), strict=True):
            if fits[a, b]:
                switches += int(partners.get(true[a, 0], own[b, 0]) != own[b, 0])
                partners[true[a, 0]] = own[b, 0]
    true_ids, ids = (
        np.unique([n for own in t.values() for n in own[:, 0]]) for t in (truth, found)
    )
    table = np.zeros((len(true_ids), len(ids)))
    for (true_id, own_id), count in together.items():
        table[np.searchsorted(true_ids, true_id), np.searchsorted(ids, own_id)] = count
    hits = table[linear_sum_assignment(table, True)].sum()
    return TrackScores(float(2 * hits / max(rows, 1)), switches, len(ids), len(true_ids))


def _fits(true: Array, own: Array, radius: float | None) -> Array:
    """(true, own): above 0 where two rows match, and the higher the better."""
    a, b = true[:, None], own[None]
    if radius is not None:
        distance = np.linalg.norm(a[..., 1:3] - b[..., 1:3], axis=-1)
        return np.asarray((distance <= radius) / (1 + distance))
    sides = np.minimum(a[..., 3:5] + a[..., 5:], b[..., 3:5] + b[..., 5:]) - np.maximum(
        a[..., 3:5], b[..., 3:5]
    )
    shared = sides.clip(0).prod(axis=-1)
    overlap = shared / np.maximum(
        a[..., 5:].prod(axis=-1) + b[..., 5:].prod(axis=-1) - shared, 1e-9
    )
    return np.asarray(overlap * (overlap >= LEAST_OVERLAP))
