"""Giving L back the detail and the depth that the working frames lack.

What halving takes from a sample is the sample minus its own reduced copy. Averaged over the samples
that show background at a pixel, that is what halving took from the background.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes, Shape, Transform
from rpcabg.background.grid import Grid
from rpcabg.background.samples import Originals
from rpcabg.matrix.levels import as_type
from rpcabg.matrix.planes import shrunk, to_image
from rpcabg.motion import transforms as tf

BAND_ROWS = 64


@dataclass(frozen=True)
class FineSample:
    """A sample at the size at which the background keeps detail."""

    image: Image
    clean: Mask
    """Where on the working canvas it shows background."""
    transform: Transform | None


def detailed(mean: Planes, samples: list[FineSample], originals: Originals) -> Image:
    """L's mean, enlarged, plus the mean of what enlarging loses in the samples' clean pixels.

    `mean` is float32 on 0..255.
    """
    grid, canvas, dtype = originals.grid, (mean.shape[1], mean.shape[2]), originals.levels.dtype
    sides = np.multiply(canvas, grid.fine) / grid.working
    if samples:
        sides *= min(1.0, np.sqrt(originals.most_values / (sides.prod() * len(mean))))
    shape = (round(sides[0]), round(sides[1]))
    total, counts = np.zeros((*shape, len(mean)), np.float32), np.zeros(shape, np.uint8)
    for sample in samples:
        _add_detail(sample, grid, canvas, total, counts)
    levels, result = originals.levels.from_bytes(to_image(mean)), np.empty(total.shape, dtype)
    for top in range(0, shape[0], BAND_ROWS):
        rows = slice(top, top + BAND_ROWS)
        band = total[rows] / np.maximum(counts[rows, :, None], 1)
        smooth = tf.warp(levels, tf.shift(0, -top) @ tf.resizing(canvas, shape), band.shape[:2])
        result[rows] = as_type(smooth.reshape(band.shape) + band, dtype)
    return result if len(mean) == 3 else result[..., 0]


def filled(planes: Array, known: Mask) -> Array:
    """Pixels that no sample saw take the value of the nearest one that was seen."""
    if known.all() or not known.any():
        return planes
    labels = cv2.distanceTransformWithLabels(
        1 - known, cv2.DIST_L2, 3, labelType=cv2.DIST_LABEL_PIXEL
    )[1]
    places = np.flatnonzero(known)[labels - 1]
    return np.ascontiguousarray(planes.reshape(*planes.shape[:-2], -1)[..., places])


def _add_detail(sample: FineSample, grid: Grid, canvas: Shape, total: Array, counts: Array) -> None:
    image, shape = sample.image, (counts.shape[0], counts.shape[1])
    blurred = cv2.resize(shrunk(image, grid.working), grid.fine[::-1])
    clean = cv2.resize(sample.clean, shape[::-1], interpolation=cv2.INTER_NEAREST)
    box = tf.Box(0, 0, *shape[::-1])
    if sample.transform is not None:
        onto = tf.resizing(canvas, shape) @ sample.transform @ tf.resizing(grid.fine, grid.working)
        box = tf.footprint(onto, grid.fine).within(shape)
        image = tf.warp(image, box.inward @ onto, box.shape, cubic=True)
        blurred = tf.warp(blurred, box.inward @ onto, box.shape)
    clean, sums = box.cut(clean), total[box.top :, box.left :][: box.height, : box.width]
    for top in range(0, box.height, BAND_ROWS):  # a whole frame of floats would be a peak of memory
        rows = slice(top, top + BAND_ROWS)
        lost = cv2.subtract(image[rows], blurred[rows], dtype=cv2.CV_32F)
        cv2.accumulate(lost, sums[rows], clean[rows])
    box.of(counts)[:] += clean
