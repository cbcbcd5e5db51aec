"""One picture of each object: where it is largest, while it is alone and wholly in view."""

from collections import defaultdict
from contextlib import closing
from typing import NamedTuple

from rpcabg.arrays import Image
from rpcabg.objects.frames import TrackedFrame, TrackedObject
from rpcabg.outputs.report.thumbnails import decode_jpeg, encode_jpeg
from rpcabg.outputs.targets import Target
from rpcabg.outputs.writers import SettledWriter
from rpcabg.pipeline.result import FrameResult

# Round the box: a share of its longer side, and some pixels.
MARGIN, LEAST_MARGIN = 0.1, 4
QUALITY = 95


class _Sighting(NamedTuple):
    merit: tuple[bool, bool, int]
    found: TrackedObject
    position: int
    jpeg: bytes


class Crops(SettledWriter):
    """A file is read again for them at the end. A stream's frames wait as JPEG."""

    def __init__(self, target: Target) -> None:
        super().__init__()
        self._target, self._clip, self._position = target, target.form.clip, 0
        self._best: dict[int, _Sighting] = {}
        target.path.mkdir(parents=True, exist_ok=True)

    def prepare(self, result: FrameResult) -> bytes:
        if self._clip is not None or not result.covered:
            return b""
        return encode_jpeg(result.levels.to_bytes(result.frame.image), QUALITY)

    def finish(self) -> None:
        self.pause()
        if self._clip is None:
            self._save_from_stream(list(self._best))
            return
        wanted = defaultdict(list)
        for own in self._best.values():
            wanted[own.position].append(own.found)
        with closing(self._clip.frames_at(sorted(wanted))) as frames:
            for position, frame in zip(sorted(wanted), frames, strict=False):
                for found in wanted[position]:
                    self._save(self._clip.levels.to_bytes(frame.image), found)

    def _add(self, frame: TrackedFrame, prepared: bytes) -> None:
        height, width = self._target.form.grid.full
        for found in frame.objects if self._clip is not None or prepared else ():
            right, bottom = found.left + found.width, found.top + found.height
            is_whole = min(found.left, found.top, width - right, height - bottom) > 0
            merit = found.id not in frame.merged, is_whole, found.area
            if found.id not in self._best or merit > self._best[found.id].merit:
                self._best[found.id] = _Sighting(merit, found, self._position, prepared)
        self._position += 1
        self._save_from_stream(frame.ended if self._clip is None else [])

    def _save_from_stream(self, ids: list[int]) -> None:
        for own in map(self._best.pop, sorted(self._best.keys() & ids)):
            self._save(decode_jpeg(own.jpeg), own.found)

    def _save(self, image: Image, found: TrackedObject) -> None:
        margin = round(MARGIN * max(found.width, found.height)) + LEAST_MARGIN
        rows = slice(max(found.top - margin, 0), found.top + found.height + margin)
        crop = image[rows, max(found.left - margin, 0) : found.left + found.width + margin]
        name = f"{self._target.file}id{found.id:04d}.jpg"
        (self._target.folder / name).write_bytes(encode_jpeg(crop, QUALITY))
        self._target.publish(name)
