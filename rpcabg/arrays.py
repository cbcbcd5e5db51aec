"""Names for the array shapes that pass between modules, and small helpers for arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Image: TypeAlias = Array
"""(h, w) grey or (h, w, 3) RGB, as users see it: uint8, uint16 or float32."""
Planes: TypeAlias = Array
"""(channels, h, w), the layout the kernels work on."""
Mask: TypeAlias = Array
"""(h, w) uint8, nonzero where true."""
Transform: TypeAlias = Array
"""3×3 float64 that maps (x, y, 1); pixel centres lie on whole numbers."""
Shape: TypeAlias = tuple[int, int]
"""(height, width)."""


def evenly(total: int, most: int) -> Array:
    """Up to `most` rising indices of range(total), with both ends."""
    return np.unique(np.linspace(0, total - 1, most).astype(int))


def spread(total: int, most: int) -> set[int]:
    """Up to `most` of range(total), evenly, with both ends."""
    return set(np.linspace(0, total - 1, min(total, most)).round().astype(int).tolist())


def read_only(array: Array) -> Array:
    """A decoder's or a mapped file's pixels are, and Numba compiles anew for each kind of array."""
    view = array.view()
    view.flags.writeable = False
    return view


def at_least(array: Array, floor: Any) -> Array:
    """`np.maximum`, which is many times slower when it has to broadcast."""
    floors = np.empty_like(array)
    floors[...] = floor
    return np.asarray(np.maximum(array, floors, out=floors))
