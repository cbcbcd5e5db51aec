"""What file names say: which are frames, in what order, and with which number."""

import re
from itertools import takewhile
from pathlib import Path

from rpcabg.errors import InputError
from rpcabg.media.images.files import IMAGE_SUFFIXES

# The I2R and Wallflower datasets keep their truth among the frames.
_TRUTH_AMONG_FRAMES = re.compile(r"(gt_new_|hand_segmented_).*\d+", re.IGNORECASE)


def for_ffmpeg(path: Path) -> str:
    """A name that FFmpeg cannot take for an address."""
    return f"file:{path.absolute()}"


def natural_order(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"(\d+)", path.stem.casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], path.name


def number_in(path: Path) -> int | None:
    runs = re.findall(r"\d+", path.stem)
    return int(runs[-1]) if runs else None


def frame_numbers(files: list[Path]) -> list[int]:
    """The files' own numbers if each has a distinct one; else 1, 2, 3, …"""
    numbers = [number for number in map(number_in, files) if number is not None]
    return numbers if len(set(numbers)) == len(files) else list(range(1, len(files) + 1))


def is_truth(path: Path) -> bool:
    return bool(_TRUTH_AMONG_FRAMES.fullmatch(path.stem))


def distinct_names(files: list[Path]) -> list[str]:
    """The files' names, with as much of their folders as differs."""
    if len({file.parent for file in files}) == 1:
        return [file.name for file in files]
    whole = [file.absolute() for file in files]
    depths = zip(*(file.parent.parts for file in whole), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, depths)))
    return [Path(*file.parts[shared:]).as_posix() for file in whole]


def visible_files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    files = (
        path
        for path in entries
        if path.suffix.lower() in suffixes and not path.name.startswith(".") and not path.is_dir()
    )
    return sorted(files, key=natural_order)


def image_files(folder: Path) -> list[Path]:
    return [path for path in visible_files(folder, IMAGE_SUFFIXES) if path.stem.lower() != "roi"]


def frame_files(folder: Path) -> list[Path]:
    """The frames of a plain folder, or of a sequence folder that has them in `input/`."""
    if (folder / "input").is_dir() and (nested := image_files(folder / "input")):
        return nested
    return [path for path in image_files(folder) if not is_truth(path)]
