"""A stream's masks, each from past frames alone.

The background is the same as a clip's, fitted again and again on a bounded store of samples. A fit
takes many frames, so what cannot wait for one is looked for every few frames: ghosts, a lamp, the
first objects' contrast, a camera that begins to shake, and a scene that has changed altogether.
"""

from copy import copy
from dataclasses import replace

import cv2
import numpy as np

from rpcabg.arrays import Planes
from rpcabg.background.camera import Shaking, Still
from rpcabg.background.grid import Grid
from rpcabg.background.masker import ObjectStats
from rpcabg.background.model import Background
from rpcabg.background.samples import Hints, Originals
from rpcabg.errors import OtherSceneError, SettingsError
from rpcabg.matrix.levels import Levels
from rpcabg.media.frame import Frame
from rpcabg.motion.detection import SMALLEST_MOVING_SIDE
from rpcabg.pipeline.advice import unused_settings
from rpcabg.pipeline.checks.findings import Finding
from rpcabg.pipeline.engine import Backgrounds, Engine
from rpcabg.pipeline.live import upkeep
from rpcabg.pipeline.live.changes import ChangeDetector, ShakeDetector
from rpcabg.pipeline.live.levels import LevelFollower
from rpcabg.pipeline.live.refitting import RefitSchedule, fit_samples
from rpcabg.pipeline.live.scene import Sample, SampleStore, Scene
from rpcabg.pipeline.live.screening import Screened, screen
from rpcabg.pipeline.reference import other_scene, read_reference
from rpcabg.pipeline.result import FrameResult
from rpcabg.settings.table import EVERY_FRAME, Settings

# Noise needs a few frames to show. Until then nothing is marked, unless a background is given.
FIRST_FIT = 2
# A stream is fitted on this share of --samples, since a fit's time is the background's lag.
SAMPLE_SHARE, FEWEST_STORED = 0.5, 5
CHECK_EVERY = 4
# Neighbouring frames share their noise: its variance is taken as double after this many frames.
NOISE_FRAMES = 15
# In frames: how long a stream counts as young.
YOUNG = 50
# In frames: a scene that changes twice within this time, or a smear that lasts it, is no accident.
LONG = 250
# Another light or an earlier scene is tried once this share of a frame is marked without an
# outline. It is taken if it leaves this share of what was marked.
FLOODED, EXPLAINED = 0.02, 0.5
# Objects this many times as strong or as large as those known are not left to the next fit.
STRONGER = (1.5, 2)


def check_live_settings(settings: Settings) -> None:
    """What needs the whole clip has no meaning on a stream."""
    default = Settings()
    for flag in ("start", "end", "step", "channel", "plane", "position", "memory"):
        if getattr(settings, flag) != getattr(default, flag):
            raise SettingsError(f"--{flag}: is not a setting for a stream")
    if settings.samples == EVERY_FRAME:
        raise SettingsError("--samples: a stream cannot keep all its frames; give a number")


class LiveDecomposition:
    """For frames of one `shape`, (h, w) or (h, w, 3), and one number type.

    With `follow_levels`, the `levels` are only those of the first frame, and may be replaced.
    """

    def __init__(
        self,
        settings: Settings,
        shape: tuple[int, ...],
        levels: Levels,
        name: str,
        follow_levels: bool = True,
        check_every: int = 0,
    ) -> None:
        self.grid = Grid.of(
            (shape[0], shape[1]), settings.scale, settings.min_area, settings.cleans_masks
        )
        self._engine = Engine(settings, self.grid.full, 0, check_every)
        self.checks, self._doubted = self._engine.checks, set[str]()
        self.tally, self.warnings = self._engine.tally, unused_settings(settings)
        """`warnings` only grows, by a few lines at most."""
        self._settings, self._name, self._originals = settings, name, Originals(self.grid, levels)
        self._hints = read_reference(settings, self.grid, levels, 3 if len(shape) == 3 else 1)
        is_followed = follow_levels and levels.dtype != np.uint8
        self._levels = LevelFollower(levels, settings.window) if is_followed else None
        self._remembered: Scene | None = None
        self._last_scene_change, self._object_stats, self._smeared = -LONG, ObjectStats(), 0
        self._start_over(0)

    def _start_over(self, number: int | None = None) -> None:
        if number is None:
            number = self._scene.number + (self._scene.fitted is not None)
        capacity = max(FEWEST_STORED, round(SAMPLE_SHARE * self._settings.samples))
        self._scene: Scene = Scene(number, SampleStore(capacity, self._settings.window))
        self.schedule = RefitSchedule()
        self._changes, self._shake, self._just_fitted = ChangeDetector(), ShakeDetector(), False

    def apply(self, frame: Frame, learn: bool = True) -> FrameResult:
        if learn and self._levels and (levels := self._levels.new_levels(frame.image)):
            self._change_levels(self._levels, levels, frame)
        planes, fitted = frame.planes(self.grid.working, self._originals.levels), self._scene.fitted
        rows = planes.shape[1] if fitted is None else self._engine.rows_with_scene(planes, fitted)
        is_learned = learn and self._shows_the_scene(rows)
        if is_learned or fitted is None:
            self._learn(frame, planes)
        screened = self._detect(planes, rows if self._scene.fitted is fitted else None)
        if is_learned and self._scene.age > FIRST_FIT:
            screened = self._update_between_fits(screened)
        detection, scene = screened.detection, self._scene
        if scene.age <= FIRST_FIT and self._hints.reference is None and learn:
            detection = detection._replace(mask=np.zeros_like(detection.mask))
        masked = self._engine.at_full_size(frame, detection)
        if not learn:
            return self._engine.peek(masked)
        (result,) = self._engine.confirm(masked)
        self.tell([self.checks.flooding()] if self.tally.frames % YOUNG == 0 else [])
        transform = detection.comparison.appearance.transform
        if scene.fitted and detection.aligned and not detection.dropout and transform is not None:
            scene.fitted = replace(scene.fitted, last_located=transform)
        if self._changes.has_changed:
            self._leave_scene(detection.aligned)
        return result

    def retune(self, settings: Settings) -> None:
        """Takes another window and sensitivity, and keeps what has been learned."""
        before, self._settings = self._settings, settings
        if self._scene.fitted is not None and settings != before:
            self._use(self._scene.background)

    def tell(self, findings: list[Finding]) -> None:
        """Each check warns once."""
        for own in findings:
            if own.is_doubt and own.check not in self._doubted:
                self._doubted.add(own.check)
                self._warn(own.text)

    def dropout_warning(self) -> list[str]:
        """It counts the frames so far, so it is not among the `warnings`."""
        return [f"{self._name}: {warning}" for warning in self.tally.dropout_warning()]

    def _shows_the_scene(self, rows: int) -> bool:
        height = self.grid.working[0]
        self._smeared = self._smeared + 1 if 0 < rows < height else 0
        return rows == height or self._smeared > LONG

    def _leave_scene(self, aligned: bool) -> None:
        background = self._scene.background
        camera = background.camera
        if not aligned and isinstance(camera, Shaking) and not len(camera.transforms):
            # What seemed to shake was water, or the like. Another view would now flood the mask.
            self._changes.changed_for, self._shake.began = 0, False
            self._use(replace(background, camera=Still()))
            return
        last, self._last_scene_change = self._last_scene_change, self.tally.frames
        if self.tally.frames - last < LONG:
            self._warn(
                "the view keeps changing, so its masks are poor; decompose follows a moving camera"
            )
        self._remembered = self._scene
        self._start_over()

    def _return_to(self, earlier: Scene) -> None:
        self._scene.store, self._scene.age = earlier.store, earlier.age
        self.schedule, self._shake = RefitSchedule(earlier.age), ShakeDetector(self._shake.began)

    def _change_levels(self, follower: LevelFollower, levels: Levels, frame: Frame) -> None:
        self._levels, back = follower.after_change(levels, frame.image, self._scene, LONG)
        self._originals = Originals(self.grid, levels := self._levels.levels)
        if (reference := self._hints.reference) is not None:
            self._hints = read_reference(self._settings, self.grid, levels, len(reference))
        self._remembered, self._object_stats = None, ObjectStats()
        self._start_over()
        if back:
            self._return_to(back)
            self._use(back.background)

    def _learn(self, frame: Frame, planes: Planes) -> None:
        """Take a sample, take a fit into use, and begin the next."""
        scene, store = self._scene, self._scene.store
        scene.age += 1
        is_due = self.schedule.is_due(scene.age)
        if is_due or scene.age == self.schedule.next_start or store.is_due(scene.age):
            wanted = store.wants_picture and self.grid.fine != self.grid.working
            store.add(Sample(scene.age, planes, frame.reduced(self.grid.fine) if wanted else None))
        if is_due or scene.age in (1, FIRST_FIT + 1):
            try:
                self._take_fit()
            except OtherSceneError:
                self._give_up_reference()
                self._learn(frame, planes)
        hints = replace(self._hints, rank_one_only=not self._scene.light_changes)
        self.schedule.begin_if_due(self._scene, self._settings, self._originals, hints)

    def _take_fit(self) -> None:
        scene = self._scene
        if (refit := self.schedule.take()) is None:
            hints = replace(self._hints, rank_one_only=True)
            first = fit_samples(scene.store.samples, self._settings, self._originals, hints, None)
            self._adopt(first, scene.age)
            return
        fitted, span = refit
        scene.light_changes = fitted.wants_rank or fitted.low_rank.rank > 1
        if fitted.wants_rank:
            self.schedule.next_start = scene.age
        # A fit that lacks rank has taken light for noise. Only a young stream has nothing better.
        if not fitted.wants_rank or scene.age < YOUNG:
            self._adopt(fitted, span)

    def _give_up_reference(self) -> None:
        if not self.tally.frames:
            raise other_scene(self._settings, self._name) from None
        self._warn(f"no longer shows the scene of {self._settings.background}; learning its own")
        self._hints = Hints()
        self._start_over()

    def _adopt(self, background: Background, span: int) -> None:
        """`span` is the number of frames that its samples were drawn from."""
        scene, masker = self._scene, background.masker
        if masker.object_stats.contrast:
            self._object_stats = masker.object_stats
            self.tally.stands_out |= scene.age > LONG
        if scene.fitted is not None and scene.background.canvas != background.canvas:
            scene.last_checked = None
        variance = masker.variance * np.float32(1 + NOISE_FRAMES / span)
        masker = replace(masker, object_stats=self._object_stats, variance=variance)
        self._just_fitted = True
        self._use(replace(background, masker=masker, may_be_patched=True))
        shakes, self._shake.began = self._shake.began or self._settings.motion != "auto", False
        if shakes and self._may_begin_to_shake():
            self._follow_shake()
        for warning in self.tally.warnings(self._settings):
            self._warn(warning)

    def _detect(self, planes: Planes, rows: int | None = None) -> Screened:
        scene = self._scene
        assert scene.fitted is not None
        detection = self._engine.detect(planes, Backgrounds(scene.fitted), rows)
        return screen(detection, scene.background, scene.light_changes)

    def _update_between_fits(self, screened: Screened) -> Screened:
        """Mend what is wrong with the background, and judge the frame again if that may help."""
        scene, changes = self._scene, self._changes
        is_due, self._just_fitted = self._just_fitted or not scene.age % CHECK_EVERY, False
        is_flooded = (
            screened.unoutlined > FLOODED * screened.marked.size or screened.is_unevenly_lit()
        )
        if screened.is_another_scene() or (is_flooded and (is_due or changes.is_sudden(screened))):
            screened = self._in_better_light(screened)
        screened = changes.count(screened)
        if not (is_due or changes.changed_for):
            return screened
        planes = screened.detection.planes
        # In fewer samples, drifting specks cannot be told from the scene.
        may_begin = self._may_begin_to_shake() and scene.age >= FEWEST_STORED
        if may_begin and self._shake.sees_shake(planes, scene.store.samples):
            self._shake.began = True
            self._follow_shake()
            return self._detect(planes)
        if changes.changed_for:
            return screened
        updated = self._knowing_objects(self._repaired(screened), screened)
        if updated is scene.background:
            return screened
        self._use(updated)
        return self._detect(planes)

    def _in_better_light(self, screened: Screened) -> Screened:
        """Tries the scene that was lost last, and then this one in the frame's own light."""
        scene, current = self._scene, copy(self._scene)
        limit = EXPLAINED * cv2.countNonZero(screened.marked)
        may_be_lit = screened.is_unevenly_lit() or screened.may_be_light()
        for tried in filter(None, (self._remembered, current if may_be_lit else None)):
            if tried is current:
                self._use(upkeep.relit(tried.background, screened.planes_on_canvas()))
            else:
                self._use(tried.background)
            trial = self._detect(screened.detection.planes)
            if cv2.countNonZero(trial.marked) <= limit and not trial.is_another_scene():
                if tried.store is not scene.store:
                    self._return_to(tried)
                self._remembered, scene.last_checked, scene.light_changes = current, None, True
                return trial
        scene.fitted = current.fitted
        return screened

    def _repaired(self, screened: Screened) -> Background:
        scene, (frame, expected, marked) = self._scene, screened.on_canvas()
        earlier, scene.last_checked = scene.last_checked, frame
        if earlier is None or not scene.background.masker.cleans or not cv2.hasNonZero(marked):
            return scene.background
        is_uneven = scene.light_changes or screened.is_unevenly_lit()
        return upkeep.repaired(scene.background, frame, expected, earlier, marked, is_uneven)

    def _knowing_objects(self, background: Background, screened: Screened) -> Background:
        mask, evidence = screened.detection.mask, screened.detection.comparison.evidence
        seen = upkeep.object_stats_in(mask, evidence.envelope_score, evidence.contrast)
        if not seen or not any(np.greater(seen, np.multiply(self._object_stats, STRONGER))):
            return background
        self._object_stats = ObjectStats(*map(max, seen, self._object_stats))
        masker = replace(background.masker, object_stats=self._object_stats)
        return replace(background, masker=masker)

    def _may_begin_to_shake(self) -> bool:
        may_move = (
            self._settings.motion != "none" and min(self.grid.working) >= SMALLEST_MOVING_SIDE
        )
        return may_move and isinstance(self._scene.background.camera, Still)

    def _follow_shake(self) -> None:
        """At once, though no sample has been aligned yet."""
        shape = self.grid.working
        camera = Shaking(shape, np.eye(3), np.empty((0, 3, 3)), known=np.ones(shape, np.uint8))
        self._use(replace(self._scene.background, camera=camera))

    def _use(self, background: Background) -> None:
        """A fit or a remembered scene may date from before the settings changed."""
        self._scene.store.span = self._settings.window
        if background.masker.sensitivity != (sensitivity := self._settings.sensitivity):
            masker = replace(background.masker, sensitivity=sensitivity)
            background = replace(background, masker=masker)
        self._scene.use(background)

    def _warn(self, message: str) -> None:
        if (line := f"{self._name}: {message}") not in self.warnings:
            self.warnings.append(line)
