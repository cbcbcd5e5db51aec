"""A stream's masks, each from past frames alone.

The background is the same as a clip's, fitted again and again on a bounded store of samples. A fit
takes many frames, so what cannot wait for one is looked for every few frames: ghosts, a lamp, the
first objects' contrast, a camera that begins to shake, and a scene that has changed altogether.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Mask, Planes
from rpcabg.background import upkeep
from rpcabg.background.grid import Grid
from rpcabg.background.model import Background, Comparison
from rpcabg.background.rendering import box_of
from rpcabg.background.samples import Hints, Originals
from rpcabg.errors import OtherSceneError, SettingsError
from rpcabg.masks.decision import Subjects
from rpcabg.masks.edges import NO_OBJECT
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.motion import transforms as tf
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE
from rpcabg.pipeline.advice import unused_settings
from rpcabg.pipeline.engine import Backgrounds, Detection, Engine
from rpcabg.pipeline.live.refitting import (
    WARM_UP_FRAMES,
    Refit,
    Sample,
    SampleStore,
    ShakeDetector,
    fit_samples,
    usual_transform,
)
from rpcabg.pipeline.reference import other_scene, read_reference
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView, View
from rpcabg.settings.table import EVERY_FRAME, Settings

# Noise needs a few frames to show. Until then nothing is marked, unless a background is given.
FIRST_FIT = 4
# The first fit in a thread waits until objects have moved a little.
SECOND_FIT = 16
# A stream is fitted on this share of --samples, since a fit's time is the background's lag.
SAMPLE_SHARE = 0.5
CHECK_EVERY = 8
# While a stream is young, its objects are taken to be as strong as the scene's own contrast. And
# neighbouring frames share their noise: its variance is taken as double after this many frames.
NOISE_FRAMES = 40
# The scene has changed if, for this many frames, this share of a 4×4 grid has this share marked.
PATIENCE, CHANGED_CELLS, CHANGED_SHARE = 8, 0.8, 0.3
# So it has if the light differs by this factor: the noise that was learned no longer holds.
MOST_GAIN = 2.5
# Once this share of the background has had to be mended at a time, its samples are outdated.
OUTDATED = 0.3
# A camera that has moved by this share of the frame shows a new view.
TURN = 0.12
# Objects this many times as strong or as large as those known are not left to the next fit.
STRONGER = (1.5, 2)


class _Screened(NamedTuple):
    """A detection without its ghosts and lit regions."""

    detection: Detection
    stale: Mask | None
    """What differs from the background, but is no object."""
    differing: Mask


def check_live_settings(settings: Settings) -> None:
    """What needs the whole clip has no meaning on a stream."""
    default = Settings()
    for flag in ("start", "end", "step", "channel", "plane", "memory"):
        if getattr(settings, flag) != getattr(default, flag):
            raise SettingsError(f"--{flag}: is not a setting for a stream")
    if settings.samples == EVERY_FRAME:
        raise SettingsError("--samples: a stream cannot keep all its frames; give a number")


class LiveDecomposition:
    """For frames of one `shape`, (h, w) or (h, w, 3), and one number type."""

    def __init__(
        self, settings: Settings, shape: tuple[int, ...], levels: Levels, name: str
    ) -> None:
        self.grid = Grid.of(
            (shape[0], shape[1]), settings.scale, settings.min_area, settings.mask == "refined"
        )
        self._engine = Engine(settings, self.grid.full, look_ahead=0)
        self.tally, self.warnings = self._engine.tally, unused_settings(settings)
        """`warnings` only grows, by a few lines at most."""
        self._settings, self._name, self._originals = settings, name, Originals(self.grid, levels)
        self._hints = read_reference(settings, self.grid, levels, 3 if len(shape) == 3 else 1)
        self._may_move = (
            settings.motion != "none" and min(self.grid.working) >= SMALLEST_MOVING_SIDE
        )
        self._last_scene_change: int | None = None
        self._view, self._subjects = -1, Subjects()
        self._start_over()

    def apply(self, frame: Frame, learn: bool = True) -> FrameResult:
        planes = frame.planes(self.grid.working, self._originals.levels)
        if learn or self._fitted is None:
            self._learn(frame, planes)
        assert self._fitted is not None
        screened = self._detect(planes)
        if learn and self._age > FIRST_FIT:
            screened = self._update_between_fits(screened)
        detection = screened.detection
        if self._age <= FIRST_FIT and self._hints.reference is None and learn:
            detection = detection._replace(mask=np.zeros_like(detection.mask))
        masked = self._engine.at_full_size(frame, detection)
        if not learn:
            return self._engine.peek(masked)
        (result,) = self._engine.confirm(masked)
        if self._changed >= PATIENCE:
            self._record_scene_change()
            self._start_over()
        return result

    def _start_over(self) -> None:
        settings = self._settings
        self._store = SampleStore(
            max(FIRST_FIT + 1, round(SAMPLE_SHARE * settings.samples)), settings.window
        )
        self._fitted: FittedView | None = None
        self._shake, self._shake_began = ShakeDetector(), False
        self._refit: Refit | None = None
        self._next_fit = SECOND_FIT
        self._earlier: Planes | None = None
        self._view, self._age, self._changed, self._just_fitted = self._view + 1, 0, 0, False

    def _learn(self, frame: Frame, planes: Planes) -> None:
        """Take a sample, take a fit into use, and begin the next."""
        store, self._age = self._store, self._age + 1
        is_due = self._refit is not None and self._age >= self._refit.due
        if is_due or self._age == self._next_fit or store.is_due(self._age):
            wanted = store.wants_picture and self.grid.fine != self.grid.working
            store.add(Sample(self._age, planes, frame.reduced(self.grid.fine) if wanted else None))
        if is_due or self._age in (1, FIRST_FIT + 1):
            try:
                self._take_fit()
            except OtherSceneError:
                self._give_up_reference()
                self._learn(frame, planes)
        if self._refit is None and self._age >= self._next_fit and len(store.samples) > 2:
            samples, current = store.for_fit(self._age), self._background
            self._refit = Refit(samples, self._settings, self._originals, self._hints, current)

    def _take_fit(self) -> None:
        refit, self._refit = self._refit, None
        if refit is not None:
            self._adopt(
                upkeep.with_repairs(refit.result(), refit.began_with, self._background), refit.span
            )
            return
        samples, hints = self._store.samples, replace(self._hints, rank_one_only=True)
        self._adopt(fit_samples(samples, self._settings, self._originals, hints, None), self._age)

    def _give_up_reference(self) -> None:
        if not self.tally.frames:
            raise other_scene(self._settings, self._name) from None
        self._warn(f"no longer shows the scene of {self._settings.background}; learning its own")
        self._hints, self._view = Hints(), self._view - (self._age == 1)
        self._start_over()

    def _adopt(self, background: Background, span: int) -> None:
        """`span` is the number of frames that its samples were drawn from."""
        if background.report["contrast"]:
            self._subjects = background.subjects
        self.tally.stands_out |= background.report["contrast"] > 0 and self._age > WARM_UP_FRAMES
        youth = max(0.0, 1 - span / WARM_UP_FRAMES) * float(background.mean[:, ::4, ::4].std())
        contrast = max(self._subjects.contrast, background.subjects.contrast, youth)
        if self._fitted is not None and self._background.canvas != background.canvas:
            self._earlier = None
        self._fine_samples, self._just_fitted = background.fine_samples, True
        variance = background.variance * np.float32(1 + NOISE_FRAMES / max(span, FIRST_FIT))
        subjects = self._subjects._replace(contrast=contrast)
        self._use(replace(background, subjects=subjects, variance=variance))
        shakes, self._shake_began = self._shake_began or self._settings.motion != "auto", False
        if self._may_move and background.known is None and shakes:
            self._use(self._following_shake())
        for warning in self.tally.warnings(self._settings):
            self._warn(warning)

    def _detect(self, planes: Planes) -> _Screened:
        assert self._fitted is not None
        detection, stale = self._engine.detect(planes, Backgrounds(self._fitted)), None
        background, comparison = self._background, detection.comparison
        if self._settings.mask == "refined" and cv2.hasNonZero(detection.mask):
            behind, contrast = background.behind(planes, comparison), comparison.evidence.contrast
            stale = upkeep.stale_regions(
                detection.mask, planes, behind, contrast, background.subjects
            )
        if stale is None or not cv2.hasNonZero(stale):
            return _Screened(detection, None, detection.mask)
        objects = detection.mask & cv2.compare(stale, NO_OBJECT, cv2.CMP_NE)
        return _Screened(detection._replace(mask=objects), stale, detection.mask)

    def _update_between_fits(self, screened: _Screened) -> _Screened:
        """Mend what is wrong with the background, and judge the frame again if that may help."""
        is_new_scene = self._shows_another_scene(screened)
        self._changed = self._changed + 1 if is_new_scene else 0
        if self._age % CHECK_EVERY and not self._just_fitted and not is_new_scene:
            return screened
        self._just_fitted = False
        still = self._may_move and self._background.known is None and bool(self._store.samples)
        if still and self._shake.sees_shake(screened.detection.planes, self._store.samples):
            self._shake_began = True  # too late for the fit under way
            self._use(self._following_shake())
            return self._detect(screened.detection.planes)
        background = updated = replace(self._background, fine_samples=self._fine_samples)
        comparison, masks = _on_canvas(screened, background)
        earlier, self._earlier = self._earlier, comparison.unlit
        if earlier is not None and masks and screened.detection.aligned:
            updated = upkeep.repaired(updated, comparison, masks[0], masks[1], earlier)
            if (updated.mean[0] != background.mean[0]).mean() > OUTDATED:
                self._record_scene_change()
                self._store.forget(self._age)
                self._refit, self._next_fit = None, self._age + SECOND_FIT
        mask, evidence = screened.detection.mask, screened.detection.comparison.evidence
        seen = None if is_new_scene else upkeep.subjects_in(mask, evidence.score, evidence.contrast)
        if seen and any(np.greater(seen, np.multiply(self._subjects, STRONGER))):
            self._subjects = Subjects(*map(max, seen, self._subjects))
            contrast = max(self._subjects.contrast, background.subjects.contrast)
            updated = replace(updated, subjects=self._subjects._replace(contrast=contrast))
        if updated is background:
            return screened
        self._fine_samples = updated.fine_samples
        self._use(updated)
        return self._detect(screened.detection.planes) if is_new_scene else screened

    def _shows_another_scene(self, screened: _Screened) -> bool:
        shape, transform = self.grid.working, screened.detection.comparison.appearance.transform
        level = screened.detection.comparison.appearance.light.level
        if not 1 / MOST_GAIN < level < MOST_GAIN:
            return True
        if transform is not None:
            turn = tf.distance(transform, usual_transform(self._background), shape)
            if not screened.detection.aligned or turn > TURN * max(shape):
                return True
        if (
            cv2.countNonZero(screened.differing)
            < CHANGED_CELLS * CHANGED_SHARE * screened.differing.size
        ):
            return False
        cells = cv2.resize(screened.differing, (4, 4), interpolation=cv2.INTER_AREA)
        return bool((cells > 255 * CHANGED_SHARE).mean() >= CHANGED_CELLS)

    def _following_shake(self) -> Background:
        known = np.ones(self._background.canvas, np.uint8)
        return replace(self._background, known=known, fine_samples=self._fine_samples)

    @property
    def _background(self) -> Background:
        assert self._fitted is not None
        return self._fitted.background

    def _use(self, background: Background) -> None:
        moving, usual = background.known is not None, usual_transform(background)
        view = View(range(0), background.canvas, moving=moving, to_canvas=usual)
        self._fitted = FittedView(self._view, view, background, {})

    def _record_scene_change(self) -> None:
        if (
            self._last_scene_change is not None
            and PATIENCE < self.tally.frames - self._last_scene_change < WARM_UP_FRAMES
        ):
            self._warn(
                "the view keeps changing, so its masks are poor; decompose follows a moving camera"
            )
        self._last_scene_change = self.tally.frames

    def _warn(self, message: str) -> None:
        if (line := f"{self._name}: {message}") not in self.warnings:
            self.warnings.append(line)


def _on_canvas(screened: _Screened, background: Background) -> tuple[Comparison, list[Mask]]:
    """The frame's comparison over the whole canvas; and its stale regions and objects, if any."""
    comparison = screened.detection.comparison
    transform, masks = comparison.appearance.transform, []
    if screened.stale is not None:
        masks = [
            screened.stale,
            cv2.bitwise_and(screened.differing, cv2.compare(screened.stale, 0, cv2.CMP_EQ)),
        ]
    if transform is None:
        return comparison, masks
    box = box_of(transform, background.originals.grid.working, background.canvas)
    unlit, expected = background.mean.copy(), background.mean.copy()
    box.of(unlit)[:], box.of(expected)[:] = comparison.unlit, comparison.expected
    size = background.canvas[::-1]
    masks = [cv2.warpPerspective(mask, transform, size, flags=cv2.INTER_NEAREST) for mask in masks]
    return comparison._replace(unlit=unlit, expected=expected), masks
