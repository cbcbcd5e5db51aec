"""Reading the masks that are to be scored: a folder of images, or one TIFF stack."""

from pathlib import Path

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.media.images import TIFF_SUFFIXES, read_image, standardized, tiff_page_pixels
from rpcabg.media.names import frame_numbers, image_files
from rpcabg.outputs.manifest import read_record, recorded_files
from rpcabg.outputs.tables import read_frames
from rpcabg.outputs.targets import MASK_STACK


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
    return MaskFolder(path / "masks" if has_folder or read_record(path) else path)


class MaskFolder:
    def __init__(self, path: Path) -> None:
        self.path, self._files = path, by_number(image_files(path))

    def __contains__(self, number: int) -> bool:
        return number in self._files

    def name(self, number: int) -> str:
        return str(self._files[number])

    def read(self, number: int) -> Array:
        return read_labels(self._files[number])


class MaskStack:
    """A result's stack has the frame numbers in its frames.csv. Any other counts from 1."""

    def __init__(self, path: Path) -> None:
        import tifffile

        self.path = path
        try:
            with tifffile.TiffFile(path) as tiff:
                series, page = tiff.series[0], tiff.pages[0]
                self._shape, self._type = page.shape, np.dtype(tiff.byteorder + page.dtype.char)
                # Plain frames lie back to back. Past 4 GiB that is the only way to find them.
                is_plain = page.photometric.name == "MINISBLACK" and len(tiff.series) == 1
                self._offset = series.dataoffset if is_plain else None
                count = series.size // page.size if self._offset else len(tiff.pages)
            rows = read_frames(path.parent) if path.name == MASK_STACK else []
            numbers = [int(row["frame"]) for row in rows] or list(range(1, count + 1))
        except Exception as error:  # tifffile raises all sorts
            raise self._unreadable(error) from None
        if len(numbers) != count:
            raise InputError(f"{path}: holds {count} masks, but frames.csv lists {len(numbers)}")
        self._positions = {number: at for at, number in enumerate(numbers)}

    def __contains__(self, number: int) -> bool:
        return number in self._positions

    def name(self, number: int) -> str:
        return f"{self.path}, frame {number}"

    def read(self, number: int) -> Array:
        try:
            return as_labels(standardized(self._pixels(self._positions[number]), self.path))
        except InputError:
            raise
        except Exception as error:
            raise self._unreadable(error) from None

    def _pixels(self, position: int) -> Array:
        import tifffile

        if self._offset is None:
            with tifffile.TiffFile(self.path) as tiff:
                return tiff_page_pixels(tiff.pages[position], self.path, position)
        size = int(np.prod(self._shape))
        offset = self._offset + position * size * self._type.itemsize
        return np.fromfile(self.path, self._type, size, offset=offset).reshape(self._shape)

    def _unreadable(self, error: Exception) -> InputError:
        cause = getattr(error, "strerror", None) or error
        return InputError(f"{self.path}: cannot be read as a stack of masks ({cause})")
