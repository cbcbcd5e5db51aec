"""A stream's decomposition whose levels, window and sensitivity may change while it runs."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from rpcabg.background.model import Background
from rpcabg.background.samples import Originals
from rpcabg.errors import OtherSceneError
from rpcabg.masks.decision import Subjects
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.pipeline.live.decomposition import LONG, SECOND_FIT, LiveDecomposition, _Scene
from rpcabg.pipeline.live.levels import LevelFollower
from rpcabg.pipeline.reference import read_reference
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import Settings


class AdjustableDecomposition(LiveDecomposition):
    """For frames whose levels could be measured on the first one alone."""

    def __init__(
        self, settings: Settings, shape: tuple[int, ...], levels: Levels, name: str
    ) -> None:
        super().__init__(settings, shape, levels, name)
        self._follower = LevelFollower(levels, settings.window)
        self._in_other_levels: tuple[LevelFollower, _Scene] | None = None
        """It is used again if its light comes back."""

    def apply(self, frame: Frame, learn: bool = True) -> FrameResult:
        is_watched = learn and self._originals.levels.dtype != np.uint8
        if is_watched and (levels := self._follower.new_levels(frame.image)):
            self._change_levels(levels, frame)
        return super().apply(frame, learn)

    def retune(self, settings: Settings) -> None:
        """Takes another window and sensitivity, and keeps what has been learned."""
        before, self._settings = self._settings, settings
        if self._fitted is not None and settings != before:
            self._use(self._background)

    def finish_fit(self) -> None:
        """Afterwards no other thread works on this object."""
        if self._refit is not None:
            with suppress(OtherSceneError):  # it is met again when the fit is due
                self._refit.result()

    def _change_levels(self, levels: Levels, frame: Frame) -> None:
        follower, kept = self._in_other_levels or (self._follower, None)
        back = kept if follower.fits(frame.image) and not self._follower.fits(frame.image) else None
        # Of the scenes that a fade passes through, the one that lasted is kept.
        if self._fitted is not None and (back or not kept or self._age > min(kept.age, LONG)):
            self._in_other_levels = self._follower, _Scene(self._background, self._store, self._age)
        self._follower = follower if back else LevelFollower(levels, self._settings.window)
        levels = self._follower.levels
        self._originals = Originals(self.grid, levels)
        if (reference := self._hints.reference) is not None:
            self._hints = read_reference(self._settings, self.grid, levels, len(reference))
        self._remembered, self._subjects = None, Subjects()
        self._view -= self._fitted is None
        self._start_over()
        if back:
            self._store, self._age, self._next_fit = back.store, back.age, back.age + SECOND_FIT
            self._use(back.background)

    def _use(self, background: Background) -> None:
        """A fit or a remembered scene may date from before the settings changed."""
        self._store.span = self._settings.window
        if background.settings.sensitivity != self._settings.sensitivity:
            background = replace(background, settings=self._settings)
        super()._use(background)
