"""The job of `rpcabg live`: each frame is judged, announced and written before the next."""

import json
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import cv2

from rpcabg.errors import InputError, OutputError
from rpcabg.jobs.alerts import Alerts, Announce, alert, clock
from rpcabg.jobs.inputs import check_tables, other_inputs
from rpcabg.media.frame import Frame
from rpcabg.media.streams.feed import Feed, FileFeed, Warn
from rpcabg.media.streams.inlets import find_inlet
from rpcabg.media.streams.receiver import StreamFeed
from rpcabg.media.video.soundtrack import Soundtrack
from rpcabg.outputs.earlier import Earlier, read_earlier
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.live_folder import LiveFolder, check_live_outputs
from rpcabg.outputs.targets import FrameFormat, files_of
from rpcabg.pipeline.areas import layout_of
from rpcabg.pipeline.checks.findings import Finding, figures
from rpcabg.pipeline.live.decomposition import FIRST_FIT, LiveDecomposition, check_live_settings
from rpcabg.pipeline.objects import ObjectStage, rules_of
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.commands import CommandRunner
from rpcabg.runtime.jit import load_kernels
from rpcabg.runtime.parallel import Workers, working
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings

# How many warnings run.json holds, and how many are known to have been told.
MOST_WARNINGS, MOST_REMEMBERED = 100, 10_000
# Starting up may cost a camera some frames. Only losses after this many frames are a warning.
WARM_FRAMES = 10
# In frames: how often the checks look at one, and how often they judge.
LOOK_EVERY, JUDGE_EVERY = 20, 500
# In seconds: how often --wait looks for a file, and how much longer than --event-gap an outage
# must last to end an event.
WAITING, OUTAGE = 0.5, 1.0
# The feed applies these; the engine sees only the frames that are left.
_OF_THE_FEED = dict.fromkeys(("start", "end", "channel", "plane", "position")) | {"step": 1}


class Listeners(NamedTuple):
    should_stop: Callable[[], bool]
    on_warning: Warn
    on_frame: Announce | None
    on_alert: Announce | None
    progress: Progress


def run_live(
    source: str,
    out: Path | None,
    settings: Settings,
    listeners: Listeners,
    command: list[str] | None,
) -> dict[str, Any] | None:
    """Returns the facts of run.json, or None if it was stopped before the first frame."""
    check_live_settings(settings.updated(_OF_THE_FEED))
    if out is not None:
        check_live_outputs(settings)
        check_tables(settings)
    warnings, others = _Warnings(listeners.on_warning), other_inputs(settings)
    with ExitStack() as stack:
        runner = command and CommandRunner(
            command, lambda line: warnings.add(f"--on-alert: {line}")
        )
        if runner:
            stack.callback(runner.close)
            listeners = listeners._replace(on_alert=_also_to(runner, listeners.on_alert))
        workers = stack.enter_context(working(settings.threads))
        if (feed := _open_feed(source, settings, workers, warnings.add, listeners)) is None:
            return None
        folder, may_exist = None, settings.overwrite or settings.append
        stack.callback(feed.close)
        if out is not None:
            folder = OutputFolder(out, files_of(settings), may_exist, feed.places + others)
            stack.enter_context(folder)
            stack.callback(feed.close)  # it may be writing sound into the folder
        run = _Run(feed, folder, settings, listeners, warnings, workers)
        if not run.until_the_end(stack):
            return None
    return run.facts()


class _Run:
    def __init__(
        self,
        feed: Feed,
        folder: OutputFolder | None,
        settings: Settings,
        listeners: Listeners,
        warnings: "_Warnings",
        workers: Workers,
    ) -> None:
        self._feed, self._folder, self._settings, self._workers = feed, folder, settings, workers
        self._listeners, self._warnings = listeners, warnings
        self._earlier = read_earlier(folder.path) if folder and settings.append else Earlier()
        self._last = self._earlier.last_frame, self._earlier.last_time
        self._written: LiveFolder | None = None
        self._alerts: Alerts | None = None
        self._findings: list[Finding] = []
        self._pause_at, self._early_drops = float("inf"), 0
        tracks = any(own.is_tracked for own in settings.written)
        self._is_tracked = bool(listeners.on_frame or listeners.on_alert or tracks)
        feed.on_break = self._tell_break
        if folder and "clips" in settings.outputs and feed.clip is None:
            feed.sound = Soundtrack(folder.partial)

    def until_the_end(self, stack: ExitStack) -> bool:
        """False if no frame came."""
        load_kernels()  # before a camera's frames begin to wait
        frames = self._feed.frames(self._should_stop)
        if (first := next(frames, None)) is None:
            return False
        results, failure = self._results(first, frames), None
        try:
            for result in results:
                if self._engine.tally.frames == 1:
                    self._open_outputs(stack, result)
                self._pass_on(result)
        except InputError as error:  # what came before it is finished all the same
            failure = error
        finally:
            self._stage.finish()
        self._warn_at_the_end(has_failed=failure is not None)
        # An alert names its finished clip, and may still add a picture to the result.
        for writer in self._writers if self._alerts else ():
            writer.pause()
        if self._written:
            self._written.finish()
        if failure:
            raise failure
        return True

    @property
    def _writers(self) -> list[LiveFolder | Alerts]:
        return [own for own in (self._written, self._alerts) if own]

    def facts(self) -> dict[str, Any]:
        feed, engine = self._feed, self._engine
        tracked = self._stage.totals.facts() | {"last_id": self._stage.highest_id}
        own = {
            "input": feed.name,
            "frames": engine.tally.frames,
            **feed.counts(),
            "width": engine.grid.full[1],
            "height": engine.grid.full[0],
            "pixel_aspect": feed.pixel_aspect,
            "is_untimed": feed.is_untimed,
            "working_size": engine.grid.working[::-1],
            "settings": self._settings.as_mapping(),
            "foreground": engine.tally.summary(),
            **(tracked if self._is_tracked else {}),
            "checks": figures(self._findings),
            "last_frame": self._last[0],
            "started": self._started.isoformat(timespec="milliseconds"),
            "timings": {"total": round(time.perf_counter() - self._began, 3)},
            "warnings": self._warnings.latest(),
        }
        return self._earlier.added_to(own)

    def _results(self, first: Frame, frames: Iterator[Frame]) -> Iterator[FrameResult]:
        feed, earlier, rate = self._feed, self._earlier, float(self._feed.playback.rate)
        width = self._settings.pixel_size or feed.pixel_width
        settings = self._settings = replace(self._settings, pixel_size=width)
        shape, self._began, now = (
            first.image.shape,
            time.perf_counter(),
            datetime.now().astimezone(),
        )
        self._started, self._offset, self._shift = earlier.started or now, 0.0, 0
        if earlier.record:
            self._check_size(shape[1], shape[0])
            self._shift = earlier.last_frame + 1 - first.number
            passed = (now - self._started).total_seconds() * feed.may_be_endless
            self._offset = round(max(passed, earlier.last_time + 1 / rate - first.time), 6)
        # A file's levels were measured on all of it.
        self._engine = LiveDecomposition(
            settings.updated(_OF_THE_FEED),
            shape,
            feed.levels(first),
            feed.name,
            feed.may_be_endless,
            LOOK_EVERY,
        )
        results = map(self._engine.apply, map(self._continued, chain([first], frames)))
        shape = self._engine.grid.full
        rules = replace(
            rules_of(settings, rate, shape, feed.is_untimed), ids_before=earlier.last_id
        )
        layout = layout_of(settings, shape, rate, feed.pixel_aspect)
        layout = replace(layout, events_before=earlier.last_event)
        self._stage = ObjectStage(results, settings, shape, rules, layout, 0)
        return self._stage.tracked() if self._is_tracked else results

    def _check_size(self, width: int, height: int) -> None:
        stated = self._earlier.record.get("width"), self._earlier.record.get("height")
        if self._folder and stated != (width, height):
            raise OutputError(
                f"{self._folder.path}: has frames of {stated[0]}x{stated[1]}, "
                f"so --append cannot add those of {width}x{height}"
            )

    def _continued(self, frame: Frame) -> Frame:
        """With the number and the time that it has in the result."""
        before, later = self._earlier.last_frame, frame.time + self._offset
        return Frame(
            frame.index + before, frame.number + self._shift, frame.name, later, frame.picture
        )

    def _open_outputs(self, stack: ExitStack, first: FrameResult) -> None:
        feed, grid, layout = self._feed, self._engine.grid, self._stage.layout
        if self._folder:
            form = FrameFormat(
                *(grid, first.levels, feed.playback, -(-self._workers.count // 2)),
                *(lambda: grid.full, feed.name, self._warnings.latest, layout),
                *(feed.clip, feed.sound, self._offset),
            )
            self._written = stack.enter_context(
                LiveFolder(
                    self._folder,
                    self._settings,
                    form,
                    self.facts,
                    feed.may_be_endless,
                    self._earlier,
                )
            )
        if announce := self._listeners.on_alert:
            self._alerts = Alerts(announce, self._settings, layout, self._written)

    def _pass_on(self, result: FrameResult) -> None:
        feed, settings, frames = self._feed, self._settings, self._engine.tally.frames
        self._last = result.frame.number, result.frame.time
        if self._listeners.on_frame:
            self._listeners.on_frame(summary_of(result))
        if self._written:
            self._written.write(result, self._workers)
        if self._alerts:
            self._alerts.write(result, None)
        if not frames % JUDGE_EVERY:
            self._judge()
        for warning in self._engine.warnings:
            self._warnings.add(warning)
        dropped = feed.counts()["dropped"]
        self._early_drops = dropped if frames <= WARM_FRAMES else self._early_drops
        if dropped > self._early_drops:
            self._warnings.add(
                f"{feed.name}: frames come faster than they are judged, so some are "
                "dropped; try fewer --outputs, --scale 0.5 or --step 2"
            )
        gap = settings.seconds_of(settings.event_gap, float(feed.playback.rate))
        self._pause_at = time.monotonic() + gap + OUTAGE
        self._listeners.progress(frames, 0)

    def _judge(self) -> None:
        self._findings = self._engine.checks.findings()
        if self._is_tracked:
            self._findings += self._stage.checks.findings(bool(self._listeners.on_frame))
        self._engine.tell(self._findings)

    def _should_stop(self) -> bool:
        """It is asked while frames are awaited too. An event must not wait out an outage."""
        if self._feed.is_down and time.monotonic() > self._pause_at:
            self._pause_at = float("inf")
            self._stage.finish()
            for writer in self._writers:
                writer.pause()
        return self._listeners.should_stop()

    def _tell_break(self, cause: str | None) -> None:
        if announce := self._listeners.on_alert:
            announce(
                alert("source_lost", *self._last, cause=cause)
                if cause
                else alert("source_back", *self._last)
            )

    def _warn_at_the_end(self, has_failed: bool) -> None:
        name, frames = self._feed.name, self._engine.tally.frames
        self._judge()
        found = (
            self._engine.warnings
            + self._engine.dropout_warning()
            + self._stage.totals.warnings(name) * self._is_tracked
        )
        if not has_failed and frames <= FIRST_FIT and not self._settings.background:
            found.append(f"{name}: {frames} frame(s) are too few to mark anything")
        for warning in found:
            self._warnings.add(warning)


def summary_of(result: FrameResult) -> dict[str, Any]:
    """One line of --jsonl. The names and the rounding are those of frames.csv and objects.csv."""
    frame, mask = result.frame, result.mask_bytes
    return {
        "frame": frame.number,
        "time": round(frame.time, 6),
        "foreground": round(cv2.countNonZero(mask) / mask.size, 8),
        "objects": [found._asdict() for found in result.objects],
        "clock": clock(),
    }


def _also_to(runner: CommandRunner, announce: Announce | None) -> Announce:
    def both(facts: dict[str, Any]) -> None:
        runner.send(json.dumps(facts).encode() + b"\n")
        if announce:
            announce(facts)

    return both


def _open_feed(
    source: str, settings: Settings, workers: Workers, warn: Warn, listeners: Listeners
) -> Feed | None:
    """None if it was stopped while it waited."""
    while not (inlet := find_inlet(source)):
        try:
            return FileFeed(Path(source), settings, workers, warn)
        except InputError as error:
            if not settings.wait or os.path.lexists(source):
                raise
            warn(f"{error}; waiting for it")
        time.sleep(WAITING)
        if listeners.should_stop():
            return None
    return StreamFeed(inlet, settings, warn)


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
