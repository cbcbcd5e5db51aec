"""Converting one frame between images (h, w[, 3]) and the planes (channels, h, w) of a column."""

from functools import reduce

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape


def peak_of(dtype: np.dtype) -> float:
    """The stored value that stands for an intensity of 1."""
    return float(np.iinfo(dtype).max) if np.issubdtype(dtype, np.integer) else 1.0


def to_planes(image: Image) -> Planes:
    if image.ndim == 2:
        return np.array(image[None], order="C")
    planes = np.empty((3, *image.shape[:2]), image.dtype)
    cv2.split(image, list(planes))
    return planes


def to_image(planes: Planes) -> Image:
    return planes[0] if len(planes) == 1 else cv2.merge(list(planes))


def as_bytes(intensities: Array, shape: tuple[int, ...]) -> Planes:
    flat = intensities.reshape(-1, shape[-1])
    return np.asarray(cv2.addWeighted(flat, 255, flat, 0, 0, dtype=cv2.CV_8U)).reshape(shape)


def luma(planes: Planes) -> Array:
    if len(planes) == 1:
        return planes[0]
    red_and_blue = cv2.addWeighted(planes[0], 0.724, planes[2], 0.276, 0)
    return cv2.addWeighted(red_and_blue, 0.413, planes[1], 0.587, 0)


def shrunk(image: Image, shape: Shape) -> Image:
    """Halving is OpenCV's fast path, and leaves less than a factor of two to interpolate."""
    while image.shape[:2] != shape:
        height, width = image.shape[:2]
        step = (max(shape[0], (height + 1) // 2), max(shape[1], (width + 1) // 2))
        image = cv2.resize(image, step[::-1])
    return image


def distance(first: Planes, second: Planes) -> Array:
    """(h, w): the largest difference in any channel."""
    rows = (-1, first.shape[-1])
    apart = cv2.absdiff(first.reshape(rows), second.reshape(rows)).reshape(first.shape)
    return np.asarray(reduce(np.maximum, apart))


def inpainted(picture: Planes, unknown: Array) -> Planes:
    """The (h, w) bool `unknown` pixels become a smooth blend of the known ones around them."""
    if not unknown.any() or unknown.all():
        return picture
    known = (~unknown).view(np.uint8)
    levels = [cv2.merge([*(picture * known), known]).astype(np.float32)]
    while levels[-1][..., -1].min() < 1e-3 and max(levels[-1].shape[:2]) > 1:
        levels.append(cv2.pyrDown(levels[-1]))
    blend = levels.pop()
    for level in reversed(levels):
        blend = cv2.scaleAdd(cv2.resize(blend, level.shape[1::-1]), 0.1, level)
    sums, painted = blend[unknown].T, picture.copy()
    painted[:, unknown] = sums[:-1] / (sums[-1] + 1e-30) + 0.5
    return painted
