"""Reading the still images that are no TIFF, at their own depth."""

import io
import warnings
from pathlib import Path

import cv2
import numpy as np
from PIL import Image as Pillow
from PIL import ImageOps

from rpcabg.arrays import Array
from rpcabg.errors import InputError
from rpcabg.media.source import MOST_PIXELS, check_size

EXIF_ORIENTATION, UPRIGHT = 0x0112, 1

warnings.filterwarnings("ignore", category=Pillow.DecompressionBombWarning)


def read_pixels(path: Path) -> tuple[Array, int]:
    """With the EXIF orientation that is still to be undone."""
    try:
        return _decoded(path.read_bytes(), path)
    except (Pillow.DecompressionBombError, Pillow.DecompressionBombWarning):
        raise InputError(f"{path}: too large; the limit is {MOST_PIXELS} pixels") from None
    except Pillow.UnidentifiedImageError:
        raise InputError(f"{path}: cannot be read as an image (unknown format)") from None


def _decoded(content: bytes, path: Path) -> tuple[Array, int]:
    with Pillow.open(io.BytesIO(content)) as image:
        check_size(path, image.size[::-1])
        deep_png = image.format == "PNG" and content[24] == 16
        deep_ppm = image.format == "PPM" and image.tile[0][0] != "raw" and image.mode == "RGB"
        if image.format == "JPEG2000" and image.mode in ("LA", "RGB", "RGBA"):
            from imagecodecs import jpeg2k_decode  # Pillow would cut these to 8 bits

            return np.asarray(jpeg2k_decode(content)), UPRIGHT
        image.load()
        if (deep_png or deep_ppm) and not image.mode.startswith("I"):
            # Pillow would cut 16-bit colour to 8 bits.
            pixels = cv2.imdecode(np.frombuffer(content, np.uint8), cv2.IMREAD_UNCHANGED)
            if pixels.ndim == 3:
                pixels = cv2.cvtColor(pixels[..., :3], cv2.COLOR_BGR2RGB)
            return pixels, image.getexif().get(EXIF_ORIENTATION, UPRIGHT)
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode.startswith("I"):
            return np.asarray(image).astype(np.uint16), UPRIGHT
        if image.mode in ("L", "RGB", "F"):
            return np.asarray(image), UPRIGHT
        return np.asarray(image.convert("L" if image.mode in ("1", "LA") else "RGBA")), UPRIGHT
