"""A live run's folder. It is written in place, and what it holds can be opened at any moment.

Rows are written whole, pictures get their names once they are complete, and videos are fragmented.
An endless run goes on in part-0002/, part-0003/ and so on. Each is a result of its own, which may
be moved or deleted once the next has begun. Only the tables of events, tracks, crossings and
zones span them all.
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
from pathlib import Path
from typing import Any

from rpcabg.errors import OutputError, SettingsError
from rpcabg.media.images.files import write_image
from rpcabg.outputs import writers
from rpcabg.outputs.earlier import Earlier
from rpcabg.outputs.folder import OutputFolder, record_of
from rpcabg.outputs.manifest import RECORD, Manifest, numbered, part_name, read_record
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
# So many of the newest clips and pictures are known by their places.
MOST_REMEMBERED = 1000


def check_live_outputs(settings: Settings) -> None:
    if settings.append and settings.overwrite:
        raise SettingsError(
            "--append: keeps the result, and --overwrite replaces it; give only one"
        )
    if needs_all := [name for name in settings.outputs if OUTPUTS[name].live == "no"]:
        raise SettingsError(f"--outputs: {needs_all[0]} needs the whole clip; use 'decompose'")
    if settings.format == "stack":
        raise SettingsError("--format: a stack would not survive a kill; use mp4, png or tiff")
    if "cutout" in settings.outputs and settings.format == "mp4":
        raise SettingsError("--outputs: a live cutout needs --format png or --format tiff")


class LiveFolder:
    """Making one replaces the old result in `folder`, or goes on from the `earlier` one."""

    def __init__(
        self,
        folder: OutputFolder,
        settings: Settings,
        form: FrameFormat,
        facts: Callable[[], dict[str, Any]],
        is_split: bool,
        earlier: Earlier,
    ) -> None:
        self._folder, self._settings, self._form = folder, settings, form
        self._facts, self._is_split = facts, is_split
        self._places: dict[str, Path] = {}
        if earlier.record:
            _list_spanning_files(folder, settings)
        else:
            folder.commit("live", facts() | {"finished": False})
        with suppress(OSError):  # random, so that no file system stores it in less
            (folder.partial / RESERVE).write_bytes(os.urandom(RESERVE_BYTES))
        # Clips come before events, so that an event in the table always has its clip.
        self._spanning = [
            _open(Target(name, folder.path, settings, form, self._publish, True), folder)
            for name in _written(settings, "in one")[::-1]
        ]
        number = earlier.record.get("part", 1)
        if not earlier.record or _can_go_on(earlier, settings):
            self._part: _Part = self._open_part(number, earlier)
        else:
            self._part = self._part_after(number)

    def write(self, result: FrameResult, workers: Workers) -> None:
        if self._is_split and self._part.frames >= PART_FRAMES:
            self._part.finish()
            self._part = self._part_after(self._part.number)
        try:
            self._part.write(result, workers)
        finally:  # events and tracks cover every frame that another output may have
            for writer in self._spanning:
                writer.write(result, writer.prepare(result))

    def pause(self) -> None:
        for writer in (*self._part.writers, *self._spanning):
            writer.pause()

    def save(self, name: str, content: bytes) -> Path:
        (self._folder.partial / name).parent.mkdir(exist_ok=True)
        (self._folder.partial / name).write_bytes(content)
        self._publish(name)
        return self.path_of(name)

    def path_of(self, name: str) -> Path:
        """Of a file that was published lately."""
        return self._places[name].absolute()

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
        if name in self._places and self._places[name].exists():
            _put_in_place(self._folder.partial / name, self._places[name])
            return
        self._places[name] = self._part.add_file(name)
        if len(self._places) > MOST_REMEMBERED:
            del self._places[next(iter(self._places))]

    def _part_after(self, number: int) -> "_Part":
        root = self._folder.path
        free = next(at for at in count(number + 1) if not os.path.lexists(root / part_name(at)))
        return self._open_part(free, Earlier())

    def _open_part(self, number: int, earlier: Earlier) -> "_Part":
        settings = self._settings
        if number > 1:
            settings = replace(settings, outputs=_written(settings, "in parts"))
        return _Part(number, self._folder, settings, self._form, self._facts, earlier)


class _Part:
    def __init__(
        self,
        number: int,
        folder: OutputFolder,
        settings: Settings,
        form: FrameFormat,
        facts: Callable[[], dict[str, Any]],
        earlier: Earlier,
    ) -> None:
        self.number, self.frames = number, earlier.rows
        self._place = folder.path / part_name(number) if number > 1 else folder.path
        self._staging, self._settings, self._form = folder.partial, settings, form
        self._files, self._facts = files_of(settings), facts
        self._began = self._renewal = time.monotonic()
        self._latest: FrameResult | None = None
        self._written = self._listed = range(0)
        listed = {*self._files.names, RECORD}
        self._files.names += [name for name in earlier.files.names if name not in listed]
        if earlier.rows and earlier.files.numbers:
            self._written = range(earlier.files.numbers[0][0], earlier.last_frame + 1)
        for name in (RECORD, *self._files.patterns):
            for home in (self._place, self._staging):
                (home / name).parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            table = writers.FrameTable(self._place / "frames.csv", settings.append)
            self._table = stack.enter_context(closing(table))
            opened = (
                _open(
                    Target(name, self._place, settings, form, self._files.names.append, True),
                    folder,
                )
                for name in _written(settings, "in parts")
            )
            self.writers = [stack.enter_context(closing(writer)) for writer in opened]
            self._cleanup = stack.pop_all()

    def write(self, result: FrameResult, workers: Workers) -> None:
        number, now, self._latest = result.frame.number, time.monotonic(), result
        before = self._written or range(number, number)
        self._written = range(min(before.start, number), max(before.stop, number + 1))
        if now >= self._renewal or number not in self._listed:
            self._renewal = now + min(max(1.0, now - self._began), LONGEST_RENEWAL)
            self._listed = range(self._written.start, self._written.stop + LISTED_AHEAD)
            self._renew(self._listed, finished=False)
        for failure in filter(None, workers.map(partial(_attempt, result), self.writers)):
            raise failure
        for name in (numbered(pattern, number) for pattern in self._files.patterns):
            shutil.move(self._staging / name, self._place / name)
        # Last, so that every frame in the table has its pictures.
        self._table.write(result, self._table.prepare(result))
        self.frames += 1

    def add_file(self, name: str) -> Path:
        """Moves a complete file in from the staging folder, and lists it."""
        if os.path.lexists(self._place / name):
            raise OutputError(
                f"{self._place / name}: is in the way and was not written by this run"
            )
        self._files.names.append(name)
        self._write_record(self._listed, finished=False)
        (self._place / name).parent.mkdir(exist_ok=True)
        shutil.move(self._staging / name, self._place / name)
        return self._place / name

    def finish(self) -> None:
        for step in self.last_steps(finished=True):
            step()

    def last_steps(self, finished: bool) -> list[Callable[[], None]]:
        # Where frames were dropped, their numbers are listed too: that keeps the list short.
        stepped = self._written[:: self._settings.step]
        numbers = stepped if len(stepped) == self.frames else self._written
        steps = [*(writer.finish for writer in (self._table, *self.writers)), self.close]
        return steps + [partial(self._renew, numbers, finished)] * bool(numbers)

    def close(self) -> None:
        self._cleanup.close()

    def _renew(self, numbers: range, finished: bool) -> None:
        assert self._latest is not None
        picture = self._latest.levels.to_png_depth(self._latest.model.picture())
        write_image(self._staging / BACKGROUND, picture, self._form.playback.gamut)
        self._write_record(numbers, finished)
        _put_in_place(self._staging / BACKGROUND, self._place / BACKGROUND)

    def _write_record(self, numbers: range, finished: bool) -> None:
        run = [numbers[0], numbers[-1], numbers.step]
        files = Manifest([*self._files.names, RECORD], self._files.patterns, [run])
        facts = self._facts() | {"part": self.number, "finished": finished}
        _save_record(record_of("live", facts, files), self._staging, self._place)


def _save_record(record: dict[str, Any], staging: Path, folder: Path) -> None:
    (staging / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    _put_in_place(staging / RECORD, folder / RECORD)


def _put_in_place(staged: Path, path: Path) -> None:
    """Windows lets no file be replaced while a reader has it open, but may let it be written."""
    try:
        staged.replace(path)
    except PermissionError:
        with suppress(PermissionError):  # the old one then stays until the next time
            shutil.copyfile(staged, path)


def _can_go_on(earlier: Earlier, settings: Settings) -> bool:
    """In the same part. A video cannot be added to, so it needs a new one."""
    before, now = earlier.record.get("settings", {}), settings.as_mapping()
    has_video = any(name.endswith(".mp4") for name in files_of(settings).names)
    return not has_video and all(before.get(key) == now[key] for key in ("outputs", "format"))


def _list_spanning_files(folder: OutputFolder, settings: Settings) -> None:
    """An appended run may write tables that the first did not."""
    if record := read_record(folder.path):
        names = record["files"]["names"]
        wanted = files_of(replace(settings, outputs=_written(settings, "in one"))).names
        names += [name for name in wanted if name not in names]
        _save_record(record, folder.partial, folder.path)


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
