"""F-measures on every labelled sequence under a folder."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import click
import cv2
import numpy as np

import rpcabg
from benchmarks.common import PEERS, load, our_masks, peer_masks, print_table
from rpcabg.arrays import Array
from rpcabg.evaluation.layouts import find_sequences
from rpcabg.evaluation.metrics import Counts
from rpcabg.evaluation.truth import Truth


def _recompressed(frame: Array) -> Array:
    content = cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, 35])[1]
    return np.asarray(cv2.imdecode(content, cv2.IMREAD_UNCHANGED))


COPIES: dict[str, Callable[[Array], Array]] = {
    "flipped": lambda frame: cv2.flip(frame, 1),
    "×0.6": lambda frame: cv2.resize(frame, None, fx=0.6, fy=0.6, interpolation=cv2.INTER_AREA),
    "×1.5": lambda frame: cv2.resize(frame, None, fx=1.5, fy=1.5),
    "40% as bright": lambda frame: cv2.convertScaleAbs(frame, alpha=0.4),
    "JPEG quality 35": _recompressed,
}


class Labelled:
    def __init__(self, footage: Path) -> None:
        truth = Truth(footage)
        numbers, self.frames = load(footage)
        self._regions = [truth.regions(n) if n in truth.files else None for n in numbers]

    def counts(self, masks: Iterable[Array]) -> Counts:
        pairs = zip(masks, self._regions, strict=True)
        return Counts.total(Counts.of(mask, *regions) for mask, regions in pairs if regions)

    def f_measure(self, masks: Iterable[Array]) -> float:
        return self.counts(masks).metrics()["f_measure"] or 0.0

    def ours(self, **options: Any) -> float:
        return self.f_measure(our_masks(self.frames, **options))

    def live(self) -> float:
        subtractor = rpcabg.Subtractor()
        as_read = (frame[..., ::-1] if frame.ndim == 3 else frame for frame in self.frames)
        return self.f_measure(subtractor.apply(frame) > 0 for frame in as_read)

    def peer(self, name: str) -> float:
        """Shadows count as background; the better of the raw mask and its 5×5 median."""
        masks = list(peer_masks(name, self.frames))
        smoothed = (cv2.medianBlur((mask == 255).view(np.uint8), 5) > 0 for mask in masks)
        return max(self.f_measure(mask == 255 for mask in masks), self.f_measure(smoothed))

    def on_copy(self, name: str) -> float:
        masks = our_masks(np.array([COPIES[name](frame) for frame in self.frames]))
        size, undone = (
            self.frames.shape[2:0:-1],
            (slice(None, None, -1 if name == "flipped" else 1)),
        )
        return self.f_measure(
            cv2.resize(mask * np.uint8(255), size)[:, undone] > 127 for mask in masks
        )


TABLES: dict[str, dict[str, Callable[[Labelled], float]]] = {
    "default": {"decompose": Labelled.ours, "Subtractor": Labelled.live},
    "peers": {peer: partial(Labelled.peer, name=peer) for peer in PEERS},
    "methods": {
        m: partial(Labelled.ours, method=m) for m in ("block-sparse", "svdfree", "decolor")
    },
    "copies": {name: partial(Labelled.on_copy, name=name) for name in COPIES},
}


def rows(data: Path, columns: dict[str, Callable[[Labelled], float]]) -> Iterator[list[object]]:
    for sequence in find_sequences(data):
        if sequence.truth:
            labelled = Labelled(sequence.footage)
            yield [sequence.name, *(score(labelled) for score in columns.values())]


@click.command(help=__doc__)
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--table", "tables", type=click.Choice(list(TABLES)), multiple=True, default=list(TABLES)
)
def main(data: Path, tables: list[str]) -> None:
    for name in tables:
        print_table(name, ["Sequence", *TABLES[name]], rows(data, TABLES[name]))


if __name__ == "__main__":
    main()
