"""One writer an output. `prepare` runs on any thread; `write` runs in the order of the frames."""

from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from rpcabg.arrays import Image, Shape
from rpcabg.media.images.files import write_image
from rpcabg.media.images.png import write_mask
from rpcabg.media.source import ShownAs
from rpcabg.media.writing.stack_writer import StackWriter
from rpcabg.motion.transforms import inverse
from rpcabg.objects.frames import TrackedFrame
from rpcabg.outputs import tables
from rpcabg.outputs.manifest import numbered
from rpcabg.outputs.pictures import draw
from rpcabg.outputs.targets import FrameFormat, Target
from rpcabg.pipeline.result import FrameResult
from rpcabg.pipeline.view import FittedView
from rpcabg.settings.outputs import MASKS


class Writer:
    def prepare(self, result: FrameResult) -> Any:
        return None

    def write(self, result: FrameResult, prepared: Any) -> None:
        pass

    def finish(self) -> None:
        """Every frame has been written."""

    def pause(self) -> None:
        """A stream has stalled. Its frames so far are settled, and no event goes on."""

    def close(self) -> None:
        """Called whatever has happened."""


class SettledWriter(Writer, ABC):
    """It gets each frame once the tracker has seen enough of those after it."""

    def __init__(self) -> None:
        self._unsettled: deque[tuple[TrackedFrame, Any]] = deque()

    def write(self, result: FrameResult, prepared: Any) -> None:
        self._unsettled.append((result.tracked, prepared))
        while self._unsettled and self._unsettled[0][0].is_settled:
            self._add(*self._unsettled.popleft())

    def pause(self) -> None:
        while self._unsettled:
            self._add(*self._unsettled.popleft())

    @abstractmethod
    def _add(self, frame: TrackedFrame, prepared: Any) -> None: ...


class MaskFiles(Writer):
    def __init__(self, target: Target) -> None:
        self._folder = target.folder
        self._empty: dict[Shape, bytes] = {}

    def prepare(self, result: FrameResult) -> None:
        path, mask = self._folder / numbered(MASKS, result.frame.number), result.mask_bytes
        if len(result.regions.table):
            write_mask(path, mask)
        elif mask.shape in self._empty:
            path.write_bytes(self._empty[mask.shape])
        else:
            write_mask(path, mask)
            self._empty[mask.shape] = path.read_bytes()


class ImageFiles(Writer):
    def __init__(self, target: Target) -> None:
        self._target = target

    def prepare(self, result: FrameResult) -> None:
        path = self._target.folder / numbered(self._target.file, result.frame.number)
        image = draw(result, self._target)
        image = result.levels.to_png_depth(image) if path.suffix == ".png" else image
        write_image(path, image, self._target.form.playback.gamut)


class Stack(Writer):
    def __init__(self, target: Target) -> None:
        self._target, form = target, target.form
        assert form.clip is not None
        shown_as = ShownAs() if target.name == "masks" else form.clip.source.shown_as
        interval, pixel_size = float(1 / form.playback.rate), form.clip.stack_pixel_size
        self._stack = StackWriter(target.path, interval, pixel_size, shown_as)

    def prepare(self, result: FrameResult) -> Image:
        return draw(result, self._target)

    def write(self, result: FrameResult, prepared: Image) -> None:
        self._stack.write(prepared)

    def finish(self) -> None:
        self._stack.finish()

    def close(self) -> None:
        self._stack.abort()


class FrameTable(Writer):
    def __init__(self, path: Path, appends: bool = False) -> None:
        self._file = tables.GrowingTable(path, tables.FRAME_COLUMNS, appends)

    def finish(self) -> None:
        self._file.close()

    def close(self) -> None:
        with suppress(OSError):
            self._file.close()

    def prepare(self, result: FrameResult) -> list[object]:
        frame, share = result.frame, result.covered
        measured = [round(frame.time, 6), round(share, 8), *result.transform.ravel().tolist()]
        return [frame.number, frame.name, *measured, result.view]

    def write(self, result: FrameResult, prepared: list[object]) -> None:
        self._file.add([prepared])


class ViewSummary(Writer):
    """Notes each view for run.json, and writes the background of the one with the most frames."""

    def __init__(self, path: Path, form: FrameFormat) -> None:
        self._path, self._form = path, form
        self._current: FittedView | None = None
        self.views: list[dict[str, Any]] = []
        self.main: dict[str, Any] = {"frames": 0}

    def write(self, result: FrameResult, prepared: None) -> None:
        view = result.fitted
        if view is not self._current:
            self.finish()
            self._current = view
            self.views.append({"view": result.view, "first": result.frame.number, "frames": 0})
            self.views[-1] |= view.background.report
            # With these, frames.csv gives the camera's whole path.
            to_shot = None if (pose := result.pose) is None else pose @ inverse(result.transform)
            self.views[-1]["to_shot"] = None if to_shot is None else to_shot.ravel().tolist()
            self.views[-1]["is_cut"] = result.is_cut
        self.views[-1]["frames"] += 1

    def finish(self) -> None:
        if self._current is not None and self.views[-1]["frames"] > self.main["frames"]:
            self.main = self.views[-1]
            picture = self._form.levels.to_png_depth(self._current.background.picture())
            write_image(self._path, picture, self._form.playback.gamut)
