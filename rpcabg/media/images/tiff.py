"""What a TIFF page means. tifffile gives the stored values, and the tags say how they look."""

import math
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, cast

import numpy as np

from rpcabg.arrays import Array
from rpcabg.media.frame import BT601

# Values of the tags Photometric, Compression and ExtraSamples.
MINISWHITE, MINISBLACK, RGB, PALETTE, MASK, CMYK, YCBCR = range(7)
_CAMERA_RAW = (32803, 34892)
_JPEG = (6, 7, 33007, 34892)
_UNSPECIFIED = 0
Axes = list[tuple[str, int]]


def open_tiff(path: Path, ome_xml: str | None = None) -> Any:
    import tifffile  # only a TIFF pays for loading it

    return tifffile.TiffFile(path, omexml=ome_xml)


def is_whole(page: Any) -> bool:
    ends = map(sum, zip(page.dataoffsets, page.databytecounts, strict=True))
    return bool(max(ends) <= page.parent.filehandle.size)


def is_picture(page: Any) -> bool:
    """Not a thumbnail, a level of a pyramid or a transparency mask."""
    tags = page.keyframe
    return not (tags.is_reduced or tags.is_mask or tags.photometric == MASK)


def holds_several(file: Any) -> bool:
    if len(list(islice(filter(is_picture, file.pages), 2))) > 1:
        return True
    first, spans_files = file.pages[0], file.is_ome or file.is_micromanager
    return is_picture(first) and not spans_files and bool(file.series[0].size > first.size)


def axes_across(names: str, shape: Sequence[int], page: Any) -> Axes:
    """Those axes of a series that are no page's own."""
    across = sum(math.prod(shape[at:]) > page.size for at in range(len(shape)))
    return list(zip(names.upper(), shape, strict=True))[:across]


def channels_in(page: Any) -> int:
    """Samples of a grey page that are no alpha. Three pass for RGB, as most programs show them."""
    tags = page.keyframe
    if tags.photometric not in (MINISWHITE, MINISBLACK) or _passes_for_rgb(tags):
        return 1
    return int(tags.samplesperpixel - sum(kind != _UNSPECIFIED for kind in tags.extrasamples))


def orientation_of(page: Any) -> int:
    return int(page.keyframe.tags.valueof("Orientation", 1))


def value_line(page: Any) -> tuple[float, float] | None:
    """The offset and gain by which ImageJ shows stored values, as it does for signed 16 bits."""
    stated = page.parent.imagej_metadata or {}
    line = stated.get("c0"), stated.get("c1")
    is_line = stated.get("cf") == 0 and all(isinstance(own, int | float) for own in line)
    is_grey = page.keyframe.photometric in (MINISWHITE, MINISBLACK) and page.dtype.kind == "u"
    return cast("tuple[float, float]", line) if is_line and is_grey and line != (0, 1) else None


def shown(pixels: Array, page: Any, channel: int = 0) -> Array:
    """A page's stored values as grey or RGB, without alpha."""
    tags = page.keyframe
    kind, bits = tags.photometric, tags.bitspersample
    if tags.imagedepth > 1:
        raise ValueError("a page holds a volume")
    if tags.axes == "SYX":
        pixels = np.moveaxis(pixels, 0, -1)
    if kind in (MINISWHITE, MINISBLACK, PALETTE) and pixels.ndim == 3 and not _passes_for_rgb(tags):
        pixels = pixels[..., channel]
    if line := value_line(page):
        return np.asarray(line[0] + line[1] * pixels.astype(np.float64), np.float32)
    if kind == PALETTE:
        colours = tags.colormap.T
        colours = (colours >> 8 if colours.max() > 255 else colours).astype(np.uint8)
        return np.asarray(colours[pixels.astype(np.intp)])
    if pixels.dtype == bool:
        pixels, bits = pixels.astype(np.uint8), 1
    if pixels.dtype == np.uint8 and bits in range(1, 8):
        pixels, bits = np.rint(pixels * (255 / (2**bits - 1))).astype(np.uint8), 8
    if kind == MINISWHITE:
        return _inverted(pixels, bits)
    if kind == CMYK and pixels.shape[2:] >= (4,) and pixels.dtype.kind == "u":
        light = _inverted(pixels, bits).astype(np.float32)
        return np.rint(light[..., :3] * light[..., 3:4] / (2**bits - 1)).astype(pixels.dtype)
    if kind == YCBCR and pixels.ndim == 3:
        # The JPEG decoder converts by itself, unless each plane is a JPEG of its own.
        converted = tags.compression in _JPEG and tags.axes != "SYX"
        return pixels if converted else _from_ycbcr(pixels, bits)
    if kind not in (MINISBLACK, RGB, YCBCR, *_CAMERA_RAW):
        raise ValueError(f"its colours are {getattr(kind, 'name', kind)}; save it as RGB or grey")
    return pixels


def _passes_for_rgb(tags: Any) -> bool:
    return tags.samplesperpixel == 3 and not any(tags.extrasamples)


def _inverted(pixels: Array, bits: int) -> Array:
    if pixels.dtype.kind == "u":
        return np.asarray(pixels.dtype.type(2**bits - 1) - pixels)
    return ~pixels if pixels.dtype.kind == "i" else 1 - pixels


def _from_ycbcr(pixels: Array, bits: int) -> Array:
    luma, to_blue, to_red = np.moveaxis(pixels[..., :3], -1, 0).astype(np.float32)
    (in_red, in_blue), middle = BT601, 2 ** (bits - 1)
    red = luma + (to_red - middle) * (2 - 2 * in_red)
    blue = luma + (to_blue - middle) * (2 - 2 * in_blue)
    green = (luma - in_red * red - in_blue * blue) / (1 - in_red - in_blue)
    return np.rint(np.dstack([red, green, blue]).clip(0, 2**bits - 1)).astype(pixels.dtype)
