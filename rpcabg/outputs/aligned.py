"""The output folder of `rpcabg align`."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.errors import InputError, SettingsError
from rpcabg.matrix import to_image, to_planes
from rpcabg.media.images import read_image, to_gray, to_rgb, write_image
from rpcabg.media.levels import Levels, as_type
from rpcabg.media.names import frame_files
from rpcabg.motion import transforms as tf
from rpcabg.outputs import tables
from rpcabg.outputs.folder import OutputFolder
from rpcabg.outputs.manifest import Manifest
from rpcabg.outputs.run import Progress
from rpcabg.parallel import working
from rpcabg.pipeline.pile import align_pile
from rpcabg.pipeline.view import spread
from rpcabg.settings import Settings

KINDS = ("aligned", "low-rank", "sparse")
SMALLEST_SIDE = 8
MOST_ENTRIES = 2**28
SHOWN, TILE, GAP, LABEL = 10, 110, 4, 22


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
    distinct = len({file.stem.casefold() for file in files}) == len(files)
    names = [f"{file.stem if distinct else file.name}.png" for file in files]
    written = ["overview.png", "transforms.csv", *(f"{kind}/{n}" for kind in KINDS for n in names)]
    folder = OutputFolder(out, Manifest(written), settings.overwrite, [files[0].parent])
    with folder, working(settings.threads) as workers:
        pile = align_pile(list(map(to_planes, images)), box, settings, workers, progress)
        sparse, dtype = pile.solution.sparse, images[0].dtype
        assert pile.solution.alignment is not None
        aligned = sparse.data.pixels
        low_rank = np.array([sparse.low_rank.column(j) for j in range(len(files))])
        low_rank = low_rank.reshape(aligned.shape) / sparse.data.scale
        # As in the paper's figures, the sparse picture is S + G: all that L leaves over.
        rest = np.abs(aligned - low_rank) * sparse.data.seen_or_ones[:, None]
        stacks = dict(
            zip(KINDS, (aligned, as_type(low_rank, dtype), as_type(rest, dtype)), strict=True)
        )
        for kind, stack in stacks.items():
            for name, planes in zip(names, stack, strict=True):
                write_image(folder.partial / kind / name, to_image(planes))
        overview = _overview({"original": pile.before.columns.pixels, **stacks})
        write_image(folder.partial / "overview.png", overview)
        transforms = pile.solution.alignment.transforms.reshape(-1, 9).tolist()
        with tables.open_table(folder.partial / "transforms.csv") as table:
            rows = [[file.name, *row] for file, row in zip(files, transforms, strict=True)]
            tables.write_rows(table, [["file", *tables.TRANSFORM_COLUMNS], *rows])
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


def _overview(stacks: dict[str, Array]) -> Image:
    """One row a kind: some of the images, then the average of them all."""
    original = stacks["original"]
    count, _, height, width = original.shape
    size = (max(1, TILE * width // max(height, width)), max(1, TILE * height // max(height, width)))
    peak = 255 if original.dtype == np.uint8 else max(int(original.max()), 1)
    shown, pitch = sorted(spread(count, SHOWN)), max(size[0], 64) + GAP
    page = np.full(
        (len(stacks) * (size[1] + LABEL) + GAP, (len(shown) + 1) * pitch + 5 * GAP, 3),
        255,
        np.uint8,
    )
    for row, (kind, stack) in enumerate(stacks.items()):
        top = row * (size[1] + LABEL) + LABEL
        tiles = [
            (GAP + column * pitch, stack[index], "" if column else kind)
            for column, index in enumerate(shown)
        ]
        tiles.append((len(shown) * pitch + 4 * GAP, stack.mean(axis=0), "average"))
        for left, planes, label in tiles:
            image = to_image(as_type(planes * (255 / peak), np.dtype(np.uint8)))
            page[top : top + size[1], left : left + size[0]] = to_rgb(cv2.resize(image, size))
            cv2.putText(
                page,
                label,
                (left, top - 6),
                cv2.FONT_HERSHEY_SIMPLEX,
                0.45,
                (0, 0, 0),
                1,
                cv2.LINE_AA,
            )
    return page
