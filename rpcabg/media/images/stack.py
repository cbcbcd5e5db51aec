"""A TIFF stack or set as a source: one channel, plane and position of it, over time.

Its pages are listed with their places on those four axes. A plain stack has only time. ImageJ's,
OME's, Micro-Manager's and tifffile's own metadata say how to fold the others.
"""

import math
import threading
from collections.abc import Sequence
from contextlib import closing
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import InputError
from rpcabg.media.frame import Frame
from rpcabg.media.images import sets, tiff
from rpcabg.media.images.calibration import calibrate
from rpcabg.media.images.files import reading, standardized, upright
from rpcabg.media.images.stills import ImageSource, conformed, take_form_of
from rpcabg.media.source import check_size

# tifffile's letters. The columns of a table of places are in this order.
AXES, TIME, CHANNEL, PLANE, POSITION = "TCZR", 0, 1, 2, 3
# ImageJ overlays at most this many channels. More, with no other axis, are frames that a script
# saved without naming their axis.
MOST_IMAGEJ_CHANNELS = 7


class StackSource(ImageSource):
    def __init__(
        self, path: Path, most_channels: int = MOST_IMAGEJ_CHANNELS, named: Sequence[Path] = ()
    ) -> None:
        """Of a set, `named` are the files that were given. One alone stands for the whole set."""
        super().__init__(str(path))
        self._most_channels, self._is_set = most_channels, bool(named)
        self._lock, self._sample = threading.Lock(), 0
        self._lengths: list[list[int]] = []
        """For each position, the time points, channels and planes that the metadata states."""
        with reading(f"{path}: cannot be read as a TIFF"):
            self._file = self._open = sets.open_set(path)
            with closing(self._file):
                self._list_pages({file.name for file in named})
        self.positions, self._rows = len(self._lengths), np.arange(len(self._pages))
        self.count = len(np.unique(self._places[:, TIME]))
        take_form_of(self, self._image(0))

    def choose(self, channel: int | None, plane: int | None, position: int | None = None) -> None:
        """What the given files hold only one of need not be chosen."""
        places, given = self._places, self._given
        at = position - 1 if position else int(given[:, POSITION].min())
        super().choose(None, None, position if self.positions == 1 else None)
        there = f"{self.name}: has {self.positions} positions"
        if not len(rows := np.flatnonzero(places[:, POSITION] == at)):
            raise InputError(f"{there}, but no frame of position {at + 1}")
        if not position and np.ptp(given[:, POSITION]):
            self.warn(f"it has {self.positions} positions; using {at + 1}, and --position chooses")
        (times, paged, planes), samples = self._lengths[at], tiff.channels_in(self._page(rows[0]))
        offers = [("channel", channel, paged * samples), ("plane", plane, planes)]
        super().choose(*(chosen if length == 1 else None for _, chosen, length in offers))
        listed = " and ".join(f"{length} {kind}s" for kind, _, length in offers if length > 1)
        there = f"{self.name}: has {times} time point(s) of {listed} (axes {self._axes})"
        varies = np.ptp(given[:, CHANNEL]) or samples > 1, np.ptp(given[:, PLANE])
        needed = [
            f"--{kind} 1 to {length}"
            for (kind, chosen, length), is_open in zip(offers, varies, strict=True)
            if (chosen > length if chosen else is_open and length > 1)
        ]
        if needed:
            raise InputError(f"{there}; choose with {' and '.join(needed)}")
        column, self._sample = divmod(channel - 1, samples) if channel else (given[0, CHANNEL], 0)
        depth = plane - 1 if plane else given[0, PLANE]
        rows = rows[(places[rows, CHANNEL] == column) & (places[rows, PLANE] == depth)]
        if not len(rows):
            raise InputError(f"{there}, but the chosen one is not in its files")
        points, order = np.unique(places[rows, TIME], return_index=True)
        self._rows, self.count = rows[order], len(points)
        if self.count < times or self._cut_short:
            self.warn(f"truncated or incomplete; using the {self.count} frames that it holds")
        take_form_of(self, self._image(0))
        calibrate(self, self._file, at)
        if np.ptp(points) >= len(points):  # a missing time point leaves a gap
            self.uneven_times = (np.append(points, points[-1] + 1) - points[0]) / float(self.rate)

    def load(self, index: int) -> Image:
        return conformed(self, self._image(index), f"{self.name}: frame {index + 1}")

    def frame(self, index: int) -> Frame:
        frame = super().frame(index)
        frame.name = self._pages[self._rows[index]].parent.filename if self._is_set else self.name
        return frame

    def close(self) -> None:
        with self._lock:
            self._open.filehandle.close()

    rest = close  # the next frame opens its file again

    def _list_pages(self, named: set[str]) -> None:
        """A page of a plain stack is listed by its number, and parsed when it is read."""
        file, self._packed = self._file, False
        pictures, self._cut_short = self._whole_pictures()
        self._first = first = file.pages[pictures[0]]
        check_size(self.name, (first.keyframe.imagelength, first.keyframe.imagewidth))
        self._pages: list[Any]
        if series := sets.series_of(file, self._is_set):
            pages = [page for own, _ in series for page in own.values()]
            places = np.concatenate([self._folded(list(own), axes) for own, axes in series])
            is_named = np.array([page.parent.filename in named for page in pages])
            is_named |= not is_named.any()
            kept = (is_named | (len(named) < 2)) & list(map(tiff.is_whole, pages))
            self._pages, self._places = list(compress(pages, kept)), places[kept]
            self._given = places[is_named]
            return
        if file.is_ome and not file.is_imagej:
            self.warn("its OME-XML does not describe its pages, so each is taken as a frame")
        axes = self._stated_axes()
        listed = math.prod(length for _, length in axes)
        # ImageJ lists only the first page of a large stack; the rest follow it without gaps.
        self._packed = listed > 1 and len(file.pages) == 1 and first.is_contiguous
        room = (file.filehandle.size - first.dataoffsets[0]) // first.nbytes
        self._pages = [first] * min(listed, room) if self._packed else pictures
        self._places = self._folded(range(len(self._pages)), axes or [("T", len(self._pages))])
        self._given = self._places

    def _whole_pictures(self) -> tuple[list[int], bool]:
        """The pages that are pictures, and whether the file ends before the last of them."""
        file = self._file
        found: list[int] = []
        for number in range(len(file.pages)):
            try:
                whole = tiff.is_whole(page := file.pages[number])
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

    def _stated_axes(self) -> tiff.Axes:
        """The axes across pages, outermost first."""
        file, first = self._file, self._first.keyframe
        if file.is_imagej:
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
        if file.is_shaped:
            # Only the first description: a stack that grew page by page has one for each.
            from tifffile.tifffile import shaped_description_metadata

            stated = shaped_description_metadata(first.shaped_description)
            names = stated.get("axes") or "Q" * len(stated["shape"])
            return tiff.axes_across(names, stated["shape"], first)
        if file.is_lsm or file.is_stk or file.is_fluoview:
            return tiff.axes_across(file.series[0].axes, file.series[0].shape, first)
        return []

    def _folded(self, numbers: Sequence[int], axes: tiff.Axes) -> Array:
        """The places of these pages of one series. With no other axis, planes are the time."""
        axes = [(axis, length) for axis, length in axes if length > 1] or [("T", 1)]
        names, lengths = [axis for axis, _ in axes], [length for _, length in axes]
        sets.check_claim(math.prod(lengths))
        self._axes = "".join(names) + self._first.keyframe.axes
        unnamed = [axis for axis in names if axis not in "CZR"]
        if len(unnamed) > 1 or len(set(names)) < len(names):
            raise InputError(
                f"{self.name}: has the axes {self._axes}, of lengths {lengths}; "
                "save it with the axes T, Z and C only, as ImageJ or OME-TIFF"
            )
        time = unnamed[0] if unnamed else "Z" if "Z" in names else "T"
        names = ["T" if axis == time else axis for axis in names]
        if names[0] == "T":  # more may have been appended
            lengths[0] = max(lengths[0], -(-len(numbers) // math.prod(lengths[1:])))
        if len(numbers) > math.prod(lengths):
            raise ValueError(f"it has more pages than its axes {self._axes} account for")
        places = np.zeros((len(numbers), len(AXES)), np.int32)
        places.T[[AXES.index(axis) for axis in names]] = np.unravel_index(numbers, lengths)
        places[:, POSITION] += len(self._lengths)
        *stated, positions = (lengths[names.index(axis)] if axis in names else 1 for axis in AXES)
        self._lengths += [stated] * positions
        return places

    def _page(self, row: int) -> Any:
        """Its file is opened, and no other stays open."""
        page = self._pages[row]
        file = self._file if isinstance(page, int) else page.parent
        if file is not self._open:
            self._open.filehandle.close()
        self._open = file
        file.filehandle.open()
        return file.pages[page] if isinstance(page, int) else page

    def _image(self, index: int) -> Image:
        name = f"{self.name}: frame {index + 1}"
        with reading(f"{name} cannot be read"), self._lock:
            page = self._page(row := int(self._rows[index]))
            check_size(self.name, (page.keyframe.imagelength, page.keyframe.imagewidth))
            if self._packed:
                self._file.filehandle.seek(page.dataoffsets[0] + row * page.nbytes)
                stored = page.dtype.newbyteorder(self._file.byteorder)
                pixels = self._file.filehandle.read_array(stored, page.size).reshape(page.shape)
            else:
                pixels = page.asarray(maxworkers=1)
            shown = tiff.shown(pixels, page, self._sample)
            return standardized(upright(shown, tiff.orientation_of(page)), name)
