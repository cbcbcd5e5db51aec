"""A live run's folder. It is written in place, and what it holds can be opened at any moment.

Rows are written whole, pictures get their names once they are complete, and videos are fragmented.
An endless run goes on in part-0002/, part-0003/ and so on. Each is a result of its own, which may
be moved or deleted once the next has begun. Only events.csv and tracks.csv span them all.
"""

import json
import os
import shutil
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from rpcabg.errors import OutputError, SettingsError
from rpcabg.media.images.files import write_image
from rpcabg.outputs import writers
from rpcabg.outputs.folder import OutputFolder, record_of
from rpcabg.outputs.manifest import RECORD, Manifest, numbered, part_name
from rpcabg.outputs.targets import FrameFormat, Target, files_of
from rpcabg.pipeline.result import FrameResult
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.outputs import OUTPUTS
from rpcabg.settings.table import Settings

# An hour at 25 to 30 frames a second, and about as many files as a folder should hold.
PART_FRAMES = 100_000
# run.json and background.png are renewed after one second, then ever less often, down to this.
LONGEST_RENEWAL = 60.0
# run.json lists this many frames ahead, so that it covers whatever a kill leaves.
LISTED_AHEAD = 10_000
# Room that is set aside on the disk, for the last rows and run.json if it fills up.
RESERVE, RESERVE_BYTES = "reserve", 2**20
BACKGROUND = "background.png"


def check_live_outputs(settings: Settings) -> None:
    if needs_all := [name for name in settings.outputs if OUTPUTS[name].live == "no"]:
        raise SettingsError(f"--outputs: {needs_all[0]} needs the whole clip; use 'decompose'")
    if settings.format == "stack":
        raise SettingsError("--format: a stack would not survive a kill; use mp4, png or tiff")
    if "cutout" in settings.outputs and settings.format == "mp4":
        raise SettingsError("--outputs: a live cutout needs --format png or --format tiff")


class LiveFolder:
    """Making one replaces the old result in `folder`, which has been entered."""

    def __init__(
        self,
        folder: OutputFolder,
        settings: Settings,
        form: FrameFormat,
        facts: Callable[[], dict[str, Any]],
        is_split: bool,
    ) -> None:
        self._folder, self._settings, self._form = folder, settings, form
        self._facts, self._is_split = facts, is_split
        folder.commit("live", facts() | {"finished": False})
        with suppress(OSError):  # random, so that no file system stores it in less
            (folder.partial / RESERVE).write_bytes(os.urandom(RESERVE_BYTES))
        self._spanning = [
            _open(Target(name, folder.path, settings, form, self._publish, True), folder)
            for name in _written(settings, "in one")
        ]
        self._part = _Part(1, folder, settings, form, facts)

    def write(self, result: FrameResult, workers: Workers) -> None:
        if self._is_split and self._part.frames == PART_FRAMES:
            self._begin_next_part()
        try:
            self._part.write(result, workers)
        finally:  # events and tracks cover every frame that another output may have
            for writer in self._spanning:
                writer.write(result, writer.prepare(result))

    def finish(self) -> None:
        for writer in self._spanning:
            writer.finish()
        self._part.finish()

    def __enter__(self) -> "LiveFolder":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        """After a failed write, each output is ended as far as the disk still allows."""
        if isinstance(error, OSError | OutputError):
            steps = [(self._folder.partial / RESERVE).unlink, *(w.finish for w in self._spanning)]
            for step in (*steps, *self._part.last_steps(finished=False)):
                with suppress(OSError, OutputError):
                    step()
        for writer in self._spanning:
            writer.close()
        self._part.close()

    def _publish(self, name: str) -> None:
        self._part.add_file(name)

    def _begin_next_part(self) -> None:
        self._part.finish()
        root, later = self._folder.path, count(self._part.number + 1)
        number = next(at for at in later if not os.path.lexists(root / part_name(at)))
        settings = replace(self._settings, outputs=_written(self._settings, "in parts"))
        self._part = _Part(number, self._folder, settings, self._form, self._facts)


class _Part:
    def __init__(
        self,
        number: int,
        folder: OutputFolder,
        settings: Settings,
        form: FrameFormat,
        facts: Callable[[], dict[str, Any]],
    ) -> None:
        self.number, self.frames = number, 0
        self._place = folder.path / part_name(number) if number > 1 else folder.path
        self._staging, self._settings, self._form = folder.partial, settings, form
        self._files, self._facts = files_of(settings), facts
        self._began = self._renewal = time.monotonic()
        self._latest: FrameResult | None = None
        self._written = self._listed = range(0)
        for name in (RECORD, *self._files.patterns):
            for home in (self._place, self._staging):
                (home / name).parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            table = writers.FrameTable(self._place / "frames.csv")
            self._table = stack.enter_context(closing(table))
            opened = (
                _open(Target(name, self._place, settings, form, self.add_file, True), folder)
                for name in _written(settings, "in parts")
            )
            self._writers = [stack.enter_context(closing(writer)) for writer in opened]
            self._cleanup = stack.pop_all()

    def write(self, result: FrameResult, workers: Workers) -> None:
        number, now, self._latest = result.frame.number, time.monotonic(), result
        before = self._written or range(number, number)
        self._written = range(min(before.start, number), max(before.stop, number + 1))
        if now >= self._renewal or number not in self._listed:
            self._renewal = now + min(max(1.0, now - self._began), LONGEST_RENEWAL)
            self._listed = range(self._written.start, self._written.stop + LISTED_AHEAD)
            self._renew(self._listed, finished=False)
        for failure in filter(None, workers.map(partial(_attempt, result), self._writers)):
            raise failure
        for name in (numbered(pattern, number) for pattern in self._files.patterns):
            shutil.move(self._staging / name, self._place / name)
        # Last, so that every frame in the table has its pictures.
        self._table.write(result, self._table.prepare(result))
        self.frames += 1

    def add_file(self, name: str) -> None:
        """Moves a complete file in from the staging folder, and lists it."""
        if os.path.lexists(self._place / name):
            raise OutputError(
                f"{self._place / name}: is in the way and was not written by this run"
            )
        self._files.names.append(name)
        self._renew(self._listed, finished=False)
        (self._place / name).parent.mkdir(exist_ok=True)
        shutil.move(self._staging / name, self._place / name)

    def finish(self) -> None:
        for step in self.last_steps(finished=True):
            step()

    def last_steps(self, finished: bool) -> list[Callable[[], None]]:
        # Where frames were dropped, their numbers are listed too: that keeps the list short.
        stepped = self._written[:: self._settings.step]
        numbers = stepped if len(stepped) == self.frames else self._written
        steps = [*(writer.finish for writer in (self._table, *self._writers)), self.close]
        return steps + [partial(self._renew, numbers, finished)] * bool(numbers)

    def close(self) -> None:
        self._cleanup.close()

    def _renew(self, numbers: range, finished: bool) -> None:
        assert self._latest is not None
        picture = self._latest.levels.to_png_depth(self._latest.model.picture())
        write_image(self._staging / BACKGROUND, picture)
        run = [numbers[0], numbers[-1], numbers.step]
        files = Manifest([*self._files.names, RECORD], self._files.patterns, [run])
        facts = self._facts() | {"part": self.number, "finished": finished}
        text = json.dumps(record_of("live", facts, files), indent=2) + "\n"
        (self._staging / RECORD).write_text(text, encoding="utf-8")
        for name in (RECORD, BACKGROUND):
            (self._staging / name).replace(self._place / name)


def _written(settings: Settings, live: str) -> tuple[str, ...]:
    return tuple(name for name in settings.outputs if OUTPUTS[name].live == live)


def _open(target: Target, folder: OutputFolder) -> writers.Writer:
    """A single file grows in its place. One of many is moved there when it is complete."""
    return (replace(target, folder=folder.partial) if "/" in target.file else target).open()


def _attempt(result: FrameResult, writer: writers.Writer) -> Exception | None:
    """A failure is handed back, so that no writer is still at work when it is raised."""
    try:
        writer.write(result, writer.prepare(result))
    except (OSError, OutputError) as error:
        return error
    return None
