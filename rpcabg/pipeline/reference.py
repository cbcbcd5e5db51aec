"""Reading --background: a picture, a clip or an earlier result that shows the empty scene."""

from contextlib import closing
from pathlib import Path

import numpy as np

from rpcabg.arrays import Image, evenly
from rpcabg.background.grid import Grid
from rpcabg.background.samples import Hints
from rpcabg.errors import InputError
from rpcabg.matrix.levels import Levels, as_type
from rpcabg.matrix.planes import peak_of, shrunk, to_planes
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.images.files import IMAGE_SUFFIXES, TIFF_SUFFIXES, read_image, to_gray, to_rgb
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

# A clip's picture is the median of this many frames, so a passing hand leaves no trace.
FRAMES = 9


def read_reference(settings: Settings, grid: Grid, levels: Levels, channels: int) -> Hints:
    if settings.background is None:
        return Hints()
    path = Path(settings.background)
    image = _picture_in(path, settings)
    if image.shape[:2] != grid.full:
        raise InputError(
            f"{path}: this background's size is {image.shape[1]}x{image.shape[0]}, "
            f"but the frames' is {grid.full[1]}x{grid.full[0]}"
        )
    image = shrunk(_in_units(to_rgb(image) if channels == 3 else to_gray(image), levels), grid.fine)
    return Hints(to_planes(levels.to_bytes(shrunk(image, grid.working))), image)


def other_scene(settings: Settings, name: str) -> InputError:
    return InputError(f"{settings.background}: shows another scene or view than {name}")


def _picture_in(path: Path, settings: Settings) -> Image:
    if (path / "run.json").is_file() and (path / "background.png").is_file():
        return read_image(path / "background.png")
    if path.is_file() and path.suffix.lower() in set(IMAGE_SUFFIXES) - set(TIFF_SUFFIXES):
        return read_image(path)
    with closing(open_source(path)) as source:
        # A single picture has no channels to choose from.
        position = settings.position if source.positions > 1 else None
        chosen = (
            Settings(channel=settings.channel, plane=settings.plane, position=position)
            if source.count > 1
            else Settings()
        )
        with closing(Clip(source, chosen, Workers())) as clip:
            images = [
                frame.image for frame in clip.cursor().take(evenly(len(clip), FRAMES).tolist())
            ]
    if not images:
        raise InputError(f"{path}: no frame can be decoded")
    stack = np.stack(images)
    stack.sort(axis=0)
    return np.array(stack[len(stack) // 2])


def _in_units(image: Image, levels: Levels) -> Image:
    """In the frames' number type. A picture of less depth spans the levels that they use."""
    if image.dtype == levels.dtype:
        return image
    shown = (
        Levels.measured([image], image.dtype)
        if image.dtype.kind == "f"
        else Levels.full(image.dtype)
    )
    shares = (image.astype(np.float32) - shown.black) / (shown.white - shown.black)
    if image.dtype.kind != "f" and levels.dtype.kind != "f":
        return as_type(shares * peak_of(levels.dtype), levels.dtype)
    return as_type(levels.from_bytes(shares * 255), levels.dtype)
