"""Still images, in and out, at their own depth."""

import io
import logging
import struct
import warnings
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps

from rpcabg.arrays import Array, Image, Mask
from rpcabg.errors import InputError, OutputError
from rpcabg.media import tiff
from rpcabg.media.frame import to_gray as to_gray
from rpcabg.media.source import MOST_PIXELS, check_size

try:
    from isal import isal_zlib as zlib
except ImportError:  # it has no wheel for this processor
    import zlib

TIFF_SUFFIXES = (".tif", ".tiff", ".btf", ".tf2", ".tf8")
IMAGE_SUFFIXES = (
    *(".png", ".jpg", ".jpeg", ".jpe", ".jfif", ".bmp", ".webp", ".jp2", ".j2k", ".tga"),
    *(".pgm", ".ppm", ".pbm", ".pnm", *TIFF_SUFFIXES),
)
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

# Their complaints about a file reach the user as our one line.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
getattr(cv2.utils, "logging", cv2).setLogLevel(0)  # it moved within OpenCV 4
warnings.filterwarnings("ignore", category=Pillow.DecompressionBombWarning)


def read_image(path: Path) -> Image:
    """Upright, without alpha: (h, w) or (h, w, 3), of uint8, uint16 or float32."""
    try:
        pixels = _read_tiff(path) if is_tiff(path) else _read_other(path)
    except InputError:
        raise
    except (Pillow.DecompressionBombError, Pillow.DecompressionBombWarning):
        raise InputError(f"{path}: too large; the limit is {MOST_PIXELS} pixels") from None
    except Exception as error:  # decoders raise all sorts
        unknown = isinstance(error, Pillow.UnidentifiedImageError)
        cause = "unknown format" if unknown else getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as an image ({cause})") from None
    return standardized(pixels, path)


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


def tiff_page_pixels(page: Any, path: Path, index: int = 0) -> Array:
    check_size(path, (page.keyframe.imagelength, page.keyframe.imagewidth))
    if (channels := tiff.channels_in(page)) > 1:
        raise InputError(f"{path}: page {index + 1} has {channels} channels that are no colours")
    return upright(tiff.shown(page.asarray(maxworkers=1), page), tiff.orientation_of(page))


def _read_tiff(path: Path) -> Array:
    with tiff.open_tiff(path) as file:
        if tiff.holds_several(file):
            raise InputError(f"{path}: is a stack of several frames; give it as the input itself")
        page = next(filter(tiff.is_picture, file.pages), file.pages[0])
        return tiff_page_pixels(page, path)


def _read_other(path: Path) -> Array:
    content = path.read_bytes()
    with Pillow.open(io.BytesIO(content)) as image:
        check_size(path, image.size[::-1])
        deep_png = image.format == "PNG" and content[24] == 16
        deep_ppm = image.format == "PPM" and image.tile[0][0] != "raw" and image.mode == "RGB"
        if image.format == "JPEG2000" and image.mode in ("LA", "RGB", "RGBA"):
            from imagecodecs import jpeg2k_decode  # Pillow would cut these to 8 bits

            return np.asarray(jpeg2k_decode(content))
        image.load()
        if (deep_png or deep_ppm) and not image.mode.startswith("I"):
            # Pillow would cut 16-bit colour to 8 bits.
            pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
            return upright(_swap_red_and_blue(pixels), image.getexif().get(0x0112, 1))
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode.startswith("I"):
            return np.asarray(image).astype(np.uint16)
        if image.mode in ("L", "RGB", "F"):
            return np.asarray(image)
        return np.asarray(image.convert("L" if image.mode in ("1", "LA") else "RGBA"))


def upright(pixels: Array, orientation: int) -> Array:
    """Undo an EXIF orientation, 1 to 8. The result is contiguous."""
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    rows, columns = (-1 if orientation in turned else 1 for turned in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return np.ascontiguousarray(pixels[::rows, ::columns])


def _swap_red_and_blue(pixels: Array) -> Array:
    return pixels if pixels.ndim == 2 else cv2.cvtColor(pixels[..., :3], cv2.COLOR_BGR2RGB)


def write_image(path: Path, image: Image) -> None:
    """PNG or TIFF, by the suffix."""
    if path.suffix in TIFF_SUFFIXES:
        import imageio.v3 as imageio

        kind = "rgb" if image.ndim == 3 else "minisblack"
        imageio.imwrite(path, image, plugin="tifffile", photometric=kind, compression="zlib")
        return
    encoded, content = cv2.imencode(".png", _swap_red_and_blue(image))
    if not encoded:
        raise OutputError(f"{path}: cannot be encoded")
    path.write_bytes(content.tobytes())


def write_mask(path: Path, mask: Mask) -> None:
    """An 8-bit grey PNG. Without row filters and with ISA-L it takes a tenth of OpenCV's time."""
    height, width = mask.shape
    rows = cv2.copyMakeBorder(mask, 0, 0, 1, 0, cv2.BORDER_CONSTANT, value=0)
    header = struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows.data, 1), b"IEND")
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
