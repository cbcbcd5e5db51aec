"""A stream's masks, each from past frames alone.

The background is the same as a clip's, fitted again and again on a bounded store of samples. A fit
takes many frames, so what cannot wait for one is looked for every few frames: ghosts, a lamp, the
first objects' contrast, a camera that begins to shake, and a scene that has changed altogether.
"""

from collections import deque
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
from rpcabg.pipeline.advice import Tally, unused_settings
from rpcabg.pipeline.fitted import UNALIGNED_SENSITIVITY, FittedView
from rpcabg.pipeline.live.refitting import (
    YOUTH,
    Refit,
    Sample,
    SampleStore,
    ShakeWatch,
    fit_samples,
    usual_transform,
)
from rpcabg.pipeline.masking import Detection, Drafter, detect
from rpcabg.pipeline.reference import other_scene, read_reference
from rpcabg.pipeline.result import FrameResult, Share
from rpcabg.pipeline.view import View
from rpcabg.settings.table import EVERY_FRAME, Settings

# Noise needs a few frames to show. Until then nothing is marked, unless a background is given.
FIRST_FIT = 4
# The first fit in a thread waits until objects have moved a little.
SECOND_FIT = 16
# A stream is fitted on this share of --samples, since a fit's time is the background's lag.
SAMPLE_SHARE = 0.5
CHECK_EVERY = 8
WITNESSES = 3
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


class _Judged(NamedTuple):
    detection: Detection
    stale: Mask | None
    """What differs from the background, but is no object."""
    aligned: bool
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
        self.tally, self.warnings = Tally(), unused_settings(settings)
        """`warnings` only grows, by a few lines at most."""
        self._settings, self._name, self._originals = settings, name, Originals(self.grid, levels)
        self._drafter = Drafter(settings, self.grid.full)
        self._hints = read_reference(settings, self.grid, levels, 3 if len(shape) == 3 else 1)
        self._may_move = (
            settings.motion != "none" and min(self.grid.working) >= SMALLEST_MOVING_SIDE
        )
        self._last_upheaval: int | None = None
        self._view, self._subjects = -1, Subjects()
        self._start_over()

    def apply(self, frame: Frame, learn: bool = True) -> FrameResult:
        planes = frame.planes(self.grid.working, self._originals.levels)
        if learn or self._fitted is None:
            self._learn(frame, planes)
        assert self._fitted is not None
        judged = self._judge(planes)
        if learn and self._age > FIRST_FIT:
            judged = self._look_after(judged)
        detection = judged.detection
        if self._age <= FIRST_FIT and self._hints.reference is None and learn:
            detection = detection._replace(mask=np.zeros_like(detection.mask))
        earlier = {-lag: mask for lag, mask in enumerate(self._recent, 1)}
        mask, _, regions = self._drafter.draft(detection, frame).finished(earlier)
        result = FrameResult(
            frame, mask, regions, [Share(self._fitted, detection.comparison.appearance, 1.0)]
        )
        if learn:
            self._recent.appendleft(detection.mask)
            self.tally.add(result.covered)
            if self._changed >= PATIENCE:
                self._note_upheaval()
                self._start_over()
        return result

    def _start_over(self) -> None:
        settings = self._settings
        self._store = SampleStore(
            max(FIRST_FIT + 1, round(SAMPLE_SHARE * settings.samples)), settings.window
        )
        self._fitted: FittedView | None = None
        self._shake, self._shake_began = ShakeWatch(), False
        self._refit: Refit | None = None
        self._next_fit = SECOND_FIT
        self._earlier: Planes | None = None
        self._recent: deque[Mask] = deque(maxlen=WITNESSES)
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
        samples, hints = self._store.samples, replace(self._hints, hurried=True)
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
        self.tally.stands_out |= background.report["contrast"] > 0 and self._age > YOUTH
        youth = max(0.0, 1 - span / YOUTH) * float(background.mean[:, ::4, ::4].std())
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

    def _judge(self, planes: Planes) -> _Judged:
        background, transform, aligned = self._background, None, True
        if background.known is not None:
            transform, aligned = background.locate(planes, usual_transform(background))
        sensitivity = 1.0 if aligned else UNALIGNED_SENSITIVITY
        comparison = background.compare(planes, transform, sensitivity=sensitivity)
        detection, stale = detect(planes, background, comparison), None
        if self._settings.mask == "refined" and cv2.hasNonZero(detection.mask):
            behind, contrast = background.behind(planes, comparison), comparison.evidence.contrast
            stale = upkeep.stale_regions(
                detection.mask, planes, behind, contrast, background.subjects
            )
        if stale is None or not cv2.hasNonZero(stale):
            return _Judged(detection, None, aligned, detection.mask)
        objects = detection.mask & cv2.compare(stale, NO_OBJECT, cv2.CMP_NE)
        return _Judged(detection._replace(mask=objects), stale, aligned, detection.mask)

    def _look_after(self, judged: _Judged) -> _Judged:
        """Mend what is wrong with the background, and judge the frame again if that may help."""
        is_new_scene = self._shows_another_scene(judged)
        self._changed = self._changed + 1 if is_new_scene else 0
        if self._age % CHECK_EVERY and not self._just_fitted and not is_new_scene:
            return judged
        self._just_fitted = False
        still = self._may_move and self._background.known is None and bool(self._store.samples)
        if still and self._shake.sees_shake(judged.detection.planes, self._store.samples):
            self._shake_began = True  # too late for the fit under way
            self._use(self._following_shake())
            return self._judge(judged.detection.planes)
        background = updated = replace(self._background, fine_samples=self._fine_samples)
        comparison, masks = _on_canvas(judged, background)
        earlier, self._earlier = self._earlier, comparison.unlit
        if earlier is not None and masks and judged.aligned:
            updated = upkeep.repaired(updated, comparison, masks[0], masks[1], earlier)
            if (updated.mean[0] != background.mean[0]).mean() > OUTDATED:
                self._note_upheaval()
                self._store.forget(self._age)
                self._refit, self._next_fit = None, self._age + SECOND_FIT
        mask, evidence = judged.detection.mask, judged.detection.comparison.evidence
        seen = None if is_new_scene else upkeep.subjects_in(mask, evidence.score, evidence.contrast)
        if seen and any(np.greater(seen, np.multiply(self._subjects, STRONGER))):
            self._subjects = Subjects(*map(max, seen, self._subjects))
            contrast = max(self._subjects.contrast, background.subjects.contrast)
            updated = replace(updated, subjects=self._subjects._replace(contrast=contrast))
        if updated is background:
            return judged
        self._fine_samples = updated.fine_samples
        self._use(updated)
        return self._judge(judged.detection.planes) if is_new_scene else judged

    def _shows_another_scene(self, judged: _Judged) -> bool:
        shape, transform = self.grid.working, judged.detection.comparison.appearance.transform
        level = judged.detection.comparison.appearance.light.level
        if not 1 / MOST_GAIN < level < MOST_GAIN:
            return True
        if transform is not None:
            turn = tf.distance(transform, usual_transform(self._background), shape)
            if not judged.aligned or turn > TURN * max(shape):
                return True
        if (
            cv2.countNonZero(judged.differing)
            < CHANGED_CELLS * CHANGED_SHARE * judged.differing.size
        ):
            return False
        cells = cv2.resize(judged.differing, (4, 4), interpolation=cv2.INTER_AREA)
        return bool((cells > 255 * CHANGED_SHARE).mean() >= CHANGED_CELLS)

    def _following_shake(self) -> Background:
        known = np.ones(self._background.canvas, np.uint8)
        return replace(self._background, known=known, fine_samples=self._fine_samples)

    @property
    def _background(self) -> Background:
        assert self._fitted is not None
        return self._fitted.background

    def _use(self, background: Background) -> None:
        view = View(range(0), background.canvas, moving=background.known is not None)
        self._fitted = FittedView(self._view, view, background, {})

    def _note_upheaval(self) -> None:
        if (
            self._last_upheaval is not None
            and PATIENCE < self.tally.frames - self._last_upheaval < YOUTH
        ):
            self._warn(
                "the view keeps changing, so its masks are poor; decompose follows a moving camera"
            )
        self._last_upheaval = self.tally.frames

    def _warn(self, message: str) -> None:
        if (line := f"{self._name}: {message}") not in self.warnings:
            self.warnings.append(line)


def _on_canvas(judged: _Judged, background: Background) -> tuple[Comparison, list[Mask]]:
    """The frame's comparison over the whole canvas; and its stale regions and objects, if any."""
    comparison = judged.detection.comparison
    transform, masks = comparison.appearance.transform, []
    if judged.stale is not None:
        masks = [
            judged.stale,
            cv2.bitwise_and(judged.differing, cv2.compare(judged.stale, 0, cv2.CMP_EQ)),
        ]
    if transform is None:
        return comparison, masks
    box = box_of(transform, background.originals.grid.working, background.canvas)
    unlit, expected = background.mean.copy(), background.mean.copy()
    box.of(unlit)[:], box.of(expected)[:] = comparison.unlit, comparison.expected
    size = background.canvas[::-1]
    masks = [cv2.warpPerspective(mask, transform, size, flags=cv2.INTER_NEAREST) for mask in masks]
    return comparison._replace(unlit=unlit, expected=expected), masks
