"""Dense optical flow on coarse frames: where each pixel is in the frame before and after."""

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Planes, Shape
from rpcabg.matrix.planes import to_image

SMALLEST_SIDE = 48
REDUCTION = 3
# What is made of flow assumes ordinary contrast. So dim or hazy footage is stretched to span this
# many levels, by at most this gain: beyond it, noise would pass for texture.
ORDINARY_SPAN, MOST_GAIN = 180, 4.0


class Stretch(NamedTuple):
    gain: float
    offset: float

    @staticmethod
    def of(samples: Iterable[Planes]) -> "Stretch":
        darkest, brightest = np.quantile([sample[:, ::8, ::8] for sample in samples], (0.01, 0.99))
        gain = float(np.clip(ORDINARY_SPAN / max(brightest - darkest, 1), 1, MOST_GAIN))
        return Stretch(gain, float(128 - gain * (darkest + brightest) / 2))


class Coarse(NamedTuple):
    """A frame at the size that flow is measured at."""

    gray: Array
    colours: Array
    """(h, w, 3) uint8 of Y, Cr and Cb."""


def coarse(frame: Planes, stretch: Stretch) -> Coarse:
    height, width = frame.shape[1:]
    factor = min(1.0, max(1 / REDUCTION, SMALLEST_SIDE / min(height, width)))
    size = round(width * factor), round(height * factor)
    image = to_image(frame)
    if stretch.gain > 1:
        image = cv2.addWeighted(image, stretch.gain, image, 0, stretch.offset)
    small = cv2.resize(cv2.blur(image, (3, 3)), size)
    if small.ndim == 2:
        return Coarse(small, cv2.merge([small, *[np.full_like(small, 128)] * 2]))
    colours = cv2.cvtColor(small, cv2.COLOR_RGB2YCrCb)
    return Coarse(np.ascontiguousarray(colours[..., 0]), colours)


def flow_to(gray: Array, other: Array, is_quick: bool = False) -> Array:
    """(h, w, 2) float32: the move of each pixel of `gray` to its place in `other`."""
    if min(gray.shape) < SMALLEST_SIDE:
        return np.zeros((*gray.shape, 2), np.float32)
    flow = cv2.DISOpticalFlow_create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST)
    flow.setFinestScale(0)
    flow.setGradientDescentIterations(4 if is_quick else 8)
    flow.setVariationalRefinementIterations(1 if is_quick else 2)
    return np.asarray(flow.calc(gray, other, None))


def fetched(values: Array, flow: Array) -> Array:
    """Another frame's `values`, brought along the flow that leads to it."""
    places = _places(flow.shape[:2]) + flow
    return np.asarray(cv2.remap(values, places, None, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE))


@lru_cache(4)
def _places(shape: Shape) -> Array:
    return np.stack(list(np.indices(shape, np.float32)[::-1]), axis=-1)
