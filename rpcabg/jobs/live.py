"""The job of `rpcabg live`: each frame is judged, announced and written before the next."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import cv2

from rpcabg.errors import InputError
from rpcabg.jobs.inputs import check_tables, other_inputs
from rpcabg.media.streams.feed import Feed, FileFeed, Warn
from rpcabg.media.streams.inlets import find_inlet
from rpcabg.media.streams.receiver import StreamFeed
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.live_folder import LiveFolder, check_live_outputs
from rpcabg.outputs.targets import FrameFormat, files_of
from rpcabg.pipeline.areas import layout_of
from rpcabg.pipeline.live.decomposition import FIRST_FIT, LiveDecomposition, check_live_settings
from rpcabg.pipeline.objects import ObjectStage, rules_of
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.jit import load_kernels
from rpcabg.runtime.parallel import Workers, working
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings

# How many warnings run.json holds, and how many are known to have been told.
MOST_WARNINGS, MOST_REMEMBERED = 100, 10_000
# Starting up may cost a camera some frames. Only losses after this many frames are a warning.
WARM_FRAMES = 10
# The feed applies these; the engine sees only the frames that are left.
_OF_THE_FEED = dict.fromkeys(("start", "end", "channel", "plane", "position")) | {"step": 1}


def run_live(
    source: str,
    out: Path | None,
    settings: Settings,
    *,
    should_stop: Callable[[], bool],
    on_warning: Warn,
    on_frame: Callable[[dict[str, Any]], None] | None,
    progress: Progress,
) -> dict[str, Any] | None:
    """Returns the facts of run.json, or None if it was stopped before the first frame."""
    for_engine = settings.updated(_OF_THE_FEED)
    check_live_settings(for_engine)
    if out is not None:
        check_live_outputs(settings)
        check_tables(settings)
    warnings, others = _Warnings(on_warning), other_inputs(settings)
    with ExitStack() as stack:
        workers = stack.enter_context(working(settings.threads))
        feed = _open_feed(source, settings, workers, warnings.add)
        stack.callback(feed.close)
        folder = out and stack.enter_context(
            OutputFolder(out, files_of(settings), settings.overwrite, feed.places + others)
        )
        load_kernels()  # before a camera's frames begin to wait
        frames = feed.frames(should_stop)
        if (first := next(frames, None)) is None:
            return None
        started, began = datetime.now().astimezone(), time.perf_counter()
        levels = feed.levels(first)
        # A file's levels were measured on all of it.
        engine = LiveDecomposition(
            for_engine, first.image.shape, levels, feed.name, feed.may_be_endless
        )

        results = map(engine.apply, chain([first], frames))
        tracked = on_frame or any(own.is_tracked for own in settings.written)
        shape, rate = engine.grid.full, float(feed.playback.rate)
        settings = replace(settings, pixel_size=settings.pixel_size or feed.pixel_width)
        rules = rules_of(settings, rate, shape, feed.is_untimed)
        layout = layout_of(settings, shape, rate, feed.pixel_aspect)
        stage = ObjectStage(results, settings, shape, rules, layout, 0)

        def facts() -> dict[str, Any]:
            timings = {"total": round(time.perf_counter() - began, 3)}
            when = {"started": started.isoformat(timespec="milliseconds"), "timings": timings}
            totals = stage.totals.facts() if tracked else {}
            return _facts(feed, engine, settings) | totals | when | {"warnings": warnings.latest()}

        written, early_drops, failure = None, 0, None
        try:
            for result in stage.tracked() if tracked else results:
                if on_frame:
                    on_frame(summary_of(result))
                if folder and written is None:
                    form = FrameFormat(
                        *(engine.grid, levels, feed.playback, -(-workers.count // 2)),
                        *(lambda: engine.grid.full, feed.name, warnings.latest, layout),
                    )
                    written = LiveFolder(folder, settings, form, facts, feed.may_be_endless)
                    stack.enter_context(written)
                if written:
                    written.write(result, workers)
                for warning in engine.warnings:
                    warnings.add(warning)
                dropped = feed.counts()["dropped"]
                early_drops = dropped if engine.tally.frames <= WARM_FRAMES else early_drops
                if dropped > early_drops:
                    warnings.add(
                        f"{feed.name}: frames come faster than they are judged, so some are "
                        "dropped; try fewer --outputs, --scale 0.5 or --step 2"
                    )
                progress(engine.tally.frames, 0)
        except InputError as error:  # what came before it is finished all the same
            failure = error
        finally:
            stage.finish()
        for warning in engine.dropout_warning() + stage.totals.warnings(feed.name) * bool(tracked):
            warnings.add(warning)
        if failure is None and engine.tally.frames <= FIRST_FIT and not settings.background:
            warnings.add(
                f"{feed.name}: {engine.tally.frames} frame(s) are too few to mark anything"
            )
        if written:
            written.finish()
        if failure:
            raise failure
        return facts()


def summary_of(result: FrameResult) -> dict[str, Any]:
    """One line of --jsonl. The names and the rounding are those of frames.csv and objects.csv."""
    frame, mask = result.frame, result.mask_bytes
    return {
        "frame": frame.number,
        "time": round(frame.time, 6),
        "foreground": round(cv2.countNonZero(mask) / mask.size, 8),
        "objects": [found._asdict() for found in result.objects],
    }


def _open_feed(source: str, settings: Settings, workers: Workers, warn: Warn) -> Feed:
    if inlet := find_inlet(source):
        return StreamFeed(inlet, settings, warn)
    return FileFeed(Path(source), settings, workers, warn)


def _facts(feed: Feed, engine: LiveDecomposition, settings: Settings) -> dict[str, Any]:
    return {
        "input": feed.name,
        "frames": engine.tally.frames,
        **feed.counts(),
        "width": engine.grid.full[1],
        "height": engine.grid.full[0],
        "pixel_aspect": feed.pixel_aspect,
        "is_untimed": feed.is_untimed,
        "working_size": engine.grid.working[::-1],
        "settings": settings.as_mapping(),
        "foreground": engine.tally.summary(),
    }


class _Warnings:
    """Each is told once, as it arises. Only the latest are kept: a run may last for months."""

    def __init__(self, tell: Warn) -> None:
        self._tell, self._lock = tell, threading.Lock()
        self._latest: deque[str] = deque(maxlen=MOST_WARNINGS)
        self._told: dict[str, None] = {}

    def add(self, line: str) -> None:
        with self._lock:
            if line not in self._told:
                self._latest.append(line)
                self._tell(line)
            # Kept in the order of last use, so one that recurs is never forgotten.
            self._told.pop(line, None)
            self._told[line] = None
            if len(self._told) > MOST_REMEMBERED:
                del self._told[next(iter(self._told))]

    def latest(self) -> list[str]:
        with self._lock:
            return list(self._latest)
