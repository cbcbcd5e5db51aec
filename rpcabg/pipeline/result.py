"""One frame's result. Pictures are drawn only when they are asked for."""

from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Transform
from rpcabg.media.source import Frame
from rpcabg.pipeline.backdrop import Backdrop
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.scenery import Look, draw


class Layer(NamedTuple):
    """A frame's background is one layer, or two where windows fade into each other."""

    backdrop: Backdrop
    look: Look
    share: float


def blend(images: list[Array], shares: list[float]) -> Array:
    if len(images) == 1:
        return images[0]
    return np.asarray(cv2.addWeighted(images[0], shares[0], images[1], shares[1], 0))


@dataclass(eq=False)
class FrameResult:
    frame: Frame
    mask_bytes: Mask = field(repr=False)
    """0 and 255, at the input's size."""
    layers: list[Layer] = field(repr=False)
    context: Context = field(repr=False)
    _background: Image | None = field(default=None, repr=False)

    @property
    def index(self) -> int:
        """The frame's place in the input, from 0."""
        return self.frame.index

    @property
    def mask(self) -> Array:
        """(h, w) bool: true on the foreground."""
        return self.mask_bytes > 0

    @property
    def background(self) -> Image:
        """In the frame's own view, size and number type."""
        if self._background is None:
            grid, levels = self.context.grid, self.context.clip.levels
            images = [
                draw(layer.backdrop.scenery, layer.look, grid, levels) for layer in self.layers
            ]
            self._background = blend(images, [layer.share for layer in self.layers])
        return self._background

    @property
    def foreground(self) -> Image:
        """The input's pixels under the mask, on black."""
        image = self.frame.image
        return np.asarray(cv2.copyTo(image, self.mask_bytes, np.zeros_like(image)))

    @property
    def view(self) -> int:
        """The number of the frame's reference view, from 0."""
        return self.layers[0].backdrop.number

    @property
    def transform(self) -> Transform:
        """3×3, from the frame's pixels to those of its view's background picture."""
        backdrop, look, _ = self.layers[0]
        if look.transform is None:
            return np.eye(3)
        onto = backdrop.window_on_canvas.inward
        return np.asarray(onto @ self.context.grid.in_full_pixels(look.transform))
