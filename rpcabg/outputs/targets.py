"""Which file each name of --outputs goes to, and which writer fills it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from rpcabg.arrays import Shape
from rpcabg.background.grid import Grid
from rpcabg.matrix.levels import Levels
from rpcabg.media.encoder import Playback
from rpcabg.outputs import pictures, writers
from rpcabg.outputs.manifest import MASKS, Manifest
from rpcabg.outputs.model_writer import ModelWriter
from rpcabg.settings.table import KAPPA_METHODS, Settings


@dataclass(frozen=True)
class FrameFormat:
    """What writers must know of the footage before its first frame."""

    grid: Grid
    levels: Levels
    playback: Playback
    encoder_threads: int
    stabilized_shape: Callable[[], Shape]
    """Known once the first view is fitted."""


def files_of(settings: Settings) -> Manifest:
    manifest = Manifest(["background.png", "frames.csv"])
    for target in targets_of(settings).values():
        (manifest.patterns if "#" in target else manifest.names).append(target)
    return manifest


def targets_of(settings: Settings) -> dict[str, str]:
    """Each output's file, or its pattern of numbered files."""
    targets = {output: f"{output}.mp4" for output in settings.outputs}
    fixed = {"masks": MASKS, "mask-video": "mask.mp4", "model": "model.npz"}
    if settings.format != "mp4":
        prefixes = {"background": "bg", "foreground": "fg", "stabilized": "st"}
        fixed |= {name: f"{name}/{short}#.{settings.format}" for name, short in prefixes.items()}
    return {output: fixed.get(output, target) for output, target in targets.items()}


def open_writer(output: str, folder: Path, settings: Settings, form: FrameFormat) -> writers.Writer:
    target = targets_of(settings)[output]
    if output == "masks":
        return writers.MaskFiles(folder)
    if output == "model":
        kappa = settings.kappa if settings.method in KAPPA_METHODS else None
        return ModelWriter(folder / target, form.grid, form.levels, form.playback, kappa)
    draw: writers.Drawing = {
        "background": lambda result: result.background,
        "foreground": lambda result: result.foreground,
        "mask-video": lambda result: result.mask_bytes,
        "preview": lambda result: pictures.preview(result, form.levels),
        "stabilized": lambda result: pictures.stabilized(result, form.stabilized_shape()),
    }[output]
    if "#" in target:
        return writers.ImageFiles(folder, target, draw, form.levels)
    return writers.Video(folder / target, draw, form.levels, form.playback, form.encoder_threads)
