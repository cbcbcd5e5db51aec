"""The report's small JPEG pictures."""

from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Image, Mask
from rpcabg.masks.regions import AREA, LOW, find_regions
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import shrunk
from rpcabg.media.images.files import read_image, to_rgb
from rpcabg.outputs.pictures import OVERLAY, draw_box

WIDTH = 280
TALLEST = 4 * WIDTH


def thumbnail(image: Image) -> Image:
    """An 8-bit picture as a new RGB one of the report's width."""
    height, width = image.shape[:2]
    shape = (min(max(1, height * WIDTH // width), TALLEST), WIDTH)
    return np.array(to_rgb(shrunk(image, shape)))


def jpeg(image: Image) -> bytes:
    return encode_jpeg(thumbnail(image))


def encode_jpeg(image: Image, quality: int = 82) -> bytes:
    # Full colour resolution keeps thin boxes and specks of error visible.
    sampling = (cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444)
    pixels = cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2BGR)
    return bytes(cv2.imencode(".jpg", pixels, (cv2.IMWRITE_JPEG_QUALITY, quality, *sampling))[1])


def decode_jpeg(data: bytes) -> Image:
    pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_COLOR)
    return np.asarray(cv2.cvtColor(np.asarray(pixels), cv2.COLOR_BGR2RGB))


def boxed(image: Image, mask: Mask) -> Image:
    """A thumbnail with a box around each region. A tint would hide what an event shows."""
    small = thumbnail(image)
    scale = np.tile(np.divide(small.shape[1::-1], mask.shape[::-1]), 2)
    for box in find_regions(mask).table[:, LOW:AREA]:
        draw_box(small, box * scale, OVERLAY)
    return small


def background_jpeg(result: Path, levels: Levels) -> bytes:
    """Of a result's background.png, which holds float footage scaled to 16 bits."""
    picture = read_image(result / "background.png")
    is_scaled = levels.dtype == np.float32
    return jpeg((picture >> 8).astype(np.uint8) if is_scaled else levels.to_bytes(picture))
