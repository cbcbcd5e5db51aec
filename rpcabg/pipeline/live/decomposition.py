"""A stream's masks, each from past frames alone.

The background is the same as a clip's, fitted again and again on a bounded store of samples. A fit
takes many frames, so what cannot wait for one is looked for every few frames: ghosts, a lamp, the
first objects' contrast, a camera that begins to shake, and a scene that has changed altogether.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np

from rpcabg.arrays import Planes
from rpcabg.background import upkeep
from rpcabg.background.grid import Grid
from rpcabg.background.model import Background
from rpcabg.background.samples import Hints, Originals
from rpcabg.errors import OtherSceneError, SettingsError
from rpcabg.masks.decision import Subjects
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import distance
from rpcabg.media.frame import Frame
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE
from rpcabg.pipeline.advice import unused_settings
from rpcabg.pipeline.engine import Backgrounds, Engine
from rpcabg.pipeline.live.refitting import (
    Refit,
    Sample,
    SampleStore,
    ShakeDetector,
    fit_samples,
    usual_transform,
)
from rpcabg.pipeline.live.screening import Screened, screen
from rpcabg.pipeline.reference import other_scene, read_reference
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView, View
from rpcabg.settings.table import EVERY_FRAME, Settings

# Noise needs a few frames to show. Until then nothing is marked, unless a background is given.
FIRST_FIT = 2
# The first fit in a thread waits until objects have moved a little. Each later one begins when the
# stream's age has doubled, or after these frames, or after a window if that is shorter.
SECOND_FIT, REFIT_EVERY = 8, 340
# A stream is fitted on this share of --samples, since a fit's time is the background's lag.
SAMPLE_SHARE, FEWEST_STORED = 0.5, 5
CHECK_EVERY = 4
# Neighbouring frames share their noise: its variance is taken as double after this many frames.
NOISE_FRAMES = 15
# In frames: how long another scene must last, and how long a stream counts as young.
PATIENCE, YOUNG = 8, 50
# A frame of another scene counts this much while the picture is still moving.
RESTLESS_WEIGHT = 0.25
# In frames: a scene that changes twice within this time, or a smear that lasts it, is no accident.
LONG = 250
# Another light or an earlier scene is tried once this share of a frame is marked without an
# outline. It is taken if it leaves this share of what was marked.
FLOODED, EXPLAINED = 0.02, 0.5
# Objects this many times as strong or as large as those known are not left to the next fit.
STRONGER = (1.5, 2)


class _Scene(NamedTuple):
    """What a stream keeps of a scene or a light that it has lost, in case that comes back."""

    background: Background
    store: SampleStore
    age: int


def check_live_settings(settings: Settings) -> None:
    """What needs the whole clip has no meaning on a stream."""
    default = Settings()
    for flag in ("start", "end", "step", "channel", "plane", "position", "memory"):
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
        self._remembered: _Scene | None = None
        self._view, self._subjects, self._smeared = -1, Subjects(), 0
        self._start_over()

    def _start_over(self) -> None:
        settings = self._settings
        self._store = SampleStore(
            max(FEWEST_STORED, round(SAMPLE_SHARE * settings.samples)), settings.window
        )
        self._fitted: FittedView | None = None
        self._shake, self._shake_began = ShakeDetector(), False
        self._refit: Refit | None = None
        self._next_fit = SECOND_FIT
        self._earlier: Planes | None = None
        self._light_changes, self._unowned = False, 0
        self._previous: Planes | None = None
        self._age, self._changed, self._just_fitted = 0, 0.0, False
        self._view += 1

    def apply(self, frame: Frame, learn: bool = True) -> FrameResult:
        planes = frame.planes(self.grid.working, self._originals.levels)
        fitted = self._fitted
        rows = planes.shape[1] if fitted is None else self._engine.rows_with_scene(planes, fitted)
        is_learned = learn and self._shows_the_scene(rows)
        if is_learned or self._fitted is None:
            self._learn(frame, planes)
        screened = self._detect(planes, rows if self._fitted is fitted else None)
        if is_learned and self._age > FIRST_FIT:
            screened = self._update_between_fits(screened)
        detection = screened.detection
        if self._age <= FIRST_FIT and self._hints.reference is None and learn:
            detection = detection._replace(mask=np.zeros_like(detection.mask))
        masked = self._engine.at_full_size(frame, detection)
        if not learn:
            return self._engine.peek(masked)
        (result,) = self._engine.confirm(masked)
        transform = detection.comparison.appearance.transform
        if detection.aligned and not detection.dropout and transform is not None:
            assert self._fitted is not None
            self._fitted = replace(self._fitted, last_located=transform)
        if self._changed >= PATIENCE:
            self._leave_scene(detection.aligned)
        return result

    def dropout_warning(self) -> list[str]:
        """It counts the frames so far, so it is not among the `warnings`."""
        return [f"{self._name}: {warning}" for warning in self.tally.dropout_warning()]

    def _shows_the_scene(self, rows: int) -> bool:
        height = self.grid.working[0]
        self._smeared = self._smeared + 1 if 0 < rows < height else 0
        return rows == height or self._smeared > LONG

    def _leave_scene(self, aligned: bool) -> None:
        if not aligned and self._background.transforms is None:
            # What seemed to shake was water, or the like. Another view would now flood the mask.
            self._changed, self._shake_began = 0, False
            self._use(replace(self._background, known=None))
            return
        last, self._last_scene_change = self._last_scene_change, self.tally.frames
        if last is not None and self.tally.frames - last < LONG:
            self._warn(
                "the view keeps changing, so its masks are poor; decompose follows a moving camera"
            )
        self._remembered = _Scene(self._background, self._store, self._age)
        self._start_over()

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
            hints = replace(self._hints, rank_one_only=not self._light_changes)
            samples, current = store.for_fit(self._age), self._background
            self._refit = Refit(samples, self._settings, self._originals, hints, current)
            self._next_fit = self._age + min(self._age, REFIT_EVERY, store.span)

    def _take_fit(self) -> None:
        refit, self._refit = self._refit, None
        if refit is None:
            samples, hints = self._store.samples, replace(self._hints, rank_one_only=True)
            self._adopt(
                fit_samples(samples, self._settings, self._originals, hints, None), self._age
            )
            return
        fitted = refit.result()
        self._light_changes = fitted.wants_rank or fitted.low_rank.rank > 1
        if fitted.wants_rank:
            self._next_fit = self._age
        # A fit that lacks rank has taken light for noise. Only a young stream has nothing better.
        if not fitted.wants_rank or self._age < YOUNG:
            self._adopt(fitted, refit.span)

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
        self.tally.stands_out |= background.report["contrast"] > 0 and self._age > LONG
        contrast = max(self._subjects.contrast, background.subjects.contrast)
        if self._fitted is not None and self._background.canvas != background.canvas:
            self._earlier = None
        variance = background.variance * np.float32(1 + NOISE_FRAMES / span)
        subjects, self._just_fitted = self._subjects._replace(contrast=contrast), True
        self._use(replace(background, subjects=subjects, variance=variance, may_be_patched=True))
        shakes, self._shake_began = self._shake_began or self._settings.motion != "auto", False
        if self._may_move and background.known is None and shakes:
            self._follow_shake()
        for warning in self.tally.warnings(self._settings):
            self._warn(warning)

    def _detect(self, planes: Planes, rows: int | None = None) -> Screened:
        assert self._fitted is not None
        detection = self._engine.detect(planes, Backgrounds(self._fitted), rows)
        return screen(detection, self._background, self._light_changes)

    def _update_between_fits(self, screened: Screened) -> Screened:
        """Mend what is wrong with the background, and judge the frame again if that may help."""
        is_due = self._just_fitted or not self._age % CHECK_EVERY
        is_flooded = screened.unowned > FLOODED * screened.marked.size or screened.is_unevenly_lit()
        is_sudden = screened.unowned > 2 * self._unowned
        if screened.is_another_scene() or (is_flooded and (is_due or is_sudden)):
            screened = self._in_better_light(screened)
        screened = self._counting_change(screened)
        self._unowned, self._just_fitted = screened.unowned, False
        if not (is_due or self._changed):
            return screened
        planes, background = screened.detection.planes, self._background
        # In fewer samples, drifting specks cannot be told from the scene.
        may_begin = self._may_move and background.known is None and self._age >= FEWEST_STORED
        if may_begin and self._shake.sees_shake(planes, self._store.samples):
            self._shake_began = True  # too late for the fit under way
            self._follow_shake()
            return self._detect(planes)
        if self._changed:
            return screened
        updated = self._knowing_objects(self._repaired(screened), screened)
        if updated is background:
            return screened
        self._use(updated)
        return self._detect(planes)

    def _counting_change(self, screened: Screened) -> Screened:
        """Another scene holds still. A lorry or a crowd that hides this one does not."""
        planes, before, self._previous = (
            screened.detection.planes,
            self._previous,
            screened.detection.planes,
        )
        is_another = screened.is_another_scene()
        if not (is_another or (self._changed and screened.is_widely_marked())):
            self._changed = 0
            return screened
        change, residual = (
            distance(planes, other).mean()
            for other in (planes if before is None else before, self._background.at_rest)
        )
        is_steady = 4 * change < residual
        if not (is_another or is_steady):
            self._changed = 0
            return screened
        self._changed += 1 if is_steady else RESTLESS_WEIGHT
        mask = screened.detection.mask
        if 2 * cv2.countNonZero(mask) < mask.size or not (is_steady or screened.may_be_light()):
            return screened
        return screened._replace(detection=screened.detection._replace(mask=np.zeros_like(mask)))

    def _in_better_light(self, screened: Screened) -> Screened:
        """Tries the scene that was lost last, and then this one in the frame's own light."""
        current, remembered = _Scene(self._background, self._store, self._age), self._remembered
        fitted, limit = self._fitted, EXPLAINED * cv2.countNonZero(screened.marked)
        for scene in filter(
            None,
            (
                remembered,
                current if screened.is_unevenly_lit() or screened.may_be_light() else None,
            ),
        ):
            if scene is current:
                self._use(upkeep.relit(scene.background, screened.planes_on_canvas()))
            else:
                self._use(scene.background)
            trial = self._detect(screened.detection.planes)
            if cv2.countNonZero(trial.marked) <= limit and not trial.is_another_scene():
                if scene.store is not self._store:
                    self._store, self._age, self._refit = scene.store, scene.age, None
                    self._next_fit, self._shake = self._age + SECOND_FIT, ShakeDetector()
                self._remembered, self._earlier, self._light_changes = current, None, True
                return trial
        self._fitted = fitted
        return screened

    def _repaired(self, screened: Screened) -> Background:
        frame, expected, marked = screened.on_canvas()
        earlier, self._earlier = self._earlier, frame
        if earlier is None or self._settings.mask == "raw" or not cv2.hasNonZero(marked):
            return self._background
        is_uneven = self._light_changes or screened.is_unevenly_lit()
        return upkeep.repaired(self._background, frame, expected, earlier, marked, is_uneven)

    def _knowing_objects(self, background: Background, screened: Screened) -> Background:
        mask, evidence = screened.detection.mask, screened.detection.comparison.evidence
        seen = upkeep.subjects_in(mask, evidence.novelty, evidence.contrast)
        if not seen or not any(np.greater(seen, np.multiply(self._subjects, STRONGER))):
            return background
        self._subjects = Subjects(*map(max, seen, self._subjects))
        contrast = max(self._subjects.contrast, background.subjects.contrast)
        return replace(background, subjects=self._subjects._replace(contrast=contrast))

    def _follow_shake(self) -> None:
        self._use(replace(self._background, known=np.ones(self._background.canvas, np.uint8)))

    @property
    def _background(self) -> Background:
        assert self._fitted is not None
        return self._fitted.background

    def _use(self, background: Background) -> None:
        moving, usual = background.known is not None, usual_transform(background)
        view = View(range(0), background.canvas, moving=moving, to_canvas=usual)
        self._fitted = FittedView(self._view, view, background, {})

    def _warn(self, message: str) -> None:
        if (line := f"{self._name}: {message}") not in self.warnings:
            self.warnings.append(line)
