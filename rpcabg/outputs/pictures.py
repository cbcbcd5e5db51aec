"""The pictures that a frame's result can be written as."""

import cv2
import numpy as np

from rpcabg.arrays import Image, Mask, Shape
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import shrunk
from rpcabg.media.images import to_rgb
from rpcabg.motion import transforms as tf
from rpcabg.pipeline.result import FrameResult

WIDEST_PANEL = 1920
OVERLAY = (255, 0, 160)


def overlay(image: Image, mask: Mask) -> Image:
    """8-bit RGB with the mask tinted."""
    tint = np.hstack([np.eye(3), np.reshape(OVERLAY, (3, 1))]) / 2
    return np.asarray(cv2.copyTo(cv2.transform(image, tint), mask, image.copy()))


def preview(result: FrameResult, levels: Levels) -> Image:
    """Input, background and mask overlay, side by side."""
    height, width = result.mask_bytes.shape
    shape = (max(1, height * min(width, WIDEST_PANEL) // width), min(width, WIDEST_PANEL))
    frame, background = (
        to_rgb(levels.to_bytes(shrunk(image, shape)))
        for image in (result.frame.image, result.background)
    )
    return np.hstack([frame, background, overlay(frame, shrunk(result.mask_bytes, shape))])


def stabilized(result: FrameResult, shape: Shape) -> Image:
    """A∘τ on a picture of `shape`, black where the frame does not reach."""
    window = result.shares[0].view.background.extent
    scale = min(shape[0] / window.height, shape[1] / window.width, 1.0)
    centring = tf.shift(
        (shape[1] - scale * window.width) // 2, (shape[0] - scale * window.height) // 2
    )
    transform = centring @ np.diag([scale, scale, 1]) @ result.transform
    return np.asarray(cv2.warpPerspective(result.frame.image, transform, shape[::-1]))
