"""What happens to every frame, of a clip or of a stream: locate, compare, mask, confirm.

The engine fits nothing. `clip/` and `live/` hand it each frame with a fitted background.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from rpcabg.arrays import Array, Mask, Planes, Shape, Transform
from rpcabg.background.camera import Camera, Travelling
from rpcabg.background.dropouts import rows_with_scene
from rpcabg.background.masker import CORE
from rpcabg.background.model import Background, Comparison
from rpcabg.masks.movement import by_motion_alone
from rpcabg.masks.score import Evidence
from rpcabg.matrix.planes import luma
from rpcabg.media.frame import Frame
from rpcabg.motion.features import BLANK_CONTRAST
from rpcabg.objects import tracklets
from rpcabg.pipeline.advice import ForegroundTally
from rpcabg.pipeline.checks.of_masks import MaskChecks
from rpcabg.pipeline.full_size import FullSizeMask, FullSizeMasker
from rpcabg.pipeline.result import FrameResult, Layer
from rpcabg.pipeline.view import FittedView
from rpcabg.settings.table import Settings

# Of the frame: the width of the soft front that carries the mask from one window to the next.
WIPE_WIDTH = 0.1


class Backgrounds(NamedTuple):
    """What one frame is compared with."""

    current: FittedView
    position: int = 0
    """The frame's place in its clip, which finds its tracked pose and its sample."""
    previous: FittedView | None = None
    """That of the window before, while it fades out."""
    share: float = 1.0
    """The weight of `current` in the fade."""
    transform: Transform | None = None
    """Where a frame lies that is not of the clip."""


class Detection(NamedTuple):
    """What one frame shows by itself, at working size."""

    planes: Planes
    layers: list[Layer]
    comparison: Comparison
    aligned: bool
    """False if the camera's position is a guess."""
    mask: Mask
    dropout: bool
    """Some or all of the frame shows no scene, and is left unmarked."""
    behind: Callable[[], Planes]
    """Roughly what the frame would show without its objects. It is drawn once, if at all."""


class _Behind:
    """Wrapping each frame's call in `functools.cache` would cost almost as much as drawing."""

    def __init__(self, background: Background, comparison: Comparison) -> None:
        self._background, self._comparison = background, comparison
        self._drawn: Planes | None = None

    def __call__(self) -> Planes:
        if self._drawn is None:
            self._drawn = self._background.behind(self._comparison)
        return self._drawn


class MaskedFrame(NamedTuple):
    """A frame that only waits for later frames to confirm its doubtful regions."""

    frame: Frame
    planes: Planes
    contrast: Array
    layers: list[Layer]
    aligned: bool
    dropout: bool
    full_size: FullSizeMask
    behind: Planes | None


class Engine:
    """`detect` and `at_full_size` may run on any thread; `confirm` takes the frames in order."""

    def __init__(
        self, settings: Settings, shape: Shape, look_ahead: int, check_every: int = 0
    ) -> None:
        self.look_ahead = look_ahead
        """A frame's result comes this many frames after the frame itself."""
        self.tally, self._check_every, self._step = ForegroundTally(), check_every, settings.step
        self.checks = MaskChecks(settings, shape)
        self._masker = FullSizeMasker(settings, shape)
        self._waiting: deque[tuple[MaskedFrame, tracklets.Linked]] = deque()
        self._last = tracklets.NOTHING
        self._view: FittedView | None = None

    def detect(
        self, planes: Planes, backgrounds: Backgrounds, rows: int | None = None
    ) -> Detection:
        """Locate the frame, compare it with its background, and mask it.

        `rows` is its `rows_with_scene`, if that is known.
        """
        current, position, previous, share, transform = backgrounds
        camera = current.background.camera
        rows = self.rows_with_scene(planes, current) if rows is None else rows
        if not rows:
            planes = current.background.at_rest
        if transform is None:
            comparison, aligned = _compare(planes, current, camera, position)
        else:
            comparison, aligned = current.background.compare(planes, transform), True
        layers = [Layer(current, comparison.appearance, share)]
        if previous is not None:
            old, _ = _compare(planes, previous, camera, position)
            layers.append(Layer(previous, old.appearance, 1 - share))
            evidence = _wiped(comparison.evidence, old.evidence, share)
            comparison = comparison._replace(evidence=evidence)
        background, evidence = current.background, comparison.evidence
        evidence.score[rows:] = 0
        # Parallax travels steadily too, so there flow takes the place of tracklets.
        mask = background.masker.mask(evidence, weak=not isinstance(camera, Travelling))
        behind = _Behind(background, comparison)
        return Detection(planes, layers, comparison, aligned, mask, rows < len(mask), behind)

    @staticmethod
    def rows_with_scene(planes: Planes, fitted: FittedView) -> int:
        """A travelling camera may well look at a bare sky, and a raw mask is the solver's alone."""
        if isinstance(fitted.background.camera, Travelling) or not fitted.background.masker.cleans:
            return int(planes.shape[1])
        return rows_with_scene(planes, fitted.background.row_detail)

    def at_full_size(self, frame: Frame, detection: Detection) -> MaskedFrame:
        planes, layers, comparison, aligned, mask, dropout, behind = detection
        background = layers[0].view.background
        drawn = self._masker.draw(mask, frame, planes, behind, background, comparison.evidence)
        every, contrast = self._check_every, comparison.evidence.contrast
        is_checked = every and frame.index // self._step % every == every // 2 and not dropout
        return MaskedFrame(
            frame,
            planes,
            contrast,
            layers,
            aligned,
            dropout,
            drawn,
            behind() if is_checked else None,
        )

    def confirm(self, masked: MaskedFrame) -> Iterator[FrameResult]:
        """Takes the next frame, and gives the result of the one `look_ahead` frames before."""
        self._last = self._linked(masked)
        self._waiting.append((masked, self._last))
        if len(self._waiting) > self.look_ahead:
            yield self._confirm_oldest()

    def flush(self) -> Iterator[FrameResult]:
        """The results that still wait at the end of a clip."""
        while self._waiting:
            yield self._confirm_oldest()

    def peek(self, masked: MaskedFrame) -> FrameResult:
        """The frame's result after those so far. The engine does not remember it."""
        return _result(masked, [self._linked(masked)])

    def _linked(self, masked: MaskedFrame) -> tracklets.Linked:
        return tracklets.link(self._last, masked.full_size.candidates)

    def _confirm_oldest(self) -> FrameResult:
        frames = [linked for _, linked in self._waiting]
        masked, _ = self._waiting.popleft()
        result = _result(masked, frames)
        result.is_cut = self._view is not None and result.fitted.is_cut_from(self._view)
        self._view = result.fitted
        self.tally.add(result.covered)
        self.checks.add(result)
        if masked.dropout:
            self.tally.add_dropout(masked.frame.number)
        return result


def _result(masked: MaskedFrame, frames: list[tracklets.Linked]) -> FrameResult:
    regions = masked.full_size.confirmed(frames)
    return FrameResult(
        masked.frame, masked.planes, masked.contrast, regions, masked.layers, behind=masked.behind
    )


def _compare(
    planes: Planes, fitted: FittedView, camera: Camera, position: int
) -> tuple[Comparison, bool]:
    background = fitted.background
    transform, aligned = fitted.locate(planes, position, camera)
    own_motion = camera.path.motion(position) if isinstance(camera, Travelling) else None
    comparison = background.compare(
        planes,
        transform,
        own_motion=own_motion,
        column=fitted.columns.get(position),
    )
    if aligned:
        return comparison, aligned
    evidence = comparison.evidence
    if isinstance(camera, Travelling) and luma(planes).std() < BLANK_CONTRAST:
        evidence = Evidence(*np.zeros((3, *planes.shape[1:]), np.uint8))
    elif own_motion is not None:
        moving = by_motion_alone(own_motion, background.originals.grid.working)
        evidence = moving if moving.score.max() > CORE else evidence
    return comparison._replace(evidence=evidence), False


def _wiped(new: Evidence, old: Evidence, share: float) -> Evidence:
    """A soft front crosses the frame, so what has become background leaves the mask gradually."""
    height, width = new.score.shape
    diagonal = np.add.outer(np.linspace(0, 0.5, height), np.linspace(0, 0.5, width))
    front = (share - 0.5) * 1.2 + 0.5
    weight = np.clip((front - diagonal) / WIPE_WIDTH + 0.5, 0, 1)
    return Evidence(
        *(
            (weight * a + (1 - weight) * b + 0.5).astype(np.uint8)
            for a, b in zip(new, old, strict=True)
        )
    )
