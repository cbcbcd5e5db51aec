"""Tracks alone: as tables from footage or from masks, or ahead of a run that draws them."""

import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, count
from typing import IO

import numpy as np

from rpcabg.arrays import Array, Mask
from rpcabg.errors import InputError
from rpcabg.masks.regions import find_regions
from rpcabg.media.clip import Clip, Footage, open_source
from rpcabg.media.source import size_mismatch
from rpcabg.objects.detections import Detections
from rpcabg.objects.frames import TrackedFrame
from rpcabg.objects.tables import Tables, tables_of
from rpcabg.objects.tracker import Tracker
from rpcabg.pipeline.clip.decomposition import decomposing
from rpcabg.pipeline.full_size import watched_area, within_limits
from rpcabg.pipeline.objects import count_warning, event_finder, in_order, rules_of
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

USUAL_RATE = 25


def track_footage(source: Footage, settings: Settings) -> tuple[Tables, list[str]]:
    """Also returns the warnings."""
    with decomposing(source, settings) as decomposition:
        finder = event_finder(settings, float(decomposition.context.clip.playback.rate))
        return tables_of(decomposition.with_objects().settled(), finder), decomposition.warnings


def link_masks(source: Footage, settings: Settings) -> tuple[Tables, list[str]]:
    masks, rate = _masks_of(source), float(settings.fps or USUAL_RATE)
    if (first := next(masks, None)) is None:
        raise InputError("there are no masks")
    shape = first.shape[0], first.shape[1]
    tracker, watched = Tracker(rules_of(settings, rate, shape)), watched_area(settings, shape)
    plain = np.zeros((1, 1, 1), np.uint8)

    def frames() -> Iterator[TrackedFrame]:
        for index, mask in enumerate(chain([first], masks)):
            if mask.shape != shape:
                raise size_mismatch(f"mask {index}", mask.shape, shape)
            regions = within_limits(
                find_regions(mask if watched is None else mask & watched), settings
            )
            frame = TrackedFrame(index, index + 1, round(index / rate, 6))
            tracker.update(frame, Detections(regions, plain, plain[0]))
            yield frame
        tracker.finish()

    tables = tables_of(in_order(frames()), event_finder(settings, rate))
    return tables, count_warning("the masks", tracker.ids, settings.count or 0)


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

    def __init__(self, file: IO[bytes], warnings: list[str]) -> None:
        self._file, self.warnings = file, warnings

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
            warnings = stage.warnings(decomposition.context.clip.name)
        del decomposition, stage
        yield TrackedAhead(file, warnings)
