"""Tracks alone: as tables from footage or from masks, or ahead of a run that draws them."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, count
from typing import IO

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.errors import InputError
from rpcabg.masks.regions import find_regions
from rpcabg.media.clip import Clip, Footage, open_source
from rpcabg.media.source import size_mismatch
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import Rules, TrackedFrame
from rpcabg.objects.measures.arenas import ArenaMap
from rpcabg.objects.measures.layout import Layout
from rpcabg.objects.tables import Tables, TrackedClip, records, tables_of
from rpcabg.objects.totals import Totals
from rpcabg.objects.tracker import Tracker
from rpcabg.pipeline.areas import check_in_sight, layout_of, watched_area
from rpcabg.pipeline.checks.findings import doubts
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.full_size import within_limits
from rpcabg.pipeline.objects import ObjectStage, in_order, rules_of
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

USUAL_RATE = 25


def track_footage(source: Footage, settings: Settings) -> tuple[Tables, list[str]]:
    """Also returns the warnings."""
    with decomposing(source, settings) as decomposition:
        clip, stage = decomposition.context.clip, decomposition.with_objects()
        settings, aspect = decomposition.context.settings, clip.pixel_aspect
        tables = _tables(
            stage.settled(), clip.name, clip.shape, stage.rules, stage.layout, settings, aspect
        )
        return tables, decomposition.warnings


def link_masks(source: Footage, settings: Settings) -> tuple[Tables, list[str]]:
    masks, rate = _masks_of(source), float(settings.fps or USUAL_RATE)
    if (first := next(masks, None)) is None:
        raise InputError("there are no masks")
    shape = first.shape[0], first.shape[1]
    rules, layout = rules_of(settings, rate, shape), layout_of(settings, shape, rate)
    check_in_sight(layout, shape)
    tracker, watched, totals = (
        Tracker(rules),
        watched_area(settings, shape),
        Totals(layout, settings),
    )
    arenas = ArenaMap(layout.arenas, shape) if layout.arenas else None
    plain = np.zeros((1, 1, 1), np.uint8)

    def frames() -> Iterator[TrackedFrame]:
        for index, mask in enumerate(chain([first], masks)):
            if mask.shape != shape:
                raise size_mismatch(f"mask {index}", mask.shape, shape)
            regions = within_limits(
                find_regions(mask if watched is None else mask & watched), settings
            )
            frame = TrackedFrame(index, index + 1, round(index / rate, 6))
            regions, places = arenas.cut(regions.mask) if arenas else (regions, 0)
            tracker.update(frame, Detections(regions, plain, plain[0], places))
            yield frame
        tracker.finish()

    tables = _tables(totals.passing(in_order(frames())), "masks", shape, rules, layout, settings)
    return tables, totals.warnings("the masks")


def _tables(
    frames: Iterable[TrackedFrame],
    name: str,
    shape: Shape,
    rules: Rules,
    layout: Layout,
    settings: Settings,
    pixel_aspect: float = 1.0,
) -> Tables:
    rows: list[tuple[int, float, bool]] = []
    poses: dict[int, Array] = {}

    def noted() -> Iterator[TrackedFrame]:
        for at, frame in enumerate(frames):
            rows.append((frame.number, frame.time, frame.is_cut))
            if frame.to_scene is not None:
                poses.setdefault(at - 1, np.eye(3))
                poses[at] = frame.to_scene
            yield frame

    tables = tables_of(noted(), layout, settings)
    listed = records(rows, ("frame", "time", "is_cut"))
    clip = TrackedClip(name, tables["objects"], listed, poses, shape, rules, settings, pixel_aspect)
    return Tables(**tables, clips=[clip])


def _masks_of(source: Footage) -> Iterator[Mask]:
    """In a file only what is bright counts, since it may be lossy, or have grey shadows."""
    if isinstance(source, str | os.PathLike):
        with (
            closing(open_source(source)) as file,
            closing(Clip(file, Settings(gray=True), Workers())) as clip,
        ):
            for frame in clip.cursor().take(count()):
                yield np.asarray((frame.image > frame.image.max() / 2) * np.uint8(255))
        return
    if not isinstance(source, Iterable):
        raise InputError(
            f"the masks are a {type(source).__name__}, not a sequence of (h, w) arrays"
        )
    for index, given in enumerate(source):
        mask: Array = np.asarray(given)
        if mask.ndim != 2 or not mask.size or mask.dtype.kind not in "buif":
            raise InputError(
                f"mask {index} has shape {mask.shape} and type {mask.dtype}, not (h, w) numbers"
            )
        yield np.ascontiguousarray((mask > 0) * np.uint8(255))


class TrackedAhead:
    """A first run's tracks. Pictures cannot wait for hindsight, so a second run draws them."""

    def __init__(self, file: IO[bytes], stage: ObjectStage, name: str) -> None:
        self._file, self.totals, self.findings = file, stage.totals, stage.checks.findings()
        self.warnings = self.totals.warnings(name) + doubts(self.findings, name)

    def attached(self, results: Iterable[FrameResult]) -> Iterator[FrameResult]:
        self._file.seek(0)
        for result in results:
            try:
                result.tracked = pickle.load(self._file)
            except EOFError:
                raise InputError(f"{result.frame.name}: changed while it was being read") from None
            result.read_objects = result.tracked.objects.copy
            yield result


@contextmanager
def tracking_ahead(source: Footage, settings: Settings) -> Iterator[TrackedAhead]:
    with tempfile.TemporaryFile() as file:
        with decomposing(source, settings) as decomposition:
            stage = decomposition.with_objects()
            for frame in stage.settled():
                pickle.dump(frame, file)
            ahead = TrackedAhead(file, stage, decomposition.context.clip.name)
        del decomposition, stage
        yield ahead
