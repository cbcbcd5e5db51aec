"""A few frames of a finished result, as small pictures for the report."""

from contextlib import closing
from pathlib import Path

import cv2
import imageio.v3 as imageio
import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.evaluation.truth import Truth, read_labels
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.images import read_image, to_rgb
from rpcabg.outputs.manifest import MASKS, numbered
from rpcabg.outputs.pictures import overlay
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

GLIMPSES = 3
WIDTH = 280
RIGHT, FALSE, MISSED, UNSCORED = (255, 255, 255), (230, 60, 40), (40, 130, 255), (90, 90, 90)

Glimpse = tuple[int, dict[str, bytes]]
"""A frame's number, and JPEG pictures by caption."""


def glimpses(
    footage: Path, result: Path, settings: Settings, rows: list[dict[str, str]], truth: Truth | None
) -> list[Glimpse]:
    """The busiest frame of each third of the result; of its scored part, if there is truth."""
    scored = [at for at, row in enumerate(rows) if truth and int(row["frame"]) in truth.files]
    thirds = np.array_split(scored or range(len(rows)), GLIMPSES)
    positions = [
        int(max(p, key=lambda at: float(rows[at]["foreground"]))) for p in thirds if p.size
    ]
    background, found = read_image(result / "background.png"), []
    with (
        closing(open_source(footage)) as source,
        closing(Clip(source, settings, Workers())) as clip,
    ):
        shown = clip.levels.to_bytes(background) if clip.dtype != np.float32 else background >> 8
        for position in positions:
            with closing(clip.cursor(position)) as cursor:
                frame = next(cursor.take([position]))
            image = to_rgb(clip.levels.to_bytes(frame.image))
            pictures = {"input": image, "background": shown.astype(np.uint8)}
            if "masks" in settings.outputs:
                mask = read_labels(result / numbered(MASKS, frame.number))
                pictures["mask"] = overlay(image, mask)
                if truth and scored:
                    pictures["errors"] = _errors(mask > 0, *truth.regions(frame.number))
            found.append(
                (frame.number, {name: _jpeg(picture) for name, picture in pictures.items()})
            )
    return found


def _errors(mask: Array, foreground: Array, background: Array) -> Image:
    picture = np.zeros((*mask.shape, 3), np.uint8)
    picture[~foreground & ~background] = UNSCORED
    picture[mask & foreground], picture[mask & background] = RIGHT, FALSE
    picture[~mask & foreground] = MISSED
    return picture


def _jpeg(image: Image) -> bytes:
    size = (WIDTH, min(max(1, image.shape[0] * WIDTH // image.shape[1]), 4 * WIDTH))
    small = cv2.resize(image, size, interpolation=cv2.INTER_AREA)
    return imageio.imwrite("<bytes>", small, extension=".jpg", quality=82, subsampling=0)
