"""Writing a result out of sight, then putting it in place."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rpcabg.errors import OutputError
from rpcabg.outputs import swap
from rpcabg.outputs.manifest import (
    RECORD,
    RECORD_FORMAT,
    Manifest,
    later_parts,
    read_json,
    recorded_files,
)
from rpcabg.runtime.interrupts import uninterrupted
from rpcabg.version import __version__

HIDDEN = ".rpcabg"
LOCK, PARTIAL = f"{HIDDEN}.lock", f"{HIDDEN}-partial"
# Lists the files of both results while one replaces the other, in case of a kill just then.
JOURNAL = f"{HIDDEN}-replacing.json"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out. If it stays empty, it is removed again."""
    if folder.exists() and not folder.is_dir():
        raise OutputError(f"{folder}: is a file, not a folder")
    created = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise OutputError(f"{folder}: another run is writing to this folder") from None
    try:
        yield
    finally:
        with suppress(OSError):
            (folder / LOCK).unlink()
        lock.release()
        if created:
            with suppress(OSError):
                folder.rmdir()


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """A place to write `path`; it gets its name only once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f"{PARTIAL}-", dir=path.parent) as partial:
        yield Path(partial, path.name)
        try:
            swap.replace_file(Path(partial, path.name), path)
        except OSError as error:
            raise OutputError(f"{path}: cannot be replaced ({error.strerror})") from None


def record_of(command: str, facts: dict[str, Any], files: Manifest) -> dict[str, Any]:
    record = {"format": RECORD_FORMAT, "program": "rpcabg", "version": __version__}
    return record | {"command": command, **facts, "files": asdict(files)}


class OutputFolder:
    """Use as a context manager: write under `partial`, then call `commit`."""

    def __init__(
        self, path: Path, manifest: Manifest, overwrite: bool, inputs: Iterable[Path]
    ) -> None:
        """With `overwrite` it may hold a result, which stays whole until `commit`."""
        self.path, self.manifest, self.partial = path, manifest, path / PARTIAL
        self._overwrite, self._inputs = overwrite, [source.resolve() for source in inputs]
        self._cleanup = ExitStack()

    def __enter__(self) -> "OutputFolder":
        with ExitStack() as stack:
            stack.enter_context(locked(self.path))
            interrupted = self._mend()
            self._old = [old for old in (recorded_files(self.path), *interrupted) if old]
            self._old_parts = later_parts(self.path)
            if (self._old or self._old_parts) and not self._overwrite and not interrupted:
                raise OutputError(f"{self.path}: already holds a result; --overwrite replaces it")
            self._check_names()
            shutil.rmtree(self.partial, ignore_errors=True)
            stack.callback(shutil.rmtree, self.partial, ignore_errors=True)
            for name in (RECORD, *self.manifest.names, *self.manifest.patterns):
                (self.partial / name).parent.mkdir(parents=True, exist_ok=True)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._cleanup.close()
        if isinstance(error, OSError):
            # A failed write names no file, and we write only here.
            name = str(error.filename or self.path).replace(os.sep + PARTIAL, "")
            raise OutputError(f"{name}: {error.strerror or error}") from error
        if isinstance(error, OutputError) and PARTIAL in str(error):
            raise OutputError(str(error).replace(PARTIAL + os.sep, "")) from None

    def commit(self, command: str, facts: dict[str, Any]) -> dict[str, Any]:
        """Swap the old result for the new. If that fails, the old one stays whole."""
        self.manifest.names.append(RECORD)
        record = record_of(command, facts, self.manifest)
        (self.partial / RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
        journal = json.dumps([asdict(files) for files in (*self._old, self.manifest)])
        (self.partial / JOURNAL).write_text(journal, encoding="utf-8")
        self._check_names()
        with uninterrupted():
            (self.partial / JOURNAL).replace(self.path / JOURNAL)
            try:
                swap.swap(self.path, self.partial, self._old, self.manifest)
            finally:
                if not swap.is_half_done(self.path):
                    with suppress(OSError):  # the next run removes it
                        (self.path / JOURNAL).unlink()
        for part in self._old_parts:
            _remove_result(part)
        return record

    def _mend(self) -> list[Manifest]:
        """Undo a swap that was cut off. Returns the results whose files may still lie about."""
        journal = self.path / JOURNAL
        stored = read_json(journal)
        listed = list(map(Manifest.parse, stored)) if isinstance(stored, list) else []
        if not (self.path / RECORD).exists() and listed and listed[-1]:
            if not swap.is_half_done(self.path):
                return [files for files in listed if files]
            swap.undo(self.path, listed[-1])
        swap.discard_old(self.path)
        if not (self.path / RECORD).exists() and len(listed) > 1:
            return [files for files in listed[:-1] if files]
        journal.unlink(missing_ok=True)
        return []

    def _check_names(self) -> None:
        """Refuse to touch an input, or a file of the user's that has one of our names."""
        ours = {name for old in self._old for name in old}
        folders = {name.rpartition("/")[0] for name in (*ours, *self.manifest.patterns)}
        root = self.path.resolve()
        for source in self._inputs:
            name = source.relative_to(root).as_posix() if source.is_relative_to(root) else None
            in_part = any(source.is_relative_to(part.resolve()) for part in self._old_parts)
            if name == "." or name in ours or name in folders or in_part:
                raise OutputError(f"{self.path}: would overwrite the input; choose another folder")
        taken = [
            name for name in (RECORD, *self.manifest.names) if os.path.lexists(self.path / name)
        ]
        for pattern in self.manifest.patterns:
            folder, _, name = pattern.rpartition("/")
            alike = re.compile(re.escape(name).replace(r"\#", r"\d{6,}"), re.IGNORECASE)
            if (self.path / folder).is_dir():
                found = (
                    path for path in (self.path / folder).iterdir() if alike.fullmatch(path.name)
                )
                taken += [path.relative_to(self.path).as_posix() for path in found]
            elif (self.path / folder).exists():
                taken.append(folder)
        for name in taken:
            if name not in ours:
                raise OutputError(
                    f"{self.path / name}: is in the way and was not written by rpcabg; "
                    "move it or choose another folder"
                )


def _remove_result(folder: Path) -> None:
    """Only the files that its run.json lists, and that last of all."""
    files = recorded_files(folder) or Manifest()
    for name in (*(name for name in files if name != RECORD), RECORD):
        (folder / name).unlink(missing_ok=True)
    for inner in (*{Path(name).parent for name in files.names + files.patterns}, Path()):
        with suppress(OSError):  # it stays if anything is in it
            (folder / inner).rmdir()
