"""Exchanging a folder's old result for a new one, so that a failure leaves one of them whole.

Nothing is deleted until the new result is in place: the old files are only moved aside. Each step
can be undone from what is on disk, so the same code mends a failure now and a kill at the next run.
run.json leaves first and arrives last. Where it stands, the result is whole.
"""

import errno
import os
import shutil
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rpcabg.errors import OutputError, describe
from rpcabg.outputs.manifest import RECORD, Manifest

# The old files gather in the first. It is renamed to the second once all have left.
LEAVING, REPLACED = ".rpcabg-leaving", ".rpcabg-replaced"
# The seconds between tries to replace a file.
PATIENCE = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0) if sys.platform == "win32" else (0.01, 0.05, 0.2)


def swap(folder: Path, partial: Path, old: list[Manifest], new: Manifest) -> None:
    names = dict.fromkeys([RECORD, *(name for files in old for name in files)])
    try:
        (folder / LEAVING).mkdir()
        for name in names:
            if os.path.lexists(path := folder / name):
                if path.is_dir() and not path.is_symlink():
                    raise IsADirectoryError(errno.EISDIR, "it is a folder", str(path))
                _move(path, folder / LEAVING / name, path)
        (folder / LEAVING).replace(folder / REPLACED)
        _move_all(partial, folder)
    except OSError as error:
        failure = f"{error.filename or folder}: cannot be replaced ({error.strerror or error})"
        try:
            undo(folder, new)
        except OSError as second:
            raise OutputError(
                f"{failure}, nor can the old result be put back ({describe(second)}); "
                f"its files are kept, hidden, in {folder}, and the next run restores them"
            ) from None
        raise OutputError(f"{failure}; the folder is as it was") from None
    shutil.rmtree(folder / REPLACED, ignore_errors=True)
    _remove_empty_folders(folder, old)


def replace_file(source: Path, target: Path) -> None:
    """Windows refuses while another program has either open, which is mostly for a moment."""
    for seconds in PATIENCE:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(seconds)
    source.replace(target)


def is_half_done(folder: Path) -> bool:
    return any((folder / name).exists() for name in (LEAVING, REPLACED))


def undo(folder: Path, new: Manifest) -> None:
    if (folder / REPLACED).exists():
        for name in new:
            with suppress(FileNotFoundError, NotADirectoryError):
                (folder / name).unlink()
        _remove_empty_folders(folder, [new])
        (folder / REPLACED).replace(folder / LEAVING)
    if (folder / LEAVING).exists():
        _move_all(folder / LEAVING, folder)
        shutil.rmtree(folder / LEAVING, ignore_errors=True)


def discard_old(folder: Path) -> None:
    for name in (LEAVING, REPLACED):
        if (folder / name).exists():
            shutil.rmtree(folder / name)


def _move_all(source: Path, target: Path) -> None:
    for entry in sorted(source.iterdir(), key=lambda entry: (entry.name == RECORD, entry.name)):
        place = target / entry.name
        if entry.is_dir() and not entry.is_symlink() and place.is_dir():
            _move_all(entry, place)
        else:
            _move(entry, place, place)


def _move(source: Path, target: Path, visible: Path) -> None:
    """A failure names `visible`, the path that the user knows."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            replace_file(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            _move_across_disks(source, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(visible)) from None


def _move_across_disks(source: Path, target: Path) -> None:
    """A folder of the result may be a link to another disk."""
    try:
        shutil.copy2(source, target, follow_symlinks=False)
        source.unlink()
    except OSError:
        target.unlink(missing_ok=True)
        raise


def _remove_empty_folders(folder: Path, results: Iterable[Manifest]) -> None:
    names = (name for files in results for name in files.names + files.patterns)
    for inner in {Path(name).parent for name in names} - {Path()}:
        with suppress(OSError):  # it stays if anything is in it
            (folder / inner).rmdir()
