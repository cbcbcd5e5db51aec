"""Keeping a deep stream within the 8 bits that its masks are decided in.

Its first frame may be dark, or glaring. New levels cost the background that has been learned, so
they are taken only when the scene itself no longer fits, and not for a bright object or a flash.
"""

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.matrix.levels import Levels
from rpcabg.pipeline.live.scene import Scene

MOST_DRAWN = 20_000
# A frame does not fit if this share of it is clipped, or if it needs only this share of the range.
MOSTLY_CLIPPED, NARROW = 0.5, 1 / 16
# So many such frames in a row bring new levels. One is enough among the first few.
PATIENCE_CLIPPED, PATIENCE_NARROW, FIRST_FEW = 4, 25, 3
# The background is clipped where most frames are. This share of such pixels brings new levels.
CLIPPED_BACKGROUND = 0.005


class LevelFollower:
    """It watches one set of levels. `window` is the frames that a background is learned from."""

    def __init__(self, levels: Levels, window: int) -> None:
        self.levels, self._window = levels, window
        self._age = self._clipped_run = self._narrow_run = 0
        self._clipped_share: Array = np.zeros((), np.float32)
        self._other: tuple[LevelFollower, Scene] | None = None
        """A scene in other levels, which is used again if its light comes back."""

    def new_levels(self, image: Image) -> Levels | None:
        """Takes the next frame. None as long as the levels in use will do."""
        drawn, levels = _drawn(image), self.levels
        if drawn.min() == drawn.max():  # a blank frame says nothing of the scene
            return None
        clipped, own = _clipped(drawn, levels), Levels.measured([drawn], levels.dtype)
        self._age += 1
        change = (clipped - self._clipped_share) / min(self._age, self._window)
        self._clipped_share = self._clipped_share + change
        self._clipped_run = self._clipped_run + 1 if clipped.mean() > MOSTLY_CLIPPED else 0
        self._narrow_run = self._narrow_run + 1 if own.step <= NARROW * levels.step else 0
        is_early = self._age <= FIRST_FEW
        is_due = (
            self._clipped_run >= (1 if is_early else PATIENCE_CLIPPED)
            or self._narrow_run >= (1 if is_early else PATIENCE_NARROW)
            or np.mean(clipped & (self._clipped_share > 0.5)) > CLIPPED_BACKGROUND
        )
        return own if is_due and own != levels else None

    def after_change(
        self, levels: Levels, image: Image, scene: Scene, long: int
    ) -> tuple["LevelFollower", Scene | None]:
        """The follower that takes over from this one, and its scene if it has been here before."""
        (follower, kept), other, self._other = self._other or (self, None), self._other, None
        back = kept if follower.fits(image) and not self.fits(image) else None
        # Of the scenes that a fade passes through, the one that lasted is kept.
        is_kept = scene.fitted and (back or not kept or scene.age > min(kept.age, long))
        follower = follower if back else LevelFollower(levels, self._window)
        follower._other = (self, scene) if is_kept else other
        return follower, back

    def fits(self, image: Image) -> bool:
        drawn, levels = _drawn(image), self.levels
        is_narrow = Levels.measured([drawn], levels.dtype).step <= NARROW * levels.step
        return not is_narrow and _clipped(drawn, levels).mean() <= MOSTLY_CLIPPED


def _drawn(image: Image) -> Image:
    stride = 1 + int((image.size / MOST_DRAWN) ** 0.5)
    return image[::stride, ::stride]


def _clipped(values: Array, levels: Levels) -> Array:
    return (values > levels.white) | (values < levels.black)
