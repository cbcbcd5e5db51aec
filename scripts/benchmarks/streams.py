"""Streams: the pace of `Subtractor.apply` against MOG2, and the memory of a long `live` run."""

import subprocess
import sys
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

LONG_STREAM, SMALL_SIZE = 100_000, (96, 72)
# By then the store of samples is full, and spans its whole window.
SETTLED = 10_000
PAUSE = 50
# From this frame on, a fit gets its full time.
GROWN = 400


def pace(video: Path, rounds: int, note: Note) -> Rows:
    frames = np.ascontiguousarray(load(video)[1][..., ::-1])
    _seconds_each(rpcabg.Subtractor().apply, frames[:100])  # loads the kernels
    makers = rpcabg.Subtractor, cv2.createBackgroundSubtractorMOG2
    runs = [[_seconds_each(make().apply, frames) for make in makers] for _ in range(rounds)]
    ours, theirs = sorted(runs, key=lambda run: run[1].sum() / run[0].sum())[(rounds - 1) // 2]
    for name, seconds in {"Subtractor": ours, "MOG2": theirs}.items():
        waits = 1000 * np.percentile(seconds, [50, 99, 100])
        yield [name, 1 / seconds.mean(), 1 / seconds[GROWN:].mean(), *waits.tolist()]
    note("Subtractor.apply ÷ MOG2, refits included", theirs.sum() / ours.sum())


def _seconds_each(apply: Callable[[Array], object], frames: Array) -> Array:
    moments = [time.perf_counter()]
    for frame in frames:
        apply(frame)
        moments.append(time.perf_counter())
    return np.diff(moments)


def endurance(video: Path, work: Path, note: Note) -> Rows:
    """`rpcabg live` on a pipe, with tracks and events. It is weighed from outside."""
    capture, frames = cv2.VideoCapture(str(video)), []
    while (frame := capture.read()[1]) is not None:
        small = cv2.resize(frame, SMALL_SIZE, interpolation=cv2.INTER_AREA)
        frames.append(b"FRAME\n" + cv2.cvtColor(small, cv2.COLOR_BGR2YUV_I420).tobytes())
    frames += [frames[-1]] * PAUSE  # so that events end
    out, held = work / "endurance", {}
    command = ["live", "-", "-o", str(out), "--quiet", "--outputs", "objects,tracks,events"]
    process = psutil.Popen([sys.executable, "-m", "rpcabg", *command], stdin=subprocess.PIPE)
    with process.stdin as pipe:
        pipe.write(b"YUV4MPEG2 W%d H%d F10:1 C420jpeg\n" % SMALL_SIZE)
        for count in range(1, LONG_STREAM + 1):
            pipe.write(frames[count % len(frames)])
            if count in (SETTLED, LONG_STREAM // 2, LONG_STREAM):
                held[count] = process.memory_info().rss / MIB
                yield [count, held[count], _count_rows(out / "tracks.csv")]
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, process.args)
    note("MiB gained from frame 10,000 to 100,000", held[LONG_STREAM] - held[SETTLED])


def _count_rows(table: Path) -> int:
    return len(table.read_text().splitlines()) - 1
