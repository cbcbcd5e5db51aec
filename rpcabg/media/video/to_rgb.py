"""From 8-bit YUV planes to RGB, for just the pixels that are needed.

The planes may be wider than the picture, as a decoder's are. `matrix` is the 3×4 affine map.
"""

import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape, read_only
from rpcabg.runtime.jit import f32, greater, helper, i32, lean, lesser, u64


def rgb_planes(planes: list[Array], matrix: Array, shape: Shape) -> Planes:
    """All three `planes` are of this `shape`."""
    out = np.empty((3, *shape), np.uint8)
    ys, us, vs = map(read_only, planes)
    _convert_all(ys, us, vs, f32(matrix), out)
    return out


def rgb_within(planes: list[Array], matrix: Array, shape: Shape, boxes: Array) -> Image:
    """Only the `boxes` are filled: top, bottom, left and right. U and V may be halved."""
    out, shift = np.empty((*shape, 3), np.uint8), u64(len(planes[1]) < shape[0])
    ys, us, vs = map(read_only, planes)
    _convert_boxes(ys, us, vs, f32(matrix), shift, boxes, out)
    return out


@helper
def _mixed(weights: tuple[float, ...], y: int, u: int, v: int) -> int:
    value = i32(weights[0] * f32(y) + weights[1] * f32(u) + weights[2] * f32(v) + weights[3])
    return lesser(greater(value, i32(0)), i32(255))


@lean
def _convert_all(ys: Array, us: Array, vs: Array, matrix: Array, out: Planes) -> None:
    for c in range(3):
        weights = matrix[c, 0], matrix[c, 1], matrix[c, 2], matrix[c, 3] + f32(0.5)
        for y in range(out.shape[1]):
            for x in range(out.shape[2]):
                out[c, y, x] = _mixed(weights, ys[y, x], us[y, x], vs[y, x])


@lean
def _convert_boxes(
    ys: Array, us: Array, vs: Array, matrix: Array, shift: int, boxes: Array, out: Image
) -> None:
    half = f32(0.5)
    red = matrix[0, 0], matrix[0, 1], matrix[0, 2], matrix[0, 3] + half
    green = matrix[1, 0], matrix[1, 1], matrix[1, 2], matrix[1, 3] + half
    blue = matrix[2, 0], matrix[2, 1], matrix[2, 2], matrix[2, 3] + half
    for box in range(len(boxes)):
        for y in range(u64(boxes[box, 0]), u64(boxes[box, 1])):
            for x in range(u64(boxes[box, 2]), u64(boxes[box, 3])):
                luma, u, v = ys[y, x], us[y >> shift, x >> shift], vs[y >> shift, x >> shift]
                out[y, x, 0], out[y, x, 1] = _mixed(red, luma, u, v), _mixed(green, luma, u, v)
                out[y, x, 2] = _mixed(blue, luma, u, v)
