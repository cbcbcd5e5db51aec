"""Shrinking an 8-bit image straight into planes, in half the time of a resize and a split."""

import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape, read_only
from rpcabg.matrix.filters import mean_up
from rpcabg.matrix.planes import shrunk, to_planes
from rpcabg.runtime.jit import lean, u8


def shrunk_planes(image: Image, shape: Shape) -> Planes:
    """The same values as `to_planes(shrunk(image, shape))`."""
    height, width = shape
    factor = len(image) // height
    halves_evenly = factor.bit_count() == 1 and image.shape == (height * factor, width * factor, 3)
    if factor < 2 or not halves_evenly:
        return to_planes(shrunk(image, shape))
    rows = read_only(shrunk(image, (2 * height, 2 * width)).reshape(2 * height, -1))
    planes = np.empty((3, height, width), np.uint8)
    _halve(rows, np.empty(6 * width, np.uint8), planes)
    return planes


@lean
def _halve(rows: Array, means: Array, planes: Planes) -> None:
    """Takes the mean at every pixel and keeps every other, since only that vectorises."""
    for y in range(planes.shape[1]):
        upper, lower = rows[2 * y], rows[2 * y + 1]
        for x in range(len(upper) - 3):
            a, b, c, d = upper[x], upper[x + 3], lower[x], lower[x + 3]
            above, below = mean_up(a, b), mean_up(c, d)
            rounded_twice = u8(u8(a ^ b) | u8(c ^ d)) & u8(above ^ below) & u8(1)
            means[x] = mean_up(above, below) - rounded_twice
        red, green, blue = planes[0, y], planes[1, y], planes[2, y]
        for x in range(len(red)):
            red[x], green[x], blue[x] = means[6 * x], means[6 * x + 1], means[6 * x + 2]
