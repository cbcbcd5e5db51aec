"""Where an output goes, and opening its writer by the table in `settings/outputs.py`."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, cast

from rpcabg.arrays import Shape
from rpcabg.background.grid import Grid
from rpcabg.matrix.levels import Levels
from rpcabg.media.clip import Clip
from rpcabg.media.writing.encoder import Playback
from rpcabg.objects.measures.layout import Layout
from rpcabg.outputs.manifest import Manifest
from rpcabg.outputs.report.files import FIXED_FILES
from rpcabg.pipeline.checks.findings import Finding
from rpcabg.settings.outputs import MASKS, OUTPUTS, file_of
from rpcabg.settings.table import Settings

if TYPE_CHECKING:
    from rpcabg.media.video.soundtrack import Soundtrack
    from rpcabg.outputs.writers import Writer


@dataclass(frozen=True)
class FrameFormat:
    """What writers must know of the footage before its first frame."""

    grid: Grid
    levels: Levels
    playback: Playback
    encoder_threads: int
    stabilized_shape: Callable[[], Shape]
    """Known once the first view is fitted."""
    title: str
    warnings: Callable[[], list[str]]
    """Known after the last frame."""
    layout: Layout
    clip: Clip | None
    """The input, if it can be read again."""
    sound: "Soundtrack | None" = None
    """That of a stream."""
    time_offset: float = 0.0
    """What an appended run adds to its input's times."""
    batch_page: str = ""
    """The path from the result to the page of its batch."""
    findings: Callable[[], list[Finding]] = list
    """Those of the checks, known after the last frame."""


@dataclass(frozen=True)
class Target:
    """One output of one run. Every writer is made from this alone."""

    name: str
    folder: Path
    settings: Settings
    form: FrameFormat
    publish: Callable[[str], None]
    """Gets the name of each finished file that `files_of` does not list."""
    is_live: bool = False

    @property
    def file(self) -> str:
        return file_of(self.name, self.settings.format)

    @property
    def path(self) -> Path:
        return self.folder / self.file

    def open(self) -> "Writer":
        writer = OUTPUTS[self.name].writer
        if self.file.endswith(".tif"):
            writer = "writers.Stack"
        elif "#" in self.file and self.file != MASKS:
            writer = "writers.ImageFiles"
        elif self.is_live and self.file.endswith(".mp4"):
            writer = "growing_video.GrowingVideo"
        module, _, kind = writer.rpartition(".")
        return cast("Writer", getattr(import_module(f"rpcabg.outputs.{module}"), kind)(self))


def files_of(settings: Settings) -> Manifest:
    manifest = Manifest(["background.png", "frames.csv"])
    for file in (file_of(name, settings.format) for name in settings.outputs):
        if not file.endswith("/"):  # a folder's files are listed as they are finished
            (manifest.patterns if "#" in file else manifest.names).append(file)
    manifest.names += FIXED_FILES * ("report" in settings.outputs)
    return manifest
