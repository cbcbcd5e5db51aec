"""Whether a frame still shows the background's texture. Light keeps it; an object replaces it.

Texture is the fine detail of the smoothed luma, as a share of the brightness, which a change of
light leaves as it was. Two pictures show the same texture where their details correlate.
"""

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes
from rpcabg.masks.residual import PER_LEVEL, smoothed
from rpcabg.matrix.planes import luma
from rpcabg.runtime.jit import f32, helper, i32, u64

SAME_DETAIL = 0.7
"""Details that correlate this well are the same texture."""
SPAN = 2
"""In pixels: detail is a pixel minus the mean of the four that are this far from it."""
DARK = f32(8 * PER_LEVEL)
"""Added to a brightness before dividing by it, so that noise in the dark stays small."""
# Two details whose sizes add up to less than this may be noise alone.
BARE = 0.015


def fine_detail(planes: Planes) -> Array:
    brightness = smoothed(luma(planes)[None])[0].astype(np.float32)
    taps = np.zeros((2 * SPAN + 1,) * 2, np.float32)
    taps[SPAN, ::SPAN] = taps[::SPAN, SPAN] = -0.25
    taps[SPAN, SPAN] = 1
    return np.asarray(cv2.filter2D(brightness, -1, taps) / (brightness + DARK))


@helper
def detail_at(plane: Array, at: int, width: int) -> float:
    """`fine_detail` of one pixel of a flat, smoothed plane, before it is divided."""
    across, down = u64(SPAN), u64(SPAN * width)
    around = i32(plane[at - across] + plane[at + across]) + i32(plane[at - down] + plane[at + down])
    return f32(plane[at]) - f32(0.25) * f32(i32(around))


def is_bare(detail: Array, usual: Array, side: int) -> Array:
    """(h, w) bool: where neither picture has a texture, in windows of this `side`."""
    return np.asarray(cv2.blur(np.abs(detail) + np.abs(usual), (side, side)) < BARE)


def has_new_texture(detail: Array, usual: Array, side: int) -> Array:
    """(h, w) bool, from the correlation in windows of this `side`. Noise alone counts as new."""
    both, own, other = (
        cv2.blur(p, (side, side)) for p in (detail * usual, detail * detail, usual * usual)
    )
    return np.asarray(both * np.abs(both) <= SAME_DETAIL**2 * own * other)
