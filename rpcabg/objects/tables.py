"""A recording's tables. Each is built row by row from the settled frames."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple, dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from rpcabg.arrays import Array, Shape
from rpcabg.objects.events import Event, event_finder
from rpcabg.objects.frames import Rules, TrackedFrame, TrackedObject
from rpcabg.objects.measures.crossings import CrossingRows
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.measures.rows import Row, TableBuilder
from rpcabg.objects.measures.scene import CameraPath, Steps
from rpcabg.objects.measures.tracks import TrackRows
from rpcabg.objects.measures.zones import ZoneRows
from rpcabg.settings.table import Settings

Table = np.recarray[Any, Any]
NAMES = ("objects", "tracks", "events", "crossings", "zones")
_TEXT = ("recording", "arena", "unit", "line", "direction", "zone")
_WHOLE = (
    *("frame", "id", "left", "top", "width", "height", "area", "merged", "first_frame"),
    *("last_frame", "frames", "event", "objects", "peak_area", "entries"),
)


class TrackedClip(NamedTuple):
    """One recording's objects, with all else that measuring them needs."""

    name: str
    objects: Table
    frames: Table
    """`frame`, `time` and `is_cut`, of those without objects too."""
    poses: dict[int, Array]
    """By position, where the camera moves: to coordinates that neighbouring frames share."""
    shape: Shape
    rules: Rules
    settings: Settings
    pixel_aspect: float = 1.0

    def replayed(self) -> Iterator[TrackedFrame]:
        """The frames as the tracker settled them."""
        order = np.argsort(self.frames.frame)
        positions = order[np.searchsorted(self.frames.frame[order], self.objects.frame)]
        order = np.lexsort((self.objects.id, positions))
        objects, bounds = self.objects[order], np.cumsum(np.bincount(positions)).tolist()
        last = dict(zip(objects["id"].tolist(), positions[order].tolist(), strict=True))
        camera, steps, rows, first = (
            CameraPath(self.shape),
            Steps(self.rules),
            np.asarray(objects),
            0,
        )
        for at, (number, time, is_cut) in enumerate(self.frames.tolist()):
            frame, stop = TrackedFrame(at, number, time, bool(is_cut)), bounds[at : at + 1]
            for _, _, *found, is_merged, intensity in rows[
                first : (first := max([first, *stop]))
            ].tolist():
                frame.objects.append(TrackedObject(*found))
                frame.intensities[found[0]] = intensity
                frame.merged.update(found[:1] * is_merged)
            frame.is_settled = True
            frame.ended = [own.id for own in frame.objects if last[own.id] == at]
            camera.add(frame, self.poses.get(at))
            steps.add(frame)
            for own in frame.ended:
                del steps.places[own]
            yield frame


@dataclass(frozen=True, eq=False)
class Tables:
    """Record arrays with the columns of the CSV files of these names."""

    objects: Table
    tracks: Table
    events: Table
    crossings: Table
    zones: Table
    clips: Sequence[TrackedClip] = field(default=(), repr=False)
    """What `rpcabg.measure` needs to compute them again."""


def builder_of(
    name: str, layout: Layout, settings: Settings, is_live: bool = False
) -> TableBuilder:
    if name == "objects":
        return ObjectRows()
    if name == "events":
        return EventRows(settings, layout)
    if name == "tracks":
        return TrackRows(layout, is_live)
    return CrossingRows(layout, is_live) if name == "crossings" else ZoneRows(layout, is_live)


def tables_of(
    frames: Iterable[TrackedFrame], layout: Layout, settings: Settings
) -> dict[str, Table]:
    builders = {name: builder_of(name, layout, settings) for name in NAMES}
    rows: dict[str, list[Row]] = {name: [] for name in NAMES}
    for frame in frames:
        for name, builder in builders.items():
            rows[name] += builder.add(frame)
    return {name: records(rows[name] + own.finish(), own.columns) for name, own in builders.items()}


def table_of(columns: dict[str, Array]) -> Table:
    return np.rec.fromarrays(columns.values(), [(name, own.dtype) for name, own in columns.items()])


def records(rows: Sequence[Row] | Array, columns: Sequence[str]) -> Table:
    values = rows.T if isinstance(rows, np.ndarray) else list(zip(*rows, strict=True))
    kinds = (str if name in _TEXT else np.int64 if name in _WHOLE else float for name in columns)
    arrays = [np.array(values[at] if len(rows) else [], kind) for at, kind in enumerate(kinds)]
    return table_of(dict(zip(columns, arrays, strict=True)))


class ObjectRows:
    columns: tuple[str, ...] = ("frame", "time", *TrackedObject._fields, "merged", "intensity")

    def add(self, frame: TrackedFrame) -> list[Row]:
        merged, intensities = frame.merged, frame.intensities
        return [
            (
                frame.number,
                frame.time,
                *own,
                int(own.id in merged),
                intensities.get(own.id, math.nan),
            )
            for own in frame.known_objects
        ]

    def finish(self) -> list[Row]:
        return []


class EventRows:
    columns: tuple[str, ...] = tuple(column.name for column in fields(Event))

    def __init__(self, settings: Settings, layout: Layout) -> None:
        self._finder = event_finder(settings, layout)

    def add(self, frame: TrackedFrame) -> list[Row]:
        return [astuple(ended)] if (ended := self._finder.update(frame)) else []

    def finish(self) -> list[Row]:
        return [astuple(ended)] if (ended := self._finder.finish()) else []
