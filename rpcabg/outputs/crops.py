"""One picture of each object: where it is largest, while it is alone and wholly in view."""

from collections import deque
from collections.abc import Callable
from functools import partial

import numpy as np

from rpcabg.arrays import Image
from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.outputs.report.thumbnails import decode_jpeg, encode_jpeg
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import Writer
from rpcabg.pipeline.result import FrameResult

# Round the box: a share of its longer side, and some pixels.
MARGIN, LEAST_MARGIN = 0.1, 4
QUALITY = 95

_Picture = Image | bytes | None


class Crops(Writer):
    """A stream's frames wait as JPEG until their objects are settled."""

    def __init__(self, target: Target) -> None:
        self._target, self._shape = target, target.form.grid.full
        self._waiting: deque[tuple[TrackedFrame, _Picture]] = deque()
        self._best: dict[int, tuple[tuple[bool, bool, int], Callable[[], Image]]] = {}
        target.path.mkdir(parents=True, exist_ok=True)

    def prepare(self, result: FrameResult) -> _Picture:
        if not result.covered:
            return None
        image = result.levels.to_bytes(result.frame.image)
        return image if result.tracked.is_settled else encode_jpeg(image, QUALITY)

    def write(self, result: FrameResult, prepared: _Picture) -> None:
        self._waiting.append((result.tracked, prepared))
        while self._waiting and self._waiting[0][0].is_settled:
            self._add(*self._waiting.popleft())

    def finish(self) -> None:
        while self._waiting:
            self._add(*self._waiting.popleft())
        self._save(list(self._best))

    def _add(self, frame: TrackedFrame, picture: _Picture) -> None:
        height, width = self._shape
        for found in frame.objects:
            right, bottom = found.left + found.width, found.top + found.height
            is_whole = min(found.left, found.top, width - right, height - bottom) > 0
            merit = found.id not in frame.merged, is_whole, found.area
            if picture is None or (found.id in self._best and merit <= self._best[found.id][0]):
                continue
            crop = partial(_cropped, picture, found)
            self._best[found.id] = merit, crop if isinstance(picture, bytes) else crop().copy().view
        self._save(frame.ended)

    def _save(self, ids: list[int]) -> None:
        for number in sorted(self._best.keys() & ids):
            name = f"{self._target.file}id{number:04d}.jpg"
            crop = np.ascontiguousarray(self._best.pop(number)[1]())
            (self._target.folder / name).write_bytes(encode_jpeg(crop, QUALITY))
            self._target.publish(name)


def _cropped(picture: Image | bytes, found: TrackedObject) -> Image:
    image = decode_jpeg(picture) if isinstance(picture, bytes) else picture
    margin = round(MARGIN * max(found.width, found.height)) + LEAST_MARGIN
    rows = slice(max(found.top - margin, 0), found.top + found.height + margin)
    return image[rows, max(found.left - margin, 0) : found.left + found.width + margin]
