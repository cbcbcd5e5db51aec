"""Whole processes, timed and weighed."""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
from imageio_ffmpeg import get_ffmpeg_exe

from rpcabg.media.names import for_ffmpeg
from rpcabg.pipeline.clip.budget import MIB


@dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float
    mebibytes: float
    """The peak of the resident memory of the process and its children, summed."""
    own_mebibytes: float
    """That of the Python process alone."""


def measure(*arguments: object, program: str = sys.executable, **environment: str) -> Cost:
    began, used, peak, own_peak = time.perf_counter(), _cpu_of_children(), 0, 0
    process = psutil.Popen([program, *map(str, arguments)], env=os.environ | environment)
    while process.poll() is None:
        with suppress(psutil.Error, OSError):
            own_peak = max(own_peak, _highest_so_far(process))
            family = [process, *process.children(recursive=True)]
            # A child that has not yet started its own program shares its parent's memory.
            sizes = {tuple(member.cmdline()): member.memory_info().rss for member in family}
            peak = max(peak, own_peak, sum(sizes.values()))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    seconds = time.perf_counter() - began
    return Cost(seconds, _cpu_of_children() - used, peak / MIB, own_peak / MIB)


def _cpu_of_children() -> float:
    times = os.times()
    return times.children_user + times.children_system


def _highest_so_far(process: psutil.Process) -> int:
    """Linux also knows of a peak between two looks."""
    status = Path(f"/proc/{process.pid}/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024
    return int(process.memory_info().rss)


def smallest_budgets(video: Path, *flags: object) -> tuple[int, int]:
    """In MiB, for a first run and for later ones, as the refusal of 64M names them."""
    command = ["-m", "rpcabg", "decompose", video, "-o", video.with_suffix(""), "--overwrite"]
    command = [sys.executable, *command, "--memory", "64M", *flags]
    said = subprocess.run(list(map(str, command)), capture_output=True, text=True).stderr
    if not (found := re.search(r"it needs (\d+)M .* after that (\d+)M", said)):
        raise RuntimeError(f"--memory 64M was not refused with a figure: {said}")
    return int(found[1]), int(found[2])


def decompose(video: Path, *flags: object, **environment: str) -> tuple[Cost, dict[str, Any]]:
    """Writes beside the video. Returns run.json too."""
    out = video.with_suffix("")
    shutil.rmtree(out, ignore_errors=True)
    cost = measure("-m", "rpcabg", "decompose", video, "-o", out, "--quiet", *flags, **environment)
    return cost, json.loads((out / "run.json").read_text())


def h264_copy(video: Path, copy: Path, *options: object, loops: int = 0) -> Path:
    command = [get_ffmpeg_exe(), "-v", "error", "-stream_loop", loops, "-i", for_ffmpeg(video)]
    command += ["-an", "-c:v", "libx264", *options, for_ffmpeg(copy)]
    subprocess.run(list(map(str, command)), check=True)
    return copy
