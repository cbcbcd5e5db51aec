"""A few frames of a finished result, as small pictures for the report."""

import csv
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from rpcabg.arrays import Array, Image
from rpcabg.evaluation.masks import open_masks
from rpcabg.evaluation.truth import Truth
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.images.files import to_rgb
from rpcabg.objects.events import Event
from rpcabg.outputs.pictures import overlay
from rpcabg.outputs.report.batch_page import GLIMPSES, MOST_EVENTS, Glimpse
from rpcabg.outputs.report.thumbnails import background_jpeg, boxed, jpeg
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.outputs import OUTPUTS
from rpcabg.settings.table import Settings

RIGHT, FALSE, MISSED, UNSCORED = (255, 255, 255), (230, 60, 40), (40, 130, 255), (90, 90, 90)

Rows = list[dict[str, str]]
"""Those of frames.csv."""


def glimpses(
    footage: Path, result: Path, settings: Settings, rows: Rows, truth: Truth | None
) -> list[Glimpse]:
    """The busiest frame of each third of the result; of its scored part, if there is truth."""
    scored = [at for at, row in enumerate(rows) if truth and int(row["frame"]) in truth.files]
    masks, found = open_masks(result) if "masks" in settings.outputs else None, []
    with _opened(footage, settings) as clip:
        background = background_jpeg(result, clip.levels)
        for third in filter(len, np.array_split(scored or range(len(rows)), GLIMPSES)):
            number, image = _busiest(clip, rows, third)
            pictures = {"input": jpeg(image), "background": background}
            if masks is not None:
                mask = masks.read(number)
                pictures["mask"] = jpeg(overlay(image, mask))
                if truth and scored:
                    pictures["errors"] = jpeg(_errors(mask > 0, *truth.regions(number)))
            found.append((number, pictures))
    return found


def pictured_events(
    footage: Path, result: Path, settings: Settings, rows: Rows
) -> tuple[list[tuple[Event, bytes]], int]:
    """The first events of events.csv, each with its busiest frame, and the number of all."""
    with (result / OUTPUTS["events"].file).open(encoding="utf-8", newline="") as file:
        events = [
            Event(int(event), int(first), int(last), float(start), float(end), *map(int, sizes))
            for event, first, last, start, end, *sizes in list(csv.reader(file))[1:]
        ]
    positions = {int(row["frame"]): at for at, row in enumerate(rows)}
    masks, found = open_masks(result) if "masks" in settings.outputs else None, []
    with _opened(footage, settings) as clip:
        for event in events[:MOST_EVENTS]:
            span = range(positions[event.first_frame], positions[event.last_frame] + 1)
            number, image = _busiest(clip, rows, span)
            found.append((event, jpeg(boxed(image, masks.read(number)) if masks else image)))
    return found, len(events)


@contextmanager
def _opened(footage: Path, settings: Settings) -> Iterator[Clip]:
    with (
        closing(open_source(footage)) as source,
        closing(Clip(source, settings, Workers())) as clip,
    ):
        yield clip


def _busiest(clip: Clip, rows: Rows, positions: Iterable[int]) -> tuple[int, Image]:
    """Of these frames, the number and 8-bit RGB picture of the one with the most foreground."""
    position = int(max(positions, key=lambda at: float(rows[at]["foreground"])))
    with closing(clip.cursor(position)) as cursor:
        frame = next(cursor.take([position]))
    return frame.number, to_rgb(clip.levels.to_bytes(frame.image))


def _errors(mask: Array, foreground: Array, background: Array) -> Image:
    picture = np.zeros((*mask.shape, 3), np.uint8)
    picture[~foreground & ~background] = UNSCORED
    picture[mask & foreground], picture[mask & background] = RIGHT, FALSE
    picture[~mask & foreground] = MISSED
    return picture
