"""One frame's result. Pictures are drawn only when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, Mask, Planes, Transform
from rpcabg.background.camera import Still
from rpcabg.background.model import Background
from rpcabg.background.rendering import Appearance, blend
from rpcabg.errors import InputError
from rpcabg.masks.regions import AREA, FIRST, ROW, STOP, Regions
from rpcabg.matrix.levels import Levels
from rpcabg.media.source import Frame
from rpcabg.motion.transforms import inverse
from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.pipeline.view import FittedView


class Layer(NamedTuple):
    """One view's part in a frame's background. There are two where windows fade."""

    view: FittedView
    appearance: Appearance
    share: float


@dataclass(eq=False)
class FrameResult:
    frame: Frame
    planes: Planes = field(repr=False)
    """The frame at working size."""
    contrast: Array = field(repr=False)
    """How far each of its pixels is from the background, in levels."""
    regions: Regions = field(repr=False)
    """The mask at the input's size, with its connected regions."""
    layers: list[Layer] = field(repr=False)
    _background: Image | None = field(default=None, repr=False)
    read_objects: Callable[[], list[TrackedObject]] | None = field(default=None, repr=False)
    is_cut: bool = field(default=False, repr=False)
    """A new shot begins with it."""
    behind: Planes | None = field(default=None, repr=False)
    """Its background at working size, for the few frames that the checks look at."""
    tracked: TrackedFrame = field(init=False, repr=False)
    """This and `read_objects` are set by the `ObjectStage`."""

    @property
    def fitted(self) -> FittedView:
        """The frame's own view. Where windows fade, that is the later one."""
        return self.layers[0].view

    @property
    def model(self) -> Background:
        return self.fitted.background

    @property
    def levels(self) -> Levels:
        """Those of a deep stream may change from one frame to the next."""
        return self.model.originals.levels

    @property
    def mask_bytes(self) -> Mask:
        """0 and 255, at the input's size."""
        return self.regions.mask

    @property
    def index(self) -> int:
        """The frame's place in the input, from 0."""
        return self.frame.index

    @property
    def mask(self) -> Array:
        """(h, w) bool: true on the foreground."""
        return np.asarray((self.mask_bytes & 1).view(bool))

    @property
    def covered(self) -> float:
        """The share of the frame that is foreground."""
        return float(sum(self.regions.table[:, AREA].tolist())) / self.mask_bytes.size

    @property
    def background(self) -> Image:
        """In the frame's own view, size and number type."""
        if self._background is None:
            self._background = self._render()
        return self._background

    def _render(self) -> Image:
        images = [view.background.render(appearance) for view, appearance, _ in self.layers]
        return blend(images, [part.share for part in self.layers])

    @property
    def foreground(self) -> Image:
        """The input's pixels under the mask, on black."""
        image = self.frame.image
        return np.asarray(cv2.copyTo(image, self.mask_bytes, np.zeros_like(image)))

    @property
    def residual(self) -> Array:
        """Input minus background: float32, signed, in the input's units."""
        return np.asarray(np.subtract(self.frame.image, self.background, dtype=np.float32))

    def intensities(self, regions: Regions) -> Array:
        """The mean residual of each of these regions, over all channels."""
        if not len(regions.table):
            return np.zeros(0)
        places, size = regions.places(), regions.mask.size
        rows, spans = regions.runs[:, ROW], regions.runs[:, [FIRST, STOP]]
        boxes = np.column_stack([rows, rows + 1, spans]).astype(np.int64, order="C")
        # Neither picture is kept, since the frame still has queues to pass.
        pictures = self.frame.picture.within(boxes, regions.mask.shape), self._render()
        seen, behind = (own.reshape(size, -1).take(places, axis=0) for own in pictures)
        residual = np.subtract(seen, behind, dtype=np.float32)
        means = residual @ np.full(seen.shape[1], 1 / seen.shape[1], np.float32)
        return np.asarray(np.bincount(regions.owners(), means) / regions.table[:, AREA])

    @property
    def objects(self) -> list[TrackedObject]:
        """The mask's objects, by an id that follows each from frame to frame."""
        if self.read_objects is None:
            raise InputError("a single frame has no tracked objects; decompose gives them")
        return self.read_objects()

    @property
    def view(self) -> int:
        """The number of the frame's reference view, from 0."""
        return self.fitted.number

    @property
    def transform(self) -> Transform:
        """3×3, from the frame's pixels to those of its view's background picture."""
        return self.model.to_picture(self.layers[0].appearance)

    @property
    def pose(self) -> Transform | None:
        """Onto coordinates that a shot's views share; None for a still camera."""
        camera, transform = self.model.camera, self.layers[0].appearance.transform
        if isinstance(camera, Still):
            return None
        return self.model.originals.grid.in_full_pixels(inverse(camera.to_canvas) @ transform)
