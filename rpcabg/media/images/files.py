"""Still images, in and out, at their own depth."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import InputError
from rpcabg.media.frame import Gamut
from rpcabg.media.frame import to_gray as to_gray
from rpcabg.media.images import tiff
from rpcabg.media.images.png import write_png
from rpcabg.media.source import check_size

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".webp", ".jp2", ".j2k", ".tga"),
    *(".pgm", ".ppm", ".pbm", ".pnm", *TIFF_SUFFIXES),
)
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Their complaints about a file reach the user as our one line.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # it moved within OpenCV 4


@contextmanager
def reading(failure: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # decoders raise all sorts
        cause = getattr(error, "strerror", None) or str(error) or "it claims too much memory"
        raise InputError(f"{failure} ({cause})") from None


def read_image(path: Path) -> Image:
    """Upright, without alpha: (h, w) or (h, w, 3), of uint8, uint16 or float32."""
    with reading(f"{path}: cannot be read as an image"):
        return standardized(_read_tiff(path) if is_tiff(path) else _read_other(path), path)


def standardized(pixels: Array, name: object) -> Image:
    if pixels.ndim == 3:
        pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]
    if pixels.dtype == bool:
        pixels = pixels * np.uint8(255)
    elif pixels.dtype.kind == "u" and pixels.itemsize <= 2:
        pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    elif pixels.dtype.kind in "iuf":
        with np.errstate(over="ignore"):
            pixels = pixels.astype(np.float32, copy=False)
        if not np.isfinite(pixels).all():
            raise InputError(f"{name}: holds NaN or infinite values")
    else:
        raise InputError(f"{name}: holds {pixels.dtype} values, not pixels")
    return np.ascontiguousarray(pixels)


def to_rgb(image: Image) -> Image:
    return image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2RGB)


def is_tiff(path: Path) -> bool:
    """By its name or by its first bytes: microscopes have suffixes of their own."""
    if path.suffix.lower() in TIFF_SUFFIXES:
        return True
    with path.open("rb") as file:
        return file.read(4) in _TIFF_MARKS


def _read_tiff(path: Path) -> Array:
    with tiff.open_tiff(path) as file:
        if tiff.holds_several(file):
            raise InputError(f"{path}: is a stack of several frames; give it as the input itself")
        page = next(filter(tiff.is_picture, file.pages), file.pages[0])
        check_size(path, (page.keyframe.imagelength, page.keyframe.imagewidth))
        if (channels := tiff.channels_in(page)) > 1:
            raise InputError(f"{path}: page 1 has {channels} channels that are no colours")
        return upright(tiff.shown(page.asarray(maxworkers=1), page), tiff.orientation_of(page))


def _read_other(path: Path) -> Array:
    from rpcabg.media.images.pillow_formats import read_pixels  # only images pay for loading Pillow

    return upright(*read_pixels(path))


def upright(pixels: Array, orientation: int) -> Array:
    """Undo an EXIF orientation, 1 to 8. The result is contiguous."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    rows, columns = (-1 if orientation in turned else 1 for turned in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return np.ascontiguousarray(pixels[::rows, ::columns])


def write_image(path: Path, image: Image, gamut: Gamut | None = None) -> None:
    """PNG or TIFF, by the suffix. A fourth channel is an alpha that is not premultiplied."""
    if path.suffix not in TIFF_SUFFIXES:
        write_png(path, image, gamut)
        return
    import imageio.v3 as imageio

    kind = "rgb" if image.ndim == 3 else "minisblack"
    alpha = ["unassalpha"] if image.shape[2:] == (4,) else None
    imageio.imwrite(
        path, image, plugin="tifffile", photometric=kind, extrasamples=alpha, compression="zlib"
    )
