"""`Subtractor.apply`, frame by frame: its pace against MOG2, and its memory on a long stream."""

import time
from collections.abc import Callable
from pathlib import Path

import cv2
import numpy as np
import psutil

import rpcabg
from benchmarks.commands import Note
from benchmarks.common import load
from benchmarks.footage import Rows
from rpcabg.arrays import Array
from rpcabg.pipeline.clip.budget import MIB
from rpcabg.runtime.heap import release_freed_memory

LONG_STREAM, SMALL_SIZE = 100_000, (32, 24)
# By then the store of samples is full, and spans its whole window.
SETTLED = 10_000


def pace(video: Path, rounds: int, note: Note) -> Rows:
    frames = np.ascontiguousarray(load(video)[1][..., ::-1])
    _seconds_each(rpcabg.Subtractor().apply, frames[:100])  # loads the kernels
    makers = rpcabg.Subtractor, cv2.createBackgroundSubtractorMOG2
    runs = [[_seconds_each(make().apply, frames) for make in makers] for _ in range(rounds)]
    ours, theirs = sorted(runs, key=lambda run: run[1].sum() / run[0].sum())[(rounds - 1) // 2]
    for name, seconds in {"Subtractor": ours, "MOG2": theirs}.items():
        waits = 1000 * np.percentile(seconds, [50, 99, 100])
        yield [name, 1 / seconds.mean(), *waits.tolist()]
    note("Subtractor.apply ÷ MOG2, refits included", theirs.sum() / ours.sum())
    note("Its 99th percentile, in MOG2's frames", np.percentile(ours, 99) / theirs.mean())


def _seconds_each(apply: Callable[[Array], object], frames: Array) -> Array:
    moments = [time.perf_counter()]
    for frame in frames:
        apply(frame)
        moments.append(time.perf_counter())
    return np.diff(moments)


def endurance(video: Path, note: Note) -> Rows:
    capture, frames = cv2.VideoCapture(str(video)), []
    while (frame := capture.read()[1]) is not None:
        frames.append(cv2.resize(frame, SMALL_SIZE, interpolation=cv2.INTER_AREA))
    subtractor, held = rpcabg.Subtractor(), {}
    for count in range(1, LONG_STREAM + 1):
        subtractor.apply(frames[count % len(frames)])
        if count in (SETTLED, LONG_STREAM // 2, LONG_STREAM):
            release_freed_memory()  # or a leak could hide in what other tables have left free
            held[count] = psutil.Process().memory_info().rss / MIB
            yield [count, held[count]]
    note("MiB gained from frame 10,000 to 100,000", held[LONG_STREAM] - held[SETTLED])
