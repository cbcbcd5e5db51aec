"""3×3 transforms and warps. A transform maps a frame's pixels to its reference view."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape, Transform, read_only

_ENTRIES = np.eye(9).reshape(3, 3, 3, 3)
_SHIFTS = [_ENTRIES[0, 2], _ENTRIES[1, 2]]
_LINEAR = [_ENTRIES[0, 0], _ENTRIES[0, 1], _ENTRIES[1, 0], _ENTRIES[1, 1]]
# For each model, the directions in which a transform may leave the identity: (ρ, 3, 3).
GENERATORS = {
    "translation": np.array(_SHIFTS),
    "similarity": np.array([*_SHIFTS, _LINEAR[0] + _LINEAR[3], _LINEAR[2] - _LINEAR[1]]),
    "affine": np.array([*_SHIFTS, *_LINEAR]),
    "projective": np.array([*_SHIFTS, *_LINEAR, _ENTRIES[2, 0], _ENTRIES[2, 1]]),
}


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    @property
    def area(self) -> int:
        return self.height * self.width

    @property
    def inward(self) -> Transform:
        """From the surrounding picture's coordinates to the box's own."""
        return shift(-self.left, -self.top)

    def of(self, pixels: Array) -> Array:
        """A view of the box in the last two axes."""
        return pixels[..., self.top : self.top + self.height, self.left : self.left + self.width]

    def cut(self, pixels: Array) -> Array:
        return np.ascontiguousarray(self.of(pixels))

    def grown(self, margin: int) -> "Box":
        left, top, width, height = self
        return Box(left - margin, top - margin, width + 2 * margin, height + 2 * margin)

    def within(self, shape: Shape) -> "Box":
        """Never empty."""
        left, top = min(max(self.left, 0), shape[1] - 1), min(max(self.top, 0), shape[0] - 1)
        right, bottom = min(self.left + self.width, shape[1]), min(self.top + self.height, shape[0])
        return Box(left, top, max(right - left, 1), max(bottom - top, 1))


def shift(x: float, y: float) -> Transform:
    return np.array([[1.0, 0, x], [0, 1, y], [0, 0, 1]])


def resizing(old: Shape, new: Shape) -> Transform:
    """Where `cv2.resize` takes a pixel."""
    scale = np.diag([new[1] / old[1], new[0] / old[0], 1])
    return shift(-0.5, -0.5) @ scale @ shift(0.5, 0.5)


def inverse(transform: Transform) -> Transform:
    """For steps that every frame takes: NumPy needs ten times as long."""
    return np.asarray(cv2.invert(transform)[1])


def normalized(transform: Transform) -> Transform:
    return np.asarray(transform / transform[..., 2:, 2:])


def apply(transforms: Array, points: Array) -> Array:
    """(..., 3, 3) on (n, 2) points."""
    if transforms.ndim == 2 and points.ndim == 2 and len(points):
        return np.asarray(cv2.perspectiveTransform(points[None].astype(float), transforms)[0])
    mapped = points @ transforms[..., :2].swapaxes(-1, -2) + transforms[..., None, :, 2]
    return np.asarray(mapped[..., :2] / mapped[..., 2:])


@lru_cache(16)
def corners(shape: Shape) -> Array:
    right, bottom = shape[1] - 1, shape[0] - 1
    return read_only(np.array([[0.0, 0], [right, 0], [right, bottom], [0, bottom]]))


def distance(first: Array, second: Array, shape: Shape) -> Array:
    """How far apart two transforms put the frame's worst corner."""
    gaps = apply(first, corners(shape)) - apply(second, corners(shape))
    return np.asarray(np.hypot(gaps[..., 0], gaps[..., 1]).max(axis=-1))


def footprint(transforms: Iterable[Transform] | Array, shape: Shape) -> Box:
    """The box that holds frames of this shape under these transforms."""
    points = apply(np.asarray(transforms), corners(shape)).reshape(-1, 2).T.tolist()
    (left, right), (top, bottom) = (
        [round(min(max(end(axis), -1e6), 1e6)) for end in (min, max)] for axis in points
    )
    return Box(left, top, right - left + 1, bottom - top + 1)


def is_plausible(transform: Transform, shape: Shape, stretch: float = 2.0) -> bool:
    """No side of the frame is mirrored or changes its length by more than `stretch` times."""
    (a, b, c), (d, e, f), (g, h, i) = transform.tolist()
    outline = [(0, 0), (shape[1], 0), (shape[1], shape[0]), (0, shape[0])]
    depths = [g * x + h * y + i for x, y in outline]
    if not all(depth > 0 for depth in depths):
        return False
    points = [
        complex(a * x + b * y + c, d * x + e * y + f) / depth
        for (x, y), depth in zip(outline, depths, strict=True)
    ]
    sides = [points[at] - points[at - 1] for at in range(4)]
    kept = all(1 / stretch <= abs(side) / shape[at % 2] <= stretch for at, side in enumerate(sides))
    return kept and (sides[2] / sides[1]).imag > 0


def warp(image: Array, transform: Transform, shape: Shape, cubic: bool = False) -> Array:
    """Edge pixels repeat outward; `coverage` says which pixels are real."""
    flags = cv2.INTER_CUBIC if cubic else cv2.INTER_LINEAR
    warped = cv2.warpPerspective(image, transform, shape[::-1], None, flags, cv2.BORDER_REPLICATE)
    return np.asarray(warped)


def warp_planes(planes: Planes, transform: Transform, shape: Shape) -> Planes:
    if planes.shape[0] != 3 or planes.dtype != np.uint8:
        return np.stack([warp(plane, transform, shape) for plane in planes])
    # OpenCV warps four interleaved bytes in half the time of three planes.
    warped = np.empty((4, *shape), np.uint8)
    cv2.split(warp(cv2.merge([*planes, planes[0]]), transform, shape), list(warped))
    return warped[:3]


def coverage(frame: Shape, transform: Transform, shape: Shape, inset: float = 0.0) -> Mask:
    """1 where a pixel of `shape` lies in the warped frame, `inset` pixels from its edge."""
    outline = corners(frame) + inset * np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]])
    polygon = np.rint(apply(transform, outline).clip(-1e5, 1e5) * 16).astype(np.int32)
    return np.asarray(cv2.fillConvexPoly(np.zeros(shape, np.uint8), polygon, 1, cv2.LINE_4, 4))
