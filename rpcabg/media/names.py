"""What file names say: which are frames, in what order, and with which number."""

import re
from pathlib import Path

from rpcabg.errors import InputError
from rpcabg.media.images import IMAGE_SUFFIXES

# The I2R and Wallflower datasets keep their truth among the frames.
_TRUTH_AMONG_FRAMES = re.compile(r"(gt_new_|hand_segmented_).*\d+", re.IGNORECASE)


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


def image_files(folder: Path) -> list[Path]:
    try:
        entries = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}") from None
    images = (
        path
        for path in entries
        if path.suffix.lower() in IMAGE_SUFFIXES
        and not path.name.startswith(".")
        and path.stem.lower() != "roi"
        and not path.is_dir()
    )
    return sorted(images, key=natural_order)


def frame_files(folder: Path) -> list[Path]:
    """The frames of a plain folder, or of a sequence folder that has them in `input/`."""
    if (folder / "input").is_dir() and (nested := image_files(folder / "input")):
        return nested
    return [path for path in image_files(folder) if not is_truth(path)]
