"""The clips that the speed benchmark runs on, and the runs that several of its tables share."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.processes import Cost, decompose, h264_copy

Rows = Iterator[list[object]]
# Each clip's ffmpeg filter and its most frames.
CLIPS = {
    "240p": ("scale=320:240", 795),
    "288p": ("scale=384:288", 795),
    "576p": ("scale=768:576", 795),
    "1080p": ("scale=1920:1080", 500),
    "4K": ("scale=3840:2160", 60),
    "10 frames": ("scale=768:576", 10),
}
MASKS_ONLY = ("--outputs", "masks")


class Footage:
    """H.264 copies of one video, made on first use."""

    def __init__(self, video: Path, work: Path) -> None:
        self.video, self.work = video, work
        self._runs: dict[tuple[object, ...], tuple[Cost, dict[str, Any]]] = {}

    def clip(self, name: str) -> Path:
        path, (scale, frames) = self.work / f"{name}.mp4", CLIPS[name]
        if not path.exists():
            h264_copy(self.video, path, "-vf", scale, "-frames:v", frames, "-preset", "veryfast")
            decompose(path, "--end", 10)  # so that no measured run compiles
        return path

    def run(self, name: str, *flags: object) -> tuple[Cost, dict[str, Any]]:
        self._runs[name, *flags] = decompose(self.clip(name), *flags)
        return self._runs[name, *flags]

    def last_run(self, name: str, *flags: object) -> tuple[Cost, dict[str, Any]]:
        return self._runs.get((name, *flags)) or self.run(name, *flags)
