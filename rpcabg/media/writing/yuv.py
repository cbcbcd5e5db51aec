"""The pictures that the encoder takes: 8-bit 4:2:0, in limited-range BT.601.

Each is one (h · 3/2, w) array, Y above U above V, with odd sides padded by a pixel.
"""

from functools import cache

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Shape
from rpcabg.media.frame import BT601, Yuv
from rpcabg.media.images.files import to_rgb

BLACK, WHITE, NO_COLOUR = 16, 235, 128


def to_yuv(image: Image) -> Array:
    """From 8-bit RGB or grey."""
    height, width = image.shape[:2]
    if height % 2 or width % 2:
        image = cv2.copyMakeBorder(image, 0, height % 2, 0, width % 2, cv2.BORDER_REPLICATE)
    return np.asarray(cv2.cvtColor(to_rgb(image), cv2.COLOR_RGB2YUV_I420))


def shape_of(picture: Array) -> Shape:
    return len(picture) * 2 // 3, picture.shape[1]


def planes_of(picture: Array) -> list[Array]:
    """Y, U and V, as views."""
    height, width = shape_of(picture)
    return [picture[:height], *picture[height:].reshape(2, height // 2, width // 2)]


def black(shape: Shape) -> Array:
    picture = _empty(shape)
    for plane, value in zip(planes_of(picture), (BLACK, NO_COLOUR, NO_COLOUR), strict=True):
        plane.fill(value)
    return picture


def enlarged(image: Image, shape: Shape) -> Array:
    """`to_yuv` of an image brought to `shape`. Enlarging the planes is the lesser work."""
    if image.shape[:2] == shape:
        return to_yuv(image)
    if any(side % 2 for side in (*shape, *image.shape[:2])):  # padding must not be stretched
        return to_yuv(cv2.resize(image, shape[::-1]))
    picture = _empty(shape)
    for small, large in zip(planes_of(to_yuv(image)), planes_of(picture), strict=True):
        cv2.resize(small, large.shape[::-1], large)
    return picture


def cropped(source: Yuv, rows: slice, columns: slice) -> list[Array]:
    """The planes of a box with even corners, in the encoder's matrix and range."""
    half = halved(rows), halved(columns)
    y, u, v = source.y[rows, columns], source.u[half], source.v[half]
    if source.red_and_blue == BT601 and not source.full_range:
        return [y, u, v]
    wide = (cv2.resize(c, y.shape[::-1], interpolation=cv2.INTER_NEAREST) for c in (u, v))
    matrix = _to_bt601(source.red_and_blue, source.full_range)
    y, u, v = cv2.split(cv2.transform(cv2.merge([y, *wide]), matrix))
    return [y, u[::2, ::2], v[::2, ::2]]


def halved(span: slice) -> slice:
    return slice(span.start // 2, span.stop // 2)


def from_rgb(red_and_blue: tuple[float, float], full_range: bool) -> Array:
    """The 4×4 map from (R, G, B, 1) to (Y, U, V, 1), all in 8-bit levels."""
    red, blue = red_and_blue
    luma = np.array([red, 1 - red - blue, blue])
    differences = ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)
    spans, matrix = (255, 255, 255) if full_range else (219, 224, 224), np.eye(4)
    matrix[:3, :3] = np.diag(spans) / 255 @ [luma, *differences]
    matrix[:3, 3] = 0 if full_range else BLACK, NO_COLOUR, NO_COLOUR
    return matrix


@cache
def _to_bt601(red_and_blue: tuple[float, float], full_range: bool) -> Array:
    return (from_rgb(BT601, False) @ np.linalg.inv(from_rgb(red_and_blue, full_range)))[:3]


def _empty(shape: Shape) -> Array:
    height, width = (side + side % 2 for side in shape)
    return np.empty((height * 3 // 2, width), np.uint8)
