"""The run itself: views are fitted ahead, while frames stream past the ones that are ready."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Mask, Shape
from rpcabg.background.grid import Grid
from rpcabg.errors import InputError
from rpcabg.masks import shapes, specks
from rpcabg.masks.objects import find_objects
from rpcabg.masks.score import Evidence
from rpcabg.media.clip import ENDLESS, Clip, Footage, open_source
from rpcabg.media.images import read_image
from rpcabg.media.source import Frame
from rpcabg.pipeline.budget import plan_budget, release_freed_memory
from rpcabg.pipeline.context import Context
from rpcabg.pipeline.fitted import FittedView, fit_view
from rpcabg.pipeline.planning import Planner
from rpcabg.pipeline.result import FrameResult, Share
from rpcabg.runtime.jit import load_kernels
from rpcabg.runtime.parallel import read_ahead, with_neighbours, working
from rpcabg.settings.table import Settings

FADE_SHARE = 0.1
"""Of a window: how long the background before it takes to fade out."""
WIPE_WIDTH = 0.1


@dataclass(frozen=True)
class _Job:
    frame: Frame
    position: int
    shares: list[tuple[FittedView, float]]


@dataclass(frozen=True)
class _Detection:
    result: FrameResult
    objects: Mask
    evidence: Evidence
    specks: Array
    aligned: bool


@contextmanager
def decomposing(footage: Footage, settings: Settings) -> Iterator["Decomposition"]:
    """Leaving the block stops every thread and process of the run."""
    with ExitStack() as stack:
        source = stack.enter_context(closing(open_source(footage)))
        grid = Grid.of(source.shape, settings.scale, settings.min_area, settings.mask == "refined")
        budget = plan_budget(source, grid, settings)
        workers = stack.enter_context(working(budget.threads))
        clip = Clip(source, settings, workers)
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
        self._roi = _read_roi(context.settings.roi, context.grid.full)
        self._unit = shapes.unit_of(context.grid.working)
        fitted = self._fit_views()
        # Two threads are kept busy by decoding and masking; fitting ahead would only cost memory.
        self._views = read_ahead(fitted, 1) if context.workers.count > 2 else fitted

    @property
    def warnings(self) -> list[str]:
        settings, clip = self.context.settings, self.context.clip
        warnings = list(clip.source.warnings)
        if self.unaligned:
            listed = ", ".join(map(str, self.unaligned[:5])) + ", ..." * (len(self.unaligned) > 5)
            warnings.append(
                f"{clip.name}: {len(self.unaligned)} frame(s) could not be aligned ({listed}); "
                "their camera position is a guess, and their masks are cautious"
            )
        if settings.method == "svdfree" and (settings.rank or 1) > 1:
            warnings.append(f"svdfree always has rank 1; rank {settings.rank} was not used")
        return warnings

    def __iter__(self) -> Iterator[FrameResult]:
        detections = self.context.workers.stream(self._detect, self._jobs())
        for around in with_neighbours(detections, specks.REACH):
            here = around.pop(0)
            tracked = specks.on_a_track(here.specks, {at: o.specks for at, o in around.items()})
            if len(tracked):
                mask = specks.with_specks(here.objects, tracked, here.evidence.contrast)
                here.result.mask_bytes = self._finish(mask)
            if not here.aligned:
                self.unaligned.append(here.result.frame.number)
            yield here.result

    def close(self) -> None:
        # With its readers gone, the fitting thread ends soon.
        self.context.clip.close()
        self._views.close()

    def _fit_views(self) -> Generator[FittedView, None, None]:
        context, numbers = self.context, count()
        for view, samples in Planner(context).views():
            with context.stopwatch("fit"):
                fitted = fit_view(next(numbers), view, samples, context)
            del samples
            if view.track is None and view.frames.stop != ENDLESS:
                # Building it frees the full-size samples before the next window takes its own.
                with context.stopwatch("detail"):
                    _ = fitted.background.plate
            release_freed_memory()
            yield fitted
            release_freed_memory()

    def _jobs(self) -> Iterator[_Job]:
        clip, before = self.context.clip, None
        self.context.workers.start(load_kernels)
        current = next(self._views, None)
        if current is None:
            raise InputError(f"{clip.name}: no frame can be decoded in the range asked for")
        self.first_window = current.background.extent.shape
        cursor = clip.cursor()
        for position, frame in enumerate(cursor.take(count())):
            if position >= current.view.frames.stop:
                if current.view.track is None:
                    cursor.rest()
                following = next(self._views, current)
                before = current if _fades(current, following) else None
                current = following
            shares = [(current, 1.0)]
            if before is not None:
                length = min(
                    FADE_SHARE * len(before.view.frames), len(clip) - current.view.frames.start
                )
                share = (position - current.view.frames.start + 1) / (length + 1)
                if share < 1:
                    shares = [(current, share), (before, 1 - share)]
                else:
                    before = None
            yield _Job(frame, position, shares)

    def _detect(self, job: _Job) -> _Detection:
        context, view = self.context, job.shares[0][0].view
        with context.stopwatch("mask"):
            planes = context.planes_of(job.frame.image)
            transforms = [fitted.locate(planes, job.position, view) for fitted, _ in job.shares]
            compared = [
                fitted.compare(planes, job.position, view, *located)
                for (fitted, _), located in zip(job.shares, transforms, strict=True)
            ]
            parts = [
                Share(fitted, comparison.appearance, share)
                for (fitted, share), comparison in zip(job.shares, compared, strict=True)
            ]
            evidence = compared[0].evidence
            if len(compared) == 2:
                evidence = _wiped(evidence, compared[1].evidence, parts[0].share)
            if context.settings.mask == "raw":
                objects, small = (evidence.score > 127) * np.uint8(255), np.empty((0, 4))
            else:
                objects, small = find_objects(*evidence, self._unit)
            result = FrameResult(job.frame, self._finish(objects), parts)
        return _Detection(result, objects, evidence, small, transforms[0][1])

    def _finish(self, working_mask: Mask) -> Mask:
        full, least = self.context.grid.full, self.context.settings.min_area
        mask = shapes.enlarged(working_mask, full)
        if self._roi is not None:
            mask = mask & self._roi
        return shapes.drop_small(mask, least) if least else mask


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


def _fades(before: FittedView, after: FittedView) -> bool:
    return after is not before and after.view.continues and after.view.moving == before.view.moving


def _read_roi(path: str | None, shape: Shape) -> Mask | None:
    if path is None:
        return None
    image = read_image(Path(path))
    if image.shape[:2] != shape:
        raise InputError(
            f"{path}: its size is {image.shape[1]}x{image.shape[0]}, "
            f"but the frames' is {shape[1]}x{shape[0]}"
        )
    brightness = image if image.ndim == 2 else image.max(axis=2)
    # Not plain `> 0`: a JPEG's black is only nearly black.
    return (brightness > brightness.max() / 8).view(np.uint8) * np.uint8(255)
