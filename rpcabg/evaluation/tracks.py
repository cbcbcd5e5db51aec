"""Scoring tracks against true ones: IDF1, id switches and the count, as TrackEval has them."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.evaluation.track_files import BOX, CLASS, CONFIDENCE, ID, PEDESTRIAN, PLACE, read_tracks

LEAST_OVERLAP = 0.5
# MOTChallenge's classes: a rider, someone who sits still, a distractor and a reflection. MOT20
# adds vehicles without a motor.
DISTRACTORS, OF_MOT20 = (2, 7, 8, 12), (6,)
_NO_ROWS = np.empty((0, CLASS + 1))
_MOT_TRUTH = "gt/gt.txt"

Tracks = dict[int, Array]
"""The rows of each frame, as a `TrackFile` has them."""


class TrackScores(NamedTuple):
    idf1: float
    id_switches: int
    ids: int
    true_ids: int


def holds_tracks(truth: Path) -> bool:
    return truth.suffix.lower() in (".csv", ".tsv", ".txt") or (truth / _MOT_TRUTH).is_file()


def evaluate_tracks(found: Path, truth: Path, radius: float | None) -> TrackScores:
    """`found` is a result folder or a table; `truth` is a table or a MOTChallenge sequence."""
    truth = truth / _MOT_TRUTH if truth.is_dir() else truth
    if found.is_dir():
        # mot.txt counts frames from 1 as MOTChallenge does, whatever the files were called.
        names = ("mot.txt", "objects.csv")[:: 1 if truth.suffix.lower() == ".txt" else -1]
        if not (tables := [found / name for name in names if (found / name).is_file()]):
            raise InputError(f"{found}: has no objects.csv or mot.txt; add objects to --outputs")
        found = tables[0]
    own, (true, is_mot) = read_tracks(found).rows, read_tracks(truth)
    if not true:
        raise InputError(f"{truth}: holds no tracks")
    for path, tracks in ((truth, true), (found, own)):
        if radius is None and any(np.isnan(rows).any() for rows in tracks.values()):
            raise InputError(f"{path}: has places but no boxes; say how near counts with --radius")
    if is_mot:
        distractors = DISTRACTORS + OF_MOT20 * _is_mot20(truth)
        # There a frame without rows is empty, whereas in a table it is not labelled.
        for frame in own.keys() | true.keys():
            pair = own.get(frame, _NO_ROWS), true.get(frame, _NO_ROWS)
            own[frame], true[frame] = _counted(*pair, distractors, radius)
    return score_tracks(own, true, radius)


def _is_mot20(truth: Path) -> bool:
    sequence = truth.absolute().parent.parent
    with suppress(OSError):
        return b"name=MOT20" in (sequence / "seqinfo.ini").read_bytes()
    return sequence.name.startswith("MOT20")


def _counted(
    own: Array, true: Array, distractors: tuple[int, ...], radius: float | None
) -> tuple[Array, Array]:
    """Without the boxes that lie on distractors, and with only the true pedestrians that count."""
    fits = _fits(true, own, radius)
    rows, columns = linear_sum_assignment(fits, True)
    is_forgiven = (fits[rows, columns] > 0) & np.isin(true[rows, CLASS], distractors)
    counts = (true[:, CLASS] == PEDESTRIAN) & (np.abs(true[:, CONFIDENCE]) >= 1)
    return np.delete(own, columns[is_forgiven], axis=0), true[counts]


def score_tracks(found: Tracks, truth: Tracks, radius: float | None = None) -> TrackScores:
    """Over the frames that have truth. Rows match by their boxes, or within `radius` pixels."""
    together: Counter[tuple[float, float]] = Counter()
    partners: dict[float, float] = {}
    latest: dict[float, float] = {}
    rows = switches = 0
    for frame, true in sorted(truth.items()):
        own = found.get(frame, _NO_ROWS)
        fits, rows = _fits(true, own, radius), rows + len(true) + len(own)
        if not fits.size:
            continue
        together.update((true[a, ID], own[b, ID]) for a, b in np.argwhere(fits))
        # As in CLEAR MOT, a pair of the frame before that still fits stays a pair.
        stays = (
            np.array([latest.get(number, np.nan) for number in true[:, ID]])[:, None] == own[:, ID]
        )
        pairs = zip(*linear_sum_assignment(fits + 1000 * (stays & (fits > 0)), True), strict=True)
        latest = {true[a, ID]: own[b, ID] for a, b in pairs if fits[a, b]}
        switches += sum(bool(partners.get(a, b) != b) for a, b in latest.items())
        partners |= latest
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
    if radius is not None:
        distance = np.linalg.norm(true[:, None, PLACE] - own[None, :, PLACE], axis=-1)
        return np.asarray((distance <= radius) / (1 + distance))
    (low, sides), (other_low, other_sides) = (
        np.split(a, 2, -1) for a in (true[:, None, BOX], own[None, :, BOX])
    )
    shared = np.minimum(low + sides, other_low + other_sides) - np.maximum(low, other_low)
    area = shared.clip(0).prod(axis=-1)
    overlap = area / np.maximum(sides.prod(axis=-1) + other_sides.prod(axis=-1) - area, 1e-9)
    return np.asarray(overlap * (overlap >= LEAST_OVERLAP - 1e-12))
