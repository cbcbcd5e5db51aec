"""Drawing a frame's background at the footage's own size and depth.

L and the light are known at working size only. They vary smoothly from frame to frame, so their
ratio to the mean can be enlarged and multiplied onto one detailed picture of the mean.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Planes, Shape, Transform
from rpcabg.background.grid import Grid
from rpcabg.background.light import Light
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import peak_of
from rpcabg.motion import transforms as tf
from rpcabg.runtime.jit import f32, greater, lean, lesser

# Added to both sides of a ratio of 8-bit levels, so that black can become brighter too.
LIFT = 8.0
# A sketch takes one in this many rows and columns of the working size.
SKETCH_STRIDE = 3


@dataclass(frozen=True)
class Plate:
    """The clean plate: all of a `Background` that drawing needs, and all a model file stores."""

    mean: Planes
    """The mean column of L on the canvas: working size, 8 bits."""
    basis: Array
    """(k, channels, h, w): L's factors, or none if every frame's L is the mean."""
    picture: Image
    """The mean with its fine detail, in the input's number type."""

    @cached_property
    def thinned(self) -> tuple[Array, Array]:
        """The mean and the basis at the pixels of a sketch."""
        some = np.s_[..., ::SKETCH_STRIDE, ::SKETCH_STRIDE]
        return self.mean[some].astype(np.float32), np.ascontiguousarray(self.basis[some])


class Appearance(NamedTuple):
    """Where the camera points in one frame, and how the scene is lit."""

    transform: Transform | None
    """From the frame to the canvas at working size; None for a still camera."""
    light: Light
    weights: Array
    """(k,): the frame's column of L, as weights on the plate's basis."""


def box_of(transform: Transform | None, working: Shape, canvas: Shape) -> tf.Box:
    """The part of the canvas that a frame shows."""
    if transform is None:
        return tf.Box(0, 0, *canvas[::-1])
    return tf.footprint(transform, working).within(canvas)


def draw(
    plate: Plate, appearance: Appearance, grid: Grid, levels: Levels, cubic: bool = True
) -> Image:
    """The picture, times the factor by which this frame's lit L differs from the mean."""
    canvas, picture = (plate.mean.shape[1], plate.mean.shape[2]), plate.picture
    box = box_of(appearance.transform, grid.working, canvas)
    mean = box.of(plate.mean).astype(np.float32)
    low_rank = (
        np.tensordot(255 * appearance.weights, box.of(plate.basis), 1)
        if appearance.weights.size
        else mean
    )
    factor = appearance.light.put_on(low_rank)
    factor += LIFT
    factor /= mean + LIFT
    if appearance.transform is not None:
        factor = tf.warp_planes(
            factor, np.linalg.inv(box.inward @ appearance.transform), grid.working
        )
        onto = tf.resizing(canvas, picture.shape[:2]) @ appearance.transform @ grid.to_working
        picture = tf.warp(picture, np.linalg.inv(onto), grid.full, cubic)
    elif picture.shape[:2] != grid.full:
        picture = cv2.resize(picture, grid.full[::-1])
    # Widened while it is still low; the kernel interpolates between its rows.
    wide = cv2.resize(cv2.merge(list(factor)), (grid.full[1], grid.working[0]))
    drawn = np.empty_like(picture)
    is_float = picture.dtype == np.float32
    limits = f32([0, -3e38, 3e38] if is_float else [0.5, 0, peak_of(picture.dtype)])
    origin = f32(levels.black - LIFT * levels.step)
    picture_rows, factor_rows, drawn_rows = (a.reshape(len(a), -1) for a in (picture, wide, drawn))
    _multiply(picture_rows, factor_rows, drawn_rows, origin, limits)
    return drawn


def sketch(plate: Plate, appearance: Appearance) -> Planes:
    """A still camera's lit L at a few pixels, on 0..255: enough to tell whether it has changed."""
    mean, basis = plate.thinned
    weights = appearance.weights
    return appearance.light.put_on(np.tensordot(255 * weights, basis, 1) if weights.size else mean)


def blend(images: list[Image], shares: list[float]) -> Image:
    """One background, or two where one window fades into the next."""
    if len(images) == 1:
        return images[0]
    return np.asarray(cv2.addWeighted(images[0], shares[0], images[1], shares[1], 0))


@lean
def _multiply(picture: Array, factor: Array, out: Array, origin: float, limits: Array) -> None:
    rounding, low, high = limits[0], limits[1], limits[2]
    for y in range(len(picture)):
        place = lesser(
            greater((y + 0.5) * len(factor) / len(picture) - 0.5, 0.0), len(factor) - 1.0
        )
        upper, lower = factor[int(place)], factor[lesser(int(place) + 1, len(factor) - 1)]
        down = f32(place - int(place))
        for x in range(picture.shape[1]):
            scale = upper[x] + down * (lower[x] - upper[x])
            value = (f32(picture[y, x]) - origin) * scale + origin + rounding
            out[y, x] = lesser(greater(value, low), high)
