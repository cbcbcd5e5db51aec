"""Cutting a box out of 8-bit planes and putting it back. NumPy would give up the GIL for it."""

import numpy as np

from rpcabg.arrays import Array
from rpcabg.runtime.jit import brief, u64

Bounds = tuple[int, int, int, int]
"""Left, top, width and height."""


def cut(planes: Array, box: Bounds) -> Array:
    part = np.empty((len(planes), box[3], box[2]), np.uint8)
    _copy(planes, box[0], box[1], part, 0, 0, box[2], box[3])
    return part


def pasted(part: Array, box: Bounds, shape: tuple[int, ...]) -> Array:
    """Planes of `shape`, which are 0 outside the box."""
    planes = np.empty(shape, np.uint8)
    _clear(planes.reshape(-1))
    _copy(part, 0, 0, planes, box[0], box[1], box[2], box[3])
    return planes


@brief
def _copy(
    source: Array,
    left: int,
    top: int,
    target: Array,
    to_left: int,
    to_top: int,
    width: int,
    height: int,
) -> None:
    for plane in range(len(target)):
        for y in range(height):
            old, new = source[plane, top + y], target[plane, to_top + y]
            for x in range(u64(width)):
                new[u64(to_left) + x] = old[u64(left) + x]


@brief
def _clear(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0
