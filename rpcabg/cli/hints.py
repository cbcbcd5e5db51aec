"""What was probably meant by a command line that cannot run, or that may surprise."""

import os
import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from rpcabg.errors import SettingsError
from rpcabg.media.streams.address import is_address

# An -o that ends like one of these was probably meant as a file.
FILE_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".ts", ".gif"),
    *(".png", ".jpg", ".jpeg", ".tif", ".tiff", ".npy", ".npz", ".csv", ".json", ".html"),
)
_LIKE_A_PATH = re.compile(r"[./\\*]")


def check_command_is_named(arguments: Sequence[str], commands: Sequence[str]) -> None:
    """Raises if footage is given without a command. A misspelt command is left to Click."""
    if not arguments or arguments[0] in (*commands, "-h", "--help", "--version"):
        return
    first = arguments[0]
    is_option = first.startswith("-") and first != "-"
    if is_option and any(word in commands for word in arguments):
        return
    candidates = [word for word in arguments if not word.startswith("-")] if is_option else [first]
    if any(is_address(word) and not os.path.lexists(word) for word in candidates):
        # An address may hold a password, so it is not repeated.
        raise SettingsError("a command must come first; for a camera, run: rpcabg live ADDRESS")
    if first == "-" or any(os.path.lexists(w) or _LIKE_A_PATH.search(w) for w in candidates):
        command = "live" if first == "-" else "decompose"
        meant = shlex.join(["rpcabg", command, *arguments])
        raise SettingsError(f"a command must come first; did you mean: {meant}")


def missing_out(message: str, folder: str) -> str:
    """`message`, for an argument that may have been meant as the output folder."""
    if is_address(folder) and not os.path.lexists(folder):
        return message
    return f"{message}; to write the result there, put -o before it: -o {shlex.quote(folder)}"


def folder_named_like_a_file(out: Path) -> list[str]:
    """A warning, if any. An existing file of that name is an error of its own."""
    if out.suffix.lower() not in FILE_SUFFIXES or os.path.isfile(out):  # noqa: PTH113 - never raises
        return []
    return [f"{out}: -o names a folder, not a file; the outputs go into a folder of this name"]
