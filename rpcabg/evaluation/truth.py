"""One sequence's truth masks, read by the CDnet rules."""

from collections.abc import Container
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.evaluation.layouts import truth_folder
from rpcabg.evaluation.masks import by_number, open_masks, read_labels
from rpcabg.evaluation.metrics import Counts, mean_overlap
from rpcabg.media.names import image_files, is_truth
from rpcabg.runtime.parallel import Workers

OUTSIDE, UNKNOWN = 85, 170


class Truth:
    """`path` is a sequence folder in a known layout, or a plain folder of masks."""

    def __init__(self, path: Path) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: no such folder")
        folder = truth_folder(path) or path
        files = image_files(folder)
        among_frames = list(filter(is_truth, files))
        # These were drawn with a soft brush, so 85 and 170 are only shades of grey.
        self._soft = bool(among_frames)
        self.files = by_number(among_frames or files)
        self._is_davis = _is_davis(folder)
        self.warnings: list[str] = []
        home = folder.absolute().parent if folder.name.lower() == "groundtruth" else folder
        if (home / "temporalROI.txt").is_file():
            first, last = _read_span(home / "temporalROI.txt")
            self.files = {at: file for at, file in self.files.items() if first <= at <= last}
        if not self.files:
            raise InputError(f"{path}: no truth masks in this folder")
        self._roi = self._read_roi(home / "ROI.bmp")

    def regions(self, number: int) -> tuple[Array, Array]:
        """Foreground and background. What is in neither is not scored."""
        labels = read_labels(self.files[number])
        counted = (
            np.ones(labels.shape, bool) if self._soft else (labels != OUTSIDE) & (labels != UNKNOWN)
        )
        if self._roi is not None and self._roi.shape == labels.shape:
            counted &= self._roi
        return counted & (labels >= 128), counted & (labels < 128)

    def count(self, number: int, mask: Array, name: object) -> Counts:
        foreground, background = self.regions(number)
        if mask.shape != foreground.shape:
            raise InputError(
                f"{name}: its size is {mask.shape[1]}x{mask.shape[0]}, but that of "
                f"{self.files[number]} is {foreground.shape[1]}x{foreground.shape[0]}"
            )
        return Counts.of(mask, foreground, background)

    def score(
        self, path: Path, workers: Workers, only: Container[int] | None = None
    ) -> tuple[Counts, float | None]:
        """The counts over all frames, and in a DAVIS layout the mean region overlap J.

        `path` is a folder or stack of masks, or a result that has one. None may be missing.
        """
        masks = open_masks(path)
        numbers = [number for number in self.files if only is None or number in only]
        if missing := [number for number in numbers if number not in masks]:
            raise InputError(
                f"{masks.path}: {len(missing)} of {len(numbers)} masks are missing, "
                f"the first for frame {missing[0]}"
            )
        frames = list(
            workers.stream(
                lambda at: self.count(at, masks.read(at) >= 128, masks.name(at)), numbers
            )
        )
        return Counts.total(frames), mean_overlap(frames) if self._is_davis else None

    def _read_roi(self, path: Path) -> Array | None:
        if not path.is_file():
            return None
        roi = read_labels(path) > 0
        if roi.shape != read_labels(next(iter(self.files.values()))).shape:
            self.warnings.append(f"{path}: not the size of the truth; only label 85 marks the ROI")
            return None
        return roi


def _is_davis(folder: Path) -> bool:
    """Its truth lies in Annotations/[resolution/]name, and the frames in JPEGImages beside that."""
    return any(
        parent.name == "Annotations" and (parent.parent / "JPEGImages").is_dir()
        for parent in folder.absolute().parents[:2]
    )


def _read_span(path: Path) -> tuple[int, int]:
    content = path.read_bytes()
    words = content.decode("utf-16" if b"\0" in content else "utf-8-sig", "replace").split()
    if len(words) != 2 or not all(word.isdecimal() for word in words):
        raise InputError(f"{path}: expected two frame numbers, the first and the last")
    return int(words[0]), int(words[1])
