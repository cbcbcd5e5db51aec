"""Reading the masks that are to be scored: a folder of images, or one TIFF stack."""

import weakref
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.media.images.files import TIFF_SUFFIXES, read_image
from rpcabg.media.images.stack import StackSource
from rpcabg.media.names import frame_numbers, image_files
from rpcabg.outputs.manifest import later_parts, read_record, recorded_files
from rpcabg.outputs.tables import read_frames
from rpcabg.settings.outputs import file_of

MASK_STACK = file_of("masks", "stack")


def read_labels(path: Path) -> Array:
    return as_labels(read_image(path))


def as_labels(image: Array) -> Array:
    """Any mask as 8-bit grey. One of 0 and 1 becomes one of 0 and 255."""
    labels = image.max(axis=2) if image.ndim == 3 else image
    if labels.dtype == np.uint16 and labels.max() > 255:
        labels = labels >> 8
    return np.asarray(labels * 255 if labels.max() <= 1 else labels, np.uint8)


def by_number(files: list[Path]) -> dict[int, Path]:
    return dict(zip(frame_numbers(files), files, strict=True))


def is_mask_stack(path: Path) -> bool:
    return path.suffix.lower() in TIFF_SUFFIXES and path.is_file()


def open_masks(path: Path) -> "MaskFolder | MaskStack":
    """`path` is a folder of masks, a stack of them, or a result that has either."""
    if is_mask_stack(path):
        return MaskStack(path)
    if not path.is_dir():
        raise InputError(f"{path}: no such folder")
    files, has_folder = recorded_files(path), (path / "masks").is_dir()
    if (files and MASK_STACK in files.names) or ((path / MASK_STACK).is_file() and not has_folder):
        return MaskStack(path / MASK_STACK)
    later = [part / "masks" for part in later_parts(path) if (part / "masks").is_dir()]
    return MaskFolder(path / "masks" if has_folder or read_record(path) else path, *later)


class MaskFolder:
    def __init__(self, path: Path, *continued: Path) -> None:
        files = [file for folder in (path, *continued) for file in image_files(folder)]
        self.path, self._files = path, by_number(files)

    def __contains__(self, number: int) -> bool:
        return number in self._files

    def name(self, number: int) -> str:
        return str(self._files[number])

    def read(self, number: int) -> Array:
        return read_labels(self._files[number])


class MaskStack:
    """A result's stack has the frame numbers in its frames.csv. Any other counts from 1."""

    def __init__(self, path: Path) -> None:
        self.path, self._stack = path, StackSource(path, most_channels=1)
        weakref.finalize(self, self._stack.close)
        self._stack.choose(None, None)
        count = self._stack.count
        rows = read_frames(path.parent) if path.name == MASK_STACK else []
        if not all(row["frame"].isdecimal() for row in rows):
            raise InputError(f"{path.parent / 'frames.csv'}: a frame's number is missing")
        numbers = [int(row["frame"]) for row in rows] or list(range(1, count + 1))
        if len(numbers) != count:
            raise InputError(f"{path}: holds {count} masks, but frames.csv lists {len(numbers)}")
        self._positions = {number: at for at, number in enumerate(numbers)}

    def __contains__(self, number: int) -> bool:
        return number in self._positions

    def name(self, number: int) -> str:
        return f"{self.path}, frame {number}"

    def read(self, number: int) -> Array:
        return as_labels(self._stack.load(self._positions[number]))
