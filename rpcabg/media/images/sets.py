"""Microscope recordings whose metadata spreads them over files: OME-TIFF, Micro-Manager, NDTiff."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np

from rpcabg.errors import InputError
from rpcabg.media.images.tiff import Axes, axes_across, open_tiff

COMPANION, NDTIFF_INDEX = ".ome", "NDTiff.index"
# tifffile sets memory aside for each page that a header claims.
MOST_PAGES = 4_000_000
Series = tuple[dict[int, Any], Axes]
"""The pages that exist, by their place in the order of the axes."""


def open_set(path: Path) -> Any:
    """A TIFF of the set, with the OME-XML of its master or companion if it has none of its own."""
    if path.suffix.lower() == COMPANION:
        xml = path.read_text(encoding="utf-8-sig", errors="replace")
        names = [name for name in _linked_names(ome_root(xml)) if (path.parent / name).is_file()]
        if not names:
            raise InputError(f"{path}: none of the TIFF files that it describes is beside it")
        return open_tiff(path.parent / names[0], xml)
    file = open_tiff(path)
    for link in ome_root(file.ome_metadata).iterfind("{*}BinaryOnly"):
        file.close()
        if not (home := path.parent / link.attrib["MetadataFile"]).is_file():
            raise InputError(f"{path}: {home.name}, which says what its pages are, is missing")
        return open_set(home) if home.suffix.lower() == COMPANION else open_tiff(home)
    return file


def files_of_set(path: Path) -> list[Path]:
    """This file and all that belong with it, also those that are missing."""
    with open_set(path) as file:
        root = ome_root(file.ome_metadata)
        if file.is_ndtiff:
            names = [entry[1] for entry in _ndtiff_index(file)]
        elif file.is_mmstack:
            names = [other.name for other in _same_acquisition(file)]
        else:
            names = _linked_names(root)
        return sorted({path, *(path.parent / name for name in (file.filename, *names))})


def series_of(file: Any, is_set: bool) -> list[Series]:
    """Empty for a stack of another kind."""
    if file.is_mmstack:
        return [_by_index_maps(file)]
    if file.is_ome or file.is_ndtiff:
        check_claim(_claimed_pages(file))
        if (found := file.series)[0].kind in ("ome", "ndtiff"):
            pages = ({at: own for at, own in enumerate(one) if own is not None} for one in found)
            return [(next(pages), axes_across(one.axes, one.shape, one.keyframe)) for one in found]
    stated = file.micromanager_metadata or {}
    counts = (stated.get("Summary", {}).get(key, 1) for key in ("Channels", "Slices", "Positions"))
    if is_set or stated.get("MajorVersion") or any(int(count) > 1 for count in counts):
        raise ValueError("the index that says what its pages are is missing or damaged")
    return []


def check_claim(pages: float) -> None:
    if pages > MOST_PAGES:
        raise ValueError(f"its header claims {pages:.0f} pages, and the limit is {MOST_PAGES}")


def ome_root(xml: str | None) -> Element:
    try:
        return fromstring(xml or "<OME/>")
    except ParseError:  # tifffile then goes by the file's other metadata
        return Element("OME")


def _linked_names(root: Element) -> list[str]:
    """Without the file's own, which it knows by its UUID even if it has been renamed."""
    links = root.iterfind(".//{*}TiffData/{*}UUID[@FileName]")
    return [link.attrib["FileName"] for link in links if link.text != root.get("UUID")]


def _claimed_pages(file: Any) -> float:
    root, claimed = ome_root(file.ome_metadata), 0.0
    for along in (modulo.attrib for modulo in root.iterfind(".//{*}Modulo/*[@Start][@End]")):
        claimed += abs((float(along["End"]) - float(along["Start"])) / float(along.get("Step", 1)))
    for image in root.iterfind(".//{*}TiffData/.."):
        values = math.prod(abs(int(image.attrib[f"Size{axis}"])) for axis in "XYZCT")
        counts = (int(run.get(key, 0)) for run in image for key in ("PlaneCount", "NumPlanes"))
        claimed += max(values / file.pages.first.size, sum(map(abs, counts)))
    places = [entry[0] for entry in _ndtiff_index(file)] if file.is_ndtiff else [{}]
    spans = ({place[axis] for place in places} for axis in places[0])
    lengths = (len(own) if isinstance(min(own), str) else max(own) - min(own) + 1 for own in spans)
    return max(claimed, math.prod(lengths))


def _ndtiff_index(file: Any) -> Any:
    from tifffile import read_ndtiff_index

    return read_ndtiff_index(Path(file.filehandle.dirname, NDTIFF_INDEX))


def _same_acquisition(file: Any) -> list[Path]:
    """Micro-Manager writes the same summary into each of its files."""
    from tifffile import read_micromanager_metadata

    found = []
    for path in sorted(Path(file.filehandle.dirname).glob(f"[!.]*{Path(file.filename).suffix}")):
        with suppress(ValueError, OSError), path.open("rb") as other:
            summary = read_micromanager_metadata(other, {"Summary"}).get("Summary")
            found += [path] * (summary == file.micromanager_metadata["Summary"])
    return found


def _by_index_maps(file: Any) -> Series:
    """tifffile's own series loses files that were renamed, or whose folder's name has brackets."""
    from tifffile import TiffFrame

    pages = {}
    for path in _same_acquisition(file):
        with open_tiff(path) as part:
            first, index = part.pages.first, part.micromanager_metadata.get("IndexMap", ())
            for channel, plane, time, position, offset in np.asarray(index).tolist():
                if 0 < offset < part.filehandle.size - first.nbytes:
                    page = TiffFrame(part, 0, offset=offset, keyframe=first)
                    pages[time, channel, plane, position] = page
    lengths = (np.max(list(pages), 0) + 1).tolist()
    lengths[0] = max(lengths[0], int(file.micromanager_metadata["Summary"].get("Frames", 1)))
    numbers = np.ravel_multi_index(tuple(np.transpose(list(pages))), lengths).tolist()
    return dict(zip(numbers, pages.values(), strict=True)), list(zip("TCZR", lengths, strict=True))
