"""A TIFF stack as a source: one channel and one plane of it, over time.

The stack is held as a table of page numbers with the axes time, channel and plane. A plain stack
has one column. ImageJ's, OME's and tifffile's own metadata say how to fold the others.
"""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import InputError
from rpcabg.media.images import tiff
from rpcabg.media.images.files import standardized, upright
from rpcabg.media.images.stills import ImageSource, conformed, take_form_of
from rpcabg.media.source import check_size

ABSENT = -1
# ImageJ overlays at most this many channels. More, with no other axis, are frames that a script
# saved without naming their axis.
MOST_IMAGEJ_CHANNELS = 7
# A header that lists more pages than this is not believed.
MOST_PAGES = 10**8


class StackSource(ImageSource):
    def __init__(self, path: Path, most_channels: int = MOST_IMAGEJ_CHANNELS) -> None:
        super().__init__(str(path))
        self._most_channels = most_channels
        self._lock, self._sample = threading.Lock(), 0
        with self._checked(f"{path}: cannot be read as a TIFF"):
            self._file = tiff.open_tiff(path)
            try:
                self._inspect()
            except BaseException:
                self.close()
                raise

    def choose(self, channel: int | None, plane: int | None) -> None:
        _, paged, planes = self._table.shape
        offers = [("channel", channel, paged * self._samples), ("plane", plane, planes)]
        several = [(kind, length) for kind, _, length in offers if length > 1]
        listed = " and ".join(f"{length} {kind}s" for kind, length in several)
        there = f"{self.name}: has {len(self._table)} time point(s) of {listed} (axes {self._axes})"
        super().choose(*(chosen if length == 1 else None for _, chosen, length in offers))
        needed = [
            f"--{kind} 1 to {length}"
            for kind, chosen, length in offers
            if length > 1 and not 1 <= (chosen or 0) <= length
        ]
        if needed:
            raise InputError(f"{there}; choose with {' and '.join(needed)}")
        column, self._sample = divmod((channel or 1) - 1, self._samples)
        pages = self._table[:, column, (plane or 1) - 1]
        self._pages = pages[pages != ABSENT]
        self.count = len(self._pages)
        if not self.count:
            raise InputError(f"{there}, but the chosen one is not in this file")
        if self.count < len(pages) or self._cut_short:
            cause = "truncated, or continued in another" if self._is_ome else "truncated"
            self.warn(f"the file is {cause}; using the {self.count} frames that it holds")

    def is_part_of(self, frames: int) -> None:
        if self._is_ome and not self._cut_short and frames >= len(self._table):
            # The frames that it lacks are in the other parts.
            lacking = f"{self.name}: the file is truncated, or continued"
            self.warnings[:] = [line for line in self.warnings if not line.startswith(lacking)]

    def rest(self) -> None:
        with self._lock:
            self._file.filehandle.close()

    def load(self, index: int) -> Image:
        name = f"{self.name}: frame {index + 1}"
        with self._checked(f"{name} cannot be read"), self._lock:
            self._file.filehandle.open()  # it may have rested
            pixels = self._pixels(int(self._pages[index]))
        return conformed(self, standardized(pixels, name), name)

    def close(self) -> None:
        with self._lock:
            self._file.close()

    def _inspect(self) -> None:
        file, self._is_ome = self._file, self._file.is_ome
        pictures, self._cut_short = self._whole_pictures()
        self._first = first = file.pages[pictures[0]]
        check_size(self.name, (first.keyframe.imagelength, first.keyframe.imagewidth))
        axes = self._stated_axes()
        listed = math.prod(length for _, length in axes)
        if listed > MOST_PAGES:
            raise ValueError(f"it lists {listed} pages")
        # ImageJ lists only the first page of a large stack; the rest follow it without gaps.
        self._packed = listed > 1 and len(file.pages) == 1 and first.is_contiguous
        pages = np.array(pictures)
        if self._packed:
            pages = np.arange(min(listed, (file.filehandle.size - self._start) // first.nbytes))
        elif file.is_ome and file.series[0].kind == "ome":
            pages = self._ome_pages(set(pictures))
        self._axes = "".join(axis for axis, _ in axes) + first.keyframe.axes
        self._table = self._folded(pages, axes or [("T", len(pages))])
        self._samples, self._pages = tiff.channels_in(first), pages[pages != ABSENT]
        self.count = len(self._table)
        take_form_of(self, standardized(self._pixels(int(self._pages[0])), self.name))

    def _whole_pictures(self) -> tuple[list[int], bool]:
        """The pages that are pictures, and whether the file ends before the last of them."""
        file = self._file
        found: list[int] = []
        for number in range(len(file.pages)):
            try:
                page = file.pages[number]
                ends = np.add(page.dataoffsets, page.databytecounts)
                whole = ends.max() <= file.filehandle.size
            except Exception:  # tifffile raises all sorts on half a page
                if number + 1 < len(file.pages) or not found:
                    raise
                whole = False
            if not whole and found:
                return found, True
            if tiff.is_picture(page):
                found.append(number)
        # A whole file's last page points to no further one.
        file.filehandle.seek(file.pages.next_page_offset)
        end = bytes(file.tiff.offsetsize)
        return found or [0], file.filehandle.read(len(end)) != end

    def _stated_axes(self) -> list[tuple[str, int]]:
        """The axes across pages that are longer than 1, outermost first."""
        file, first = self._file, self._first.keyframe
        if file.is_imagej and not file.is_ome:
            # Read from the header, since tifffile forgets the axes of a truncated file.
            stated = file.imagej_metadata
            words = {"T": "frames", "Z": "slices", "C": "channels"}
            order = str(stated.get("order", "czt")).upper()[::-1]
            order = order if sorted(order) == sorted(words) else "TZC"
            lengths = {axis: int(stated.get(words[axis], 1)) for axis in order}
            images = int(stated.get("images", 1))
            if first.samplesperpixel > 1 and math.prod(lengths.values()) > images:
                lengths["C"] = 1  # they are a page's own samples
            axes = [(axis, length) for axis, length in lengths.items() if length > 1]
            if [axis for axis, _ in axes] == ["C"] and lengths["C"] > self._most_channels:
                self.warn(f"it has no time axis; its {lengths['C']} 'channels' are taken as frames")
                axes = []
            return axes or [("T", images)] * (images > 1)
        if file.is_shaped and not file.is_ome:
            # Only the first description: a stack that grew page by page has one for each.
            from tifffile.tifffile import shaped_description_metadata

            stated = shaped_description_metadata(first.shaped_description)
            shape, names = stated["shape"], stated.get("axes") or "Q" * len(stated["shape"])
        elif file.is_ome or file.is_lsm or file.is_stk or file.is_fluoview:
            shape, names = file.series[0].shape, file.series[0].axes
        else:
            return []
        across = [math.prod(shape[at:]) > first.size for at in range(len(shape))]
        axes = list(zip(names.upper(), shape, strict=True))[: sum(across)]
        return [(axis, length) for axis, length in axes if length > 1]

    def _ome_pages(self, whole: set[int]) -> Array:
        file = self._file
        if len(file.series) > 1:
            self.warn(f"it holds {len(file.series)} separate images; using the first")

        def number(page: Any) -> int:
            here = page is not None and page.parent is file and page.index in whole
            return int(page.index) if here else ABSENT

        return np.array([number(page) for page in file.series[0]])

    def _folded(self, pages: Array, axes: list[tuple[str, int]]) -> Array:
        """(time, channel, plane). Without another axis, the planes are the time."""
        names, lengths = [axis for axis, _ in axes], [length for _, length in axes]
        unnamed = [axis for axis in names if axis not in "CZ"]
        if len(unnamed) > 1 or len(set(names)) < len(names):
            raise InputError(
                f"{self.name}: has the axes {self._axes}, of lengths {lengths}; "
                "save it with the axes T, Z and C only, as ImageJ or OME-TIFF"
            )
        time = unnamed[0] if unnamed else "Z" if "Z" in names else "T"
        names = ["T" if axis == time else axis for axis in names]
        if names[0] == "T":  # more may have been appended
            lengths[0] = max(lengths[0], -(-len(pages) // math.prod(lengths[1:])))
        if len(pages) > math.prod(lengths):
            raise ValueError(f"it has more pages than its axes {self._axes} account for")
        table = np.full(math.prod(lengths), ABSENT, np.int32)
        table[: len(pages)] = pages
        missing = [axis for axis in "TCZ" if axis not in names]
        table = table.reshape(lengths + [1] * len(missing))
        return table.transpose([(names + missing).index(axis) for axis in "TCZ"])

    @property
    def _start(self) -> int:
        return int(self._first.dataoffsets[0])

    def _pixels(self, number: int) -> Array:
        if self._packed:
            page, handle = self._first, self._file.filehandle
            handle.seek(self._start + number * page.nbytes)
            stored = page.dtype.newbyteorder(self._file.byteorder)
            pixels = np.frombuffer(handle.read(page.nbytes), stored).reshape(page.shape)
            pixels = pixels.astype(page.dtype)
        else:
            page = self._file.pages[number]
            check_size(self.name, (page.keyframe.imagelength, page.keyframe.imagewidth))
            pixels = page.asarray(maxworkers=1)
        return upright(tiff.shown(pixels, page, self._sample), tiff.orientation_of(page))

    @contextmanager
    def _checked(self, failure: str) -> Iterator[None]:
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # each codec has its own
            raise InputError(f"{failure} ({error})") from None
