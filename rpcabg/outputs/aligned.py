"""The output folder of `rpcabg align`."""

from pathlib import Path

import cv2
import numpy as np

from rpcabg.arrays import Array, Image, spread
from rpcabg.matrix.levels import as_type
from rpcabg.matrix.planes import to_image
from rpcabg.media.images.files import to_rgb, write_image
from rpcabg.outputs import tables
from rpcabg.outputs.manifest import Manifest
from rpcabg.pipeline.pile import AlignedPile

KINDS = ("aligned", "low-rank", "sparse")
SHOWN, TILE, GAP, LABEL = 10, 110, 4, 22


def files_for(sources: list[Path]) -> Manifest:
    pictures = (f"{kind}/{name}" for kind in KINDS for name in _picture_names(sources))
    return Manifest(["overview.png", "transforms.csv", *pictures])


def write_pile(folder: Path, sources: list[Path], pile: AlignedPile) -> None:
    sparse, aligned = pile.solution.sparse, pile.solution.sparse.data.pixels
    low_rank = np.array([sparse.low_rank.column(j) for j in range(len(sources))])
    low_rank = low_rank.reshape(aligned.shape) / sparse.data.scale
    # As in the paper's figures, the sparse picture is S + G: all that L leaves over.
    rest = np.abs(aligned - low_rank) * sparse.data.seen_or_ones[:, None]
    pictures = (aligned, as_type(low_rank, aligned.dtype), as_type(rest, aligned.dtype))
    stacks = dict(zip(KINDS, pictures, strict=True))
    for kind, stack in stacks.items():
        for name, planes in zip(_picture_names(sources), stack, strict=True):
            write_image(folder / kind / name, to_image(planes))
    write_image(
        folder / "overview.png", _overview({"original": pile.before.columns.pixels, **stacks})
    )
    assert pile.solution.alignment is not None
    transforms = pile.solution.alignment.transforms.reshape(-1, 9).tolist()
    with tables.open_table(folder / "transforms.csv") as table:
        rows = [[file.name, *row] for file, row in zip(sources, transforms, strict=True)]
        tables.write_rows(table, [["file", *tables.TRANSFORM_COLUMNS], *rows])


def _picture_names(sources: list[Path]) -> list[str]:
    distinct = len({file.stem.casefold() for file in sources}) == len(sources)
    return [f"{file.stem if distinct else file.name}.png" for file in sources]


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
