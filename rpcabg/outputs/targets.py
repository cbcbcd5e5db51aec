"""Which file each name of --outputs goes to, and which writer fills it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rpcabg.arrays import Shape
from rpcabg.background.grid import Grid
from rpcabg.matrix.levels import Levels
from rpcabg.media.source import PixelSize
from rpcabg.media.writing.encoder import Playback, VideoEncoder
from rpcabg.outputs import clips, pictures, videos, writers
from rpcabg.outputs.activity import EventTable, MotTable, ObjectTable, TrackTable, event_finder
from rpcabg.outputs.manifest import MASKS, Manifest
from rpcabg.outputs.model_writer import ModelWriter
from rpcabg.outputs.report.files import FIXED_FILES
from rpcabg.settings.table import Settings
from rpcabg.settings.values import Seconds
from rpcabg.solvers.registry import given_kappa

MASK_STACK, EVENTS, REPORT = "masks.tif", "events.csv", "report.html"
CLIPS = f"{clips.FOLDER}/"
USUAL_TARGETS = {
    "masks": MASKS,
    "mask-video": "mask.mp4",
    "model": "model.npz",
    "objects": "objects.csv",
    "events": EVENTS,
    "tracks": "tracks.csv",
    "mot": "mot.txt",
    "clips": CLIPS,
    "cutout": "cutout.mov",
    "report": REPORT,
}
"""The other outputs are videos of their own name."""
FRAME_PREFIXES = {
    "background": "bg",
    "foreground": "fg",
    "stabilized": "st",
    "residual": "re",
    "cutout": "cu",
}
"""The outputs that follow --format, and how the names of their numbered files begin."""
NEED_OBJECTS = ("objects", "events", "tracks", "mot", "clips", "preview", "report")
"""The outputs whose results must have passed the `ObjectStage`."""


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
    pixel_size: PixelSize | None = None


def files_of(settings: Settings) -> Manifest:
    manifest = Manifest(["background.png", "frames.csv"])
    for target in targets_of(settings).values():
        if target != CLIPS:  # each is listed when it is complete
            (manifest.patterns if "#" in target else manifest.names).append(target)
    manifest.names += FIXED_FILES * ("report" in settings.outputs)
    return manifest


def targets_of(settings: Settings) -> dict[str, str]:
    """Each output's file, or its pattern of numbered files."""
    targets = dict(USUAL_TARGETS)
    if settings.format == "stack":
        targets |= {name: f"{name}.tif" for name in FRAME_PREFIXES} | {"masks": MASK_STACK}
    elif settings.format != "mp4":
        for name, prefix in FRAME_PREFIXES.items():
            targets[name] = f"{name}/{prefix}#.{settings.format}"
    return {output: targets.get(output, f"{output}.mp4") for output in settings.outputs}


def open_writer(output: str, folder: Path, settings: Settings, form: FrameFormat) -> writers.Writer:
    target = targets_of(settings)[output]
    path = folder / target
    if target == MASKS:
        return writers.MaskFiles(folder)
    if output == "objects":
        return ObjectTable(path)
    if output == "events":
        return EventTable(path, event_finder(settings))
    if output == "tracks":
        return TrackTable(path, in_order=True)
    if output == "mot":
        return MotTable(path)
    if output == "model":
        kappa = given_kappa(settings)
        return ModelWriter(path, form.grid, form.levels, form.playback, kappa)
    encoding = path, form.levels, form.playback, form.encoder_threads
    if target == "background.mp4":
        return videos.BackgroundVideo(*encoding)
    if target == "foreground.mp4":
        return videos.ForegroundVideo(*encoding)
    if output == "mask-video":
        return videos.MaskVideo(*encoding)
    draw = _drawing(output, path.suffix, form)
    if "#" in target:
        return writers.ImageFiles(folder, target, draw)
    if path.suffix == ".tif":
        return writers.Stack(path, draw, form.playback, form.pixel_size)
    if output == "cutout":
        return videos.AlphaVideo(draw, *encoding)
    return videos.DrawnVideo(draw, *encoding)


def open_clips(
    staging: Path, settings: Settings, form: FrameFormat, publish: Callable[[str], None]
) -> writers.Writer:
    pad, rate = settings.event_pad, form.playback.rate
    return clips.EventClips(
        staging,
        event_finder(settings),
        pad.value if isinstance(pad, Seconds) else float(pad / rate),
        lambda path: VideoEncoder(path, form.playback, form.encoder_threads),
        publish,
    )


def open_report(
    folder: Path, settings: Settings, form: FrameFormat, publish: Callable[[str], None]
) -> writers.Writer:
    from rpcabg.outputs.report.writer import ReportWriter  # only a report pays for loading it

    return ReportWriter(
        folder / REPORT,
        settings,
        title=form.title,
        shape=form.grid.full,
        levels=form.levels,
        playback=form.playback,
        warnings=form.warnings,
        publish=publish,
    )


def _drawing(output: str, suffix: str, form: FrameFormat) -> writers.Drawing:
    drawings: dict[str, writers.Drawing] = {
        "background": lambda result: result.background,
        "foreground": lambda result: result.foreground,
        "masks": lambda result: result.mask_bytes,
        "preview": pictures.preview,
        "stabilized": lambda result: pictures.stabilized(result, form.stabilized_shape()),
        "residual": lambda result: pictures.residual(result, suffix),
        "cutout": lambda result: pictures.cutout(result, suffix),
    }
    return drawings[output]
