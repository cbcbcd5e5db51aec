"""The job of `rpcabg align`: a pile of images to their aligned, low-rank and sparse parts."""

from pathlib import Path
from typing import Any

from rpcabg.arrays import Image
from rpcabg.errors import InputError, SettingsError
from rpcabg.matrix.levels import Levels
from rpcabg.matrix.planes import to_planes
from rpcabg.media.images.files import read_image, to_gray, to_rgb
from rpcabg.media.names import frame_files
from rpcabg.motion import transforms as tf
from rpcabg.outputs.aligned import files_for, write_pile
from rpcabg.outputs.folder import OutputFolder
from rpcabg.pipeline.pile import align_pile
from rpcabg.runtime.parallel import working
from rpcabg.runtime.progress import Progress
from rpcabg.settings.table import Settings

SMALLEST_SIDE = 8
MOST_ENTRIES = 2**28


def write_aligned(
    source: Path, out: Path, settings: Settings, crop: tuple[int, ...] | None, progress: Progress
) -> dict[str, Any]:
    files, images = _read_pile(source, settings)
    box = tf.Box(*crop) if crop else None
    if box and (box != box.within(images[0].shape[:2]) or min(box.shape) < SMALLEST_SIDE):
        height, width = images[0].shape[:2]
        raise SettingsError(
            f"--crop: must lie inside {files[0]} ({width}x{height}) "
            f"and be {SMALLEST_SIDE} pixels a side or more"
        )
    folder = OutputFolder(out, files_for(files), settings.overwrite, [files[0].parent])
    with folder, working(settings.threads) as workers:
        pile = align_pile(list(map(to_planes, images)), box, settings, workers, progress)
        write_pile(folder.partial, files, pile)
        parameters = pile.solution.parameters
        used: dict[str, Any] = {"method": settings.method, "motion": settings.motion, "crop": crop}
        used |= {"rank": parameters.rank, "lambda": parameters.lam, "kappa": parameters.kappa}
        facts = {"input": str(source), "frames": len(files), "settings": used}
        return folder.commit("align", facts | {"objective": pile.solution.objective})


def _read_pile(source: Path, settings: Settings) -> tuple[list[Path], list[Image]]:
    """All in one number type, and all in colour if any is."""
    if not source.is_dir():
        raise InputError(f"{source}: no such folder")
    files, images, entries = frame_files(source), [], 0
    if len(files) < max(2, settings.rank or 0):
        raise InputError(
            f"{source}: holds {len(files)} image(s); it needs two, and the rank or more"
        )
    for file in files:
        images.append(to_gray(read_image(file)) if settings.gray else read_image(file))
        entries += max(images[-1].size, images[0].size)
        if min(images[-1].shape[:2]) < SMALLEST_SIDE:
            raise InputError(f"{file}: too small to align; it needs {SMALLEST_SIDE} pixels a side")
        if images[-1].dtype != images[0].dtype:
            raise InputError(
                f"{file}: holds {images[-1].dtype} values, the first {images[0].dtype}"
            )
        if entries > MOST_ENTRIES:
            raise InputError(
                f"{source}: too much to align at once; the limit is {MOST_ENTRIES} values"
            )
    levels = Levels.measured(images, images[0].dtype)
    colour = any(image.ndim == 3 for image in images)
    return files, [levels.to_png_depth(to_rgb(image) if colour else image) for image in images]
