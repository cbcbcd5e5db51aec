"""The run itself: views are fitted ahead, while frames stream past the ones that are ready."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, islice

from rpcabg.background.camera import Still, Travelling
from rpcabg.background.grid import Grid
from rpcabg.background.samples import Hints
from rpcabg.errors import InputError, OtherSceneError
from rpcabg.media.clip import ENDLESS, Clip, Footage, open_source
from rpcabg.media.source import Frame
from rpcabg.objects.tracklets import LOOK_AHEAD
from rpcabg.pipeline.advice import ghost_warning, is_narrowed, unused_settings
from rpcabg.pipeline.areas import layout_of
from rpcabg.pipeline.checks.findings import Finding, doubts
from rpcabg.pipeline.checks.of_masks import LEAST_STRIDE, LOOKS
from rpcabg.pipeline.clip.budget import COMPILER, MIB, plan_budget
from rpcabg.pipeline.clip.context import Context
from rpcabg.pipeline.clip.fitting import fit_views
from rpcabg.pipeline.clip.planning import Planner
from rpcabg.pipeline.engine import Backgrounds, Engine, MaskedFrame
from rpcabg.pipeline.objects import ObjectStage, most_held, rules_of
from rpcabg.pipeline.reference import other_scene, read_reference
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView
from rpcabg.runtime.heap import release_freed_memory
from rpcabg.runtime.jit import load_kernels, on_first_compile
from rpcabg.runtime.parallel import read_ahead, working
from rpcabg.settings.table import Settings

FADE_SHARE = 0.1
"""Of a window: how long the background before it takes to fade out."""
OVER_BUDGET = (
    f"compiling may have taken up to {COMPILER // MIB}M beyond --memory; later runs stay within it"
)


_Job = tuple[Frame, Backgrounds]


@contextmanager
def decomposing(footage: Footage, settings: Settings) -> Iterator["Decomposition"]:
    """Leaving the block stops every thread and process of the run."""
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(footage)))
        grid = Grid.of(source.shape, settings.scale, settings.min_area, settings.cleans_masks)
        budget = plan_budget(source, grid, settings)
        if not budget.covers_compiling:
            stack.enter_context(on_first_compile(partial(source.warn, OVER_BUDGET)))
        workers = stack.enter_context(working(budget.threads))
        clip = Clip(source, settings, workers)
        settings = replace(settings, pixel_size=clip.pixel_width)
        decomposition = Decomposition(Context(clip, settings, grid, budget, workers))
        stack.callback(decomposition.close)
        yield decomposition


class Decomposition:
    """Iterate over it once, for one result a frame."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.unaligned: list[int] = []
        """The numbers of the frames whose camera position had to be guessed."""
        self.first_window = context.grid.full
        """The size of the first view's background picture, once it is fitted."""
        clip, settings = context.clip, context.settings
        stride = max(len(clip) // LOOKS, min(len(clip) // LEAST_STRIDE, LEAST_STRIDE), 1)
        self._engine = Engine(settings, context.grid.full, LOOK_AHEAD, check_every=stride)
        self.tally = self._engine.tally
        self.layout = layout_of(settings, clip.shape, float(clip.playback.rate), clip.pixel_aspect)
        # Measuring them uses the workers, so a worker must never be the first to ask.
        _ = clip.levels
        self._hints = Hints()
        self._ghost: list[str] = []
        self._objects: ObjectStage | None = None
        if settings.background:
            self._hints = read_reference(settings, context.grid, clip.levels, clip.channels)
        fitted = self._fit_views()
        # Two threads are kept busy by decoding and masking; fitting ahead would only cost memory.
        self._views = read_ahead(fitted, 1) if context.workers.count > 2 else fitted

    @cached_property
    def findings(self) -> list[Finding]:
        """Ask after the last frame."""
        is_tracked = any(own.is_tracked for own in self.context.settings.written)
        of_tracks = self._objects.checks.findings() if self._objects and is_tracked else []
        return self._engine.checks.findings() + of_tracks

    @property
    def warnings(self) -> list[str]:
        settings, clip = self.context.settings, self.context.clip
        warnings = list(clip.source.warnings)
        if self.unaligned:
            listed = ", ".join(map(str, self.unaligned[:5])) + ", ..." * (len(self.unaligned) > 5)
            warnings.append(
                f"{clip.name}: {len(self.unaligned)} frame(s) could not be aligned ({listed}); "
                "they take the camera's position from a nearby frame, so their masks may be rougher"
            )
        if settings.rank and settings.rank > self.context.budget.samples:
            warnings.append(
                f"--rank is held to the {self.context.budget.samples} samples; raise --samples"
            )
        if self._objects and any(own.is_tracked for own in settings.written):
            warnings += self._objects.totals.warnings(clip.name)
        found = self.tally.dropout_warning() + self._ghost + self.tally.warnings(settings)
        warnings += [f"{clip.name}: {line}" for line in found]
        return unused_settings(settings) + warnings + doubts(self.findings, clip.name)

    def __iter__(self) -> Iterator[FrameResult]:
        workers, batch = self.context.workers, self.context.budget.batch
        # A view's frames are through before the next is fitted, so the two share their memory.
        for jobs in self._jobs():
            for masked in workers.stream(self._mask, jobs, batch):
                if not masked.aligned:
                    self.unaligned.append(masked.frame.number)
                yield from self._engine.confirm(masked)
        yield from self._engine.flush()

    def with_objects(self, holds_pictures: bool = False) -> ObjectStage:
        """Tables can wait for the tracker by themselves. Pictures can wait only a few frames."""
        clip, settings = self.context.clip, self.context.settings
        rules = rules_of(settings, float(clip.playback.rate), clip.shape, clip.is_untimed)
        lag, workers = (
            (most_held(clip.shape), None) if holds_pictures else (None, self.context.workers)
        )
        batch = self.context.budget.drawing_batch
        self._objects = ObjectStage(
            self, settings, clip.shape, rules, self.layout, lag, workers, batch
        )
        return self._objects

    def longest_view(self) -> FittedView:
        """Fits the views without masking any frame."""
        clip, longest, most = self.context.clip, self._first_view(), 0
        for fitted in chain([longest], self._views):
            frames = fitted.view.frames
            if (length := min(frames.stop, len(clip)) - frames.start) > most:
                longest, most = fitted, length
        if most < len(clip):
            span = f"{longest.view.frames.start}-{longest.view.frames.start + most - 1}"
            clip.source.warn(f"has several backgrounds; this is that of frames {span}")
        return longest

    def close(self) -> None:
        # With its readers gone, the fitting thread ends soon.
        self.context.clip.close()
        self._views.close()

    def _fit_views(self) -> Generator[FittedView, None, None]:
        context, number = self.context, 0
        for group in Planner(context).views():
            try:
                with context.stopwatch("fit"):
                    fitted = fit_views(number, group, context, self._hints)
            except OtherSceneError:
                raise other_scene(context.settings, context.clip.name) from None
            number += len(group)
            del group
            while fitted:
                yield self._prepared(fitted.pop(0))

    def _prepared(self, fitted: FittedView) -> FittedView:
        view, camera = fitted.view, fitted.background.camera
        self._ghost = self._ghost or ghost_warning(fitted.background)
        # Under a moving camera, parallax may be all that stands out.
        is_telling = isinstance(camera, Still) or is_narrowed(self.context.settings)
        self.tally.stands_out |= is_telling and fitted.background.masker.object_stats.contrast > 0
        # The next view of a path would ask for the memory again at once.
        if not isinstance(camera, Travelling):
            if view.frames.stop != ENDLESS:
                # Building it frees the full-size samples before the next window takes its own.
                with self.context.stopwatch("detail"):
                    _ = fitted.background.plate
            release_freed_memory()
        return fitted

    def _first_view(self) -> FittedView:
        if (first := next(self._views, None)) is None:
            name = self.context.clip.name
            raise InputError(f"{name}: no frame can be decoded in the range asked for")
        return first

    def _jobs(self) -> Iterator[Iterator[_Job]]:
        """Those of each view in turn."""
        before = None
        self.context.workers.start(load_kernels)
        current = self._first_view()
        self.first_window = current.background.extent.shape
        frames = enumerate(self.context.frames())
        first = next(frames, None)
        while first is not None:
            further = islice(frames, max(current.view.frames.stop - first[0] - 1, 0))
            yield self._jobs_of(chain([first], further), current, before)
            if (first := next(frames, None)) is not None:
                before = None
                current.background.forget_derived()
                following = next(self._views, current)
                before, current = current if _fades(current, following) else None, following

    def _jobs_of(
        self, frames: Iterator[tuple[int, Frame]], current: FittedView, before: FittedView | None
    ) -> Iterator[_Job]:
        start, fade = current.view.frames.start, 0.0
        if before is not None:
            fade = min(FADE_SHARE * len(before.view.frames), len(self.context.clip) - start)
        for position, frame in frames:
            share = (position - start + 1) / (fade + 1)
            fading = before if share < 1 else None
            yield frame, Backgrounds(current, position, fading, min(share, 1.0))

    def _mask(self, job: _Job) -> MaskedFrame:
        frame, backgrounds = job
        with self.context.stopwatch("mask"):
            detection = self._engine.detect(self.context.planes_of(frame), backgrounds)
            return self._engine.at_full_size(frame, detection)


def _fades(before: FittedView, after: FittedView) -> bool:
    is_same_kind = type(after.background.camera) is type(before.background.camera)
    return after is not before and after.view.continues and is_same_kind
