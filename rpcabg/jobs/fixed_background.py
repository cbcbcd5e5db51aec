"""`rpcabg.fit_background`: a clip's background, kept for frames that come later."""

from typing import Any

from rpcabg.arrays import Image
from rpcabg.errors import InputError
from rpcabg.media.frame import Frame
from rpcabg.media.images.arrays import as_image
from rpcabg.media.images.files import to_gray, to_rgb
from rpcabg.pipeline.engine import Backgrounds, Engine
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView
from rpcabg.runtime.pickling import PickledByVersion
from rpcabg.settings.table import Settings


class FixedBackground(PickledByVersion):
    """It learns nothing from the frames that it is applied to, so threads may share it."""

    def __init__(self, fitted: FittedView, settings: Settings) -> None:
        self._fitted = fitted
        self._engine = Engine(settings, fitted.background.originals.grid.full, look_ahead=0)

    @property
    def image(self) -> Image:
        """What `background.png` shows, in the footage's own number type."""
        return self._fitted.background.picture()

    def apply(self, frame: Any) -> FrameResult:
        """The `mask`, `background`, `foreground` and `residual` of one RGB or grey frame."""
        background, image = self._fitted.background, as_image(frame, "the frame")
        grid, levels = background.originals.grid, background.originals.levels
        if (image.shape[:2], image.dtype) != (grid.full, levels.dtype):
            raise InputError(
                f"the frame is {image.dtype} of shape {image.shape[:2]}, "
                f"but the background is {levels.dtype} of shape {grid.full}"
            )
        is_colour = len(background.mean) == 3
        if is_colour and image.ndim == 2:
            raise InputError("the frame is grey, but the background is in colour; fit it with gray")
        # The result is drawn on demand, and by then the caller may have refilled its array.
        own = Frame(0, 1, "the frame", 0.0, (to_rgb if is_colour else to_gray)(image).copy())
        planes = own.planes(grid.working, levels)
        backgrounds = Backgrounds(self._fitted, transform=self._fitted.search(planes))
        detection = self._engine.detect(planes, backgrounds)
        return self._engine.peek(self._engine.at_full_size(own, detection))
