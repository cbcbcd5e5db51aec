"""What the benchmarks share: loading footage, timing, the OpenCV peers and Markdown tables."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import rpcabg
from rpcabg.arrays import Array
from rpcabg.media.clip import Clip, open_source
from rpcabg.media.images.files import to_gray
from rpcabg.runtime.parallel import Workers
from rpcabg.settings.table import Settings

PEERS = {"MOG2": cv2.createBackgroundSubtractorMOG2, "KNN": cv2.createBackgroundSubtractorKNN}


def load(footage: Path, **options: Any) -> tuple[list[int], Array]:
    """Every frame's number, and the frames in one array."""
    with closing(Clip(open_source(footage), Settings().updated(options), Workers())) as clip:
        frames = list(clip.cursor().take(count()))
    return [frame.number for frame in frames], np.array([frame.image for frame in frames])


def as_matrix(frames: Array) -> Array:
    """Grey frames as the columns of an m×n uint8 matrix."""
    return np.array([to_gray(frame).ravel() for frame in frames]).T


def our_masks(frames: Array, **options: Any) -> Iterator[Array]:
    return (result.mask for result in rpcabg.decompose(frames, **options))


def peer_masks(name: str, frames: Array) -> Iterator[Array]:
    """0, 127 for shadow, and 255."""
    return map(PEERS[name]().apply, frames)


def drain(items: Iterable[object]) -> None:
    for _ in items:
        pass


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def in_turn(rivals: dict[str, Callable[[], Any]], rounds: int = 3) -> dict[str, float]:
    """The median seconds of each. They take turns, so that a busy spell slows them all."""
    seconds = [[timed(work)[0] for work in rivals.values()] for _ in range(rounds)]
    return dict(zip(rivals, np.median(seconds, axis=0).tolist(), strict=True))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def print_row(cells: Sequence[object]) -> None:
        texts = (_number(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        print(f"| {' | '.join(texts)} |", flush=True)

    print(f"\n### {title}\n")
    print_row(headings)
    print("|" + "---|" * len(headings))
    for row in rows:
        print_row(row)


def _number(value: float) -> str:
    return f"{value:.3f}" if value < 1 else f"{value:.0f}" if value >= 100 else f"{value:.3g}"
