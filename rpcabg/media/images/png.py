"""PNG files. With one fixed row filter and ISA-L, they take a quarter of OpenCV's time or less."""

import struct
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask
from rpcabg.media.frame import Gamut

try:
    from isal import isal_zlib as zlib
except ImportError:  # it has no wheel for this processor
    import zlib

_COLOUR_TYPES = {1: 0, 3: 2, 4: 6}  # by the number of channels
_NO_FILTER, _MINUS_ROW_ABOVE = 0, 2


def write_png(path: Path, image: Image, gamut: Gamut | None = None) -> None:
    """Grey, RGB or RGBA, of uint8 or uint16."""
    big_endian = np.ascontiguousarray(image, image.dtype.newbyteorder(">"))
    plain = big_endian.reshape(len(image), -1).view(np.uint8)
    rows = np.empty((len(plain), 1 + plain.shape[1]), np.uint8)
    rows[:, 0], rows[0, 1:] = _MINUS_ROW_ABOVE, plain[0]
    np.subtract(plain[1:], plain[:-1], out=rows[1:, 1:])
    _write(path, image, rows, [b"cICP" + bytes([*gamut, 0, 1])] if gamut else [])


def write_mask(path: Path, mask: Mask) -> None:
    """Its long runs need no filter."""
    _write(path, mask, cv2.copyMakeBorder(mask, 0, 0, 1, 0, cv2.BORDER_CONSTANT, value=_NO_FILTER))


def _write(path: Path, image: Array, rows: Array, tags: Sequence[bytes] = ()) -> None:
    """Each of the `rows` begins with the code of its filter."""
    height, width, channels = np.atleast_3d(image).shape
    kind = 8 * image.itemsize, _COLOUR_TYPES[channels]
    header = struct.pack(">IIBBBBB", width, height, *kind, 0, 0, 0)
    chunks = (b"IHDR" + header, *tags, b"IDAT" + zlib.compress(rows.data, 1), b"IEND")
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"".join([b"\x89PNG\r\n\x1a\n", *framed]))
