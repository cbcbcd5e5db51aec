"""Whole processes, timed and weighed."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from rpcabg.media.ffmpeg import executable, local


@dataclass(frozen=True)
class Cost:
    seconds: float
    mebibytes: float
    """The peak of the resident memory of the process and its children, summed."""


def measure(*arguments: object, **environment: str) -> Cost:
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], env=os.environ | environment)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            # A child that has not yet started its own program shares its parent's memory.
            sizes = {tuple(member.cmdline()): member.memory_info().rss for member in family}
            peak = max(peak, sum(sizes.values()))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(time.perf_counter() - began, peak / 2**20)


def decompose(video: Path, *flags: object, **environment: str) -> tuple[Cost, dict[str, Any]]:
    """Writes beside the video. Returns run.json too."""
    out = video.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    cost = measure("-m", "rpcabg", "decompose", video, "-o", out, "--quiet", *flags, **environment)
    return cost, json.loads((out / "run.json").read_text())


def h264_copy(video: Path, copy: Path, *options: object, loops: int = 0) -> Path:
    command = [executable(), "-v", "error", "-stream_loop", loops, "-i", local(video), "-an"]
    subprocess.run(list(map(str, [*command, "-c:v", "libx264", *options, local(copy)])), check=True)
    return copy
