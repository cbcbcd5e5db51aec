"""Reading the objects of results back, whichever release wrote them."""

import csv
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError, SettingsError
from rpcabg.media.names import natural_order
from rpcabg.objects.tables import ObjectRows, Table, TrackedClip, records
from rpcabg.outputs.manifest import later_parts, read_record
from rpcabg.outputs.tables import TRANSFORM_COLUMNS
from rpcabg.pipeline.objects import rules_of
from rpcabg.settings.keywords import MEASURE_KEYS
from rpcabg.settings.table import Settings

OBJECTS, FRAMES = "objects.csv", "frames.csv"
# The columns that earlier releases lack, and what stands for them.
_ADDED = {"merged": 0.0, "intensity": math.nan}
# A result's own settings hold unless others are given.
_INHERITED = (*MEASURE_KEYS, "min-duration", "step")


def find_results(path: Path) -> list[Path]:
    """Itself, or the results in a batch's folder."""
    if path.name == OBJECTS and path.is_file():
        return [path.parent]
    if not path.is_dir():
        raise InputError(f"{path}: {'is not a result' if path.exists() else 'no such'} folder")
    if not (found := list(_walk(path))):
        raise InputError(f"{path}: holds no result of decompose, live or batch")
    return found


def _walk(folder: Path) -> Iterator[Path]:
    record = read_record(folder)
    if record is None and not (folder / OBJECTS).is_file():
        inner = (own for own in folder.iterdir() if own.is_dir() and not own.is_symlink())
        for own in sorted(inner, key=natural_order):
            yield from () if own.name.startswith(".") else _walk(own)
    elif record is None or record.get("command") in ("decompose", "live", "demo"):
        yield folder


def read_result(folder: Path, name: str) -> TrackedClip:
    record, parts = read_record(folder) or {}, [folder, *later_parts(folder)]
    if not (folder / OBJECTS).is_file():
        raise InputError(f"{folder}: has no {OBJECTS}; run it again with objects among --outputs")
    found = np.vstack([_read_numbers(own / OBJECTS, ObjectRows.columns) for own in parts])
    objects = records(found, ObjectRows.columns)
    columns = ("frame", "time", "view", *TRANSFORM_COLUMNS)
    frames = np.vstack([_read_numbers(own / FRAMES, columns) for own in parts])
    # A run that was killed may have rows for a frame that it did not get to list.
    objects = objects[(objects.frame <= frames[:, 0].max(initial=0)) | record.get("finished", True)]
    _check_rows(folder, objects, frames[:, 0])
    try:
        stated = record.get("settings", {})
        settings = Settings().updated({key: stated[key] for key in _INHERITED if key in stated})
        views = {own["view"]: own for own in record.get("views", ())}
        shape, aspect = (int(record["height"]), int(record["width"])), record.get("pixel_aspect", 1)
        rate = _rate(stated.get("fps"), settings.step, frames[:, 1])
        is_new = np.diff(frames[:, 2], prepend=frames[0, 2]) != 0
        is_cut = is_new & [views.get(own, {}).get("is_cut", False) for own in frames[:, 2]]
        poses = _poses(frames[:, 2], frames[:, 3:].reshape(-1, 3, 3), views)
    except (KeyError, TypeError, ValueError, AttributeError, SettingsError):
        raise InputError(f"{folder / 'run.json'}: is missing or damaged") from None
    rules = rules_of(settings, rate, shape, bool(record.get("is_untimed")))
    listed = records(np.column_stack([frames[:, :2], is_cut]), ("frame", "time", "is_cut"))
    return TrackedClip(name, objects, listed, poses, shape, rules, settings, float(aspect))


def names_of(given: Sequence[Path], found: Sequence[Sequence[Path]]) -> list[str]:
    """Each result's path under the folder that they all share."""
    places = [own.resolve() for group in found for own in group]
    if len(given) == 1 and found[0] != [given[0]] and given[0].is_dir():
        root = given[0].resolve()
    else:
        root = Path(os.path.commonpath([own.parent for own in places]))
    return [own.relative_to(root).as_posix() for own in places]


def _read_numbers(path: Path, columns: Sequence[str]) -> Array:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            lines = csv.reader(file)
            header = next(lines, [])
            if missing := [own for own in columns if own not in header and own not in _ADDED]:
                raise InputError(f"{path}: has no column {missing[0]}")
            places = [header.index(own) for own in columns if own in header]
            cells = (line[at] or "nan" for line in lines if line for at in places)
            read = np.fromiter(map(float, cells), float).reshape(-1, len(places))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, IndexError, csv.Error):
        raise InputError(f"{path}: line {lines.line_num} is not a row of numbers") from None
    table = np.tile([_ADDED.get(own, 0.0) for own in columns], (len(read), 1))
    table[:, [own in header for own in columns]] = read
    if len(bad := np.argwhere(~np.isfinite(table) & [own != "intensity" for own in columns])):
        raise InputError(f"{path}: row {bad[0, 0] + 1} has no number for {columns[bad[0, 1]]}")
    return table


def _check_rows(folder: Path, objects: Table, numbers: Array) -> None:
    if not len(numbers) or not np.isin(objects.frame, numbers).all():
        raise InputError(f"{folder / FRAMES}: does not list all the frames of {OBJECTS}")
    order = np.lexsort((objects.id, objects.frame))
    is_repeated = (np.diff(objects.frame[order]) == 0) & (np.diff(objects.id[order]) == 0)
    if is_repeated.any() or (objects.area < 0).any():
        raise InputError(f"{folder / OBJECTS}: has an id twice in one frame, or a negative area")


def _rate(stated: object, step: int, times: Array) -> float:
    if isinstance(stated, int | float) and stated > 0:
        return stated / step
    steps = np.diff(times)
    return 1 / float(np.median(steps[steps > 0])) if (steps > 0).any() else 25.0


def _poses(numbers: Array, transforms: Array, views: dict[int, dict[str, Any]]) -> dict[int, Array]:
    """Where a result does not say how its views fit together, the camera keeps its speed."""
    poses: dict[int, Array] = {}
    for own in np.split(np.arange(len(numbers)), np.flatnonzero(np.diff(numbers)) + 1):
        first, view = int(own[0]), views.get(int(numbers[own[0]]), {})
        if "to_shot" in view:
            to_shot = view["to_shot"] and np.reshape(view["to_shot"], (3, 3))
        elif (transforms[own] == np.eye(3)).all():
            to_shot = None
        else:
            last = poses.get(first - 1, np.eye(3))
            expected = last @ np.linalg.inv(poses.get(first - 2, last)) @ last
            to_shot = expected @ np.linalg.inv(transforms[first])
        if to_shot is not None:
            poses.update(zip(own.tolist(), to_shot @ transforms[own], strict=True))
    return poses
